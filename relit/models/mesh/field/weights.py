"""The field's networks as plain arrays, so that rendering needs no torch. `network` is what is trained."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from relit.core import envmap
from relit.core.arrays import Array
from relit.core.lights import KnownLight, lamps_in
from relit.geometry.surface import Scene, SurfacePoints
from relit.kernels.dense import Layer, run_layers
from relit.kernels.grid_kernels import FEATURES, GridShape, encode, unit_cube
from relit.models.mesh.cells import CELL_DIRECTIONS, CELLS
from relit.shading import extra_lobes
from relit.shading.bsdf import Lobes
from relit.shading.emitters import Emitters

RANK = 24
HINTS = 20
BOUNCE_GRID = GridShape(levels=4, coarsest=6, finest=56)  # finer levels would learn the samples' noise
GAIN_GRID = GridShape(levels=4, coarsest=16, finest=200)
BOUNCE_WIDTHS = (BOUNCE_GRID.width + HINTS, 64, 64, 2 * 3 * RANK)
GAIN_WIDTHS = (GAIN_GRID.width + HINTS, 48, 9)
# The extra lobes read a point's material and not its place: what one light teaches about a point could as well be that
# light, but not what holds for all points that look alike.
LOBE_WIDTHS = (5, 16, len(extra_lobes.NAMES))
BOUNCE_SCALE = 0.01  # bounced transfer is small; this brings the network's outputs near one
MOST_LOG_GAIN = 1.0


def hints(scene: Scene, surface: SurfacePoints, is_open: Callable[[Array, Array], Array] | None = None) -> Array:
    """(N, HINTS) inputs besides position. What the mirror ray meets lets a small network draw reflections."""
    cos_view = surface.cos_view[:, None]
    mirror = 2 * cos_view * surface.normals - surface.views
    sharpness = np.clip(1.5 - 3 * surface.microfacet[:, :1], 0, 1)  # one ray says little about a wide lobe
    rows = np.flatnonzero(sharpness)
    rows = rows if is_open is None else rows[~is_open(rows, mirror.take(rows, 0)[None])[0]]  # these meet nothing
    hits = scene.caster.intersect(surface.ray_origins.take(rows, 0), mirror.take(rows, 0))
    mesh, rows, hits = scene.asset.mesh, rows[hits.found], hits[np.flatnonzero(hits.found)]
    assert mesh.uvs is not None
    vertex, size = mesh.faces[hits.face, 0], len(scene.asset.base_color)
    column, row = (mesh.uvs[vertex] * size).astype(int).clip(0, size - 1).T
    nearness = 1 / (1 + 8 * hits.distance)
    colour, metallic = scene.asset.base_color[row, column], scene.asset.metallic[row, column]
    blank = np.zeros((len(surface), 9), np.float32)
    values = np.hstack([surface.normals, surface.views, mirror, cos_view, surface.microfacet[:, :1], blank])
    values[rows, -9:] = sharpness[rows] * np.column_stack(
        [np.ones(len(rows)), nearness, metallic, colour, mesh.normals[vertex]]
    )
    return values


def material_features(surface: SurfacePoints) -> Array:
    return np.hstack([2 * np.sqrt(surface.base_color), 2 * surface.microfacet[:, :2]]) - 1


def without_extra_lobes(arrays: dict[str, Array]) -> dict[str, Array]:
    return arrays | {at: np.zeros(shape, np.float32) for at, shape in expected_shapes().items() if "lobes." in at}


def with_even_bounce_gain(arrays: dict[str, Array]) -> dict[str, Array]:
    weight, bias = "gain.layers.1.weight", "gain.layers.1.bias"
    return arrays | {weight: np.pad(arrays[weight], ((0, 3), (0, 0))), bias: np.pad(arrays[bias], (0, 3))}


def expected_shapes() -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {"light_basis": (CELLS, RANK)}
    shapes |= {"bounce_grid.table": (BOUNCE_GRID.rows, FEATURES), "gain_grid.table": (GAIN_GRID.rows, FEATURES)}
    for name, widths in (("bounce", BOUNCE_WIDTHS), ("gain", GAIN_WIDTHS), ("lobes", LOBE_WIDTHS)):
        for index, (before, after) in enumerate(pairwise(widths)):
            shapes |= {f"{name}.layers.{index}.weight": (after, before), f"{name}.layers.{index}.bias": (after,)}
    return shapes


@dataclass(frozen=True, eq=False)
class BouncedLight:
    """The bounce network up to its last layer, which is linear and so can take the light first."""

    features: Array  # (N, width)
    last: Layer
    lobes: Lobes

    @cached_property
    def codes(self) -> Array:
        """(N, 3, RANK): the radiance is this times `project` of the light."""
        codes = (self.features @ self.last[0].T + self.last[1]).reshape(-1, 2, 3, RANK)
        albedos = np.stack([self.lobes.diffuse, self.lobes.specular_albedo], 1) * np.float32(BOUNCE_SCALE)
        return np.einsum("nlcr,nlc->ncr", codes, albedos)


@dataclass(frozen=True, eq=False)
class FieldWeights:
    arrays: dict[str, Array]

    def _layers(self, name: str, count: int) -> list[Layer]:
        return [
            (self.arrays[f"{name}.layers.{at}.weight"], self.arrays[f"{name}.layers.{at}.bias"]) for at in range(count)
        ]

    def bounce(self, surface: SurfacePoints, hint: Array) -> BouncedLight:
        codes = encode(unit_cube(surface.points), BOUNCE_GRID, self.arrays["bounce_grid.table"])
        *hidden, last = self._layers("bounce", len(BOUNCE_WIDTHS) - 1)
        return BouncedLight(run_layers((codes, hint), hidden, rectify_last=True), last, surface.lobes)

    def gains(self, surface: SurfacePoints, hint: Array) -> Array:
        """(N, 9) factors that the photos put on diffuse and on glossy direct light, and on bounced light."""
        codes = encode(unit_cube(surface.points), GAIN_GRID, self.arrays["gain_grid.table"])
        raw = run_layers((codes, hint), self._layers("gain", len(GAIN_WIDTHS) - 1))
        return np.exp(MOST_LOG_GAIN * np.tanh(raw))

    def lobe_shares(self, surface: SurfacePoints) -> Array | None:
        """(N, 4), or None if the photos showed no extra lobe."""
        layers, features = self._layers("lobes", len(LOBE_WIDTHS) - 1), material_features(surface)
        if not layers[-1][1].any():
            return None
        return extra_lobes.MOST_SHARES * (0.5 + 0.5 * np.tanh(run_layers((features, features[:, :0]), layers)))

    def project(self, power: Array) -> Array:
        """(..., CELLS) irradiance -> (..., RANK)."""
        return power @ self.arrays["light_basis"]


def near_light_codes(light_basis: Array, points: Array, lights: Sequence[KnownLight]) -> Array | None:
    """(N, 3, RANK) codes of the near lamps, if there are any.

    Bounced light was learned under distant lights. A near lamp counts as the distant one that each point sees it as,
    which is right for the bounces from close by that matter most.
    """
    emitters = Emitters.of([lamp for lamp in lamps_in(lights) if lamp.emitter().near], 2, 0)
    if not len(emitters):
        return None
    arrivals = emitters.arriving(points)
    return np.einsum("nkc,nkr->ncr", arrivals.irradiance, envmap.lookup(light_basis[_cell_map()], arrivals.directions))


@cache
def _cell_map() -> Array:
    return (envmap.texel_directions(24) @ CELL_DIRECTIONS.T).argmax(-1)
