"""Opening the `pbr` model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from relit.bundle.assets import load_asset, load_lights
from relit.core.arrays import Array
from relit.core.cameras import Camera
from relit.core.lights import EnvironmentLight, KnownLight
from relit.core.mesh import Asset, Mesh
from relit.geometry.gbuffer import GBuffer
from relit.geometry.surface import Scene
from relit.models.protocol import TraceOptions
from relit.tracing.pathtracer import PathTracer

DEFAULT_SAMPLES = 256


@dataclass(frozen=True, eq=False)
class PbrModel:
    asset: Asset
    recovered_lights: dict[str, EnvironmentLight]
    bounces: int | None = None

    @cached_property
    def tracer(self) -> PathTracer:
        return PathTracer(self.asset, self.bounces)

    @cached_property
    def scene(self) -> Scene:
        return Scene(self.asset)

    @property
    def mesh(self) -> Mesh:
        return self.asset.mesh

    def prepare(self, camera: Camera, samples: int | None = None) -> "PbrView":
        """`samples` is the number of paths for each pixel."""
        return PbrView(self, camera, samples or DEFAULT_SAMPLES)


@dataclass(frozen=True, eq=False)
class PbrView:
    model: PbrModel
    camera: Camera
    samples: int

    def shade(self, lights: Sequence[KnownLight]) -> Array:
        return self.model.tracer.render(self.camera, lights, self.samples)

    def render_pass(self, name: str, lights: Sequence[KnownLight]) -> Array:
        if name in ("direct", "indirect"):
            return self.model.tracer.render(self.camera, lights, self.samples, part=name)
        return GBuffer(self.model.scene, self.camera).surface_pass(name)


def load(root: Path, folder: Path, options: TraceOptions) -> PbrModel:
    return PbrModel(load_asset(root / "material"), load_lights(root / "material"), options.bounces)
