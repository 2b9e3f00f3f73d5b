"""Opening and rendering the `field` model."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from relit.bundle.assets import checked, load_asset, load_checked, load_lights
from relit.core import envmap
from relit.core.allocator import keep_freed_memory
from relit.core.arrays import Array, normalized
from relit.core.cameras import PIXEL_FILTER_SIGMA, Camera
from relit.core.errors import RelitError
from relit.core.lights import EnvironmentLight, KnownLight
from relit.core.mesh import Mesh, surface_area
from relit.geometry.gbuffer import GBuffer
from relit.geometry.surface import Scene
from relit.io.files import damaged, read_arrays, write_arrays
from relit.models.mesh.cells import CELL_DIRECTIONS, CELLS
from relit.models.mesh.field.parallax import TERMS
from relit.models.mesh.field.reflections import Reflections
from relit.models.mesh.field.shader import Field, Shader
from relit.models.mesh.field.sites import Sites
from relit.models.mesh.field.visibility import Visibility
from relit.models.mesh.field.weights import (
    FieldWeights,
    expected_shapes,
    hints,
    with_even_bounce_gain,
    without_extra_lobes,
)
from relit.models.protocol import TraceOptions
from relit.tracing.rays import SURFACE_OFFSET

WEIGHTS_FILE, VISIBILITY_FILE = "weights.safetensors", "visibility.safetensors"
PARALLAX_FILE = "parallax.safetensors"
# Each brings the weights of one version, from 1, to the next. Add one whenever `expected_shapes` changes.
UPGRADES: tuple[Callable[[dict[str, Array]], dict[str, Array]], ...] = (without_extra_lobes, with_even_bounce_gain)
_LIT_PASSES = ("direct", "indirect")
_MOST_SUPERSAMPLING = 4
_MOST_BLUR = 1.0  # texels; more would reach past the charts' padding


class FieldModel:
    def __init__(
        self,
        scene: Scene,
        lights: dict[str, EnvironmentLight],
        weights: FieldWeights,
        visibility: Visibility,
        parallax: Array | None = None,
    ) -> None:
        self.scene, self.recovered_lights, self.weights, self.visibility = scene, lights, weights, visibility
        self.asset = asset = scene.asset
        keep_freed_memory()
        self._field = Field(self.scene, weights, visibility, parallax)
        self._blurred = lru_cache(2 if len(asset.base_color) <= 4096 else 1)(self.scene.blurred)
        self._texel_width = np.sqrt(surface_area(asset.mesh) / 0.6) / len(asset.base_color)

    @property
    def mesh(self) -> Mesh:
        return self.asset.mesh

    def prepare(self, camera: Camera, samples: int | None = None) -> "FieldView":
        """`samples` is the number of points shaded for each pixel; by default enough that textures do not alias."""
        texels_in_a_pixel = np.linalg.norm(camera.position) / camera.fx / self._texel_width
        side = np.sqrt(samples) if samples else min(texels_in_a_pixel / 3 + 0.5, 2)
        supersampling = int(np.clip(round(side), 1, _MOST_SUPERSAMPLING))
        # One point stands for a pixel, so the textures are filtered as the pixel would filter them.
        blur = min(round(4 * PIXEL_FILTER_SIGMA * texels_in_a_pixel / supersampling) / 4, _MOST_BLUR)
        return FieldView(
            self._field, GBuffer(self._blurred(blur) if blur > 0.25 else self.scene, camera, supersampling)
        )

    def bake_transfer(self, points: Array, normals: Array, basis: Array) -> tuple[Array, Array, Array]:
        """Under each of (B, H, 2H) scalar maps: irradiance over pi (N, B), and bounced radiance (N, B, 3).

        Last come the (N, 6) gains of diffuse and glossy light. They and bounced light are as seen along the normal.
        """
        points, normals = points.astype(np.float32), normalized(normals).astype(np.float32)
        power = envmap.lookup(np.moveaxis(basis, 0, -1), CELL_DIRECTIONS) * np.float32(4 * np.pi / CELLS)
        hits = self.scene.caster.intersect(points + 4 * SURFACE_OFFSET * normals, -normals)
        rows = np.flatnonzero(hits.found & (hits.distance < 20 * SURFACE_OFFSET))
        surface = self.scene.surface(hits[rows], normals[rows])
        lit = np.maximum(normals @ CELL_DIRECTIONS.T, 0) / np.pi
        lit[rows] *= sum(
            self.visibility.of_cells(surface.corners[:, c]) * surface.weights[:, c, None] for c in range(3)
        )
        bounced = np.zeros((len(points), len(basis), 3), np.float32)
        codes = self.weights.bounce(surface, hint := hints(self.scene, surface)).codes
        bounced[rows] = (codes @ self.weights.project(power.T).T).transpose(0, 2, 1)
        gains = np.ones((len(points), 9), np.float32)
        gains[rows] = self.weights.gains(surface, hint)
        return lit @ power, bounced * gains[:, None, 6:], gains[:, :6]


class FieldView:
    def __init__(self, field: Field, gbuffer: GBuffer) -> None:
        self.gbuffer, sites = gbuffer, Sites.of(gbuffer, field.widest_spacing(gbuffer.surface))
        self._shader, self._reflections = Shader(field, gbuffer.surface, sites, gbuffer.pixel_widths), None
        if field.traces_reflections:
            sharing = sites.shifts(gbuffer), sites.neighbours(gbuffer)
            self._reflections = Reflections(field, sites.surface, *sharing, self._shader.sky)

    def _radiance(self, lights: Sequence[KnownLight]) -> Array:
        return self._shader(lights, None if self._reflections is None else self._reflections.arriving(lights))

    def shade(self, lights: Sequence[KnownLight]) -> Array:
        return self.gbuffer.resolve(np.add(*self._radiance(lights)))

    def render_pass(self, name: str, lights: Sequence[KnownLight]) -> Array:
        if name in _LIT_PASSES:
            return self.gbuffer.resolve(self._radiance(lights)[_LIT_PASSES.index(name)])
        return self.gbuffer.surface_pass(name)


def save_weights(folder: Path, arrays: dict[str, Array]) -> None:
    write_arrays(folder / WEIGHTS_FILE, arrays | {"version": np.array([len(UPGRADES) + 1], np.int32)})


def load_weights(folder: Path) -> FieldWeights:
    path = folder / WEIGHTS_FILE
    arrays = read_arrays(path)
    stored = arrays.pop("version", np.ones(1, np.int32))  # bundles of format 1 have none
    if stored.shape != (1,) or stored.dtype.kind != "i" or stored[0] < 1:
        raise damaged(path, "its version is not a whole number from 1")
    if (version := int(stored[0])) > len(UPGRADES) + 1:
        raise RelitError(f"{path}: these weights have version {version}, from a newer relit. Upgrade relit.")
    try:
        for upgrade in UPGRADES[version - 1 :]:
            arrays = upgrade(arrays)
    except (LookupError, ValueError) as error:
        raise damaged(path, f"its arrays are not those of version {version}") from error
    return FieldWeights(checked(path, arrays, expected_shapes()))


def load(root: Path, folder: Path, options: TraceOptions) -> FieldModel:
    asset = load_asset(root / "material")
    weights = load_weights(folder)
    packed = load_checked(folder / VISIBILITY_FILE, {"shares": (len(asset.mesh.vertices), CELLS // 2)}, np.uint8)
    parallax = None
    if (folder / PARALLAX_FILE).exists():
        parallax = load_checked(folder / PARALLAX_FILE, {"log_gains": (len(asset.mesh.vertices), TERMS)})["log_gains"]
    return FieldModel(Scene(asset), load_lights(folder), weights, Visibility(packed["shares"]), parallax)
