"""Shading fixed points under any light, for models that know only how to answer one small emitter."""

from collections.abc import Callable, Sequence

import numpy as np

from relit.core.arrays import Array
from relit.core.lights import EnvironmentLight, KnownLight
from relit.shading.emitters import Emitters, into_cells, sky_cells, split_map, turned

Response = Callable[[slice, Emitters], Array]  # some of the points -> (points, emitters, channels, 3) radiance
_PAIRS_AT_ONCE = 1 << 15


class MapSplitter:
    """A map's suns and its rest, in the world. A model keeps one, so that a new camera does not split the map again."""

    def __init__(self) -> None:
        self._last: tuple[Array, tuple[Emitters, Emitters]] | None = None

    def __call__(self, light: EnvironmentLight) -> list[Emitters]:
        if (last := self._last) is None or last[0] is not light.radiance:
            last = self._last = light.radiance, split_map(light)
        return [turned(part, light.world_from_map) for part in last[1]]


class LinearShader:
    """Light adds, so the answer to each cell of the sky is worked out once. A map then costs a product and its suns.

    `to_sky` may be a cheaper response that is good enough for light as wide as a cell.
    """

    def __init__(
        self,
        count: int,
        channels: int,
        respond: Response,
        per_lamp: int,
        cells: int,
        split: MapSplitter,
        to_sky: Response | None = None,
    ) -> None:
        self._count, self._channels, self._respond, self._to_sky = count, channels, respond, to_sky or respond
        self._per_lamp, self._cells, self._split = per_lamp, cells, split
        self._transfer: Array | None = None

    def __call__(self, lights: Sequence[KnownLight]) -> Array:
        """(points, channels, 3)."""
        radiance = np.zeros((self._count, self._channels, 3), np.float32)
        for light in lights:
            if isinstance(light, EnvironmentLight):
                emitters, rest = self._split(light)
                if rest.power.any():
                    radiance += self._under_sky(into_cells(rest, self._cells))
            else:
                emitters = Emitters.of([light], self._per_lamp, 0)
            for rows in self._chunks(len(emitters)):
                radiance[rows] += self._respond(rows, emitters).sum(1)
        return radiance

    def _under_sky(self, power: Array) -> Array:
        if self._transfer is None:
            self._transfer = np.empty((3, self._count, self._channels, self._cells), np.float32)
            for rows in self._chunks(self._cells):
                self._transfer[:, rows] = self._to_sky(rows, sky_cells(self._cells)).transpose(3, 0, 2, 1)
        sums = self._transfer.reshape(3, -1, self._cells) @ power.T[..., None]
        return sums.reshape(3, self._count, self._channels).transpose(1, 2, 0)

    def _chunks(self, emitters: int) -> list[slice]:
        step = max(1, _PAIRS_AT_ONCE >> (emitters - 1).bit_length())  # a power of two, which networks need not pad
        return [
            slice(first, min(first + step, self._count)) for first in range(0, self._count if emitters else 0, step)
        ]
