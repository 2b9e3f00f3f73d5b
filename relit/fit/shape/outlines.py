"""Where the masks put a mesh's rims. Matching is blind there, and smoothing alone would wear them away."""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy import ndimage

from relit.bundle.capture import Photo
from relit.capture.views import spread_out
from relit.core.arrays import Array, dot, normalized, ramp
from relit.core.cameras import Camera
from relit.core.mesh import Mesh
from relit.core.workers import in_threads
from relit.io.spool import Spool
from relit.tracing.rays import RayCaster

_MOST_PHOTOS = 64
_GRAZING = 0.3  # cosine of the view, below which a vertex may be on the outline
_REACH = 3.0  # pixels; a mask's edge that is further off belongs to something else
_RIM = 0.4  # pixels inside the mesh's own outline that still count as on it
_STEPS = 16  # to a pixel, in the stored distances
_TRUSTED_PHOTOS = (1, 5)  # masks wobble, so a vertex follows them only as far as several agree


class OutlineConstraint:
    def __init__(self, photos: Sequence[Photo]) -> None:
        self._chosen, self._spool = spread_out([photo.camera for photo in photos], _MOST_PHOTOS), Spool()
        distances = in_threads(lambda index: _edge_distances(photos[index].pixels()[..., 3]), self._chosen)
        for index, picture in zip(self._chosen, distances, strict=True):
            self._spool[index] = picture

    def offsets(self, mesh: Mesh, cameras: Sequence[Camera], pixel_width: float) -> tuple[Array, Array]:
        """For each vertex: how many photos hold it, and how many `pixel_width`s they would move it along its normal."""
        caster, (count, total) = RayCaster(mesh), np.zeros((2, len(mesh.vertices)), np.float32)
        found = in_threads(lambda at: self._on_outline(mesh, caster, cameras[at], self._spool[at]), self._chosen)
        for rows, gaps in found:
            gaps /= pixel_width
            weights = 1 / (1 + np.square(gaps / 1.5))
            count[rows] += weights
            total[rows] += weights * gaps
        return count * ramp(count, *_TRUSTED_PHOTOS), total / (count + np.float32(1e-6))

    def _on_outline(self, mesh: Mesh, caster: RayCaster, camera: Camera, distances: Array) -> tuple[Array, Array]:
        """The vertices that a camera sees against the background, and how far inside the mask, in world units."""
        rays = mesh.vertices - camera.position.astype(np.float32)
        rows = np.flatnonzero(np.square(dot(rays, mesh.normals)) < _GRAZING**2 * dot(rays, rays))
        points, normals, rays = mesh.vertices.take(rows, 0), mesh.normals.take(rows, 0), normalized(rays.take(rows, 0))
        widths = camera.project(points)[2] / camera.fx
        outwards = normalized(normals - dot(normals, rays)[:, None] * rays) * widths[:, None]
        inner, outer = (_read(distances, camera, points + side * outwards) for side in (-0.5, 0.5))
        gaps = (inner + outer) / 2
        near = np.flatnonzero((np.abs(gaps) < _REACH) & (inner - outer > 0.6) & (widths > 0))
        beside = normalized(points[near] + _RIM * outwards[near] - camera.position)
        near = near[~caster.occluded(camera.position, beside)]
        return rows[near], (gaps[near] - _RIM / 4) * widths[near]


def _edge_distances(mask: Array) -> Array:
    """(H, W) int8, positive inside."""
    solid = mask > 0.5
    inside, outside = (cv2.distanceTransform(part.astype(np.uint8), cv2.DIST_L2, 5) for part in (solid, ~solid))
    distances = np.where(np.maximum(inside, outside) < 1.2, mask - 0.5, np.where(solid, inside - 0.5, 0.5 - outside))
    return np.rint(cv2.GaussianBlur(np.clip(distances, -7.9, 7.9) * _STEPS, (0, 0), 0.6)).astype(np.int8)


def _read(distances: Array, camera: Camera, points: Array) -> Array:
    x, y, _ = camera.project(points)
    return ndimage.map_coordinates(distances, [y - 0.5, x - 0.5], np.float32, order=1, cval=np.nan) / _STEPS
