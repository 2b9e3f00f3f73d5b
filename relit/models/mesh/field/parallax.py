"""What is too fine for the mesh, such as a slit or a rib, shows more of its dark side from some directions than from
others, under any light. So each vertex has a gain, whose logarithm is a cubic in the direction of the viewer."""

from inspect import unwrap
from typing import Any

import numpy as np

from relit.core.arrays import Array
from relit.core.mesh import interpolate
from relit.geometry.surface import SurfacePoints
from relit.kernels.compiling import inlined, prange
from relit.kernels.launch import kernel
from relit.shading.bsdf_numba import HALF, ONE, ZERO
from relit.shading.many_lights import triple

TERMS = 16
_DARKEST, _BRIGHTEST = np.float32(-1.2), np.float32(0.8)  # logarithms


@inlined
def _harmonics(x: Any, y: Any, z: Any) -> tuple[Any, ...]:
    """Up to the third band. Each band is weaker than the last, and so is held more firmly by one ridge."""
    xx, yy, zz, third = x * x, y * y, z * z, np.float32(1 / 3)
    tilted, across = np.float32(1.35) * zz - np.float32(0.27), np.float32(1.05)
    return (
        ONE, x, y, z,
        x * y, y * z, z * x, HALF * (xx - yy), zz - third,
        across * y * (xx - third * yy), np.float32(1.7) * x * y * z, y * tilted,
        z * (np.float32(1.1) * zz - np.float32(0.66)),
        x * tilted, np.float32(0.85) * z * (xx - yy), across * x * (third * xx - yy),
    )  # fmt: skip


def terms(views: Array) -> Array:
    """(..., TERMS), of unit vectors."""
    return np.stack(np.broadcast_arrays(*unwrap(_harmonics)(*np.moveaxis(views, -1, 0))), -1)


def gains(log_gains: Array, surface: SurfacePoints) -> Array:
    """(N,), from (V, TERMS)."""
    _gains(log_gains, surface.corners, surface.weights, surface.views, out := np.empty(len(surface), np.float32))
    return out


def gains_plain(log_gains: Array, surface: SurfacePoints) -> Array:
    logs = (interpolate(log_gains, surface.corners, surface.weights) * terms(surface.views)).sum(1)
    return np.exp(logs.clip(_DARKEST, _BRIGHTEST))


@kernel
def _gains(log_gains: Array, corners: Array, weights: Array, views: Array, out: Array) -> None:
    for n in prange(len(out)):
        (x, y, z), total = triple(views, n), ZERO
        harmonics = _harmonics(x, y, z)
        for corner in range(3):
            vertex, part = np.uint32(corners[n, corner]), ZERO
            for term in range(TERMS):
                part += log_gains[vertex, term] * harmonics[term]
            total += weights[n, corner] * part
        out[n] = np.exp(min(max(total, _DARKEST), _BRIGHTEST))
