"""Finding where the object was turned over on its mat, in photos that the mat then posed as if it had not been."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from relit.capture.posing.colmap import PosedPhoto
from relit.capture.posing.pairs import Pair
from relit.core.arrays import Array, dot, normalized

_NEAR_DEGREES = 20
_FEWEST_PHOTOS, _FEWEST_PAIRS = 5, 6  # in a pass; of near photos, across the change and on either side of it
_FLAT = 0.1  # of the object's height
_STILL = 0.01  # of the picture
_MOST_SHARED = 0.65  # of the points that near photos share within a pass


def passes_of(posed: Mapping[int, PosedPhoto], count: int) -> Array:
    """(count,) 1 from the photo after which views from one place share few points with those before, else 0."""
    indices = np.array(sorted(posed))
    if len(indices) < 2 * _FEWEST_PHOTOS:
        return np.zeros(count, int)
    photos = [posed[index] for index in indices]
    axes = np.array([photo.camera.rotation[:, 2] for photo in photos])
    first, second = np.nonzero(np.triu(axes @ axes.T > np.cos(np.radians(_NEAR_DEGREES)), 1))
    shared = _shared_points(photos)[first, second]

    def pairs_explained(change: int) -> int:
        across = (first < change) & (second >= change)
        if min(across.sum(), (~across).sum()) < _FEWEST_PAIRS:
            return 0
        # The best pair across, since not all of them were matched.
        return int(across.sum() * (shared[across].max() < _MOST_SHARED * np.median(shared[~across])))

    # A wide step later in a pass also has only poor pairs across it, but just some of them.
    change = max(range(_FEWEST_PHOTOS, len(photos) - _FEWEST_PHOTOS + 1), key=pairs_explained)
    return (np.arange(count) >= indices[change]) * int(pairs_explained(change) > 0)


def moved(posed: Mapping[int, PosedPhoto], pair: Pair, ends: Array) -> Array:
    """Which of a pair's (M, 2, 2) matches the mat's poses do not explain: their two rays pass each other by."""
    if not posed.keys() >= set(pair):
        return np.zeros(len(ends), bool)
    cameras = [posed[index].camera for index in pair]
    first, second = (c.directions(*(ends[:, side] * (c.width, c.height)).T) for side, c in enumerate(cameras))
    across = normalized(np.cross(cameras[1].position - cameras[0].position, first))
    return np.abs(dot(across, second)) > _STILL * cameras[1].width / cameras[1].fx


def share_only_a_plane(posed: Mapping[int, PosedPhoto], passes: Array) -> bool:
    """Whether the points that both passes saw lie flat, and the rest well off that plane."""
    seen = ([photo.points for index, photo in posed.items() if passes[index] == which] for which in (0, 1))
    points, counts = np.unique(
        np.vstack([np.unique(np.vstack(one), axis=0) for one in seen]), axis=0, return_counts=True
    )
    if (both := counts == 2).sum() < _FEWEST_PAIRS or both.all():
        return False
    offsets = points - np.median(points[both], axis=0)
    heights = np.abs(offsets @ np.linalg.svd(offsets[both], full_matrices=False)[2][2])
    return bool(np.quantile(heights[both], 0.95) < _FLAT * np.quantile(heights[~both], 0.75))


def _shared_points(photos: list[PosedPhoto]) -> Array:
    """(P, P) the share of their points that two photos have in common."""
    counts = np.array([len(photo.points) for photo in photos])
    columns = np.unique(np.concatenate([photo.points for photo in photos]), axis=0, return_inverse=True)[1].ravel()
    seen = sparse.csr_array((np.ones(len(columns)), (np.repeat(np.arange(len(photos)), counts), columns)))
    return (seen @ seen.T).toarray() / np.maximum(np.minimum.outer(counts, counts), 1)
