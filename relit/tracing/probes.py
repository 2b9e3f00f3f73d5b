"""What surface points see of the sky, with rays sent only where a few probing rays leave that in doubt."""

import numpy as np

from relit.core.arrays import Array, sphere_spiral
from relit.tracing.rays import RayCaster

_DIRECTIONS = sphere_spiral(256)
_NEAREST = 5  # probes that must agree


class SkyProbes:
    def __init__(self, caster: RayCaster, points: Array, normals: Array) -> None:
        self._caster, self._points, self._normals = caster, points, normals
        self._free = caster.visibility(points, normals, _DIRECTIONS)
        self._blocked = (_DIRECTIONS @ normals.T > 0) & ~self._free

    def visibility(self, directions: Array, exact: Array | None = None) -> Array:
        """As `RayCaster.visibility`. A thin part can fall between the probes, so (D,) `exact` ones are all traced."""
        nearest = np.argpartition(-directions @ _DIRECTIONS.T, _NEAREST, 1)[:, :_NEAREST].T
        free, blocked = self._free[nearest[0]], self._blocked[nearest[0]]
        for probes in nearest[1:]:
            free |= self._free[probes]
            blocked |= self._blocked[probes]
        known = free.view(np.int8) - blocked.view(np.int8)
        if exact is not None:
            known[exact] = 0
        return self._caster.visibility(self._points, self._normals, directions, known)
