"""Linear RGB with sRGB primaries, and its display encoding."""

import numpy as np

from relit.core.arrays import Array

LUMINANCE = np.array([0.2126, 0.7152, 0.0722], np.float32)
TOE, GAMMA = 0.01, 0.42  # (x + TOE) ** GAMMA is close to the sRGB curve, but smooth at black and open above white


def to_srgb(linear: Array) -> Array:
    """Clip to [0, 1] and encode."""
    x = np.clip(linear, 0, 1)
    return np.where(x <= 0.0031308, 12.92 * x, 1.055 * x ** (1 / 2.4) - 0.055)


def to_linear(srgb: Array) -> Array:
    return np.where(srgb <= 0.04045, srgb / 12.92, ((np.maximum(srgb, 0) + 0.055) / 1.055) ** 2.4)


def luminance(rgb: Array) -> Array:
    return rgb @ LUMINANCE
