"""Telling metal from paint by trying both.

Gradients seldom carry a small part from one to the other, since all that lies between fits worse than either. So
each small cell of the surface is fitted as each, at several roughnesses, and the better takes over where it is clear.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from scipy import sparse
from scipy.spatial import KDTree
from torch import Tensor

from relit.core.arrays import Array, normalized, ramp
from relit.core.color import GAMMA
from relit.core.mesh import Mesh, surface_area
from relit.core.workers import in_runs, in_threads
from relit.fit.camera.photometry import Photometry, perceptual
from relit.fit.material.bounce import LitMesh
from relit.fit.material.field import Material
from relit.fit.material.observations import Observations
from relit.fit.material.rounds import UnknownLighting
from relit.geometry.texels import Texels, bands_of
from relit.shading import bsdf, lobes_autograd

PIXELS = 700_000  # that the trial reads
_ROUGHNESSES = (0.15, 0.27, 0.42, 0.65)
_USUAL_ROUGHNESS = _ROUGHNESSES[2]
_PIXELS_A_CELL = 30
_NEIGHBOURS, _GROWTH = 20, 8
_SAME_COLOR = 0.3  # of its logarithm
_LEAST_ERROR = 0.004
# Beyond either of these, shadows and sunspots that come and go would pass for the gloss of a metal.
_TRUSTED_ERROR, _TRUSTED_UNEVENNESS = (0.015, 0.02), (0.01, 0.03)
_CLEARLY_BETTER = 0.14  # the logarithm of the ratio of two errors
_MOST_GAIN = 2.5  # by which a metal may be brighter than the paint that it was taken for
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
        metal_cells, flat = KDTree(self.places[self.evidence > 1]), textures.reshape(-1, 9, copy=False)

        def change(texels: Texels, run: slice) -> None:
            values, points = flat.take(texels.places[run], 0), texels.interpolate(mesh, mesh.vertices, run)
            values[:, 4] = ramp(values[:, 4], 0.35, 0.65)
            metal = metal_cells.query(points, distance_upper_bound=2 * self.size)[0]
            rows = np.flatnonzero((values[:, 4] > 0.5) | np.isfinite(metal))
            rows = rows[np.isfinite(clear.query(points[rows], distance_upper_bound=2 * self.size)[0])]
            nearest = every.query(points[rows], [*range(1, min(8, len(self.places)) + 1)])[1]
            weights = _likeness(np.log(values[rows, :3] + 0.003), self.looks[nearest]) + 1e-9
            weights /= weights.sum(1, keepdims=True)
            evidence = (weights * self.evidence[nearest]).sum(1)
            wrong = np.where(values[rows, 4] > 0.5, evidence < -1, evidence > 1)
            rows, nearest, weights, kind = (part[wrong] for part in (rows, nearest, weights, (evidence > 0) * 1))
            gains = (weights[..., None] * self.gains[kind[:, None], nearest]).sum(1)
            values[rows, :3] = np.minimum(values[rows, :3] * gains, 1)
            values[rows, 3], values[rows, 4] = (weights * self.roughness[kind[:, None], nearest]).sum(1), kind
            flat[texels.places[run]] = values

        for texels in bands_of(mesh, len(textures)):
            in_runs(partial(change, texels), len(texels))


class _Cells:
    """The pixels, sorted into small cells of the surface."""

    def __init__(self, seen: Observations, color: Array, area: float) -> None:
        self.size = float(np.sqrt(area * _PIXELS_A_CELL / len(seen)))
        keys = np.floor(seen.points / self.size).astype(np.int64) @ (1, 1 << 20, 1 << 40)
        _, self.of_pixel, counts = np.unique(keys, return_inverse=True, return_counts=True)
        shares = 1 / counts[self.of_pixel].astype(np.float32)
        self.mean = sparse.csr_array((shares, (self.of_pixel, np.arange(len(seen))))).__matmul__
        self.places, self.looks = self.mean(seen.points), np.log(self.mean(color) + 0.003)
        self.smooth = _smoothing(self.places, self.looks, counts).__matmul__
        self._shape = len(counts), int(seen.photo.max()) + 1
        self._slots = self.of_pixel * self._shape[1] + seen.photo
        self._pixels = self.smooth(counts)[:, None, None]

    def by_photo(self, values: Array) -> Array:
        """(N, K) -> (C, photos, K) each photo's share of the mean around each cell. Noise and texture cancel in it."""
        sums = (np.bincount(self._slots, column, np.prod(self._shape)).reshape(self._shape) for column in values.T)
        return np.stack([self.smooth(part) for part in sums], -1) / self._pixels


@torch.no_grad()
def try_metal(
    seen: Observations, lit: LitMesh, material: Material, radiance: Tensor, photometry: Photometry,
    rng: np.random.Generator,
) -> MetalTrial:  # fmt: skip
    """`material` is that of the coarse fit at the pixels."""
    color, normals = (
        material.base_color.numpy(),
        bsdf.facing_viewer(seen.normals + material.normal_offset.numpy(), seen.views),
    )
    cells, uneven = _Cells(seen, color, surface_area(lit.mesh)), photometry.unevenness(seen.photo, seen.place)
    theirs = perceptual(tensor(seen.color)).numpy()

    def fitted(gloss: Array, painted: Array) -> tuple[Array, Array, Array]:
        """The pixels' perceptual values and errors, and each cell's gain on the colour."""
        gain = np.ones_like(cells.looks)
        for refit in (True, True, False):
            shaded = tensor(gloss + painted * gain.take(cells.of_pixel, 0))
            ours = theirs + photometry.error(shaded, seen.photo, seen.color, seen.views, uneven).numpy()
            if refit:
                gain = np.minimum(gain * (cells.mean(theirs) / cells.mean(ours)) ** (1 / GAMMA), np.exp(-cells.looks))
        return ours, ours - theirs, gain

    @torch.no_grad()
    def as_both(trial: tuple[float, np.random.Generator]) -> tuple[list[Array], list[Array], Array]:
        """As paint and as metal: each cell's error and gain. Last comes any evidence of `_tinted_gloss`."""
        (roughness, rng), errors, gains = trial, [], []
        alpha, tinted = torch.full((len(seen),), roughness**2), np.zeros(len(cells.places))
        lighting = UnknownLighting.trace(lit, seen, rng, "cpu", roughness)
        sums = lighting.sums(tensor(normals), alpha, radiance)[:, :3].contiguous()
        lit_so = sums, lighting.pixels.reflections, tensor(normals), tensor(seen.views)
        for metallic in (0, 1):
            microfacet = torch.tensor([roughness, metallic, 0.5]).repeat(len(seen), 1)
            # Radiance is nearly linear in the colour.
            gloss, whole = (lobes_autograd.radiance(tensor(c), microfacet, *lit_so).numpy() for c in (0 * color, color))
            values, error, gain = fitted(gloss, whole - gloss)
            residuals = cells.by_photo(error)
            errors.append(cells.smooth(np.abs(residuals).sum(1).mean(-1)) + _LEAST_ERROR)
            gains.append(gain)
            if roughness == _USUAL_ROUGHNESS and not metallic:
                slope = values ** (1 - 1 / GAMMA)
                tinted = _tinted_gloss(cells, residuals, gloss * slope, whole * slope)
        return errors, gains, tinted

    trials = in_threads(as_both, zip(_ROUGHNESSES, rng.spawn(len(_ROUGHNESSES)), strict=True))
    errors, gains, tinted = map(np.array, zip(*trials, strict=True))
    paint, metal = errors.min(0)
    evidence = (np.log(paint / metal) + tinted.sum(0)) / _CLEARLY_BETTER
    doubt = max(
        ramp(np.median(errors.min((0, 1))), *_TRUSTED_ERROR),
        ramp(uneven.abs().mean().numpy(), *_TRUSTED_UNEVENNESS),
    )
    evidence = evidence * (1 - doubt) - 2 * doubt
    errors[-1, 1] = np.inf
    best = errors.argmin(0)
    chosen = np.take_along_axis(gains, best[None, ..., None], 0)[0]
    bright = cells.smooth((np.minimum(chosen[1], _MOST_GAIN) * np.exp(cells.looks)).max(1)) > _DARKEST_METAL
    evidence = np.where(bright, evidence, np.minimum(evidence, 0))
    for _ in range(_GROWTH):  # a part is all metal or none, so metal takes over what looks alike and leans its way
        evidence = np.where((evidence > 0) & (cells.smooth(evidence > 1) > 0.2), np.maximum(evidence, 2), evidence)
    return MetalTrial(cells.size, cells.places, cells.looks, evidence, chosen, np.take(_ROUGHNESSES, best))


def _tinted_gloss(cells: _Cells, residuals: Array, gloss: Array, whole: Array) -> Array:
    """(C,) positive where what changes from photo to photo has the surface's colour, and not the light's.

    Paint can only add or lose some of its (N, 3) `gloss`, whatever is wrong with the light. Metal scales the `whole`.
    """
    added, scaled = (
        cells.smooth(np.linalg.norm(np.cross(residuals, normalized(cells.by_photo(part) + 1e-12)), axis=-1).sum(1))
        for part in (gloss, whole)
    )
    noise = np.median(added) + 1e-4
    return np.log((added + noise) / (scaled + noise))


def _likeness(looks: Array, others: Array) -> Array:
    return np.exp(-np.square(others - looks[:, None]).sum(-1) / (2 * _SAME_COLOR**2))


def _smoothing(places: Array, looks: Array, counts: Array) -> sparse.csr_array:
    """The mean over the nearby cells that look alike."""
    nearest = KDTree(places).query(places, [*range(1, min(_NEIGHBOURS, len(places)) + 1)])[1]
    weights = counts[nearest] * _likeness(looks, looks[nearest])
    rows = np.arange(0, nearest.size + 1, nearest.shape[1])
    return sparse.csr_array(((weights / weights.sum(1, keepdims=True)).ravel(), nearest.ravel(), rows))
