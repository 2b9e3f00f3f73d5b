"""Which way is up in a source, from how its cameras were held."""

from collections.abc import Sequence

import numpy as np

from relit.core.arrays import Array, normalized
from relit.core.cameras import Camera
from relit.core.errors import UsageError

Z = np.array([0.0, 0, 1])
SNAP_DEGREES = 2  # an estimate this near an axis of the source is taken to be that axis
CLEAR_DEGREES = 30  # cameras overrule a promised +Z only when they point this far from it
LEVEL = np.sin(np.radians(10))  # a hand-held camera's horizon is usually within this


def parse_up(text: str) -> Array:
    """An axis such as "y" or "-z", or a vector such as "0,0.7,0.7" -> a unit vector."""
    word = text.strip().lower()
    if word.lstrip("+-") in ("x", "y", "z"):
        return np.eye(3)["xyz".index(word[-1])] * (-1 if word.startswith("-") else 1)
    try:
        vector = np.array(word.replace(",", " ").split(), float)
    except ValueError:
        vector = np.zeros(0)
    if vector.shape != (3,) or not 0 < np.abs(vector).max() < 1e30:
        raise UsageError(f"--up: {text!r} is no direction. Give an axis, such as y or -z, or three numbers X,Y,Z.")
    return normalized(vector / np.abs(vector).max())


def find_up(cameras: Sequence[Camera], z_promised: bool) -> Array:
    """People keep the horizon level, so up is square to the cameras' rightward axes, on the side of their tops."""
    rights, tops = (np.array([camera.rotation[:, axis] for camera in cameras]) for axis in (0, 1))
    up = _estimate(rights, tops)
    if z_promised and not _clearly_not_z(up, rights, tops):
        return Z
    axis = np.round(up)
    return axis if np.abs(axis).sum() == 1 and up @ axis > np.cos(np.radians(SNAP_DEGREES)) else up


def rotation_to_z(up: Array) -> Array:
    """(3, 3), the least rotation that takes `up` to +Z. A Z-up source is not turned at all."""
    if up[2] < -1 + 1e-9:
        return np.diag([1.0, -1, -1])
    cross = np.cross(np.eye(3), np.cross(up, Z))
    return np.eye(3) + cross + cross @ cross / (1 + up[2])


def _estimate(rights: Array, tops: Array) -> Array:
    mean_top = tops.mean(0)
    up = normalized(mean_top) if np.linalg.norm(mean_top) > 1e-6 else Z
    weights = np.ones(len(rights))
    for _ in range(20):
        # The tops settle it where the cameras all face one way. The weights drop photos taken on their side.
        spread = (rights.T * weights) @ rights / weights.sum() - 0.002 * np.outer(mean_top, mean_top)
        up = np.linalg.eigh(spread)[1][:, 0]
        weights = 1 / (1 + (rights @ up / LEVEL) ** 2) ** 2
    return up if up @ mean_top >= 0 else -up


def _clearly_not_z(up: Array, rights: Array, tops: Array) -> bool:
    level_for_up, level_for_z = (np.quantile(np.abs(rights @ axis), 0.75) < LEVEL for axis in (up, Z))
    if not level_for_up or up[2] > np.cos(np.radians(CLEAR_DEGREES)) or np.mean(tops @ up) < 0.3:
        return False
    return bool(not level_for_z or np.mean(tops @ Z) < 0.05)
