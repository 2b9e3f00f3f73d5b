"""What the photos show at each vertex of a mesh: strong contrast, as relief gives, or nothing but white."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import map_coordinates

from relit.bundle.capture import Photo
from relit.capture.views import spread_out
from relit.core.arrays import Array, dot, normalized, ramp
from relit.core.cameras import Camera, pixel_width_of
from relit.core.mesh import Mesh
from relit.core.workers import in_threads
from relit.fit.shape.contrast import LogPicture
from relit.geometry.coverage import seen_by
from relit.geometry.neighbours import ring_mean
from relit.tracing.rays import RayCaster

_MOST_PHOTOS = 32
_PIXELS_A_VOXEL = 2.4
_DETAIL = 3.0  # of those pixels
_BURNT = (0.55, 0.85)  # share of the photos that are clipped at a place


@dataclass(frozen=True, eq=False)
class Support:
    contrast: Array  # (V,) root mean square of the logarithm's detail that the photos share, at about a voxel's scale
    burnt: Array  # (V,) one where nearly every photo is clipped

    @classmethod
    def of(cls, mesh: Mesh, photos: Sequence[Photo], cameras: Sequence[Camera], voxel: float) -> "Support":
        caster, chosen = RayCaster(mesh), spread_out(cameras, _MOST_PHOTOS)
        seen, clipped, weights, detail = np.zeros((4, len(mesh.vertices)), np.float32)

        def read(index: int) -> tuple[LogPicture, Array]:
            photo = replace(photos[index], camera=cameras[index])
            picture = LogPicture.of(photo, photo.pixels(), pixel_width_of(photo.camera) * _PIXELS_A_VOXEL / voxel)
            return picture, picture.detail(_DETAIL)

        for index, (picture, values) in zip(chosen, in_threads(read, chosen), strict=True):
            rows = np.flatnonzero(seen_by(mesh, caster, cameras[index]))
            points = mesh.vertices.take(rows, 0)
            x, y, _ = picture.camera.project(points)
            shown, value = (map_coordinates(a, [y - 0.5, x - 0.5], order=1) for a in (picture.mask, values))
            weight = shown * dot(mesh.normals.take(rows, 0), normalized(picture.camera.position - points)) ** 4
            seen[rows] += 1
            clipped[rows] += shown < 0.05
            weights[rows] += weight
            detail[rows] += weight * value
        ring = ring_mean(mesh.faces, len(seen))
        contrast = np.sqrt(ring(np.square(detail / (weights + np.float32(0.01))), 6))
        return cls(contrast, ramp(ring(clipped / (seen + np.float32(0.5)), 6), *_BURNT))
