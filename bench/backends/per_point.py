"""The many-light kernel as functions of one point, which any launcher can call.

They allocate nothing and write only their own rows. They do without `np.sqrt`, `max` and `min`, which the simulator
takes but numba's own CUDA target does not.
"""

import math

import numpy as np

from relit.core.arrays import Array
from relit.kernels.compiling import inlined

ZERO, HALF, ONE, TWO = np.float32(0), np.float32(0.5), np.float32(1), np.float32(2)
PEAK, SMALL, PER_BYTE = np.float32(0.5 / np.pi), np.float32(1e-4), np.float32(1 / 255)

Triple = tuple[np.float32, np.float32, np.float32]
Inputs = tuple[Array, ...]  # views, corners, weights, normals, alpha, visibility, lights, (3, K) power


@inlined
def _larger(a: np.float32, b: np.float32) -> np.float32:
    return b if b > a else a


@inlined
def _smaller(a: np.float32, b: np.float32) -> np.float32:
    return b if b < a else a


@inlined
def _row(array: Array, row: int) -> Triple:
    return array[row, 0], array[row, 1], array[row, 2]


@inlined
def _column(array: Array, column: int) -> Triple:
    return array[0, column], array[1, column], array[2, column]


@inlined
def _dot(a: Triple, b: Triple) -> np.float32:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _plus(a: Triple, weight: np.float32, b: Triple) -> Triple:
    return a[0] + weight * b[0], a[1] + weight * b[1], a[2] + weight * b[2]


@inlined
def _lobe(
    nl: np.float32, nv: np.float32, lv: np.float32, alpha2: np.float32, at_view: np.float32, spread: np.float32
) -> tuple[np.float32, ...]:
    """D V, Schlick's weight, and the terms that their derivatives share."""
    half2 = _larger(HALF + HALF * lv, SMALL)
    vh, inverse_half2 = math.sqrt(half2), ONE / half2
    wide = alpha2 + HALF * spread * vh * inverse_half2
    nh2 = _smaller(HALF * HALF * (nl + nv) * (nl + nv) * inverse_half2, ONE)
    q, at_light = ONE - nh2 + nh2 * wide, math.sqrt(nl * nl * (ONE - alpha2) + alpha2)
    masking, edge = nl * at_view + nv * at_light, (ONE - vh) * (ONE - vh)
    return PEAK * wide / (q * q * masking), edge * edge * (ONE - vh), wide, nh2, q, at_light, masking, inverse_half2


@inlined
def gather_point(n: int, inputs: Inputs, out: Array) -> None:
    views, corners, weights, normals, alpha, visibility, lights, power = inputs
    normal, view, weight, alpha2 = _row(normals, n), _row(views, n), _row(weights, n), alpha[n] * alpha[n]
    a, b, c = visibility[corners[n, 0]], visibility[corners[n, 1]], visibility[corners[n, 2]]
    nv = _larger(_dot(normal, view), SMALL)
    at_view = math.sqrt(nv * nv * (ONE - alpha2) + alpha2)
    matte = gloss = edge = (ZERO, ZERO, ZERO)
    for k in range(len(a)):
        light, rgb = _column(lights, k), _column(power, k)
        nl = _larger(_dot(normal, light), ZERO)
        lit = nl * PER_BYTE * _dot(weight, (np.float32(a[k]), np.float32(b[k]), np.float32(c[k])))
        lobe = _lobe(nl, nv, _dot(view, light), alpha2, at_view, lights[3, k])
        matte, gloss = _plus(matte, lit, rgb), _plus(gloss, lit * lobe[0], rgb)
        edge = _plus(edge, lit * lobe[0] * lobe[1], rgb)
    for channel in range(3):
        out[n, 0, channel], out[n, 1, channel], out[n, 2, channel] = matte[channel], gloss[channel], edge[channel]


@inlined
def pull_point(n: int, inputs: Inputs, pull: Array, out: Array, by_power: Array) -> None:
    """The gradients of the normal and alpha go to `out[n]`. The launcher adds up each point's (3, K) `by_power`."""
    views, corners, weights, normals, alpha, visibility, lights, power = inputs
    normal, view, weight, alpha2 = _row(normals, n), _row(views, n), _row(weights, n), alpha[n] * alpha[n]
    a, b, c = visibility[corners[n, 0]], visibility[corners[n, 1]], visibility[corners[n, 2]]
    on_matte, on_gloss, on_edge = _row(pull[n], 0), _row(pull[n], 1), _row(pull[n], 2)
    nv = _larger(_dot(normal, view), SMALL)
    at_view = math.sqrt(nv * nv * (ONE - alpha2) + alpha2)
    view_slope, view_alpha = nv * (ONE - alpha2) / at_view, HALF * (ONE - nv * nv) / at_view
    by_normal, by_nv, by_alpha2 = (ZERO, ZERO, ZERO), ZERO, ZERO
    for k in range(len(a)):
        light, rgb = _column(lights, k), _column(power, k)
        nl = _larger(_dot(normal, light), ZERO)
        seen = PER_BYTE * _dot(weight, (np.float32(a[k]), np.float32(b[k]), np.float32(c[k])))
        seen = seen if nl > ZERO else ZERO
        lobe = _lobe(nl, nv, _dot(view, light), alpha2, at_view, lights[3, k])
        value, edge, wide, nh2, q, at_light, masking, inverse_half2 = lobe
        on_lobe = _plus(on_gloss, edge, on_edge)
        on_lit, gloss = _plus(on_matte, value, on_lobe), seen * nl * value * _dot(on_lobe, rgb)
        by_q, by_masking, inverse_light = gloss / q, gloss / masking, ONE / at_light
        peak = by_q * (ONE - wide) * (nl + nv) * inverse_half2
        by_nl = seen * _dot(on_lit, rgb) + peak - by_masking * (at_view + nv * nl * (ONE - alpha2) * inverse_light)
        by_normal = _plus(by_normal, by_nl, light)
        by_nv += peak - by_masking * (at_light + nl * view_slope)
        by_alpha2 += by_q * (q / wide - TWO * nh2)
        by_alpha2 -= by_masking * (nl * view_alpha + HALF * nv * (ONE - nl * nl) * inverse_light)
        by_power[0, k], by_power[1, k], by_power[2, k] = _plus((ZERO, ZERO, ZERO), seen * nl, on_lit)
    out[n, 0], out[n, 1], out[n, 2] = _plus(by_normal, by_nv, view)
    out[n, 3] = by_alpha2 * TWO * alpha[n]
