"""Known lights in one round of the material fit. Each pixel has its photo's lamps, so all is traced for pixels."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from relit.core.arrays import Array, cosine_directions, dot
from relit.core.mesh import Mesh
from relit.fit.material.observations import Observations
from relit.shading.emitters import Arrivals, Emitters
from relit.shading.lamp_shading import lamp_sums
from relit.tracing.rays import SURFACE_OFFSET, RayCaster

_BOUNCE_RAYS, _BOUNCES = 3, 2
_NEIGHBOURS, _SAME_PLACE, _SAME_NORMAL = 5, 0.08, 0.9


@dataclass(frozen=True, eq=False)
class Lamplight:
    emitters: Emitters  # a set for each photo
    lit: Array  # (N, K) bool
    bounced: Array  # (N, 3) irradiance

    @classmethod
    def trace(
        cls,
        mesh: Mesh,
        caster: RayCaster,
        albedo: Array,
        seen: Observations,
        emitters: Emitters,
        rng: np.random.Generator,
    ) -> "Lamplight":
        """`albedo` is (V, 3). Surfaces pass bounced light on as if they were matte."""
        origins = seen.points + np.float32(SURFACE_OFFSET) * seen.normals
        alone = (Emitters(emitters.rows[:, index, None]) for index in range(len(emitters)))
        lit = np.stack([_direct(caster, origins, seen.normals, one[seen.photo]).any(1) for one in alone], 1)
        bounced, shift = np.zeros_like(origins), rng.random((2, len(seen)), np.float32)
        for index in range(_BOUNCE_RAYS):
            rows, starts, carried = np.arange(len(seen)), origins, np.ones_like(origins) / _BOUNCE_RAYS
            directions = cosine_directions(seen.normals, (index + shift[0]) / _BOUNCE_RAYS, shift[1] + 0.382 * index)
            for _ in range(_BOUNCES):
                hits = caster.intersect(starts, directions, coherent=False)
                found = np.flatnonzero(hits.found)
                vertex = mesh.faces[hits.face[found], hits.weights[found].argmax(1)]
                rows, normals, carried = rows[found], mesh.normals[vertex], carried[found] * albedo[vertex]
                starts = mesh.vertices[vertex] + np.float32(SURFACE_OFFSET) * normals
                lamps = emitters[seen.photo[rows]].one_each(len(rows), rng)
                bounced[rows] += carried * _direct(caster, starts, normals, lamps)
                directions = cosine_directions(normals, *rng.random((2, len(rows)), np.float32))
        return cls(emitters, lit, _smoothed(bounced, seen))

    def arrivals(self, rows: Array, batch: Observations) -> Arrivals:
        """With their shadows."""
        arrivals = self.emitters[batch.photo].arriving(batch.points)
        return arrivals._replace(irradiance=arrivals.irradiance * self.lit[rows, : arrivals.irradiance.shape[1], None])

    def sums(self, rows: Array, batch: Observations, normals: Tensor, alpha: Tensor) -> Tensor:
        """(N, 3, 3) as `many_lights.gather` gives them, with the bounced light in the irradiance."""
        bounced = torch.from_numpy(self.bounced[rows, None]) * torch.tensor([[1.0], [0], [0]])
        return lamp_sums(normals, torch.from_numpy(batch.views), alpha, self.arrivals(rows, batch)) + bounced


def _direct(caster: RayCaster, origins: Array, normals: Array, one_each: Emitters) -> Array:
    """(N, 3) irradiance."""
    directions, distances, irradiance, _ = (part[:, 0] for part in one_each.arriving(origins))
    irradiance = irradiance * np.maximum(dot(directions, normals), 0)[:, None]
    rows = np.flatnonzero(irradiance.any(1))
    irradiance[rows[caster.occluded(origins[rows], directions[rows], distances[rows])]] = 0
    return irradiance


def _smoothed(values: Array, seen: Observations) -> Array:
    """Means over nearby pixels of the same photo, which follow one another once sorted by photo."""
    order = np.argsort(seen.photo, kind="stable")
    photo, points, normals = seen.photo[order], seen.points[order], seen.normals[order]
    own = np.hstack([values[order], np.ones((len(order), 1), np.float32)])
    sums = own.copy()
    for gap in range(1, _NEIGHBOURS + 1):
        apart = points[gap:] - points[:-gap]
        near = (dot(apart, apart) < _SAME_PLACE**2) & (dot(normals[gap:], normals[:-gap]) > _SAME_NORMAL)
        alike = (near & (photo[gap:] == photo[:-gap]))[:, None]
        sums[gap:] += alike * own[:-gap]
        sums[:-gap] += alike * own[gap:]
    return (sums[:, :3] / sums[:, 3:])[np.argsort(order)]
