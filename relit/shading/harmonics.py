"""Real spherical harmonics."""

import math

import numpy as np

from relit.core.arrays import Array


def spherical_harmonics(directions: Array, bands: int) -> Array:
    """(..., 3) unit vectors -> (..., bands squared), band by band, each with a mean square of one on the sphere."""
    x, y, z = np.moveaxis(directions.astype(np.float32), -1, 0)
    values = np.empty((bands * bands, *z.shape), np.float32)
    cos, sin = np.ones_like(z), np.zeros_like(z)  # of order times the azimuth, times sin(polar) to that power
    for order in range(bands):
        before, legendre = np.zeros_like(z), np.full_like(z, math.prod(range(1, 2 * order, 2)))
        for band in range(order, bands):
            norm = math.sqrt(
                (2 if order else 1) * (2 * band + 1) * math.factorial(band - order) / math.factorial(band + order)
            )
            values[band * band + band - order] = norm * legendre * sin
            values[band * band + band + order] = norm * legendre * cos
            before, legendre = legendre, ((2 * band + 1) * z * legendre - (band + order) * before) / (band + 1 - order)
        cos, sin = cos * x - sin * y, sin * x + cos * y
    return np.ascontiguousarray(np.moveaxis(values, 0, -1))
