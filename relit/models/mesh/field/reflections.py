"""What metal and polish show of the object itself: a few rays from each point, whose hits the field shades."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from relit.core.arrays import Array, ramp
from relit.core.lights import KnownLight
from relit.geometry.surface import SurfacePoints
from relit.models.mesh.field.direct import MIRROR_ROUGHNESS
from relit.models.mesh.field.ray_kernels import gloss_rays
from relit.models.mesh.field.shader import Field, Shader
from relit.models.mesh.field.sites import Sites
from relit.models.mesh.field.visibility import SkyView

_RINGS = (0.0, 0.3, 0.58, 0.8, 1.0)  # one ray between each two; shares of the lobe, from its middle outwards
_HIT_ROUGHNESS = (0.3, 0.3, 0.35, 0.5)  # at least; a sharp highlight, met by few rays, is only noise
_FIRST_OUTER_RING = 3
_OUTER_STRIDES, _STRIDES = (2, 2, 1), (1,)  # steps between points that share; the lobe's rim sees a wide blur
_SHARED_ROUGHNESS = (0.06, 0.22)  # a mirror takes nothing from its neighbours


class Reflections:
    """`shifts` is (N, 2) uniform numbers. With (4, N) `neighbours`, points share their rays, which hides the noise.

    With their view of the `sky`, rough points send no rays where that is open.
    """

    def __init__(
        self,
        field: Field,
        surface: SurfacePoints,
        shifts: Array,
        neighbours: Array | None = None,
        sky: SkyView | None = None,
    ) -> None:
        self._surface, self._share = surface, field.traced_share(surface)
        rows = np.flatnonzero(self._share)
        glossy = surface[rows]
        directions, weights = _draw_rays(glossy, shifts.take(rows, 0))
        wanted = weights > 0
        if sky is not None:
            wanted &= ~sky.is_open(rows, directions) | (glossy.microfacet[:, 0] < MIRROR_ROUGHNESS[1])
        rays, directions = np.flatnonzero(wanted), directions.reshape(-1, 3)
        ring, owner = np.divmod(rays, max(len(rows), 1))
        hits = field.scene.caster.intersect(glossy.ray_origins.take(owner, 0), directions.take(rays, 0), coherent=False)
        found = np.flatnonzero(hits.found)
        rays, ring, owner = rays[found], ring[found], rows[owner[found]]
        met = field.scene.surface(hits[found], -directions.take(rays, 0))
        met.microfacet[:, 0] = np.maximum(met.microfacet[:, 0], np.take(_HIT_ROUGHNESS, ring))
        self._shader, self._weights = Shader(field, met, Sites.at_every(met), None), weights.take(rays)
        self._bins = owner + len(surface) * (ring >= _FIRST_OUTER_RING)
        self._blurs = {} if neighbours is None else _blurs(surface, neighbours, self._share[:, 0] > 0)

    def arriving(self, lights: Sequence[KnownLight]) -> Array:
        """(N, 3) the traced share of the light in each point's glossy lobe."""
        if not len(self._bins):
            return np.zeros((len(self._surface), 3), np.float32)
        weighted = self._weights * np.add(*self._shader(lights)).T
        sums = [np.bincount(self._bins, channel, 2 * len(self._surface)) for channel in weighted]
        inner, outer = np.split(np.stack(sums, 1, dtype=np.float32), 2)
        return self._share * self._shared(inner + self._shared(outer, _OUTER_STRIDES), _STRIDES)

    def _shared(self, light: Array, strides: Sequence[int]) -> Array:
        for stride in strides if self._blurs else ():
            beside, own = self._blurs[stride]
            light = own * light + beside.spread(light)
        return light


def _draw_rays(points: SurfacePoints, shifts: Array) -> tuple[Array, Array]:
    """(rings, N, 3) directions, and weights that sum to one for each point."""
    (u, v), (inner, outer) = shifts.T.astype(np.float32), np.array(list(pairwise(_RINGS)), np.float32).T[..., None]
    turns = u + np.float32(0.618) * np.arange(len(inner), dtype=np.float32)[:, None]
    directions, weights, _ = gloss_rays(points, turns, inner + v * (outer - inner))
    weights *= outer - inner
    return directions, weights / np.maximum(weights.sum(0), 1e-3)


def _blurs(surface: SurfacePoints, neighbours: Array, glossy: Array) -> dict[int, tuple[Sites, Array]]:
    """What each point takes from its glossy neighbours 1 and 2 steps away, and the (N, 3) share that it keeps."""
    own, sharing = np.arange(len(surface), dtype=np.int32), 0.2 * ramp(surface.microfacet[:, :1], *_SHARED_ROUGHNESS)
    near, weights = np.where(glossy[neighbours], neighbours, own), sharing.repeat(4, 1)
    steps = {1: near, 2: np.take_along_axis(near, near, 1)}
    kept = (1 - 4 * sharing).repeat(3, 1)
    return {stride: (Sites(surface, own, beside.T.copy(), weights), kept) for stride, beside in steps.items()}
