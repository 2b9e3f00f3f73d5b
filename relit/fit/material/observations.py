"""Photo pixels, each tied to the point of the mesh that it shows."""

from dataclasses import dataclass, fields

import numpy as np

from relit.capture.pixels import Pixels, Rig
from relit.core.arrays import Array, dot, normalized
from relit.core.mesh import Mesh, interpolate
from relit.core.workers import taken
from relit.tracing.rays import RayCaster

_LEAST_COS_VIEW = 0.1  # a pixel at the rim mixes too many surfaces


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
    place: Array  # (N, 2) column and row in the photo

    def __len__(self) -> int:
        return len(self.photo)

    def __getitem__(self, rows: Array) -> "Observations":
        return Observations(*(taken(getattr(self, field.name), rows) for field in fields(self)))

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
    every = Observations(pixels.photo, color, hits.face, hits.weights, points, normals, -directions, uvs, pixels.place)
    rows = np.flatnonzero(hits.found & (dot(normals, directions) < -_LEAST_COS_VIEW))
    return every[rows[np.lexsort((np.arange(len(rows)) * 0.618 % 1, hits.face[rows]))]]
