"""Embedded ICC profiles of the matrix kind (Display P3, Adobe RGB, ProPhoto), applied in floating point.

Pillow's colour management works in 8 bits, which would band 16-bit photos and costs a second on a large one.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from relit.core.arrays import Array
from relit.core.color import to_linear

Curve = Callable[[Array], Array]

# Columns are sRGB's primaries in the XYZ of the profile connection space, whose white is D50.
XYZ_FROM_SRGB = np.array([[0.43607, 0.38515, 0.14307], [0.22249, 0.71687, 0.06061], [0.01392, 0.09708, 0.71410]])


@dataclass(frozen=True, eq=False)
class ColorSpace:
    curves: tuple[Curve, Curve, Curve]  # stored values in [0, 1] -> linear light
    srgb_from_rgb: Array | None = None  # None where the primaries are sRGB's
    peak: float = 1  # the light of the highest code, where white paper's is 1

    def table(self, levels: int) -> Array:
        """(levels, 3) linear values of each stored code."""
        codes = np.linspace(0, 1, levels)
        with np.errstate(all="ignore"):
            shares = np.nan_to_num(np.stack([curve(codes) for curve in self.curves], -1)).clip(0, 1)
        return (self.peak * shares).astype(np.float32)


SRGB = ColorSpace((to_linear, to_linear, to_linear))
LINEAR = ColorSpace((np.asarray, np.asarray, np.asarray))


def parse_profile(profile: bytes) -> ColorSpace | None:
    """None for a profile that is damaged, or made of look-up tables."""
    try:
        (count,) = struct.unpack_from(">I", profile, 128)
        entries = (struct.unpack_from(">4sI", profile, 132 + 12 * index) for index in range(min(count, 200)))
        offsets = dict(entries)
        if profile[16:20] == b"GRAY":
            grey = _curve(profile, offsets[b"kTRC"])
            return ColorSpace((grey, grey, grey))
        red, green, blue = (_curve(profile, offsets[tag]) for tag in (b"rTRC", b"gTRC", b"bTRC"))
        primaries = [_fixed_point(profile, offsets[tag] + 8, 3) for tag in (b"rXYZ", b"gXYZ", b"bXYZ")]
    except (struct.error, KeyError, ValueError):
        return None
    matrix = np.linalg.solve(XYZ_FROM_SRGB, np.column_stack(primaries))
    is_srgb = np.allclose(matrix, np.eye(3), atol=2e-3)
    return ColorSpace((red, green, blue), None if is_srgb else matrix.astype(np.float32))


def _fixed_point(profile: bytes, offset: int, count: int) -> Array:
    return np.frombuffer(profile, ">i4", count, offset) / 65536


def _curve(profile: bytes, offset: int) -> Curve:
    if profile[offset : offset + 4] == b"para":
        (kind,) = struct.unpack_from(">H", profile, offset + 8)
        return _parametric_curve(kind, _fixed_point(profile, offset + 12, {0: 1, 1: 3, 2: 4, 3: 5, 4: 7}[kind]))
    (count,) = struct.unpack_from(">I", profile, offset + 8)
    samples = np.frombuffer(profile, ">u2", count, offset + 12)
    if count < 2:
        return lambda x: x ** (samples[0] / 256 if count else 1)
    return lambda x: np.interp(x, np.linspace(0, 1, count), samples / 65535)


def _parametric_curve(kind: int, parameters: Array) -> Curve:
    """The five function types of ICC.1, with its names for the parameters."""
    gamma, a, b, c, d, e, f = np.concatenate([parameters, [1, 1, 0, 0, 0, 0, 0][len(parameters) :]])
    if kind < 3:
        return lambda x: np.maximum(a * x + b, 0) ** gamma + c
    return lambda x: np.where(x >= d, np.maximum(a * x + b, 0) ** gamma + e, c * x + f)
