"""The room and the table as the photos show them around the object, which measures the light from there directly."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from torch import Tensor, nn

from relit.bundle.capture import Photo
from relit.core import envmap
from relit.fit.light.groups import LightGroups, known_lights
from relit.fit.light.table import Table
from relit.kernels.resident import placed, rows_of

_SIDE = 64  # pixels of a frame that are kept: about as fine as the map
_MOST_PHOTOS = 200


class Surroundings(NamedTuple):
    photo: Tensor  # (N,)
    color: Tensor  # (N, 3), as photographed
    views: Tensor  # (N, 3), towards the camera
    group: Tensor  # (N,)
    shade: Tensor  # (N, 1) of the table there
    places: Tensor  # (N, 2) u and v on the group's map

    @classmethod
    def of(
        cls, photos: Sequence[Photo], groups: LightGroups, table: Table | None, device: str
    ) -> "Surroundings | None":
        """None for cut-outs. Lamps light the room too, so photos with known lamps are left out."""
        parts = []
        for index in range(0, len(photos), -(-len(photos) // _MOST_PHOTOS)):
            if known_lights(photos[index]) or not groups.present[index] or not (seen := photos[index].surroundings()):
                continue
            scale = min(1, _SIDE / max(seen[1].shape))
            camera = seen[0].resized(*(max(1, round(side * scale)) for side in seen[1].shape[1::-1]))
            rgba = cv2.resize(seen[1], (camera.width, camera.height), interpolation=cv2.INTER_AREA)
            # Pure black is a background that was painted out.
            clear = (cv2.erode(rgba[..., 3], np.ones((3, 3), np.uint8)) > 0.99) & (rgba[..., :3].max(-1) > 1e-4)
            rays = camera.pixel_directions()[clear]
            places = np.column_stack(envmap.uv_from_direction(rays @ groups.map_from_world[index].T))
            photo, group = (np.full(len(rays), value) for value in (index, groups.of_photo[index]))
            shade = np.ones(len(rays), np.float32) if table is None else table.shade_along(camera.position, rays)
            parts.append((photo, rgba[clear, :3], -rays, group, shade[:, None], places.astype(np.float32)))
        if not any(len(part[0]) for part in parts):
            return None
        return cls(*placed(device, *map(np.concatenate, zip(*parts, strict=True))))

    def draw(self, count: int, rng: np.random.Generator) -> "Surroundings":
        return rows_of(self, rng.integers(len(self.photo), size=count))

    def radiance(self, maps: Tensor) -> Tensor:
        """(N, 3) what (groups, 3, H, 2H) maps show behind each pixel."""
        places = (2 * self.places - 1)[None, None]
        seen = nn.functional.grid_sample(maps.flatten(0, 1)[None], places, padding_mode="border", align_corners=False)
        return seen.view(len(maps), 3, -1).gather(0, self.group.expand(1, 3, -1))[0].T * self.shade
