"""The one reflectance model: a Lambertian base under a GGX layer, close to Blender's Principled BSDF.

Only arithmetic is used here, so NumPy, torch and Dr.Jit values all pass through the same code.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from relit.core.arrays import Array, dot, normalized, tangents

MIN_ROUGHNESS = 0.04  # below this, a highlight is too thin for float32
MIN_COS_VIEW = 0.05  # a shading normal that faces away from the viewer is bent back to this
_DEGREE = 5


class Lobes(NamedTuple):
    """f = diffuse / pi + (facing + (grazing - facing) (1 - v.h)^5) D V, with the viewer's direction fixed."""

    diffuse: Any
    facing: Any
    grazing: Any
    specular_albedo: Any  # the GGX lobe, integrated over the hemisphere

    def scaled(self, diffuse_gain: Any, gloss_gain: Any) -> "Lobes":
        return Lobes(self.diffuse * diffuse_gain, *(part * gloss_gain for part in self[1:]))

    def radiance(self, irradiance: Any, gloss: Any, edge_gloss: Any) -> Any:
        """From the light's integrals against the cosine, the white GGX lobe, and that lobe under Schlick's weight."""
        return self.diffuse * irradiance / np.pi + self.facing * (gloss - edge_gloss) + self.grazing * edge_gloss


def sample_visible_normals(view: Array, alpha: Array, u: Array, v: Array) -> Array:
    """GGX normals as seen from `view`, in the frame where the surface normal is +Z (Dupuy and Benyoub, 2023)."""
    stretch = np.stack([alpha, alpha, np.ones_like(alpha)], -1)
    seen = normalized(view * stretch)
    z = (1 - v) * (1 + seen[..., 2]) - seen[..., 2]
    radius, angle = np.sqrt(np.maximum(1 - z * z, 0)), 2 * np.pi * u
    return normalized((np.stack([radius * np.cos(angle), radius * np.sin(angle), z], -1) + seen) * stretch)


def masking_weight(cos_view: Any, cos_light: Any, alpha: Any) -> Any:
    """The share of a visible-normal sample that Smith's height-correlated shadowing lets out."""
    at_view, at_light = ((c * c * (1 - alpha * alpha) + alpha * alpha) ** 0.5 for c in (cos_view, cos_light))
    return cos_light * (cos_view + at_view) / (cos_light * at_view + cos_view * at_light + 1e-9)


@cache
def albedo_polynomials() -> list[list[list[float]]]:
    """Fits, in cos_view and roughness, of the lobe's integral with Fresnel 1 and with Fresnel (1 - v.h)^5."""
    cos_view, roughness = (a.reshape(-1, 1) for a in np.meshgrid(np.linspace(0.05, 1, 14), np.linspace(0.03, 1, 14)))
    index = np.arange(233) + 0.5
    view = np.stack([np.sqrt(1 - cos_view**2), 0 * cos_view, cos_view], -1)
    half = sample_visible_normals(view, roughness**2, index * 144 / 233 % 1, index / 233)
    cos_half = (half * view).sum(-1)
    weight = masking_weight(cos_view, np.maximum(2 * cos_half * half[..., 2] - cos_view, 0), roughness**2)
    integrals = np.stack([weight.mean(1), (weight * (1 - cos_half) ** 5).mean(1)], -1)
    powers = np.polynomial.polynomial.polyvander2d(cos_view[:, 0], roughness[:, 0], (_DEGREE - 1, _DEGREE - 1))
    return np.linalg.lstsq(powers, integrals, rcond=None)[0].T.reshape(2, _DEGREE, _DEGREE).round(5).tolist()


def _horner(coefficients: list[Any], x: Any) -> Any:
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


def lobe_integrals(cos_view: Any, roughness: Any) -> tuple[Any, Any]:
    """What a white GGX lobe reflects, and the part of that which Schlick's term weighs."""
    whole, edge = (_horner([_horner(row, roughness) for row in rows], cos_view) for rows in albedo_polynomials())
    return whole, abs(edge)


def lobes(base_color: Any, metallic: Any, specular: Any, integrals: tuple[Any, Any]) -> Lobes:
    """`integrals` come from `lobe_integrals`. Scalars must broadcast against the colour."""
    whole, edge = integrals
    coat_facing = 0.08 * specular
    coat_grazing = specular + 0.5 - abs(specular - 0.5)  # min(1, 2 specular): no coat at all when it is zero
    facing = coat_facing * (1 - metallic) + base_color * metallic
    grazing = coat_grazing * (1 - metallic) + metallic
    # Light that bounces between facets is given back by scaling the lobe (Turquin, 2019).
    lost = 1 / whole - 1
    regained = 1 + facing * facing * lost / (1 + (1 - facing) * (1 - whole))
    facing, grazing = facing * regained, grazing * regained
    under_coat = 1 - coat_facing * (whole - edge) - coat_grazing * edge
    return Lobes(base_color * ((1 - metallic) * under_coat), facing, grazing, facing * (whole - edge) + grazing * edge)


def lobes_of(base_color: Array, finish: Array, cos_view: Array) -> Lobes:
    """For (N, 3) colours, (N, 3) roughness, metallic and specular, and (N,) cosines."""
    roughness, metallic, specular = np.ascontiguousarray(finish.T)
    # NumPy is several times faster along the points than along three channels.
    by_channel = lobes(np.ascontiguousarray(base_color.T), metallic, specular, lobe_integrals(cos_view, roughness))
    return Lobes(*(part.T for part in by_channel))


def facing_viewer(normals: Array, views: Array) -> Array:
    """Unit shading normals, bent where they would face away."""
    normals = normalized(normals)
    return normalized(normals + views * np.maximum(MIN_COS_VIEW - dot(normals, views), 0)[:, None])


def ggx_alpha(roughness: Array) -> Array:
    return np.maximum(roughness, MIN_ROUGHNESS) ** 2


def sample_gloss(normals: Array, views: Array, alpha: Array, u: Array, v: Array) -> tuple[Array, Array, Array]:
    """Directions drawn from the white GGX lobe, their weights, and Schlick's weight. `u` and `v` are (..., N)."""
    across, along = tangents(normals)
    local = np.stack([dot(views, across), dot(views, along), dot(views, normals)], -1)
    half = sample_visible_normals(local, alpha, u, v)
    cos_half = dot(half, local)[..., None]
    light = 2 * cos_half * half - local
    weight = masking_weight(local[:, 2:], np.maximum(light[..., 2:], 0), alpha[:, None])
    return light[..., :1] * across + light[..., 1:2] * along + light[..., 2:] * normals, weight, (1 - cos_half) ** 5
