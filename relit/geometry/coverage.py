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
