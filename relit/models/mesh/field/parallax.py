"""What is too fine for the mesh, such as a slit or a rib, shows more of its dark side from some directions than from
others, under any light. So each vertex has a gain, whose logarithm is a quadratic in the direction of the viewer."""

import numpy as np

from relit.core.arrays import Array
from relit.core.mesh import interpolate
from relit.geometry.surface import SurfacePoints
from relit.kernels.compiling import prange
from relit.kernels.launch import kernel
from relit.shading.bsdf_numba import HALF, ONE, ZERO
from relit.shading.many_lights import triple

TERMS = 9
_DARKEST, _BRIGHTEST = np.float32(-1.2), np.float32(0.8)  # logarithms


def terms(views: Array) -> Array:
    """(N, TERMS) harmonics of unit vectors, up to the second band."""
    x, y, z = views.T
    return np.stack([np.ones_like(x), x, y, z, x * y, y * z, z * x, (x * x - y * y) / 2, z * z - 1 / 3], -1)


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
        harmonics = ONE, x, y, z, x * y, y * z, z * x, HALF * (x * x - y * y), z * z - np.float32(1 / 3)
        for corner in range(3):
            vertex, part = np.uint32(corners[n, corner]), ZERO
            for term in range(TERMS):
                part += log_gains[vertex, term] * harmonics[term]
            total += weights[n, corner] * part
        out[n] = np.exp(min(max(total, _DARKEST), _BRIGHTEST))
