"""An environment map as the renderer wants it: a few suns, whose shadows are traced, and the rest as patches.

The patches are fixed in the map, so highlights and shadows glide as it turns.
"""

from dataclasses import dataclass

import numpy as np

from relit.core import envmap
from relit.core.arrays import Array, normalized
from relit.models.mesh.cells import CELL_DIRECTIONS
from relit.shading.patches import split_by_energy
from relit.shading.suns import angular_variance, split_suns

_SOURCE_HEIGHT = 64
_CELL_REACH = 0.11  # radians; even a point of light is shared among the cells this close
_CELL_AXES = np.ascontiguousarray(CELL_DIRECTIONS.T)
_KEPT_MAPS = 4


@dataclass(frozen=True, eq=False)
class Patches:
    lights: Array  # (4, K) directions and angular variances
    power: Array  # (3, K) irradiances

    def turned(self, world_from_map: Array) -> "Patches":
        return Patches(np.vstack([world_from_map @ self.lights[:3], self.lights[3]]).astype(np.float32), self.power)


def footprints(lights: Array, reach: float = _CELL_REACH) -> Array:
    """(K, CELLS) how each of (4, K) lights is shared among the cells. Each row sums to one."""
    weights = np.einsum("ak,ac->kc", lights[:3], _CELL_AXES)
    weights -= np.cos(np.sqrt(np.minimum(reach**2 + 8 * lights[3, :, None], 9)))
    np.square(np.maximum(weights, 0, out=weights), out=weights)
    weights /= weights.sum(1, keepdims=True)
    return weights


class Skylight:
    def __init__(self, radiance: Array) -> None:
        self.suns, self.rest = split_suns(radiance)
        height = len(self.rest)
        energy = self.rest * envmap.texel_solid_angles(height).astype(np.float32)[..., None]
        weight = energy @ np.ones((3, 1), np.float32) + np.float32(1e-30)
        values = np.dstack([envmap.texel_directions(height, np.float32) * weight, weight, energy])
        block = height // _SOURCE_HEIGHT
        # Each small source keeps the sums of its texels, and with them the true centre of its light.
        self._sources = values.reshape(_SOURCE_HEIGHT, block, -1).sum(1, dtype=float).reshape(-1, block, 7).sum(1)
        self._patches: dict[int, Patches] = {}

    def patches(self, count: int) -> Patches:
        """The map without its suns."""
        if count not in self._patches:
            brightness = self._sources[:, 3].reshape(_SOURCE_HEIGHT, -1) / envmap.texel_solid_angles(_SOURCE_HEIGHT)
            labels = split_by_energy(brightness / brightness.max(), count, np.eye(3))[1]
            sums = np.stack([np.bincount(labels, column) for column in self._sources.T])
            centres = (sums[:3] / sums[3]).T
            variance = angular_variance(centres) + (np.pi / len(self.rest)) ** 2 / 12
            lights = np.vstack([normalized(centres).T, variance])
            self._patches[count] = Patches(lights.astype(np.float32, order="C"), sums[4:].astype(np.float32))
        return self._patches[count]


class SkylightCache:
    """Turning a map, or moving the camera, does not analyse the map again."""

    def __init__(self) -> None:
        self._entries: list[tuple[Array, Skylight]] = []

    def __call__(self, radiance: Array) -> Skylight:
        for known, skylight in self._entries:
            if known is radiance:
                return skylight
        self._entries = [(radiance, Skylight(radiance)), *self._entries[: _KEPT_MAPS - 1]]
        return self._entries[0][1]
