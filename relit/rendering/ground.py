"""A shadow catcher: the share of its light that the floor under the object loses to it.

Each emitter's shadow is traced once, on a grid fitted round it on the floor, and then drawn into any camera's picture
by a homography. Nothing is random and nothing depends on the camera, so there is no noise and no flicker.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from relit.capture.upright import rotation_to_z
from relit.core.arrays import Array, normalized
from relit.core.cameras import Camera
from relit.core.color import luminance
from relit.core.envmap import texel_directions
from relit.core.lights import KnownLight, lamps_in, maps_in
from relit.core.lights.emitter import Emitter
from relit.core.mesh import Mesh, moved
from relit.core.progress import warn
from relit.rendering.skies import smoothstep
from relit.shading.patches import map_emitters
from relit.tracing.rays import RayCaster

REACH = 8.0  # shadows have faded out this far from the object's axis, where its radius is 1
RAYS = 800_000  # for all emitters, shared out by their part in the light
LAMP_EMITTERS, MAP_EMITTERS = 36, 160  # about half of a map's reach the floor
SUN_PARTS = 40  # of a patch that gives all the light
SMALLEST_GRID, LARGEST_GRID = 72, 720
SHARE_GRID = 33  # the emitters' shares of the light vary slowly over the floor

# Neighbouring rays aim at different parts of an emitter, in a 3 x 3 tile that a box filter then removes exactly.
TILE = 3
TILE_OFFSETS = (np.stack([np.arange(9), np.arange(9) * 4 % 9], -1).reshape(TILE, TILE, 2) - 4) / 9


@dataclass(frozen=True, eq=False)
class Shadow:
    lost: Array  # (N, N) share of all the floor's light
    grid_from_floor: Array  # (3, 3) homography, from (x, y, 1) to (column, row, 1)


class ShadowCatcher:
    """It works in axes in which the floor is level. With no `floor`, that is level in the world."""

    def __init__(self, mesh: Mesh, floor: tuple[Array, float] | None = None) -> None:
        """`floor` is its normal and its height along that. It rises to a mesh that does not reach down to it."""
        up, height = floor or (np.array([0, 0, 1.0]), -np.inf)
        self._level_from_world = np.eye(4)
        self._level_from_world[:3, :3] = rotation_to_z(up)
        mesh = moved(mesh, self._level_from_world)
        self._rays = RayCaster(mesh)
        self._height = max(height, float(mesh.vertices[:, 2].min()) - 1e-3)
        self._outline = _extreme_points(mesh.vertices)
        self._traced: tuple[bytes, list[Shadow]] = b"", []
        self._warned = False

    def shadow(self, camera: Camera, lights: Sequence[KnownLight]) -> Array:
        """(H, W) from 0, fully lit or no floor, to 1, no light at all."""
        picture = np.zeros((camera.height, camera.width), np.float32)
        camera = camera.transformed(self._level_from_world)
        lights = [light.turned(self._level_from_world[:3, :3]) for light in lights]
        if camera.position[2] <= self._height:
            if not self._warned:
                warn("The camera is below the floor, so no shadow shows. Choose a higher view.")
            self._warned = True
            return picture
        floor_from_pixel = self._floor_from_pixel(camera)
        for shadow in self._shadows(lights):
            picture += _warped(shadow.lost, shadow.grid_from_floor @ floor_from_pixel, picture.shape)
        rows, columns = np.indices(picture.shape)
        x, y, falling = np.tensordot(floor_from_pixel, [columns, rows, np.ones_like(rows)], 1)
        fade = smoothstep(REACH, REACH / 2, np.hypot(x, y) / np.maximum(falling, 1e-9))
        return (np.clip(picture, 0, 1) * fade * (falling > 0)).astype(np.float32)

    def _floor_from_pixel(self, camera: Camera) -> Array:
        """(3, 3) homography. Its last coordinate is positive for rays that point downwards."""
        lens = [[1 / camera.fx, 0, (0.5 - camera.cx) / camera.fx], [0, -1 / camera.fy, (camera.cy - 0.5) / camera.fy]]
        x, y, above = camera.position - (0, 0, self._height)
        return np.array([[above, 0, -x], [0, above, -y], [0, 0, -1]]) @ camera.rotation @ np.array([*lens, [0, 0, -1]])

    def _shadows(self, lights: Sequence[KnownLight]) -> list[Shadow]:
        emitters = [part for lamp in lamps_in(lights) for part in lamp.emitter().split(LAMP_EMITTERS)]
        for light in maps_in(lights):
            emitters += [patch.turned(light.world_from_map) for patch in _map_parts(light.radiance)]
        key = np.array([[*each.place, *each.edges.ravel(), *each.axis, *each.intensity] for each in emitters]).tobytes()
        if key != self._traced[0]:
            self._traced = key, self._trace(emitters) if emitters else []
        return self._traced[1]

    def _trace(self, emitters: list[Emitter]) -> list[Shadow]:
        step = 2 * REACH / (SHARE_GRID - 1)
        floor_from_coarse = np.array([[step, 0, -REACH], [0, step, -REACH], [0, 0, 1]])
        points = self._floor_points(floor_from_coarse, SHARE_GRID)
        shares = np.stack([luminance(emitter.irradiance(points, np.array([0, 0, 1.0]))) for emitter in emitters])
        shares = (shares / np.maximum(shares.sum(0), 1e-30)).astype(np.float32)
        lighting = [(emitter, share) for emitter, share in zip(emitters, shares, strict=True) if share.max() > 0]
        if not lighting:
            return []
        sizes = [int(np.clip(np.sqrt(RAYS * share.mean()), SMALLEST_GRID, LARGEST_GRID)) for _, share in lighting]
        grids = [self._fit_grid(emitter, size) for (emitter, _), size in zip(lighting, sizes, strict=True)]
        blocked = self._blocked([emitter for emitter, _ in lighting], grids, sizes)
        shadows = []
        for (_, share), floor_from_grid, mask in zip(lighting, grids, blocked, strict=True):
            coarse_from_grid = np.linalg.solve(floor_from_coarse, floor_from_grid)
            weight = _warped(share, coarse_from_grid, mask.shape, cv2.BORDER_REPLICATE)
            # A strong emitter's steps would crawl as it turns; those of weak ones average out, and blur leaks light.
            sigma = 0.3 + 1.3 * len(mask) / LARGEST_GRID
            soft = cv2.GaussianBlur(cv2.blur(mask, (TILE, TILE)), (0, 0), sigma)
            shadows.append(Shadow(soft * weight, np.linalg.inv(floor_from_grid)))
        return shadows

    def _fit_grid(self, emitter: Emitter, size: int) -> Array:
        """(3, 3) floor from grid, for a grid that holds the whole shadow and turns with the emitter."""
        corners = np.array([[-0.5, -0.5], [-0.5, 0.5], [0.5, -0.5], [0.5, 0.5]]) @ emitter.edges
        towards = emitter.seen_from(self._outline) + corners[:, None]
        run = (self._outline[:, 2:] - self._height) / np.maximum(towards[..., 2:], 1e-4)
        azimuth = np.arctan2(emitter.place[1], emitter.place[0])
        axes = np.array([[np.cos(azimuth), -np.sin(azimuth)], [np.sin(azimuth), np.cos(azimuth)]])
        cast = np.clip((self._outline[:, :2] - towards[..., :2] * run).reshape(-1, 2) @ axes, -REACH, REACH)
        (far, right), (near, left) = cast.min(0) - 0.02, cast.max(0) + 0.02
        # Cells grow with the penumbra, away from the object, which keeps them small where it touches the floor.
        angle = np.linalg.norm(emitter.edges) / np.linalg.norm(emitter.seen_from(np.zeros(3)))
        flare = min(angle, 1) * (near - far)
        outline = np.array([[far, right - flare], [near, right], [near, left], [far, left + flare]]) @ axes.T
        first, last = 2 + size // 150, size - 3 - size // 150  # a margin for the blur
        cells = np.array([[first, first], [last, first], [last, last], [first, last]], np.float32)
        return cv2.getPerspectiveTransform(cells, outline.astype(np.float32))

    def _floor_points(self, floor_from_grid: Array, size: int) -> Array:
        """(size, size, 3) in the world."""
        index = np.arange(size, dtype=np.float32)
        x, y, scale = (a * index + (b * index + c)[:, None] for a, b, c in floor_from_grid.astype(np.float32))
        return np.stack([x / scale, y / scale, np.full_like(x, self._height)], -1)

    def _blocked(self, emitters: list[Emitter], grids: list[Array], sizes: list[int]) -> list[Array]:
        """One float32 mask for each emitter, from a single batch of rays."""
        origins, offsets, limited = [], [], []
        for emitter, floor_from_grid, size in zip(emitters, grids, sizes, strict=True):
            points = self._floor_points(floor_from_grid, size)
            spread = np.tile(TILE_OFFSETS @ emitter.edges, (size // TILE + 1, size // TILE + 1, 1))[:size, :size]
            origins.append(points.reshape(-1, 3))
            offsets.append((emitter.seen_from(points) + spread).reshape(-1, 3).astype(np.float32))
            limited.append(np.full(size * size, emitter.near))
        offset = np.concatenate(offsets)
        distances = np.where(np.concatenate(limited), np.linalg.norm(offset, axis=-1), np.float32(4 * REACH))
        hits = self._rays.occluded(np.concatenate(origins), normalized(offset), distances).astype(np.float32)
        parts = np.split(hits, np.cumsum(np.square(sizes))[:-1])
        return [part.reshape(size, size) for part, size in zip(parts, sizes, strict=True)]


def _map_parts(radiance: Array) -> list[Emitter]:
    """Strong patches are split again, or the few steps of a sun's penumbra would crawl as it turns."""
    patches = map_emitters(radiance, MAP_EMITTERS)
    total = sum(patch.intensity.sum() for patch in patches) + 1e-30
    return [part for patch in patches for part in patch.split(1 + int(SUN_PARTS * patch.intensity.sum() / total))]


def _warped(old: Array, old_from_new: Array, shape: tuple[int, ...], border: int = cv2.BORDER_CONSTANT) -> Array:
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(old, old_from_new, shape[::-1], flags=flags, borderMode=border)


def _extreme_points(vertices: Array) -> Array:
    """The few vertices that reach furthest in some direction, which bound every shadow."""
    directions = texel_directions(12).reshape(-1, 3).astype(vertices.dtype)
    return vertices[np.unique([np.argmax(vertices @ direction) for direction in directions])]
