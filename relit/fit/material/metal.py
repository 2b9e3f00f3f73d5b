"""Telling metal from paint by trying both.

Gradients seldom carry a small part from one to the other, since all that lies between fits worse than either. So
each small cell of the surface is fitted as each, at several roughnesses, and the better takes over where it is clear.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy import sparse
from scipy.spatial import KDTree
from torch import Tensor

from relit.core.arrays import Array, dot, ramp
from relit.core.color import GAMMA
from relit.core.mesh import Mesh, surface_area
from relit.fit.camera.photometry import Photometry, perceptual, robust
from relit.fit.material.field import Material
from relit.fit.material.observations import Observations
from relit.fit.material.rounds import UnknownLighting
from relit.geometry.texels import bands_of
from relit.shading import bsdf

PIXELS = 700_000  # that the trial reads
_ROUGHNESSES = (0.15, 0.27, 0.42, 0.65)
_PIXELS_A_CELL = 30
_NEIGHBOURS = 20
_SAME_COLOR = 0.3  # of its logarithm
_CLEARLY_BETTER = 0.06  # the logarithm of the ratio of two errors
_DARKEST_METAL = 0.3  # in its strongest channel. A dark, glossy paint can be drawn as a dark metal, but none is.

tensor = torch.from_numpy


@dataclass(frozen=True, eq=False)
class MetalTrial:
    """What was found for each cell."""

    size: float
    places: Array  # (C, 3)
    looks: Array  # (C, 3) the logarithm of the colour that the coarse fit gave it
    evidence: Array  # (C,) positive for metal; beyond one either way, it is clear
    gains: Array  # (2, C, 3) on that colour, as paint and as metal
    roughness: Array  # (2, C)

    def apply(self, mesh: Mesh, textures: Array) -> None:
        """Change the coarse fit's (S, S, 9) textures where it was clearly wrong."""
        clear, every = KDTree(self.places[np.abs(self.evidence) > 1]), KDTree(self.places)
        metal_cells = KDTree(self.places[self.evidence > 1])
        for texels in bands_of(mesh, len(textures)):
            band, covered = textures[texels.rows.start : texels.rows.stop], texels.slots >= 0
            values, points = band[covered], texels.interpolate(mesh, mesh.vertices)
            values[:, 4] = ramp(values[:, 4], 0.35, 0.65)
            metal = metal_cells.query(points, distance_upper_bound=2 * self.size)[0]
            rows = np.flatnonzero((values[:, 4] > 0.5) | np.isfinite(metal))
            rows = rows[np.isfinite(clear.query(points[rows], distance_upper_bound=2 * self.size)[0])]
            nearest = every.query(points[rows], [*range(1, min(8, len(self.places)) + 1)])[1]
            weights = _likeness(np.log(values[rows, :3] + 0.003), self.looks[nearest]) + 1e-9
            weights /= weights.sum(1, keepdims=True)
            evidence = (weights * self.evidence[nearest]).sum(1)
            wrong = np.where(values[rows, 4] > 0.5, evidence < -1, evidence > 1)
            rows, nearest, weights, kind = (
                rows[wrong],
                nearest[wrong],
                weights[wrong],
                (evidence[wrong] > 0).astype(int),
            )
            gains = (weights[..., None] * self.gains[kind[:, None], nearest]).sum(1)
            values[rows, :3] = np.minimum(values[rows, :3] * gains, 1)
            values[rows, 3], values[rows, 4] = (weights * self.roughness[kind[:, None], nearest]).sum(1), kind
            band[covered] = values


@torch.no_grad()
def try_metal(
    seen: Observations, lighting: UnknownLighting, material: Material, radiance: Tensor, photometry: Photometry
) -> MetalTrial:
    """`material` is that of the coarse fit at the pixels."""
    size = float(np.sqrt(surface_area(lighting.lit.mesh) * _PIXELS_A_CELL / len(seen)))
    keys = np.floor(seen.points / size).astype(np.int64) @ (1, 1 << 20, 1 << 40)
    _, cell, counts = np.unique(keys, return_inverse=True, return_counts=True)
    mean = sparse.csr_array((1 / counts[cell].astype(np.float32), (cell, np.arange(len(cell))))).__matmul__
    uneven = photometry.unevenness(seen.photo, seen.place).exp()
    color, normals = material.base_color.numpy(), bsdf.facing_viewer(seen.normals + material.tilt.numpy(), seen.views)
    places, looks, trials = mean(seen.points), np.log(mean(color) + 0.003), []

    def fitted(shade: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Each cell's error, and its gain on the colour. Radiance is nearly linear in the colour."""
        gloss, gain = shade(np.zeros_like(color)), np.ones_like(looks)
        painted = shade(color) - gloss
        for refit in (True, True, False):
            pair = photometry.pair(tensor(gloss + painted * gain[cell]) * uneven, seen.photo, seen.color, seen.views)
            ours, theirs = map(perceptual, pair)
            if refit:
                gain = np.minimum(gain * (mean(theirs.numpy()) / mean(ours.numpy())) ** (1 / GAMMA), np.exp(-looks))
        return mean(robust(ours - theirs, 0.01).mean(-1).numpy()) + 0.01, gain

    for roughness in _ROUGHNESSES:
        alpha = torch.full((len(seen),), roughness**2)
        sums = lighting.sums(np.arange(len(seen)), seen, tensor(normals), alpha, radiance).numpy()
        integrals = bsdf.lobe_integrals(dot(normals, seen.views)[:, None], roughness)
        for metallic in (0.0, 1.0):
            trials.append(fitted(_shader(sums, lighting.reflections, metallic, integrals)))
    smooth = _smoothing(places, looks, counts)
    errors = np.array([smooth @ (smooth @ error) for error, _ in trials]).reshape(len(_ROUGHNESSES), 2, -1)
    best, gains = errors.argmin(0), np.array([gain for _, gain in trials]).reshape(*errors.shape, 3)
    gains = np.take_along_axis(gains, best[None, ..., None], 0)[0]
    evidence = np.log(errors[:, 0].min(0) / errors[:, 1].min(0)) / _CLEARLY_BETTER
    evidence[smooth @ (best[1] == len(_ROUGHNESSES) - 1) > 0.5] = -2  # matte metal cannot be told from sunlit clay
    evidence = np.where(smooth @ (gains[1] * np.exp(looks)).max(1) > _DARKEST_METAL, evidence, np.minimum(evidence, 0))
    return MetalTrial(size, places, looks, evidence, gains, np.take(_ROUGHNESSES, best))


def _shader(sums: Array, reflections: Array, metallic: float, integrals: tuple) -> Callable[[Array], Array]:
    def shade(color: Array) -> Array:
        lobes = bsdf.lobes(color, metallic, 0.5, integrals)
        return lobes.radiance(sums[:, 0], sums[:, 1], sums[:, 2]) + lobes.specular_albedo * reflections

    return shade


def _likeness(looks: Array, others: Array) -> Array:
    return np.exp(-np.square(others - looks[:, None]).sum(-1) / (2 * _SAME_COLOR**2))


def _smoothing(places: Array, looks: Array, counts: Array) -> sparse.csr_array:
    """The mean over the nearby cells that look alike."""
    nearest = KDTree(places).query(places, [*range(1, min(_NEIGHBOURS, len(places)) + 1)])[1]
    weights = counts[nearest] * _likeness(looks, looks[nearest])
    rows = np.arange(0, nearest.size + 1, nearest.shape[1])
    return sparse.csr_array(((weights / weights.sum(1, keepdims=True)).ravel(), nearest.ravel(), rows))
