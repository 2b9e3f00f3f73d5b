"""A coarse visual hull that forgives sloppy masks and close-ups, to tell where the object is and how large."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from relit.core.arrays import Array, normalized
from relit.core.cameras import Camera
from relit.io.pictures import fitted_size, resized

SILHOUETTE_SIZE = 256
GRIDS = (32, 40, 64)  # cells a side; each pass covers what the one before left standing
FORGIVEN_SHARE = 0.06  # of the photos that judge a cell may be wrong about it
# Where photos crop the object, the space behind it is never ruled out. That space is seen from one side only, so a
# cell must be shown by enough photos, from directions that differ enough: both as shares of the best-seen cells'.
NEEDED_SUPPORT = 0.1
NEEDED_SPREAD = 0.35
STRAY_SHARE = 0.03  # a piece this much smaller than the largest, and seen far less, is a ghost


@dataclass(frozen=True, eq=False)
class Silhouette:
    camera: Camera
    inside: Array  # (H, W) bool
    distance: Array  # (H, W) pixels to the nearest one inside

    @classmethod
    def of(cls, camera: Camera, mask: Array) -> "Silhouette":
        size = fitted_size(camera.width, camera.height, SILHOUETTE_SIZE)
        inside = resized(mask, size) > 0.25
        return cls(camera.resized(*size), inside, cv2.distanceTransform((~inside).astype(np.uint8), cv2.DIST_L2, 5))

    def central_ray(self) -> Array:
        rows, columns = np.nonzero(self.inside)
        return self.camera.directions(np.array(columns.mean() + 0.5), np.array(rows.mean() + 0.5))

    def judge(self, points: Array, radius: float) -> tuple[Array, Array]:
        """For (N, 3) balls: whether this photo shows each on the object, and whether it rules each out."""
        camera, inside = self.camera, self.inside
        x, y, depth = camera.project(points)
        beyond = (x < 0, x >= camera.width, y < 0, y >= camera.height)
        columns, rows = x.clip(0, camera.width - 1), y.clip(0, camera.height - 1)
        distance = self.distance[rows.astype(np.int32), columns.astype(np.int32)] + np.hypot(x - columns, y - rows)
        shown = (depth > 0) & (distance * depth <= radius * max(camera.fx, camera.fy) + depth)
        # Past an edge of the picture that the object crosses, this photo can say nothing.
        crossed = [edge.any() for edge in (inside[:, :2], inside[:, -2:], inside[:2], inside[-2:])]
        unknown = (depth <= 0) & any(crossed)
        for side, is_crossed in zip(beyond, crossed, strict=True):
            unknown |= side & is_crossed
        return shown, ~shown & ~unknown


@dataclass(frozen=True, eq=False)
class Hull:
    corner: Array  # (3,) the lowest corner of the grid
    cell: float
    solid: Array  # (X, Y, Z) bool

    def points(self) -> Array:
        return self.corner + (np.argwhere(self.solid) + 0.5) * self.cell

    def bounding_sphere(self) -> tuple[Array, float]:
        """Centre and radius, within a few thousandths of the smallest (Badoiu and Clarkson's iteration)."""
        solid = self.solid
        core = np.pad(solid[:-2] & solid[2:], ((1, 1), (0, 0), (0, 0)))
        points = Hull(self.corner, self.cell, solid & ~core).points()
        center = points.mean(0)
        for step in range(1, 300):
            center = center + (points[((points - center) ** 2).sum(1).argmax()] - center) / (step + 1)
        return center, float(np.linalg.norm(points - center, axis=1).max())

    def explains(self, silhouette: Silhouette) -> float:
        """The share of a mask whose rays meet the hull. It is near 1 where poses and masks agree."""
        rows, columns = (index[:: max(1, len(index) // 300)] + 0.5 for index in np.nonzero(silhouette.inside))
        camera, extent = silhouette.camera, np.array(self.solid.shape) * self.cell
        middle, reach = np.linalg.norm(self.corner + extent / 2 - camera.position), np.linalg.norm(extent) / 2
        steps = np.arange(max(middle - reach, 0), middle + reach, self.cell)
        points = camera.position + camera.directions(columns, rows)[:, None] * steps[:, None]
        index = np.floor((points - self.corner) / self.cell).astype(np.int32) + 1
        padded = np.pad(self.solid, 1)
        return float(padded[tuple(np.moveaxis(index.clip(0, np.array(padded.shape) - 1), -1, 0))].any(1).mean())


def carve(silhouettes: Sequence[Silhouette], reach: float) -> Hull | None:
    """The hull within `reach` of the origin, or None where the masks share no point."""
    low, high = np.full(3, -reach), np.full(3, reach)
    for cells in GRIDS:
        cell = float((high - low).max()) / cells
        shape = np.ceil((high - low) / cell - 1e-6).astype(int)
        corner = (low + high - shape * cell) / 2
        points = corner + (np.indices(tuple(shape)).reshape(3, -1).T + 0.5) * cell
        support = _vote(silhouettes, points, 0.7 * cell).reshape(shape)
        if not support.any():
            return None
        hull = Hull(corner, cell, _without_ghosts(support))
        low, high = hull.points().min(0) - cell, hull.points().max(0) + cell
    return hull


def _vote(silhouettes: Sequence[Silhouette], points: Array, radius: float) -> Array:
    """How many photos show each point on the object; zero for the points that are carved away."""
    support, vetoes, towards = np.zeros(len(points), int), np.zeros(len(points), int), np.zeros_like(points)
    standing = np.arange(len(points))
    for silhouette in silhouettes:
        shown, ruled_out = silhouette.judge(points[standing], radius)
        seen = standing[shown]
        support[seen] += 1
        towards[seen] += normalized(silhouette.camera.position - points[seen])
        vetoes[standing] += ruled_out
        standing = standing[vetoes[standing] <= FORGIVEN_SHARE * len(silhouettes)]
    support[vetoes > FORGIVEN_SHARE * (support + vetoes)] = 0
    spread = 1 - np.linalg.norm(towards, axis=1) / np.maximum(support, 1)
    typical_spread = np.quantile(spread[support >= 0.9 * support.max()], 0.75)
    return support * ((support >= max(2, NEEDED_SUPPORT * support.max())) & (spread >= NEEDED_SPREAD * typical_spread))


def _without_ghosts(support: Array) -> Array:
    from scipy.ndimage import label

    pieces, _ = label(support > 0, np.ones((3, 3, 3)))
    sizes = np.bincount(pieces.ravel())
    mean_support = np.bincount(pieces.ravel(), support.ravel()) / np.maximum(sizes, 1)
    sizes[0] = 0
    real = (sizes >= STRAY_SHARE * sizes.max()) | (mean_support >= 0.97 * support.max())
    return real[pieces]
