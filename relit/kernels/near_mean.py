"""For each point, a mean over some others, weighted by how alike they look and how near they are. No gradients."""

import numpy as np
import torch
from torch import Tensor

from relit.core.arrays import Array
from relit.kernels.compiling import inlined, prange
from relit.kernels.launch import contiguous, empty, kernel

_ZERO, _ONE, _HALF = map(np.float32, (0, 1, 0.5))
_FARTHEST, _SQUARINGS = np.float32(40), 10  # a weight beyond that gap would be a slow denormal number


def near_mean(points: Tensor, others: Tensor, values: Tensor) -> Tensor:
    """Points are (N, 6): a look, in which weights are a unit Gaussian, and a place, in which they fall exponentially.
    `values` (K, 3) are those of the (K, 6) `others`."""
    if points.is_mps:  # numba has no target for Metal
        return near_mean_plain(points, others, values)
    _near_mean(contiguous(points), contiguous(others.T), contiguous(values.T), out := empty(points, (len(points), 3)))
    return out


@torch.no_grad()
def near_mean_plain(points: Tensor, others: Tensor, values: Tensor) -> Tensor:
    looks, places = (torch.cdist(*pair) for pair in zip(points.chunk(2, 1), others.chunk(2, 1), strict=True))
    return (-0.5 * looks.square() - places).softmax(-1) @ values


@inlined
def _gap(own: tuple[np.float32, ...], others: Array, k: int) -> np.float32:
    a, b, c = own[0] - others[0, k], own[1] - others[1, k], own[2] - others[2, k]
    x, y, z = own[3] - others[3, k], own[4] - others[4, k], own[5] - others[5, k]
    return _HALF * (a * a + b * b + c * c) + np.sqrt(x * x + y * y + z * z)


@kernel
def _near_mean(points: Array, others: Array, values: Array, out: Array) -> None:
    """A least integer and repeated squares vectorise, where a least float and `exp` do not."""
    for n in prange(len(points)):
        own, least = (points[n, 0], points[n, 1], points[n, 2], points[n, 3], points[n, 4], points[n, 5]), np.int32(1e9)
        for k in range(others.shape[1]):
            least = min(least, np.int32(_gap(own, others, k)))
        total = first = second = third = _ZERO
        for k in range(others.shape[1]):
            step = min(_gap(own, others, k) - np.float32(least), _FARTHEST) * np.float32(0.5**_SQUARINGS)
            weight = _ONE - step + _HALF * step * step
            for _ in range(_SQUARINGS):
                weight *= weight
            total, first = total + weight, first + weight * values[0, k]
            second, third = second + weight * values[1, k], third + weight * values[2, k]
        out[n, 0], out[n, 1], out[n, 2] = first / total, second / total, third / total
