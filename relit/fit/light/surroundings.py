"""The room and the table as the photos show them around the object, which measures the light from there directly."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
import torch
from torch import Tensor, nn

from relit.bundle.capture import Photo
from relit.core import envmap
from relit.core.arrays import Array
from relit.fit.light.groups import LightGroups, known_lights
from relit.fit.light.table import Table

_SIDE = 64  # pixels of a frame that are kept: about as fine as the map
_MOST_PHOTOS = 200


@dataclass(frozen=True, eq=False)
class Surroundings:
    photo: Array  # (N,)
    color: Array  # (N, 3), as photographed
    views: Array  # (N, 3), towards the camera
    group: Array  # (N,)
    shade: Array  # (N, 1) of the table there
    places: Array  # (N, 2) u and v on the group's map

    @classmethod
    def of(cls, photos: Sequence[Photo], groups: LightGroups, table: Table | None) -> "Surroundings | None":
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
        return cls(*map(np.concatenate, zip(*parts, strict=True))) if any(len(part[0]) for part in parts) else None

    def draw(self, count: int, rng: np.random.Generator) -> "Surroundings":
        rows = rng.integers(len(self.photo), size=count)
        return Surroundings(*(array.take(rows, 0) for array in vars(self).values()))

    def radiance(self, maps: Tensor) -> Tensor:
        """(N, 3) what (groups, 3, H, 2H) maps show behind each pixel."""
        places = torch.from_numpy(2 * self.places - 1)[None, None]
        seen = nn.functional.grid_sample(maps.flatten(0, 1)[None], places, padding_mode="border", align_corners=False)
        seen = seen.view(len(maps), 3, -1)[torch.from_numpy(self.group), :, torch.arange(len(self.group))]
        return seen * torch.from_numpy(self.shade)
