"""Triangle meshes and the textured asset that the fit produces."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from relit.core.arrays import Array, normalized, transform_points
from relit.core.workers import by_rows


@dataclass(frozen=True, eq=False)
class Mesh:
    vertices: Array  # (V, 3) float32
    faces: Array  # (F, 3) int32, anticlockwise seen from outside
    normals: Array  # (V, 3) unit shading normals; a vertex on a seam or a crease is repeated
    uvs: Array | None = None  # (V, 2) in [0, 1]; texel (row, column) is centred at ((column + .5) / W, (row + .5) / H)


@dataclass(frozen=True, eq=False)
class Asset:
    """A mesh in the world with a metallic-roughness material, as in glTF. Textures are linear float32, all one size."""

    mesh: Mesh
    base_color: Array  # (H, W, 3)
    roughness: Array  # (H, W); GGX alpha is its square
    metallic: Array  # (H, W)
    specular: Array  # (H, W); the reflectance of the non-metal at normal incidence is 0.08 times this
    normal: Array  # (H, W, 3) unit shading normals in the world's axes; they replace the mesh's

    @classmethod
    def packed(cls, mesh: Mesh, textures: Array) -> "Asset":
        """An asset whose textures are views of one array, which spares large ones a copy."""
        asset = cls(mesh, textures[..., :3], textures[..., 3], textures[..., 4], textures[..., 5], textures[..., 6:])
        vars(asset)["textures"] = textures
        return asset

    @cached_property
    def textures(self) -> Array:
        """(H, W, 9) base colour, roughness, metallic, specular and normal together."""
        layers = self.base_color, self.roughness, self.metallic, self.specular, self.normal
        return np.dstack(layers).astype(np.float32, copy=False)

    @property
    def microfacet(self) -> Array:
        """(H, W, 3) roughness, metallic and specular together."""
        return self.textures[..., 3:6]


def face_normals(vertices: Array, faces: Array) -> Array:
    """(F, 3), each as long as twice its face's area."""

    def across(faces: Array) -> Array:
        a, b, c = (vertices[faces[:, corner]] for corner in range(3))
        return np.cross(b - a, c - a)

    return by_rows(across, faces)


def vertex_normals(vertices: Array, faces: Array) -> Array:
    """(V, 3) unit normals, weighted by area."""
    weighted = np.repeat(face_normals(vertices, faces), 3, axis=0)
    sums = [np.bincount(faces.ravel(), weighted[:, axis], len(vertices)) for axis in range(3)]
    return normalized(np.stack(sums, -1)).astype(np.float32)


def interpolate(per_vertex: Array, corners: Array, weights: Array) -> Array:
    """(V, C) values at (N, 3) vertex indices, blended by (N, 3) weights."""

    def blend(corners: Array, weights: Array) -> Array:
        a, b, c = (per_vertex.take(corners[:, corner], 0) * weights[:, corner, None] for corner in range(3))
        return a + b + c

    per_vertex = np.ascontiguousarray(per_vertex)  # or `take` would copy it each time
    return blend(corners, weights) if len(weights) == 1 else by_rows(blend, corners, weights)


def moved(mesh: Mesh, similarity: Array) -> Mesh:
    vertices, normals = transform_points(similarity, mesh.vertices), normalized(mesh.normals @ similarity[:3, :3].T)
    return replace(mesh, vertices=vertices.astype(np.float32), normals=normals.astype(np.float32))


def joined(meshes: Sequence[Mesh]) -> Mesh:
    """It has texture coordinates if they all do."""
    firsts = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes[:-1])])
    uvs = [mesh.uvs for mesh in meshes if mesh.uvs is not None]
    return Mesh(
        np.vstack([mesh.vertices for mesh in meshes]),
        np.vstack([mesh.faces + first for mesh, first in zip(meshes, firsts, strict=True)]).astype(np.int32),
        np.vstack([mesh.normals for mesh in meshes]),
        np.vstack(uvs) if len(uvs) == len(meshes) else None,
    )


def face_areas(mesh: Mesh) -> Array:
    return np.linalg.norm(face_normals(mesh.vertices, mesh.faces), axis=1) / 2


def vertex_areas(mesh: Mesh) -> Array:
    """(V,) a third of each face around a vertex."""
    return np.bincount(mesh.faces.ravel(), np.repeat(face_areas(mesh), 3), len(mesh.vertices)) / 3


def surface_area(mesh: Mesh) -> float:
    return float(face_areas(mesh).sum())


def sample_texture(texture: Array, uvs: Array) -> Array:
    """Bilinear values (N, C) of a square (S, S, C) texture."""
    return by_rows(partial(_bilinear, np.ascontiguousarray(texture)), uvs)


def _bilinear(texture: Array, uvs: Array) -> Array:
    size, flat = len(texture), texture.reshape(-1, texture.shape[2])
    place = np.clip(uvs * np.float32(size) - np.float32(0.5), 0, size - 1.001)
    corner = place.astype(np.int32)
    x, y = (place - corner).astype(np.float32).T[..., None]
    first = corner[:, 1] * size + corner[:, 0]
    upper, lower = (flat.take(row, 0) * (1 - x) + flat.take(row + 1, 0) * x for row in (first, first + size))
    return upper * (1 - y) + lower * y
