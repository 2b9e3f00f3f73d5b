"""A visual hull by vote, which a few wrong masks cannot spoil. Masks may have any size: each spans its picture."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage

from relit.core.arrays import Array
from relit.core.cameras import Camera

_DEPTH_BAND = 1.5
_CRUMB = 0.1  # of the largest piece: anything smaller is chance agreement


@dataclass(frozen=True, eq=False)
class Grid:
    """A cube of voxels."""

    center: Array
    half_size: float
    resolution: int

    @property
    def voxel_size(self) -> float:
        return 2 * self.half_size / self.resolution

    def offsets(self, chosen: Array | None = None) -> Array:
        """(3, N) float32 positions of the chosen voxels, or all, from the centre and in units of `half_size`."""
        cells = np.indices((self.resolution,) * 3).reshape(3, -1) if chosen is None else np.array(np.nonzero(chosen))
        return ((cells + 0.5) * (2 / self.resolution) - 1).astype(np.float32)

    def project(self, offsets: Array, camera: Camera) -> tuple[Array, Array, Array]:
        """x and y as fractions of the picture, and depth. Relative to the grid, so float32 is enough anywhere."""
        lens = np.array([[camera.fx, 0, -camera.cx], [0, -camera.fy, -camera.cy], [0, 0, -1]])
        matrix = lens / [[camera.width], [camera.height], [1]] @ camera.rotation.T
        shift = matrix @ (self.center - camera.position) / self.half_size
        x, y, depth = matrix.astype(np.float32) @ offsets + shift.astype(np.float32)[:, None]
        safe = np.maximum(depth, 1e-6)
        return x / safe, y / safe, depth * self.half_size

    def look_up(self, offsets: Array, camera: Camera, picture: Array) -> tuple[Array, Array]:
        """Which voxels are in the frame, and the (H, W) picture's value at each; 0 for the others."""
        x, y, depth = self.project(offsets, camera)
        seen = (depth > 0) & (x >= 0) & (x < 1) & (y >= 0) & (y < 1)
        height, width = picture.shape
        rows, columns = (np.clip(t * n, 0, n - 1).astype(np.int32) for t, n in ((y, height), (x, width)))
        return seen, picture.ravel().take(rows * width + columns) * seen


@dataclass(frozen=True, eq=False)
class Hull:
    grid: Grid
    solid: Array  # (R, R, R) bool

    def tightened(self, resolution: int) -> Grid:
        """A grid that just holds this hull, which must not be empty."""
        offsets = self.grid.offsets(self.solid) * self.grid.half_size
        low, high = offsets.min(axis=1), offsets.max(axis=1)
        half_size = 0.55 * float((high - low).max()) + self.grid.voxel_size
        return Grid(self.grid.center + (low + high) / 2, half_size, resolution)

    def outlines(self, cameras: Sequence[Camera], size_px: int) -> list[Array]:
        """What each camera would see of the hull, as (size_px, size_px) bool."""
        shell = self.grid.offsets(self.solid & ~ndimage.binary_erosion(self.solid, iterations=2))
        return [self._outline(shell, camera, size_px) for camera in cameras]

    def _outline(self, shell: Array, camera: Camera, size_px: int) -> Array:
        x, y, depth = self.grid.project(shell, camera)
        seen = (depth > self.grid.voxel_size) & (x >= 0) & (x < 1) & (y >= 0) & (y < 1)
        fine = 2 * size_px
        rows, columns = (np.minimum((t[seen] * fine).astype(int), fine - 1) for t in (y, x))
        # Each voxel is drawn as a box of its own size on the picture. Those at much the same depth go together.
        bands = np.floor(np.log(depth[seen] / self.grid.voxel_size) / np.log(_DEPTH_BAND)).astype(int)
        canvas: Array = np.zeros((fine, fine), np.uint8)
        for band in np.flatnonzero(np.bincount(bands)):
            layer, chosen = np.zeros_like(canvas), bands == band
            layer[rows[chosen], columns[chosen]] = 255
            box = fine / _DEPTH_BAND**band * np.array([camera.fy / camera.height, camera.fx / camera.width])
            kernel = np.ones(2 * (box.clip(max=fine) // 2).astype(int) + 1, np.uint8)
            canvas = np.maximum(canvas, cv2.dilate(layer, kernel))
        canvas = cv2.morphologyEx(canvas, cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8))
        return cv2.resize(canvas, (size_px, size_px), interpolation=cv2.INTER_AREA) > 127


@dataclass(frozen=True, eq=False)
class Votes:
    grid: Grid
    seen: Array  # (R, R, R): how many views have the voxel in their frame
    inside: Array  # how many of those have it in their mask

    @classmethod
    def cast(cls, grid: Grid, cameras: Sequence[Camera], masks: Sequence[Array]) -> "Votes":
        offsets = grid.offsets()
        counts = np.zeros((2, offsets.shape[1]), np.int16)
        for camera, mask in zip(cameras, masks, strict=True):
            counts += grid.look_up(offsets, camera, mask)
        return cls(grid, *counts.reshape(2, *(grid.resolution,) * 3))

    def hull(self, agreement: float) -> Hull:
        """The voxels that this share of their viewers call object. Space that few views see counts as empty."""
        watched = self.seen >= max(1, 0.25 * self.seen.max())
        solid = watched & (self.inside >= agreement * self.seen)
        pieces, _ = ndimage.label(solid, np.ones((3, 3, 3)))
        sizes = np.bincount(pieces[solid], minlength=1)
        return Hull(self.grid, solid & (sizes >= _CRUMB * sizes.max())[pieces])


def overlap(first: Array, second: Array) -> float:
    """Intersection over union of two bool masks; 0 if both are empty."""
    return share(first & second, first | second)


def share(part: Array, whole: Array) -> float:
    """One bool mask's area over another's; 0 if that is empty."""
    return int(np.count_nonzero(part)) / max(1, int(np.count_nonzero(whole)))
