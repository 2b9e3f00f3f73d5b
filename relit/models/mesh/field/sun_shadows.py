"""How much of each sun some points see. Rays go only where the sites' view of the sky leaves that in doubt."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from relit.core.arrays import Array, normalized, tangents
from relit.geometry.surface import SurfacePoints
from relit.models.mesh.field.ray_kernels import sunlit
from relit.models.mesh.field.sites import Sites
from relit.shading.sampling import gaussian_spiral
from relit.shading.suns import Sun
from relit.tracing.rays import RayCaster

_MANY_RAYS = 4  # from so many on, the sites trace them first
_EVEN_PENUMBRA = 0.07  # the deviation of a point's sites' shares, up to which it takes their mean
_THIN_SHADOW = 0.7  # unless its own ray differs from that by so much


class SeenSun(NamedTuple):
    sun: Sun  # in its map's axes
    world_from_map: Array
    around: Array  # (S,) the share of the sky around it that each site sees

    @property
    def direction(self) -> Array:
        return (self.world_from_map @ self.sun.direction).astype(np.float32)

    def rays(self, coarse: bool) -> Array:
        """(R, 3). A wide, strong source needs the most, or its penumbra shows steps."""
        width = np.sqrt(self.sun.variance)
        count = 2 if coarse else 2 * int(np.clip(np.sqrt(self.sun.share) * (2.5 + 250 * width), 1, 8))
        spread = gaussian_spiral(count) * width @ np.stack(tangents(self.sun.direction))
        return normalized(self.direction + spread @ self.world_from_map.T)


def shares_of_suns(
    suns: Sequence[SeenSun], surface: SurfacePoints, sites: Sites, caster: RayCaster,
    origins: Callable[[Array, int], Array], coarse: bool,
) -> list[Array]:  # fmt: skip
    """(N,) for each. `origins` takes some rows to at most so many places above each. All suns' rays go together."""
    lit = [sunlit(surface, sites, sun.direction, sun.around) for sun in suns]
    shares, doubtful, rays = [it[0] for it in lit], [it[1] for it in lit], [sun.rays(coarse) for sun in suns]
    # The sites find the penumbra, and one ray from each point finds a thin shadow that falls between them.
    wide = [at for at in range(len(suns)) if len(rays[at]) >= _MANY_RAYS and 3 * len(sites) < len(surface)]
    traced = {at: np.flatnonzero((suns[at].around > 0) & (suns[at].around < 1)) for at in wide}
    bundles = (
        bundle
        for at in wide
        for bundle in (
            (origins(sites.rows[traced[at]], len(rays[at])), rays[at]),
            (origins(doubtful[at], 1), suns[at].direction[None]),
        )
    )
    found = caster.shares_seen(bundles) if wide else []  # a call starts the tracer's threads
    for at, at_sites, at_points in zip(wide, found[::2], found[1::2], strict=True):
        around, rows = suns[at].around.astype(np.float32), doubtful[at]
        around[traced[at]] = at_sites
        mean, square = sites.spread(np.column_stack([around, around * around])).take(rows, 0).T
        shares[at][rows] = mean
        doubtful[at] = rows[(square - mean * mean > _EVEN_PENUMBRA**2) | (abs(at_points - mean) > _THIN_SHADOW)]
    found = caster.shares_seen((origins(rows, len(own)), own) for rows, own in zip(doubtful, rays, strict=True))
    for share, rows, seen in zip(shares, doubtful, found, strict=True):
        share[rows] = seen
    return shares
