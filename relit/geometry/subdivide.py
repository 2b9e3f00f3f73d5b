"""Splitting long edges, so that values kept on vertices can follow shadows across large flat faces."""

import numpy as np

from relit.core.arrays import Array, normalized
from relit.core.mesh import Mesh, surface_area
from relit.geometry.neighbours import in_space_order


def subdivide(mesh: Mesh, vertices: int) -> Mesh:
    """The same surface with edges no longer than those of an even mesh of about this many vertices."""
    return subdivide_to(mesh, np.full(len(mesh.vertices), 2 * np.sqrt(surface_area(mesh) / vertices), np.float32))


def subdivide_to(mesh: Mesh, longest: Array) -> Mesh:
    """The same surface with no edge longer than the mean of (V,) `longest` at its ends, which must match at seams."""
    uvs = np.zeros((len(longest), 2), np.float32) if mesh.uvs is None else mesh.uvs
    values, faces, done = (
        np.column_stack([mesh.vertices, mesh.normals, uvs, longest]).astype(np.float32),
        mesh.faces,
        [],
    )
    while len(faces):
        ends = values.take(faces, 0)
        lengths = np.linalg.norm(ends[..., :3] - np.roll(ends[..., :3], -1, 1), axis=-1)
        lengths *= lengths > (ends[..., 8] + np.roll(ends[..., 8], -1, 1)) / 2
        long = lengths.any(1)
        done.append(faces[~long])
        # Longest edges go first, so both sides of an edge end with the same points on it, even across a seam.
        turned = np.take_along_axis(faces[long], (lengths[long].argmax(1)[:, None] + np.arange(3)) % 3, 1)
        edges, which = np.unique(np.sort(turned[:, :2], 1) @ np.array([1 << 32, 1]), return_inverse=True)
        (a, b, c), middle = turned.T, len(values) + which
        values = np.vstack([values, (values[edges >> 32] + values[edges & 0xFFFFFFFF]) / 2])
        faces = np.vstack([np.stack([a, middle, c], -1), np.stack([middle, b, c], -1)])
    rows = np.ascontiguousarray(values[:, :8]).view(np.dtype((np.void, 32))).ravel()
    _, firsts, merged = np.unique(rows, return_index=True, return_inverse=True)
    values, faces = values[firsts, :8], np.vstack(done)
    order, faces = in_space_order(values[:, :3], merged.ravel()[faces])
    positions, normals, uvs = (np.ascontiguousarray(part) for part in np.split(values[order], [3, 6], axis=1))
    return Mesh(positions, faces, normalized(normals), None if mesh.uvs is None else uvs)
