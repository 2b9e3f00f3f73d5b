"""From radiance to a photo's perceptual error, fused. Twin: `Photometry.error_plain`.

Each photo has a row that is learned: its gains (3), its vignetting (2) and its tone curve's amplitudes (3). Another is
known: its lens's axis (3), the squared slope of a ray through its corner, its white, and its clipping level.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from relit.core import color
from relit.core.arrays import Array
from relit.kernels.compiling import inlined, prange
from relit.kernels.launch import add, contiguous, empty, kernel, serial_kernel, zeros

_ZERO, _ONE, _TWO, _THREE, _PI = map(np.float32, (0, 1, 2, 3, np.pi))
_TOE, _GAMMA = np.float32(color.TOE), np.float32(color.GAMMA)
_BLACK = np.float32(color.TOE**color.GAMMA)
_SPAN = np.float32((1 + color.TOE) ** color.GAMMA - color.TOE**color.GAMMA)


@inlined
def _power(base: np.float32, exponent: np.float32) -> np.float32:
    return np.exp(exponent * np.log(base))


@inlined
def _toned(
    exposed: np.float32, white: np.float32, a: np.float32, b: np.float32, c: np.float32
) -> tuple[np.float32, ...]:
    """The photo's value, and its slopes by the exposed light and by the three amplitudes."""
    lifted = max(exposed, _ZERO) / white + _TOE
    encoded = _power(lifted, _GAMMA)
    level = (encoded - _BLACK) / _SPAN
    sin, cos = np.sin(_PI * min(level, _ONE)), np.cos(_PI * min(level, _ONE))
    cos2 = _TWO * cos * cos - _ONE
    sin2, sin3, cos3 = _TWO * sin * cos, sin * (_TWO * cos2 + _ONE), cos * (_TWO * cos2 - _ONE)
    bent = encoded + _SPAN * (a * sin + b * sin2 + c * sin3)
    rise = _ONE + _PI * (a * cos + _TWO * b * cos2 + _THREE * c * cos3) if level <= 1 else _ONE
    decoded = _power(bent, _ONE / _GAMMA)
    by_level = decoded / (bent * _GAMMA) * _SPAN * white
    by_light = decoded / bent * rise * encoded / lifted if exposed >= 0 else _ZERO
    return (decoded - _TOE) * white, by_light, by_level * sin, by_level * sin2, by_level * sin3


@kernel
def _errors(
    radiance: Array, unevenness: Array, learned: Array, known: Array, photo: Array, seen: Array, views: Array,
    responds: bool, out: Array, slopes: Array, squares: Array,
) -> None:  # fmt: skip
    """`slopes` is (N, 3, 4): by the radiance, and by the amplitudes. `squares` are the radii that vignetting takes."""
    for n in prange(len(photo)):
        p = photo[n]
        cosine = views[n, 0] * known[p, 0] + views[n, 1] * known[p, 1] + views[n, 2] * known[p, 2]
        square = squares[n] = (_ONE / max(cosine * cosine, np.float32(0.01)) - _ONE) / known[p, 3]
        for c in range(3):
            gain = learned[p, c] * np.exp(unevenness[n, c] - square * (learned[p, 3] + square * learned[p, 4]))
            toned = radiance[n, c] * gain, _ONE, _ZERO, _ZERO, _ZERO
            if responds:
                toned = _toned(toned[0], known[p, 4], learned[p, 5], learned[p, 6], learned[p, 7])
            lifted = max(toned[0] + _TOE, _TOE / _TWO)
            predicted = _power(lifted, _GAMMA)
            agrees = (seen[n, c] >= np.float32(0.99) * known[p, 5]) & (toned[0] > seen[n, c])
            out[n, c] = _ZERO if agrees else predicted - _power(max(seen[n, c] + _TOE, _TOE / _TWO), _GAMMA)
            slope = _ZERO if agrees | (toned[0] < -_TOE / _TWO) else _GAMMA * predicted / lifted
            slopes[n, c, 0] = slope * toned[1] * gain
            slopes[n, c, 1], slopes[n, c, 2], slopes[n, c, 3] = slope * toned[2], slope * toned[3], slope * toned[4]


@serial_kernel
def _gradients(
    radiance: Array, learned: Array, photo: Array, slopes: Array, squares: Array, upstream: Array, by_radiance: Array,
    by_unevenness: Array, by_learned: Array,
) -> None:  # fmt: skip
    for n in prange(len(photo)):
        p, by_exposure = photo[n], _ZERO
        for c in range(3):
            by_radiance[n, c] = upstream[n, c] * slopes[n, c, 0]
            by_unevenness[n, c] = by_radiance[n, c] * radiance[n, c]
            by_exposure += by_unevenness[n, c]
            add(by_learned, (p, c), by_unevenness[n, c] / learned[p, c])
        add(by_learned, (p, 3), -by_exposure * squares[n])
        add(by_learned, (p, 4), -by_exposure * squares[n] * squares[n])
        for wave in range(1, 4):
            total = upstream[n, 0] * slopes[n, 0, wave] + upstream[n, 1] * slopes[n, 1, wave]
            add(by_learned, (p, 4 + wave), total + upstream[n, 2] * slopes[n, 2, wave])


class _Errors(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, radiance: Tensor, unevenness: Tensor, learned: Tensor, *fixed: Any) -> Tensor:
        radiance, learned, count = contiguous(radiance), contiguous(learned), len(radiance)
        out, slopes, squares = (empty(radiance, shape) for shape in ((count, 3), (count, 3, 4), count))
        _errors(radiance, contiguous(unevenness), learned, *fixed, out, slopes, squares)
        ctx.arguments = radiance, learned, fixed[1], slopes, squares
        return out

    @staticmethod
    def backward(ctx: Any, *outputs: Tensor) -> tuple[Tensor | None, ...]:
        upstream, learned = contiguous(outputs[0]), ctx.arguments[1]
        gradients = *empty(upstream, (2, *upstream.shape)), zeros(upstream, learned.shape)
        _gradients(*ctx.arguments, upstream, *gradients)
        return *gradients, *[None] * 5


errors = _Errors.apply
