"""The small, bright sources in an environment map, which cast shadows of their own."""

from dataclasses import dataclass

import numpy as np

from relit.core import envmap
from relit.core.arrays import Array, normalized

_COARSEST_HEIGHT, _FINEST_HEIGHT = 64, 512
_SUN_RADIUS, _RING_RADIUS = np.radians(4.5), np.radians(7.5)
_LEAST_SUN_SHARE, _MOST_SUNS, _SUN_CANDIDATES = 0.02, 4, 10


@dataclass(frozen=True, eq=False)
class Sun:
    direction: Array
    irradiance: Array
    variance: float  # of its directions, along one axis
    share: float  # of all the map's light


def split_suns(radiance: Array) -> tuple[list[Sun], Array]:
    """The suns, and the map without them, at a height that is a power of two."""
    height = min(_FINEST_HEIGHT, max(_COARSEST_HEIGHT, 1 << (len(radiance) - 1).bit_length()))
    rest = envmap.resample(radiance, height).astype(np.float32)
    directions = envmap.texel_directions(height, np.float32)
    return _take_suns(rest, directions, envmap.texel_solid_angles(height).astype(np.float32)), rest


def angular_variance(mean_directions: Array) -> Array:
    return np.maximum(1 - np.linalg.norm(mean_directions, axis=-1), 0)


def _take_suns(rest: Array, directions: Array, solid_angles: Array) -> list[Sun]:
    """Remove from `rest` what small sources add over their surroundings."""
    suns: list[Sun] = []
    brightness = rest @ np.ones(3, np.float32)
    total, untried = float((brightness * solid_angles).sum(dtype=np.float64)), brightness.copy()
    reach = int(_RING_RADIUS / np.pi * len(rest)) + 2
    for _ in range(_SUN_CANDIDATES):
        row, column = divmod(int(untried.argmax()), rest.shape[1])
        if untried[row, column] * np.pi * _SUN_RADIUS**2 <= _LEAST_SUN_SHARE * total or len(suns) == _MOST_SUNS:
            break
        band = np.s_[max(row - reach, 0) : row + reach + 1]
        area, level = np.broadcast_to(solid_angles[band], brightness[band].shape), brightness[band]
        # The brightest texel may lie at a source's rim, so the disc is centred on the light around it.
        near = directions[band] @ directions[row, column] > np.cos(_RING_RADIUS)
        closeness = directions[band] @ normalized((level * area)[near] @ directions[band][near])
        inner, ring = (
            closeness > np.cos(_SUN_RADIUS),
            (closeness > np.cos(_RING_RADIUS)) & (closeness <= np.cos(_SUN_RADIUS)),
        )
        untried[band][inner], untried[row, column] = 0, 0
        floor = np.average(level[ring], weights=area[ring])
        excess = rest[band][inner] * np.maximum(1 - floor / np.maximum(level[inner], 1e-30), 0)[:, None]
        energy = excess.astype(np.float64) * area[inner][:, None]
        if energy.sum() > max(_LEAST_SUN_SHARE * total, 2 * floor * area[inner].sum()):
            centre = np.average(directions[band][inner], axis=0, weights=energy.sum(1))
            variance = float(angular_variance(centre)) + (np.pi / len(rest)) ** 2 / 12
            suns.append(Sun(normalized(centre), energy.sum(0), variance, energy.sum() / total))
            rest[band][inner] -= excess
            brightness[band][inner] -= excess.sum(1)
    return suns
