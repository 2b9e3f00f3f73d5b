"""Models that were trained again for an edit: where they lie, whether they are current, and opening them."""

import shlex
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from relit.bundle.assets import load_checked
from relit.bundle.bundle import BundleFolder
from relit.bundle.hashing import hash_value
from relit.bundle.layout import bake_folder, command_for, model_folder
from relit.core.errors import RelitError
from relit.io.files import damaged
from relit.models.protocol import RelightableModel, TraceOptions
from relit.models.registry import MODELS
from relit.pipeline.graph import STAGES
from relit.pipeline.status import Status, status_against
from relit.pipeline.variant import Variant

if TYPE_CHECKING:
    from relit.editing.entries import Edit

BAKED_MODELS = tuple(name for name, kind in MODELS.items() if kind.on_mesh and kind.trained)
FRAME_FILE = "frame.safetensors"


def bake_inputs(bundle: BundleFolder, edit: "Edit", others: Mapping[str, Path]) -> dict[str, str]:
    """Hashes alone: a bundle never holds another's path."""
    inputs = {"edit": edit.digest} | {name: bundle.digest(name) for name in ("capture", "material") if bundle.has(name)}
    for name, other in zip(others, map(BundleFolder.open, others.values()), strict=True):
        inputs[f"the bundle '{name}'"] = hash_value([other.digest("capture"), other.digest("material")])
    return inputs


def bake_status(bundle: BundleFolder, edit: "Edit", model: str, others: Mapping[str, Path]) -> Status:
    """A bake holds the objects that it includes, so only those of `others` are compared."""
    version = STAGES[model_folder(model)].version
    return status_against(bundle, bake_folder(edit.name, model), version, bake_inputs(bundle, edit, others))


def load_bake(bundle: BundleFolder, edit: "Edit", model: str, variant: Variant) -> RelightableModel:
    if not (status := bake_status(bundle, edit, model, variant.others)).current:
        named = replace(variant, others={name: variant.others.get(name, Path("BUNDLE")) for name in edit.others})
        flags = " ".join(f"--{name} {shlex.quote(value)}" for name, value in named.flags(model))
        state = f"is {status.state} ({status.reason})" if status.reason else "is not there yet"
        raise RelitError(
            f"{bundle.root}: {model} has its shadows and bounced light baked in, and its bake of the edit "
            f"'{edit.name}' {state}. Run `{command_for(model_folder(model), bundle.root)} {flags}`, "
            "or choose --model pbr or neural-rt, which need no bake."
        )
    return read_bake(bundle.root / bake_folder(edit.name, model), model)


def read_bake(folder: Path, model: str) -> RelightableModel:
    """The folder holds the edited `material/`, and beside it the model's own files."""
    from relit.editing.rescaled import RescaledModel
    from relit.editing.shapes import similarity

    frame = load_checked(folder / FRAME_FILE, {"scale": (1,), "shift": (3,)}, np.float64)
    if not 1e-9 < frame["scale"][0] < 1e9:
        raise damaged(folder / FRAME_FILE, "its scale is out of range")
    unit_model = MODELS[model].load(folder, folder, TraceOptions())
    return RescaledModel(unit_model, similarity(np.eye(3) * frame["scale"], frame["shift"]))
