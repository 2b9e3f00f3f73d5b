"""From a distance field to a clean, decimated mesh."""

import fast_simplification
import numpy as np
from skimage.measure import marching_cubes

from relit.core.arrays import Array, dot, normalized
from relit.core.errors import RelitError
from relit.core.mesh import Mesh
from relit.geometry.neighbours import in_space_order, relaxed, ring_mean
from relit.geometry.volume import Volume

_RELAXATIONS = 4


def even_mesh(volume: Volume) -> Mesh:
    """The field's surface, in triangles of about one voxel that are nearly equilateral."""
    if not (volume.values < 0).any():
        raise RelitError("The fit left no surface. Check the masks and poses in capture/preview.png.")
    points, faces, _, _ = marching_cubes(volume.values, 0, gradient_direction="descent", allow_degenerate=False)
    order, faces = in_space_order(points, faces)
    points, ring = (points[order] * volume.voxel + volume.origin).astype(np.float32), ring_mean(faces, len(points))
    for _ in range(_RELAXATIONS):
        points = onto_surface(volume, relaxed(points, normalized(volume.sample(points)[:, 1:]), ring))
    return Mesh(points, faces, normalized(volume.sample(points)[:, 1:]))


def extract_mesh(volume: Volume, faces: int) -> Mesh:
    mesh = even_mesh(volume)
    points, triangles = decimate(mesh.vertices, mesh.faces, faces)
    points = onto_surface(volume, points)
    return Mesh(points, triangles, normalized(volume.sample(points)[:, 1:]))


def decimate(vertices: Array, faces: Array, most_faces: int) -> tuple[Array, Array]:
    if len(faces) > most_faces:
        vertices, faces = fast_simplification.simplify(vertices, faces, target_count=most_faces, agg=5)
    used, faces = np.unique(faces, return_inverse=True)
    return vertices[used].astype(np.float32), faces.reshape(-1, 3).astype(np.int32)


def onto_surface(volume: Volume, points: Array) -> Array:
    """One bounded Newton step: marching cubes interpolates linearly, and the fitted field is a spline."""
    sampled = volume.sample(points)
    slope = sampled[:, 1:]
    step = np.clip(sampled[:, 0] / np.maximum(dot(slope, slope), 0.25), -0.4, 0.4)
    return (points - step[:, None] * slope * volume.voxel).astype(np.float32)
