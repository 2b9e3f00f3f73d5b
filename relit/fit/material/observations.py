"""Photo pixels, each tied to the point of the mesh that it shows."""

from dataclasses import dataclass, fields

import numpy as np

from relit.capture.pixels import Pixels, Rig
from relit.core.arrays import Array, dot, normalized, tangents
from relit.core.cameras import PIXEL_FILTER_SIGMA
from relit.core.mesh import Mesh, face_normals, interpolate
from relit.tracing.rays import RayCaster

_LEAST_COS_VIEW = 0.1  # a pixel at the rim mixes too many surfaces
_MOST_SLANT = 0.3
# With a third of the weight at the centre, this ring has the filter's variance.
_RING = 3**0.5 * PIXEL_FILTER_SIGMA * np.array([[0, 0], [1, 0], [-0.5, 0.866], [-0.5, -0.866]], np.float32)


@dataclass(frozen=True, eq=False)
class Observations:
    photo: Array  # (N,)
    color: Array  # (N, 3), as photographed
    face: Array  # (N,)
    weights: Array  # (N, 3)
    points: Array  # (N, 3)
    normals: Array  # (N, 3), the mesh's smooth ones
    views: Array  # (N, 3), towards the camera
    uvs: Array  # (N, 2)

    def __len__(self) -> int:
        return len(self.photo)

    def __getitem__(self, rows: Array) -> "Observations":
        return Observations(*(getattr(self, field.name).take(rows, 0) for field in fields(self)))

    def draw_fours(self, count: int, rng: np.random.Generator) -> Array:
        """Rows in fours: a point, one beside it, a point some way off, and one beside that."""
        firsts = np.sort(rng.integers(len(self), size=count // 4))
        far = (len(self) * 10 ** rng.uniform(-4.3, -2.7, len(firsts))).astype(int) + 2
        return np.stack([firsts, firsts + 1, firsts + far, firsts + far + 1], -1).ravel() % len(self)


def observe(mesh: Mesh, caster: RayCaster, rig: Rig, pixels: Pixels) -> Observations:
    """Sorted by face. Faces are in space-filling order, so rows that are close show points that are close."""
    assert mesh.uvs is not None
    origins, directions = rig.rays(pixels)
    hits = caster.intersect(origins, directions)
    corners = mesh.faces.take(hits.face, 0)
    normals = normalized(interpolate(mesh.normals, corners, hits.weights))
    points, uvs = origins + hits.distance[:, None] * directions, interpolate(mesh.uvs, corners, hits.weights)
    color = pixels.rgba[:, :3].astype(np.float32)
    every = Observations(pixels.photo, color, hits.face, hits.weights, points, normals, -directions, uvs)
    rows = np.flatnonzero(hits.found & (dot(normals, directions) < -_LEAST_COS_VIEW))
    return every[rows[np.lexsort((np.arange(len(rows)) * 0.618 % 1, hits.face[rows]))]]


def pixel_taps(seen: Observations, jacobians: Array, rig: Rig) -> Array:
    """(N, 4, 2) texture coordinates of each pixel's centre, and of a ring around it as wide as its filter."""
    widths = np.linalg.norm(rig.positions.take(seen.photo, 0) - seen.points, axis=1) / rig.focal_lengths[seen.photo]
    slant = np.maximum(dot(seen.normals, seen.views), _MOST_SLANT)
    on_surface = (side - seen.views * (dot(side, seen.normals) / slant)[:, None] for side in tangents(seen.views))
    across, along = (np.einsum("nij,nj->ni", jacobians, side) * widths[:, None] for side in on_surface)
    return seen.uvs[:, None] + _RING[:, :1] * across[:, None] + _RING[:, 1:] * along[:, None]


def uv_jacobians(mesh: Mesh) -> Array:
    """(F, 2, 3): how the texture coordinates change as a point moves within each face."""
    assert mesh.uvs is not None
    normal = face_normals(mesh.vertices, mesh.faces)
    normal /= np.maximum(dot(normal, normal), 1e-20)[:, None]
    points, uvs = mesh.vertices[mesh.faces], mesh.uvs[mesh.faces]
    slopes = np.cross(normal[:, None], np.roll(points, -2, 1) - np.roll(points, -1, 1))
    return np.einsum("fci,fcj->fij", uvs - uvs[:, :1], slopes).astype(np.float32)
