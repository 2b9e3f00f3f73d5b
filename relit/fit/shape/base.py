"""The side that the object stood on. No photo shows it, so the outlines leave a cone there, under the table."""

from dataclasses import replace

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from relit.core.arrays import Array, tangents
from relit.core.cameras import Camera
from relit.core.mesh import Mesh
from relit.geometry.coverage import count_views
from relit.geometry.meshing import even_mesh
from relit.geometry.volume import Volume
from relit.io.pictures import fitted_size
from relit.tracing.rays import RayCaster

WELL_SEEN = 3  # photos
_STEEPEST = np.cos(np.radians(20))
_DEPTHS = (1, 3, 6, 12)  # voxels under the resting plane at which a cut is tried
_MOST_LOST = 0.003  # of the object's pixels in any one photo
_MOST_CAMERAS, _SIDE = 64, 160


def resting_plane(points: Array) -> Array | None:
    """(4, 3) a point, two axes and the normal of the convex hull's face that lies under the object's middle."""
    try:
        planes, middle = ConvexHull(points).equations, points.mean(0)
    except (QhullError, ValueError):
        return None
    drops = (planes[:, :3] @ middle + planes[:, 3]) / np.minimum(planes[:, 2], -1e-9)
    up = -planes[drops.argmin(), :3]
    return np.array([middle - (0, 0, drops.min()), *tangents(up), up], np.float32) if up[2] > _STEEPEST else None


def with_flat_base(volume: Volume, cameras: list[Camera]) -> Volume:
    """Cut off under all that the photos see well, if no photo would miss it."""
    mesh = even_mesh(volume)
    whole = RayCaster(mesh)
    if (frame := resting_plane(mesh.vertices[count_views(mesh, whole, cameras) >= WELL_SEEN])) is None:
        return volume
    foot, up = frame[0], frame[3]
    if any((camera.position - foot) @ up < 0 for camera in cameras):
        return volume
    cameras = [c.resized(*fitted_size(c.width, c.height, _SIDE)) for c in cameras[:: -(-len(cameras) // _MOST_CAMERAS)]]
    heights, before = (mesh.vertices - foot) @ up / volume.voxel, _covered(whole, cameras)
    for depth in _DEPTHS:
        upper = Mesh(mesh.vertices, mesh.faces[(heights[mesh.faces] > -depth).any(1)], mesh.normals)
        if (before - _covered(RayCaster(upper), cameras) <= _MOST_LOST * before).all():
            x, y, z = (np.arange(volume.values.shape[axis], dtype=np.float32) * up[axis] for axis in range(3))
            below = np.float32((foot - volume.origin) @ up / volume.voxel - depth) - x[:, None, None] - y[:, None] - z
            return replace(volume, values=np.maximum(volume.values, below))
    return volume


def _covered(caster: RayCaster, cameras: list[Camera]) -> Array:
    return np.array([caster.intersect(c.position, c.pixel_directions().reshape(-1, 3)).found.sum() for c in cameras])
