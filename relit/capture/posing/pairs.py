"""Which photos to match against each other. Matching all pairs takes time by the square of their number."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy.cluster.vq import kmeans2, vq

from relit.capture.posing.features import WIDEST, Features
from relit.core.arrays import Array, normalized

Pair = tuple[int, int]  # indices of photos, the smaller first
SpotTest = Callable[[int, Array], Array]  # a photo, and (M, 2) spots as fractions of it -> (M,) bool

_WORDS = 64
_MOST_ALIKE = 10
_NEXT_IN_ORDER = 2
_ALIKE_IN_OTHER_PASSES = 5
_SECOND_CHANCES = 50
_CROSSING = 20


def likeness(features: Sequence[Features], seed: int) -> Array:
    """(N, N) cosines between photos, by VLAD (Jégou et al., 2010)."""
    step = 1 + sum(len(photo.spots[:WIDEST]) for photo in features) // 30_000
    samples = np.unique(np.concatenate([photo.unit_looks()[::step] for photo in features]), axis=0)
    if len(samples) < _WORDS:
        return np.zeros((len(features),) * 2)
    words, _ = kmeans2(samples, np.random.default_rng(seed).permutation(samples)[:_WORDS], minit="matrix")
    summaries = np.zeros((len(features), *words.shape), np.float32)
    for summary, photo in zip(summaries, features, strict=True):
        if len(looks := photo.unit_looks()):
            nearest = vq(looks, words)[0]
            summary += np.eye(_WORDS, dtype=np.float32)[nearest].T @ (looks - words[nearest])
    flat = normalized(normalized(summaries).reshape(len(features), -1))
    return flat @ flat.T


def likely_pairs(alike: Array, passes: Array) -> set[Pair]:
    """Each photo with those taken next, those most like it, and those most like it in the other passes."""
    pairs: set[Pair] = set()
    for index, ranked in enumerate(np.argsort(-alike, axis=1, kind="stable")):
        following = range(index + 1, min(index + 1 + _NEXT_IN_ORDER, len(alike)))
        elsewhere = ranked[passes[ranked] != passes[index]]
        pairs |= _pairs_with(index, [*following, *ranked[: _MOST_ALIKE + 1], *elsewhere[:_ALIKE_IN_OTHER_PASSES]])
    return pairs


def further_pairs(alike: Array, left_out: Iterable[int]) -> set[Pair]:
    """A wider search for the photos that the first try could not place."""
    return {pair for index in left_out for pair in _pairs_with(index, np.argsort(-alike[index])[:_SECOND_CHANCES])}


def crossing_pairs(alike: Array, passes: Array) -> set[Pair]:
    """Each photo with many of the other passes, since their mat makes the wrong ones look alike."""
    ranked = np.argsort(-alike, axis=1, kind="stable")
    others = (row[passes[row] != own][:_CROSSING] for row, own in zip(ranked, passes, strict=True))
    return {pair for index, row in enumerate(others) for pair in _pairs_with(index, row)}


def _pairs_with(index: int, others: Iterable[int]) -> set[Pair]:
    return {(min(index, int(other)), max(index, int(other))) for other in others if other != index}
