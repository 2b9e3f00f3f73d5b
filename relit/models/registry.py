"""The table of models. Importing it loads none of them."""

from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path

from relit.models.protocol import PASSES, Model, TraceOptions

BASES = 8  # of `neural-rt`


@dataclass(frozen=True)
class ModelKind:
    package: str  # has `loading.load(root, folder, device, options)` and, if trained, `training.fit(...)`
    needs: tuple[str, ...]  # the stage folders that its training and rendering read
    passes: tuple[str, ...] = PASSES
    trained: bool = True
    known_lights_only: bool = False
    options: tuple[str, ...] = ()  # the fields of `TraceOptions` that it heeds

    @property
    def on_mesh(self) -> bool:
        """Whether it is a `SurfaceModel`. The others are fitted straight to the photos."""
        return "material" in self.needs


_TRANSFER, _DIRECT = ("capture", "material", "olat"), ("capture", "geometry")
_VOLUME = ModelKind("", _DIRECT, known_lights_only=True)
_BLEND = tuple(f"weight{index}" for index in range(BASES))

MODELS = {
    "field": ModelKind("relit.models.mesh.field", _TRANSFER),
    "nrtf": ModelKind("relit.models.mesh.nrtf", _TRANSFER, PASSES[:5]),
    "pbr": ModelKind("relit.models.mesh.pbr", ("capture", "material"), trained=False, options=("bounces",)),
    "renerf": replace(_VOLUME, package="relit.models.volume.renerf", passes=("normal", "depth", "diffuse", "specular")),
    "nerv": replace(
        _VOLUME,
        package="relit.models.volume.nerv",
        passes=("albedo", "roughness", "normal", "depth", "visibility", "direct", "indirect"),
        options=("bounces",),
    ),
    "neural-rt": ModelKind(
        "relit.models.volume.neural_rt",
        _DIRECT,
        ("albedo", "normal", "depth", "direct", "indirect", "light", "weights", *_BLEND, "bases"),
        options=("bounces", "shadows"),
    ),
}
DEFAULT_MODEL = "field"


def load_model(root: Path, name: str, device: str = "cpu", options: TraceOptions | None = None) -> Model:
    """Open a model of a bundle whose needed stages are there."""
    loading = import_module(f"{MODELS[name].package}.loading")
    return loading.load(root, root / "models" / name, device, options or TraceOptions())
