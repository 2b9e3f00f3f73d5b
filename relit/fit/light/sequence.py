"""The order in which photos were taken, and where their times and poses suggest that the light may have changed."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from relit.bundle.capture import Photo
from relit.capture.stations import natural_order
from relit.core.arrays import Array, dot, normalized

_PAUSE_SECONDS = 600
_PAUSE_INTERVALS = 10  # of the usual one between photos
_WINDOW = 5  # photos that show which way was up
_LEVEL = 0.25  # the sine of the most that a level camera leans
_TURNED_DEGREES = 45
_RAISED_DEGREES = 8
_MOST_RAISES = 5


def in_shooting_order(photos: Sequence[Photo]) -> list[Photo]:
    by_name = sorted(photos, key=lambda photo: natural_order(Path(photo.name)))
    return by_name if _times(photos) is None else sorted(by_name, key=lambda photo: photo.taken or 0)


def pauses(photos: Sequence[Photo]) -> list[int]:
    """The photos that follow a long pause."""
    if (times := _times(photos)) is None:
        return []
    intervals = np.diff(times)
    return (np.flatnonzero(intervals > max(_PAUSE_SECONDS, _PAUSE_INTERVALS * np.median(intervals))) + 1).tolist()


def turns(photos: Sequence[Photo]) -> list[int]:
    """The photos before which the object was turned over or laid down: the camera is level, but about another axis."""
    rotations, leans = _rotations(photos), {}
    for at in range(_WINDOW, len(photos) - _WINDOW + 1):
        before, after = rotations[at - _WINDOW : at], rotations[at : at + _WINDOW]
        old, new = _up(before), _up(after)
        lean = max(_lean(before, old), _lean(after, new))
        on_its_side = max(np.abs(after[:, :, 1] @ old).max(), np.abs(before[:, :, 1] @ new).max()) < _LEVEL
        sudden = max(_lean(after[:1], old), _lean(before[-1:], new)) > 2 * _LEVEL
        if lean < _LEVEL and sudden and not on_its_side and old @ new < np.cos(np.radians(_TURNED_DEGREES)):
            leans[at] = lean
    return [at for at in leans if at == min((it for it in leans if abs(it - at) < _WINDOW), key=leans.__getitem__)]


def raises(photos: Sequence[Photo]) -> list[int]:
    """The photos before which the camera was raised, lowered or rolled the most."""
    runs = np.split(_rotations(photos), turns(photos))
    ups = np.vstack([_up(run) @ run for run in runs])  # in each camera's axes
    cosines = dot(ups[1:], ups[:-1])
    return [
        int(at) + 1 for at in np.argsort(cosines)[:_MOST_RAISES] if cosines[at] < np.cos(np.radians(_RAISED_DEGREES))
    ]


def widest_step(photos: Sequence[Photo]) -> int:
    """The photo that is furthest from the one before it: in time, or else in name and pose."""
    steps = rotation_angles(_rotations(photos)).diagonal(1)
    if (times := _times(photos)) is not None:
        return int(np.argmax(np.diff(times) + steps / 10)) + 1
    return int(np.argmax(steps + [_name_step(a.name, b.name) for a, b in pairwise(photos)])) + 1


def rotation_angles(rotations: Array) -> Array:
    """(P, 3, 3) -> (P, P) radians."""
    flat = rotations.reshape(-1, 9)
    return np.arccos(np.clip((flat @ flat.T - 1) / 2, -1, 1))


def _name_step(first: str, second: str) -> float:
    """Zero for names that count on by one; more than any rotation for names of another pattern."""
    a, b = (re.fullmatch(r"(.*?)(\d{1,15})(\D*)", name) for name in (first, second))
    if not (a and b):
        return 0
    return float(np.log(max(abs(int(a[2]) - int(b[2])), 1))) if a[1] == b[1] else 100


def _times(photos: Sequence[Photo]) -> Array | None:
    return None if any(photo.taken is None for photo in photos) else np.array([photo.taken for photo in photos])


def _rotations(photos: Sequence[Photo]) -> Array:
    return np.array([photo.camera.rotation for photo in photos])


def _up(rotations: Array) -> Array:
    """Square to every camera's right; where that leaves a choice, nearest to their own ups."""
    rights = rotations[:, :, 0]
    return normalized(np.linalg.solve(rights.T @ rights / len(rights) + 0.003 * np.eye(3), rotations[:, :, 1].mean(0)))


def _lean(rotations: Array, up: Array) -> float:
    return float(np.maximum(np.abs(rotations[:, :, 0] @ up), -rotations[:, :, 1] @ up).max())
