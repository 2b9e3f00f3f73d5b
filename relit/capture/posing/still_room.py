"""Finding the room behind a turntable, which stands still and would be posed in place of the object.

A feature is the room's if it is found at much the same spot in a photo taken long before or after. The camera may
wobble in a hand, so it need not be the very same spot.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np
from scipy.spatial import KDTree

from relit.capture.posing.pairs import Pair, SpotTest
from relit.core.arrays import Array

_STEPS = (0.13, 0.21, 0.34)  # of a pass; uneven, so that they do not all land on one side of a walk in several rings
_WOBBLE = 0.08  # of the picture
_MIDDLE = 0.3  # within this of the centre, an object that is walked around hardly moves either
_LEAST_STILL = 10  # matches in a pair
_SAME_SHIFT = 0.01
_REACH = 0.04  # features this near to one of the room's are taken for the room's too


def distant_pairs(passes: Array) -> set[Pair]:
    pairs = set()
    for members in (np.flatnonzero(passes == label) for label in np.unique(passes)):
        for step in {max(2, round(share * len(members))) for share in _STEPS}:
            ends = zip(members.tolist(), np.roll(members, step).tolist(), strict=True)
            pairs |= {(min(both), max(both)) for both in ends if both[0] != both[1]}
    return pairs


def turning_test(matches: Mapping[Pair, Array]) -> SpotTest | None:
    """From distant pairs' (M, 2, 2) matched spots: a test of whether a photo's spots turn. None if no room is still."""
    still = {pair: ends[np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) < _WOBBLE] for pair, ends in matches.items()}
    if sum(map(_moves_as_one, still.values())) <= len(still) / 2:
        return None
    room: dict[int, list[Array]] = {}
    for pair, ends in still.items():
        for side, photo in enumerate(pair):
            room.setdefault(photo, []).extend(ends[:, side])

    tree = cache(lambda photo: KDTree(np.reshape(room.get(photo, []), (-1, 2))))
    return lambda photo, spots: tree(photo).query(spots)[0] > _REACH


def _moves_as_one(ends: Array) -> bool:
    """A wobble shifts the whole room alike. A short walk shifts each spot by its depth."""
    outer = ends[np.linalg.norm(ends[:, 0] - 0.5, axis=1) > _MIDDLE]
    if len(outer) < _LEAST_STILL:
        return False
    shifts = outer[:, 1] - outer[:, 0]
    return bool(np.mean(np.linalg.norm(shifts - np.median(shifts, axis=0), axis=1) < _SAME_SHIFT) > 0.5)
