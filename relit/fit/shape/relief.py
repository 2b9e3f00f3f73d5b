"""Moving the normal map's relief into the mesh.

Shading measures slopes and matching measures places, so each vertex moves along its normal to satisfy both
(after Nehab and others, 2005). The mesh is first split where the relief is finer than its triangles.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from relit.bundle.capture import Photo
from relit.core.arrays import Array, dot, normalized
from relit.core.mesh import Mesh, face_areas, interpolate, sample_texture, vertex_areas, vertex_normals
from relit.fit.camera.alignment import CameraAlignment
from relit.fit.losses import table
from relit.fit.shape.matching import Matching, can_match
from relit.fit.shape.outlines import OutlineConstraint
from relit.geometry.denoising import bilateral_normals
from relit.geometry.neighbours import ring_mean, welded
from relit.geometry.subdivide import subdivide_to

_SPOTS = np.array([[4, 1, 1], [1, 4, 1], [1, 1, 4], [2, 2, 2]], np.float32) / 6  # at which a face reads the normal map
_SHORTEST_EDGE = 2.6  # pixels; no edge below this is split
_FLAT_ENOUGH = 0.05  # radians by which the normal map may vary within a face
_MAPPED_SHARE = np.float32(0.45)


class Relief:
    def __init__(self, photos: Sequence[Photo], pixel_width: float, most_vertices: int) -> None:
        self._photos, self._pixel, self._most_vertices = photos, np.float32(pixel_width), most_vertices
        self._outlines = OutlineConstraint(photos)
        self._moved = np.zeros(0, np.float32)  # how far each vertex has come, in pixels

    def carved(self, mesh: Mesh, normal_map: Array, split: bool, misfit: float = 0) -> Mesh:
        normal_map = np.ascontiguousarray(normal_map)
        if split:
            mesh = subdivide_to(mesh, self._edge_lengths(mesh, normal_map))
        whole, owner = welded(mesh)
        if len(self._moved) != len(whole.vertices):
            self._moved = np.zeros(len(whole.vertices), np.float32)
        ring = ring_mean(whole.faces, len(whole.vertices))
        directions = normalized(ring(whole.normals, 2))
        slopes, wanted = self._slope_equations(whole, directions, _read(mesh, normal_map))
        curvature, slope = np.zeros((2, len(directions)), np.float32)
        if can_match(self._photos):
            matching = Matching(
                replace(whole, normals=directions), self._photos, CameraAlignment(self._photos), float(self._pixel)
            )
            curvature, slope, _ = matching.equations(whole.vertices)
        area = vertex_areas(whole) / self._pixel**2
        firmness = max(table.RELIEF_ANCHOR, float(self._pixel / table.RELIEF_REACH) ** 2)
        firmness *= float(np.clip(misfit / table.RELIEF_MISFIT, 1, 4)) ** 2
        matched, anchor = table.RELIEF_MATCHING * area, firmness * area + 1e-6
        held, gaps = self._outlines.offsets(whole, [photo.camera for photo in self._photos], float(self._pixel))
        held *= table.RELIEF_OUTLINE * area
        matrix = (slopes.T @ slopes + sparse.diags_array(matched * curvature + anchor + held)).astype(np.float32)
        right = (slopes.T @ wanted - matched * slope - anchor * self._moved + held * gaps).astype(np.float32)
        step = np.clip(cg(matrix, right, rtol=1e-2, maxiter=60, M=sparse.diags_array(1 / matrix.diagonal()))[0], -2, 2)
        self._moved = self._moved + step
        vertices = whole.vertices + (step * self._pixel)[:, None] * directions
        normals = bilateral_normals(
            Mesh(vertices, whole.faces, vertex_normals(vertices, whole.faces)), _FLAT_ENOUGH * 2
        )
        return replace(mesh, vertices=vertices[owner], normals=normals[owner])

    def _slope_equations(self, mesh: Mesh, directions: Array, normals: Array) -> tuple[sparse.csr_array, Array]:
        """Each edge of each face should lie across the normals that the face reads near it. Steps are in pixels."""
        first, second = mesh.faces, np.roll(mesh.faces, -1, 1)
        wanted = normalized(normals[:3] + np.roll(normals[:3], -1, 0) + normals[3]).transpose(1, 0, 2)
        edges = (mesh.vertices[second] - mesh.vertices[first]) / self._pixel
        weight = np.sqrt(face_areas(mesh)[:, None] / self._pixel**2 / (dot(edges, edges) + np.float32(0.25)))
        # Only the difference of two steps counts, or shrinking the mesh would pay wherever the normals are noisy.
        rise = weight * dot(wanted, directions[first] + directions[second]) / 2
        entries = np.stack([-rise, rise], -1)
        columns, rows = np.stack([first, second], -1).ravel(), np.arange(0, 2 * first.size + 1, 2)
        matrix = sparse.csr_array((entries.ravel(), columns, rows), (first.size, len(directions)))
        return matrix, -(weight * dot(wanted, edges)).ravel()

    def _edge_lengths(self, mesh: Mesh, normal_map: Array) -> Array:
        """(V,) the longest that the edges at each vertex may be, within the budget of vertices."""
        whole, owner = welded(mesh)
        normals, areas = _read(mesh, normal_map), face_areas(mesh)
        spread = np.sqrt(np.square(normals - normals.mean(0)).sum(-1).mean(0))
        corners = whole.faces.ravel()
        area = vertex_areas(whole) + 1e-20
        bending = np.bincount(corners, np.repeat(spread * np.sqrt(areas), 3)) / 3 / area  # radians to a unit of length
        bending = ring_mean(whole.faces, len(area))(bending)
        for tolerance in _FLAT_ENOUGH * 1.2 ** np.arange(40):
            lengths = np.maximum(tolerance / (bending + 1e-6), _SHORTEST_EDGE * self._pixel)
            if np.maximum(3 * area / lengths**2, 1).sum() <= self._most_vertices:
                break
        return lengths[owner].astype(np.float32)

    def state(self) -> dict[str, Array]:
        return {"moved": self._moved}

    def restore(self, state: dict[str, Array]) -> None:
        self._moved = state["moved"]


def with_shaded_normals(mesh: Mesh, normal_map: Array) -> Mesh:
    """The triangles and the normal map err in different ways, so a mean of the two is truer than either."""
    whole, owner = welded(mesh)
    assert mesh.uvs is not None
    own, mapped = vertex_normals(whole.vertices, whole.faces), np.empty_like(whole.normals)
    mapped[owner] = normalized(sample_texture(np.ascontiguousarray(normal_map), mesh.uvs))
    mean = replace(whole, normals=normalized(own + _MAPPED_SHARE * (mapped - own)))
    return replace(mesh, normals=bilateral_normals(mean, 3 * _FLAT_ENOUGH)[owner])


def _read(mesh: Mesh, normal_map: Array) -> Array:
    """(spots, F, 3)."""
    assert mesh.uvs is not None
    return np.stack([sample_texture(normal_map, interpolate(mesh.uvs, mesh.faces, spot[None])) for spot in _SPOTS])
