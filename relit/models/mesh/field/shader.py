"""The field's radiance at a fixed set of surface points. Its networks run at their sites alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relit.core.arrays import Array, ramp
from relit.core.lights import KnownLight
from relit.core.mesh import sample_texture
from relit.geometry.surface import Scene, SurfacePoints
from relit.kernels.compiling import prange
from relit.kernels.dense import run_layers
from relit.kernels.launch import kernel
from relit.models.mesh.field import parallax
from relit.models.mesh.field.direct import DirectLight
from relit.models.mesh.field.sites import Sites, blend_rgb
from relit.models.mesh.field.visibility import SkyView, Visibility
from relit.models.mesh.field.weights import BOUNCE_SCALE, RANK, FieldWeights, hints, near_light_codes
from relit.shading import extra_lobes
from relit.shading.bsdf import Lobes
from relit.shading.bsdf_numba import ZERO

_METALLIC, _ROUGHNESS = (0.2, 0.4), (0.33, 0.28)  # over each range, traced reflections take over from learned ones
_LEAST_REFLECTANCE = 0.01  # over the whole object: a quarter of it in gloss paint, or a hundredth in metal
_MIRROR = 0.12  # the roughness below which a reflection changes from one pixel to the next


@dataclass(frozen=True, eq=False)
class Field:
    scene: Scene
    weights: FieldWeights
    visibility: Visibility
    parallax: Array | None = None  # (V, TERMS), if the photos taught any

    def sky(self, surface: SurfacePoints, coarse: bool = False) -> SkyView:
        """A coarse view is that of each point's first corner."""
        corners = surface.corners[:, :1].repeat(3, 1) if coarse else surface.corners
        return SkyView(self.visibility, surface.views, corners, surface.weights)

    def direct(self, surface: SurfacePoints, pixel_widths: Array | None, with_extra_lobes: bool) -> DirectLight:
        """For points that are no picture, each of which is its own site."""
        sites, sky = Sites.at_every(surface), self.sky(surface)
        return DirectLight(surface, pixel_widths, sites, sky, self.scene.caster, with_extra_lobes)

    @cached_property
    def traces_reflections(self) -> bool:
        """Whether enough of the object is glossy for them to be worth their time."""
        asset = self.scene.asset
        assert asset.mesh.uvs is not None
        microfacet = sample_texture(asset.textures, asset.mesh.uvs[::4])[:, 3:6]
        return bool(np.mean(_glossiness(microfacet) * (0.04 + microfacet[:, 1])) > _LEAST_REFLECTANCE)

    def traced_share(self, surface: SurfacePoints) -> Array:
        """(N, 1) how much of the glossy bounced light is traced, and not learned."""
        return _glossiness(surface.microfacet)[:, None] * self.traces_reflections

    def widest_spacing(self, surface: SurfacePoints) -> Array:
        """(N,) the most pixels between each point's sites, from which the reflections are traced."""
        widest, (roughness, metallic, _) = np.full(len(surface), 255, np.uint8), surface.microfacet.T
        if self.traces_reflections:
            widest[(roughness < _ROUGHNESS[0]) | (metallic > _METALLIC[0])], widest[roughness < _MIRROR] = 2, 1
        return widest


def _glossiness(microfacet: Array) -> Array:
    return np.maximum(ramp(microfacet[:, 0], *_ROUGHNESS), ramp(microfacet[:, 1], *_METALLIC))


def _all_open(_: Array, directions: Array) -> Array:
    """A point in a reflection is not worth a mirror ray of its own."""
    return np.ones(directions.shape[:2], bool)


class LearnedBounce:
    """At some points. With `traced`, it leaves out the share of the glossy light that `Reflections` gives."""

    def __init__(self, field: Field, surface: SurfacePoints, hint: Array, traced: bool) -> None:
        self._weights, self._points, self._bounce = field.weights, surface.points, field.weights.bounce(surface, hint)
        self._learned = np.full((len(surface), 6), BOUNCE_SCALE, np.float32)
        if traced:
            self._learned[:, 3:] *= 1 - field.traced_share(surface)

    def __call__(self, power: Array, lights: Sequence[KnownLight]) -> Array:
        """(N, 6) the light that arrives in the diffuse and the glossy lobe. The last layer is linear, and so takes
        the distant light first."""
        (weight, bias), features, light = self._bounce.last, self._bounce.features, self._weights.project(power)
        last = tuple(np.einsum("lcr...,cr->lc...", a.reshape(2, 3, RANK, -1), light) for a in (weight, bias))
        arriving = run_layers((features, features[:, :0]), [(last[0].reshape(6, -1), last[1].ravel())])
        near = near_light_codes(self._weights.arrays["light_basis"], self._points, lights)
        if near is not None:
            codes = (features @ weight.T + bias).reshape(-1, 2, 3, RANK)
            arriving += np.einsum("nlcr,ncr->nlc", codes, near).reshape(-1, 6)
        return arriving * self._learned


class Shader:
    """Without `pixel_widths` the points are only seen in reflections, and get neither fine light nor gains."""

    def __init__(self, field: Field, surface: SurfacePoints, sites: Sites, pixel_widths: Array | None) -> None:
        self._lobes, self._sites, at_sites = surface.lobes, sites, sites.surface
        self.sky = field.sky(at_sites, coarse=pixel_widths is None)
        hint = hints(field.scene, at_sites, _all_open if pixel_widths is None else self.sky.is_open)
        self._bounced = LearnedBounce(field, at_sites, hint, traced=pixel_widths is not None)
        # What the photos taught, as `compose` takes it.
        self._gains, self._shares = np.ones((len(surface), 6), np.float32), np.zeros((len(surface), 0), np.float32)
        self._by_view, self._bounce_gains = np.ones(len(surface), np.float32), np.ones(6, np.float32)
        if pixel_widths is not None:
            gains = field.weights.gains(at_sites, hint)
            self._gains, self._bounce_gains = sites.spread(gains[:, :6]), np.tile(gains[:, 6:], 2)
            if (shares := field.weights.lobe_shares(at_sites)) is not None:
                self._shares = sites.spread(shares)
            if field.parallax is not None:
                self._by_view = parallax.gains(field.parallax, surface)
        with_extra_lobes = self._shares.shape[1] > 0
        self._direct = DirectLight(surface, pixel_widths, sites, self.sky, field.scene.caster, with_extra_lobes)

    def __call__(self, lights: Sequence[KnownLight], reflected: Array | None = None) -> Array:
        """(2, N, 3) direct and bounced radiance. `reflected` is (S, 3) light that was traced into the gloss."""
        sums, power = self._direct(lights)
        arriving, out = self._bounced(power, lights), np.empty((2, len(sums), 3), np.float32)
        if reflected is not None:
            arriving[:, 3:] += reflected
        arriving *= self._bounce_gains
        taught = self._gains, self._by_view, self._shares
        compose(*self._lobes, *taught, sums, arriving, self._sites.parents, self._sites.weights, out)
        return out


@kernel
def compose(
    diffuse: Array, facing: Array, grazing: Array, albedo: Array, gains: Array, by_view: Array, shares: Array,
    sums: Array, arriving: Array, parents: Array, weights: Array, out: Array,
) -> None:  # fmt: skip
    """The material's `Lobes`, with the photos' (N, 6) and (N,) gains, and (N, 4 or 0) shares of the extra lobes."""
    for n in prange(len(sums)):
        matte, glossy = blend_rgb(arriving, parents, weights, n, 0), blend_rgb(arriving, parents, weights, n, 3)
        for c in range(3):
            irradiance, coat = sums[n, 0, c], ZERO
            if shares.shape[1]:
                for lobe in range(3):
                    irradiance += shares[n, lobe] * (sums[n, 3 + lobe, c] - sums[n, 0, c])
                coat = shares[n, 3] * sums[n, 6, c]
            gloss = facing[n, c] * (sums[n, 1, c] - sums[n, 2, c]) + grazing[n, c] * sums[n, 2, c]
            scattered = diffuse[n, c] * irradiance * np.float32(1 / np.pi)
            out[0, n, c] = by_view[n] * (gains[n, c] * scattered + gains[n, 3 + c] * gloss + coat)
            out[1, n, c] = by_view[n] * max(diffuse[n, c] * matte[c] + albedo[n, c] * glossy[c], ZERO)


def compose_plain(
    lobes: Lobes, gains: Array, by_view: Array, shares: Array, sums: Array, arriving: Array, sites: Sites
) -> Array:
    matte, glossy = np.hsplit(sites.spread_plain(arriving), 2)
    gained = lobes.scaled(*np.hsplit(gains, 2))
    direct = extra_lobes.radiance(gained, shares if shares.size else None, sums.swapaxes(0, 1))
    return by_view[:, None] * np.stack([direct, np.maximum(lobes.diffuse * matte + lobes.specular_albedo * glossy, 0)])
