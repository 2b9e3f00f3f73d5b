"""Direct light on a fixed set of surface points. The sky is gathered at their sites; suns and lamps at every point."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from relit.core import envmap
from relit.core.arrays import Array, dot
from relit.core.lights import EnvironmentLight, KnownLight, lamps_in, maps_in
from relit.core.lights.emitter import Emitter
from relit.geometry.surface import SurfacePoints
from relit.models.mesh.cells import CELLS, footprints
from relit.models.mesh.field.guides import FINE_PATCHES, PATCHES, Guides, carry
from relit.models.mesh.field.ray_kernels import gloss_rays, lamp_rays, ray_origins
from relit.models.mesh.field.sites import Sites
from relit.models.mesh.field.sun_shadows import SeenSun, shares_of_suns
from relit.models.mesh.field.visibility import SkyView
from relit.shading import bsdf, extra_lobes
from relit.shading.many_lights import add_lamp, gather
from relit.shading.sampling import gaussian_spiral, plastic_sequence
from relit.shading.skylight import DistantLights, skylight_of
from relit.shading.suns import Sun
from relit.tracing.rays import RayCaster

MIRROR_ROUGHNESS = (0.1, 0.18)  # below this range patches are too coarse, and reflections read the map itself
_MIRROR_RAYS = 8
_LAMP_PATCHES = 25  # about as many stand for a lamp that has a size
_WIDE_LAMP = 0.03  # radians; a wider one blurs away the thin shadows that the sites' view of the sky may miss
_SUN_REACH = 0.2  # radians; a sun's bounced light is shared among the cells this close
_COARSE_PATCHES = 64
_NARROW_LOBE = 0.05  # alpha times the cosine of the view, which is its least width; a narrower one needs fine patches
_FINE_SHARE = 0.02  # of the sites; fewer are not worth a second table of visibility
_SUN_SURROUND = 0.15  # radians; no rays are needed where the sites see all of this much around a sun, or none of it
_IN_PIXEL = np.float32(0.35) * gaussian_spiral(4)  # where shadow rays start, in pixels' widths


def _gather(sky: SkyView, points: SurfacePoints, seen: Array, patches: DistantLights) -> Array:
    return gather(sky.receivers, points.normals, points.alpha, seen, patches.lights, patches.power[None])


class DirectLight:
    """`pixel_widths` (N, 1) is how far shadow rays spread over the surface, which anti-aliases shadows' edges.

    Without it the light is coarse, as will do for points that are seen in a reflection, and each is its own site.
    `sky` is the view from the sites.
    """

    def __init__(
        self,
        surface: SurfacePoints,
        pixel_widths: Array | None,
        sites: Sites,
        sky: SkyView,
        caster: RayCaster,
        with_extra_lobes: bool,
    ) -> None:
        self._surface, self._coarse, self._with_extra_lobes = surface, pixel_widths is None, with_extra_lobes
        self._widths = np.zeros((len(surface), 1), np.float32) if pixel_widths is None else pixel_widths
        self._sites, self._sky, self._caster = sites, sky, caster

    def __call__(self, lights: Sequence[KnownLight]) -> tuple[Array, Array]:
        """The (N, 3, 3) sums of `many_lights.gather`, followed by any of `extra_lobes`; and the distant light as
        (3, CELLS) irradiance."""
        power, rows = np.zeros((3, CELLS), np.float32), extra_lobes.SUMS if self._with_extra_lobes else 3
        parts = [self._under_map(light, power) for light in maps_in(lights)]
        sums = sum(parts[1:], parts[0]) if parts else np.zeros((len(self._surface), rows, 3), np.float32)
        for emitter in (lamp.emitter() for lamp in lamps_in(lights)):
            if emitter.near:
                self._add_near(emitter, sums)
            else:
                sun = Sun(emitter.place, emitter.intensity, emitter.variance, 1)
                self._add_suns([SeenSun(sun, np.eye(3), np.full(len(self._sites), 0.5))], sums, power)
        return sums, power

    def _under_map(self, light: EnvironmentLight, power: Array) -> Array:
        skylight, sites = skylight_of(light.radiance), self._sites.surface
        patches = skylight.patches(_COARSE_PATCHES if self._coarse else PATCHES).turned(light.world_from_map)
        seen = self._sky.table.of_patches(shares := footprints(patches.lights))
        sums = _gather(self._sky, sites, seen, patches)
        if self._with_extra_lobes:
            sums = np.hstack([sums, extra_lobes.gather(self._sky.receivers, sites.normals, seen, *patches)])
        if not self._coarse:
            guides = Guides(light)
            guide = guides.at(sites, PATCHES)
            if self._narrow is not None:
                (rows, narrow, sky), fine = self._narrow, skylight.patches(FINE_PATCHES).turned(light.world_from_map)
                seen = sky.table.of_patches(footprints(fine.lights))
                sums[rows, :3] = _gather(sky, narrow, seen, fine)
                guide[rows] = guides.at(narrow, FINE_PATCHES)
            sums = carry(sums, guide, self._sites, guides.at(self._surface, FINE_PATCHES))
        if self._mirror_rays is not None:
            rows, share, directions, weights = self._mirror_rays
            mirrored = envmap.lookup(skylight.rest, directions @ light.world_from_map.astype(np.float32))
            sums[rows, 1:3] += share * (np.einsum("srn,rnc->nsc", weights, mirrored) - sums[rows, 1:3])
        power += shares.into_cells(patches.power)
        if skylight.suns:
            self._add_suns([self._seen(sun, light.world_from_map) for sun in skylight.suns], sums, power)
        return sums

    def _seen(self, sun: Sun, world_from_map: Array) -> SeenSun:
        disc = footprints(np.append(world_from_map @ sun.direction, sun.variance)[:, None], _SUN_SURROUND)
        return SeenSun(sun, world_from_map, self._sky.of_patch(disc.evened()))

    @cached_property
    def _narrow(self) -> tuple[Array, SurfacePoints, SkyView] | None:
        sites = self._sites.surface
        rows = np.flatnonzero(sites.alpha * sites.cos_view < _NARROW_LOBE)
        return (rows, sites[rows], self._sky[rows]) if len(rows) > _FINE_SHARE * len(sites) else None

    @cached_property
    def _mirror_rays(self) -> tuple[Array, Array, Array, Array] | None:
        """The polished points, how far rays replace patches there, the rays, and their weights in both gloss sums."""
        low, high = MIRROR_ROUGHNESS
        rows = np.flatnonzero(self._surface.microfacet[:, 0] < high)
        if not len(rows):
            return None
        points, index = self._surface[rows], np.arange(_MIRROR_RAYS)[:, None].repeat(len(rows), 1)
        directions, weights, cosines = gloss_rays(points, index * 0.382, (index + 0.5) / _MIRROR_RAYS)
        blocked = self._caster.occluded(np.tile(points.ray_origins, (_MIRROR_RAYS, 1)), directions.reshape(-1, 3))
        weights = weights * ~blocked.reshape(weights.shape) / _MIRROR_RAYS
        share = np.clip((high - points.microfacet[:, 0]) / (high - low), 0, 1)[:, None, None]
        return rows, share, directions, np.stack([weights, weights * bsdf.schlick_weight(cosines)])

    def _origins(self, rows: Array, most: int) -> Array:
        return ray_origins(self._surface, rows, self._widths, _IN_PIXEL[: 1 if self._coarse else most])

    def _add_suns(self, suns: Sequence[SeenSun], sums: Array, power: Array) -> None:
        shares = shares_of_suns(suns, self._surface, self._sites, self._caster, self._origins, self._coarse)
        for seen, share in zip(suns, shares, strict=True):
            light, irradiance = np.array([*seen.direction, seen.sun.variance], np.float32), seen.sun.irradiance
            self._add_lamp(sums, np.broadcast_to(light, (len(share), 4)), share, irradiance)
            power += footprints(np.append(seen.direction, 0)[:, None], _SUN_REACH).into_cells(irradiance[:, None])

    def _add_near(self, emitter: Emitter, sums: Array) -> None:
        """Its patches and the rays' origins take turns, until each has had one."""
        surface, patches = self._surface, emitter.split(_LAMP_PATCHES)
        spread = self._origins(np.arange(len(surface)), len(_IN_PIXEL))
        # Each point aims its shadow rays at its own place in each patch, which trades steps for fine grain.
        turns = max(len(patches), len(spread))
        jitter = np.einsum("ne,ea->na", plastic_sequence(len(surface) + turns) - 0.5, patches[0].edges).astype("f")
        for turn in range(turns):
            patch, origins = patches[turn % len(patches)], spread[turn % len(spread)]
            lights, strength, directions, lengths = lamp_rays(surface, patch, origins, jitter[turn:][: len(surface)])
            doubtful = strength > 0
            if emitter.variance > _WIDE_LAMP**2 * dot(emitter.place, emitter.place):
                hidden = ~self._sky.is_open(np.arange(len(self._sites)), directions.take(self._sites.rows, 0)[None])
                doubtful &= self._sites.spread(hidden.T)[:, 0] > 0
            rows = np.flatnonzero(doubtful)
            strength[rows] *= ~self._caster.occluded(origins.take(rows, 0), directions.take(rows, 0), lengths[rows])
            self._add_lamp(sums, lights, strength, patch.intensity * len(patches) / turns)

    def _add_lamp(self, sums: Array, lights: Array, strength: Array, rgb: Array) -> None:
        surface, lamp = self._surface, (lights, strength, np.asarray(rgb, np.float32))
        add_lamp(sums, surface.normals, surface.views, surface.alpha, *lamp)
        if self._with_extra_lobes:
            extra_lobes.add_lamp(sums, surface.normals, surface.views, *lamp)
