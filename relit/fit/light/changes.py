"""Finding a change of light: photos from either side of it disagree more than others that are as far apart.

Gloss and a wrong shape also make photos disagree, but by an amount that the angle between them predicts.
"""

from dataclasses import dataclass

import numpy as np

from relit.core.arrays import Array, normalized
from relit.fit.light.patch_colors import PatchColors

LEAST_PHOTOS = 5  # under one light
_WIDEST_DEGREES = 60
_LEAST_SHARED = 25  # patches
_ENOUGH_SHARED = 200
_NOISE = 0.015  # in log colour


@dataclass(frozen=True, eq=False)
class Change:
    apart: Array  # (P,) bool: the photos on one side of it
    excess: float  # the logarithm of the factor by which pairs across it disagree more
    certainty: float  # the excess over its standard error


class Disagreements:
    """Of each pair of photos that see the same patches, beyond what their angle and each photo's own faults cause."""

    def __init__(self, residuals: Array, colors: PatchColors) -> None:
        seen, views = colors.seen, normalized(colors.poses[:, :3, 3])
        shared, angles = seen.astype(np.float32) @ seen.T, np.arccos(np.clip(views @ views.T, -1, 1))
        self._pairs = np.argwhere(np.triu((shared >= _LEAST_SHARED) & (angles < np.radians(_WIDEST_DEGREES)), 1))
        first, second = self._pairs.T
        self._roots = np.sqrt(np.minimum(shared[first, second] / _ENOUGH_SHARED, 1))[:, None]
        spreads = np.array([_spread((residuals[a] - residuals[b])[seen[a] & seen[b]]) for a, b in self._pairs])
        angle, own = np.log(angles[first, second] + 0.05), np.eye(len(seen))
        columns = np.column_stack([angle, angle**2, own[first] + own[second]])
        causes, sizes, _ = np.linalg.svd(columns * self._roots, full_matrices=False)
        self._causes = causes[:, sizes > 1e-6].astype(np.float32)
        self._unexplained = self._less_causes(np.log(spreads + _NOISE)[:, None])[:, 0]

    def changes(self, candidates: Array) -> list[Change]:
        """Those of (C, P) ways to part the photos that enough photos on both sides bear on, the most certain first."""
        freedom, found = len(self._pairs) - self._causes.shape[1] - 1, []
        if freedom < LEAST_PHOTOS:
            return []
        members = np.eye(candidates.shape[1], dtype=np.float32)[self._pairs].sum(1)
        for batch in np.array_split(candidates, 1 + len(candidates) // 512):
            across = (batch[:, self._pairs[:, 0]] != batch[:, self._pairs[:, 1]]).astype(np.float32)
            witnesses, terms = across @ members > 0, self._less_causes(across.T)
            enough = np.minimum((witnesses & batch).sum(1), (witnesses & ~batch).sum(1)) >= LEAST_PHOTOS
            squares = np.square(terms).sum(0) + 1e-3
            excess = self._unexplained @ terms / squares
            variance = np.maximum(self._unexplained @ self._unexplained - excess**2 * squares, 1e-6) / freedom
            certainty = excess * np.sqrt(squares / variance)
            found += [Change(batch[at], excess[at], certainty[at]) for at in np.flatnonzero(enough)]
        return sorted(found, key=lambda change: -change.certainty)

    def _less_causes(self, columns: Array) -> Array:
        weighted = (columns * self._roots).astype(np.float32)
        return weighted - self._causes @ (self._causes.T @ weighted)


def stretches(count: int, cuts: list[int]) -> Array:
    """(C, count) bool: each run of photos from one of the cuts to a later one or the end, that leaves no short run."""
    ends = np.array(sorted({count, *(at for at in cuts if LEAST_PHOTOS <= at <= count - LEAST_PHOTOS)}))
    start, stop = (ends[index, None] for index in np.triu_indices(len(ends), 1))
    inside = (start <= np.arange(count)) & (np.arange(count) < stop)
    return inside[inside.sum(1) >= LEAST_PHOTOS]


def _spread(differences: Array) -> float:
    """A median, which a highlight or the photographer's shadow does not move."""
    return float(np.median(np.abs(differences - np.median(differences, 0)).mean(1)))
