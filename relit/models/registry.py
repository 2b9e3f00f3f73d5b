"""The table of models. Importing it loads none of them, nor NumPy."""

from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from relit.models.protocol import PASSES, RelightableModel, TraceOptions

BASES = 8  # of `neural-rt`


@dataclass(frozen=True)
class ModelKind:
    loader: str  # "module:function", under this package
    fitter: str | None
    needs: tuple[str, ...]  # the stage folders that its training and rendering read
    settings: tuple[str, ...] = ()  # the fields of `TrainSettings` that its training reads
    passes: tuple[str, ...] = PASSES
    known_lights_only: bool = False
    options: tuple[str, ...] = ()  # the fields of `TraceOptions` that it heeds
    seconds_factor: float = 1  # of its training, against `field`'s

    @property
    def trained(self) -> bool:
        return self.fitter is not None

    @property
    def on_mesh(self) -> bool:
        """Whether it is a `SurfaceModel`. The others are fitted straight to the photos."""
        return "material" in self.needs

    def load(self, root: Path, folder: Path, options: TraceOptions) -> RelightableModel:
        return resolve_name(f"relit.models.{self.loader}")(root, folder, options)

    def fit(self, inputs: Any, settings: Any, trainer: Any, out: Path) -> None:
        """Train it, and write its files into `out`."""
        resolve_name(f"relit.models.{self.fitter}")(inputs, settings, trainer, out)


_ON_MESH, _ON_VOLUME = ("capture", "material", "olat"), ("capture", "geometry")
_PHASES = ("olat_steps", "photo_steps", "olat_weight")
_BLEND = tuple(f"weight{index}" for index in range(BASES))

MODELS = {
    "field": ModelKind("mesh.field.loading:load", "mesh.field.training:fit", _ON_MESH, (*_PHASES, "shadow_rays")),
    "nrtf": ModelKind(
        "mesh.nrtf.loading:load",
        "mesh.nrtf.training:fit",
        _ON_MESH,
        (*_PHASES, "light_weight", "nrtf_width", "nrtf_effort", "nrtf_as_published"),
        PASSES[:5],
        seconds_factor=4.5,
    ),
    "pbr": ModelKind("mesh.pbr.loading:load", None, ("capture", "material"), options=("bounces",)),
    "renerf": ModelKind(
        "volume.renerf.loading:load",
        "volume.renerf.training:fit",
        _ON_VOLUME,
        ("volume_steps", "near_lamps", "keep_depth", "published"),
        ("normal", "depth", "diffuse", "specular"),
        known_lights_only=True,
        seconds_factor=2.5,
    ),
    "nerv": ModelKind(
        "volume.nerv.loading:load",
        "volume.nerv.training:fit",
        _ON_VOLUME,
        ("volume_steps", "nerv_bounce"),
        ("albedo", "roughness", "normal", "depth", "visibility", "direct", "indirect"),
        known_lights_only=True,
        options=("bounces",),
        seconds_factor=1.5,
    ),
    "neural-rt": ModelKind(
        "volume.neural_rt.loading:load",
        "volume.neural_rt.training:fit",
        _ON_VOLUME,
        ("volume_steps", "occlusion", "recovered_light", "published"),
        ("albedo", "normal", "depth", "direct", "indirect", "light", "weights", *_BLEND, "bases"),
        options=("bounces", "shadows"),
        seconds_factor=1.7,
    ),
}
DEFAULT_MODEL = "field"


def load_model(root: Path, name: str, options: TraceOptions | None = None) -> RelightableModel:
    """Open a model of a bundle whose needed stages are there."""
    return MODELS[name].load(root, root / "models" / name, options or TraceOptions())
