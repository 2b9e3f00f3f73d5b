"""A map's light with no shadows, tabulated by direction and roughness. It carries the sky's light from sites to points.

A site knows its shadows, but only under coarse patches and for its own normal. The light at a point is that of its
sites, times the point's guide from fine patches, over the sites' guide from those same coarse ones.
"""

import math
from typing import Any

import numpy as np

from relit.core import envmap
from relit.core.arrays import Array, normalized
from relit.core.lights import EnvironmentLight
from relit.geometry.gbuffer_kernels import along, dot, scaled
from relit.geometry.surface import SurfacePoints
from relit.kernels.compiling import add_scaled, inlined, prange
from relit.kernels.launch import kernel
from relit.models.mesh.field.sites import Sites, blend_rgb
from relit.shading.bsdf_numba import HALF, ONE, TWO, ZERO, Triple
from relit.shading.many_lights import triple
from relit.shading.skylight import skylight_of

PATCHES, FINE_PATCHES = 192, 768
_SIDE, _LEVELS = 64, 6
_FIRST_ROOT, _ROOT_STEP = np.float32(0.18**0.5), np.float32(0.085)  # the levels are even in the root of roughness
# After the levels comes an alpha of 1, for which GGX is level and leaves the irradiance.
ALPHAS = np.append((_FIRST_ROOT + _ROOT_STEP * np.arange(_LEVELS)) ** 4, 1).astype(np.float32)
_FLOOR = 0.02  # of a table's mean, so that no ratio is taken of next to nothing


def octahedron(side: int) -> Array:
    """(side, side, 3) the directions of a table's nodes. Those on its rim repeat, so it is blended with no seam."""
    y, x = np.indices((side, side), np.float32) * np.float32(2 / (side - 1)) - 1
    z = 1 - abs(x) - abs(y)
    return normalized(np.stack([x + np.copysign(z.clip(max=0), -x), y + np.copysign(z.clip(max=0), -y), z], -1))


@inlined
def on_octahedron(direction: Triple, side: int) -> tuple[np.uint32, np.uint32, np.float32, np.float32]:
    """The column and row of the node before a direction of any length, and the fractions towards the next ones."""
    x, y, z = scaled(direction, ONE / (abs(direction[0]) + abs(direction[1]) + abs(direction[2]) + np.float32(1e-20)))
    fold, half = max(-z, ZERO), np.float32(side - 1) * np.float32(0.49999)
    x, y = (ONE + x + math.copysign(fold, x)) * half, (ONE + y + math.copysign(fold, y)) * half
    x, y = (x if x > 0 else ZERO), (y if y > 0 else ZERO)  # NaN too stays inside the table
    return np.uint32(x), np.uint32(y), x - np.float32(np.uint32(x)), y - np.float32(np.uint32(y))


@envmap.cached_per_map
def _tables(radiance: Array) -> dict[int, Array]:
    """For each count of patches, (levels, side, side, 4) in the map's axes. The last channel only fills a vector."""
    tables, directions = np.zeros((2, len(ALPHAS), _SIDE**2, 4), np.float32), octahedron(_SIDE).reshape(-1, 3)
    for table, count in zip(tables, (PATCHES, FINE_PATCHES), strict=True):
        tabulate(directions, ALPHAS, *skylight_of(radiance).patches(count), table)
    tables += np.maximum(_FLOOR * np.einsum("lnc->lc", tables[0])[:, None] / _SIDE**2, 1e-30)
    return dict(zip((PATCHES, FINE_PATCHES), tables.reshape(2, -1, _SIDE, _SIDE, 4), strict=True))


class Guides:
    def __init__(self, light: EnvironmentLight) -> None:
        self._tables, self._turn = _tables(light.radiance), np.ascontiguousarray(light.world_from_map.T, np.float32)

    def at(self, surface: SurfacePoints, patches: int) -> Array:
        """(N, 2, 4): the guides of the irradiance, and of the GGX lobe."""
        out, table = np.empty((len(surface), 2, 4), np.float32), self._tables[patches].reshape(-1, 4)
        _look_up(table, self._turn, surface.normals, surface.views, surface.microfacet, out.reshape(-1, 4))
        return out

    def at_plain(self, surface: SurfacePoints, patches: int) -> Array:
        from scipy.ndimage import map_coordinates

        normals, alpha = surface.normals, surface.microfacet[:, :1] ** 2
        mirror = 2 * surface.cos_view[:, None] * normals - surface.views
        peak = normals + (mirror - normals) * (1 - alpha) * (np.sqrt(1 - alpha) + alpha)
        level = np.clip((np.sqrt(surface.microfacet[:, 0]) - _FIRST_ROOT) / _ROOT_STEP, 0, _LEVELS - 1)
        directions = np.stack([normals, peak], 1) @ self._turn.T
        x, y, z = np.moveaxis(directions / abs(directions).sum(-1, keepdims=True), -1, 0)
        rows, columns = ((1 + axis + np.copysign(z.clip(max=0), axis)) * (_SIDE - 1) / 2 for axis in (y, x))
        place, table = (np.column_stack([0 * level + _LEVELS, level]), rows, columns), self._tables[patches]
        return np.stack([map_coordinates(table[..., c], place, order=1, mode="nearest") for c in range(4)], -1)


def carry(sums: Array, site_guides: Array, sites: Sites, guides: Array) -> Array:
    """(S, rows, 3) sums of `many_lights` and `extra_lobes` -> (N, rows, 3)."""
    out = np.empty((len(guides), *sums.shape[1:]), np.float32)
    at_sites = sums.reshape(-1, 3 * sums.shape[1]), site_guides.reshape(-1, 8)
    _carry(*at_sites, sites.parents, sites.weights, guides.reshape(-1, 8), out)
    return out


def carry_plain(sums: Array, site_guides: Array, sites: Sites, guides: Array) -> Array:
    """The extra lobes follow the irradiance, but for the last, the coat, which has no guide."""
    ratios = np.hstack([guides / sites.spread_plain(site_guides), np.ones_like(guides)])[..., :3]
    return sites.spread_plain(sums) * ratios[:, [0, 1, 1, 0, 0, 0, 2][: sums.shape[1]]]


@kernel
def tabulate(directions: Array, alphas: Array, lights: Array, power: Array, out: Array) -> None:
    """GGX's D times the cosine, seen along the normal."""
    for n in prange(len(directions)):
        x, y, z = triple(directions, n)
        for level in range(len(alphas)):
            alpha2, red, green, blue = alphas[level] * alphas[level], ZERO, ZERO, ZERO
            for k in range(lights.shape[1]):
                cosine, wide = x * lights[0, k] + y * lights[1, k] + z * lights[2, k], alpha2 + HALF * lights[3, k]
                root = ONE + (HALF + HALF * cosine) * (wide - ONE)
                weight = max(cosine, ZERO) * wide / (root * root)
                red, green, blue = red + weight * power[0, k], green + weight * power[1, k], blue + weight * power[2, k]
            out[level, n, 0], out[level, n, 1], out[level, n, 2] = red, green, blue


@inlined
def _add_bilinear(out: Array, row: int, table: Array, level: int, place: tuple[Any, ...], share: np.float32) -> None:
    node, fx, fy = (level * _SIDE + np.int64(place[1])) * _SIDE + np.int64(place[0]), place[2], place[3]
    for corner in range(4):
        weight = (fx if corner & 1 else ONE - fx) * (fy if corner >> 1 else ONE - fy)
        add_scaled(out, row, table, node + (corner & 1) + (corner >> 1) * _SIDE, share * weight)


@inlined
def _turned(turn: Array, vector: Triple) -> Triple:
    return dot(triple(turn, 0), vector), dot(triple(turn, 1), vector), dot(triple(turn, 2), vector)


@kernel
def _look_up(table: Array, turn: Array, normals: Array, views: Array, microfacet: Array, out: Array) -> None:
    for point in prange(len(normals)):
        n, normal, view = np.int64(point), triple(normals, point), triple(views, point)
        roughness = min(max(microfacet[point, 0], ZERO), ONE)
        # A rough lobe leans from the mirror's direction towards the normal (Lagarde and de Rousiers, 2014).
        alpha = roughness * roughness
        lean = (ONE - alpha) * (math.sqrt(ONE - alpha) + alpha)
        peak = along(scaled(normal, ONE - lean + TWO * lean * dot(normal, view)), view, -lean)
        level = (math.sqrt(roughness) - _FIRST_ROOT) / _ROOT_STEP
        level = min(level, np.float32(_LEVELS - 1.001)) if level > 0 else ZERO
        place, lower = on_octahedron(_turned(turn, peak), _SIDE), int(level)
        for channel in range(4):
            out[np.uint64(2 * n), channel] = out[np.uint64(2 * n + 1), channel] = 0
        _add_bilinear(out, 2 * n, table, _LEVELS, on_octahedron(_turned(turn, normal), _SIDE), ONE)
        _add_bilinear(out, 2 * n + 1, table, lower, place, np.float32(lower + 1) - level)
        _add_bilinear(out, 2 * n + 1, table, lower + 1, place, level - np.float32(lower))


@inlined
def _ratio(guides: Array, at_sites: Array, parents: Array, weights: Array, n: int, first: int) -> Triple:
    red, green, blue = blend_rgb(at_sites, parents, weights, n, first)
    return guides[n, first] / red, guides[n, first + 1] / green, guides[n, first + 2] / blue


@kernel
def _carry(sums: Array, at_sites: Array, parents: Array, weights: Array, guides: Array, out: Array) -> None:
    for n in prange(len(out)):
        matte = _ratio(guides, at_sites, parents, weights, n, 0)
        gloss = _ratio(guides, at_sites, parents, weights, n, 4)
        lit, shine = blend_rgb(sums, parents, weights, n, 0), blend_rgb(sums, parents, weights, n, 3)
        edge = blend_rgb(sums, parents, weights, n, 6)
        for c in range(3):
            out[n, 0, c], out[n, 1, c], out[n, 2, c] = lit[c] * matte[c], shine[c] * gloss[c], edge[c] * gloss[c]
        for row in range(3, out.shape[1]):
            lobe = blend_rgb(sums, parents, weights, n, 3 * row)
            for c in range(3):
                out[n, row, c] = lobe[c] * (matte[c] if row < out.shape[1] - 1 else ONE)
