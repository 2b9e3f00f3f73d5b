"""Which parts of the surface the photos saw."""

import numpy as np

from relit.core.arrays import Array
from relit.core.cameras import Camera
from relit.core.mesh import Mesh
from relit.tracing.rays import RayCaster

_MOST_CAMERAS = 128
_LEAST_COS_VIEW = 0.15


def seen_by(mesh: Mesh, caster: RayCaster, camera: Camera) -> Array:
    """(V,) whether a camera sees each vertex, not counting a glancing view."""
    return caster.seen_from(mesh.vertices, mesh.normals, camera, _LEAST_COS_VIEW)


def count_views(mesh: Mesh, caster: RayCaster, cameras: list[Camera]) -> Array:
    """(V,) about how many of the cameras see each vertex."""
    stride, counts = -(-len(cameras) // _MOST_CAMERAS), np.zeros(len(mesh.vertices), np.float32)
    for camera in cameras[::stride]:
        counts += stride * seen_by(mesh, caster, camera)
    return counts


def pixel_widths(points: Array, camera: Camera) -> Array:
    """(N,) world units that a pixel spans at each point."""
    return ((camera.position - points) @ camera.rotation[:, 2] / camera.fx).astype(np.float32)


def finest_pixels(mesh: Mesh, caster: RayCaster, cameras: list[Camera]) -> Array:
    """(V,) the width of the finest pixels in which two cameras see each vertex. Infinite where no two do."""
    finest, second = np.full((2, len(mesh.vertices)), np.inf, np.float32)
    for camera in cameras[:: -(-len(cameras) // _MOST_CAMERAS)]:
        rows = np.flatnonzero(seen_by(mesh, caster, camera))
        widths = pixel_widths(mesh.vertices.take(rows, 0), camera)
        second[rows] = np.minimum(second[rows], np.maximum(finest[rows], widths))
        finest[rows] = np.minimum(finest[rows], widths)
    return second
