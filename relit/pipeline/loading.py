"""The one way to get a model out of a bundle."""

import shlex
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

from relit.bundle.assets import load_asset, load_lights
from relit.bundle.bundle import BundleFolder
from relit.bundle.capture import Capture, load_capture
from relit.bundle.layout import model_folder, run_command
from relit.bundle.refinement import REFINING_STAGES, load_refined_capture
from relit.core.arrays import Array
from relit.core.devices import check_device, chosen_device
from relit.core.errors import RelitError, UsageError
from relit.core.mesh import Asset
from relit.core.progress import warn
from relit.models.protocol import RelightableModel
from relit.models.registry import DEFAULT_MODEL, MODELS, load_model
from relit.pipeline import bakes
from relit.pipeline.graph import check_model, stages_for
from relit.pipeline.status import first_outdated
from relit.pipeline.variant import PLAIN, Variant

if TYPE_CHECKING:
    from relit.editing.entries import Edit

MESH_MODEL, SOLID_MODEL = "pbr", "neural-rt"  # those that carry an edit out as they load


def open_model(bundle: BundleFolder, name: str = DEFAULT_MODEL, variant: Variant = PLAIN) -> RelightableModel:
    """Choices of `variant` that mean nothing to this model are passed over."""
    check_model(name)
    options, edit = variant.trace_options(name), read_edit(bundle, variant)
    if edit is None:
        require_model(bundle, name)
        return load_model(bundle.root, name, options)
    check_editable(edit, name)
    if name in bakes.BAKED_MODELS:
        check_device(chosen_device())
        return bakes.load_bake(bundle, edit, name, variant)
    if name == MESH_MODEL:
        from relit.models.mesh.pbr.loading import PbrModel

        asset = open_edited_asset(bundle, edit, variant.others)
        return PbrModel(asset, load_lights(bundle.root / "material"), options.bounces)
    return _edited_solid(bundle, edit, variant)


def open_capture(bundle: BundleFolder, model: str = DEFAULT_MODEL) -> Capture:
    """With the cameras and the lights that this model was fitted under."""
    check_model(model)
    refining = REFINING_STAGES if MODELS[model].on_mesh else ["geometry"]
    bundle.require("capture", *[folder for folder in refining if bundle.has(folder)][-1:])
    return load_refined_capture(bundle.root, refining)


def _edited_solid(bundle: BundleFolder, edit: "Edit", variant: Variant) -> RelightableModel:
    from relit.editing.solids import edited_model
    from relit.models.volume.neural_rt.view import NeuralRtModel

    def model_of(source: BundleFolder) -> NeuralRtModel:
        return cast(NeuralRtModel, open_model(source, SOLID_MODEL, replace(variant, edit=None, others={})))

    others = {
        key: (model_of(other), _source_from_world(other)) for key, other in open_others(edit, variant.others).items()
    }
    return edited_model(edit, model_of(bundle), others)


def require_model(bundle: BundleFolder, name: str) -> None:
    """Fail unless the model can be opened, and warn if it is stale."""
    stages = stages_for(name)
    folders = [stage.folder for stage in stages]
    read = {*MODELS[name].needs, model_folder(name)} - {"olat"}  # the samples serve training only, and may be deleted
    if not all(bundle.has(folder) for folder in folders if folder in read):
        try:
            bundle.require_present(*folders)  # names the first command that can be run
        except RelitError as error:
            ready = ", ".join(usable_models(bundle))
            raise RelitError(f"{error} Or choose a --model that is ready: {ready}." if ready else error) from None
    check_device(chosen_device())
    bundle.require(*(folder for folder in folders if folder in read))
    if stale := first_outdated(bundle, stages):
        update = run_command(bundle.root, name)
        warn(f"{stale}/ was made from results that have since changed. `{update}` brings it up to date.")


def usable_models(bundle: BundleFolder) -> list[str]:
    """The models that can be opened now, those that need no training included."""
    return [
        name
        for name, kind in MODELS.items()
        if (bundle.has(model_folder(name)) if kind.trained else all(map(bundle.has, kind.needs)))
    ]


def models_showing(bundle: BundleFolder, edit: "Edit | None") -> list[str]:
    """The models that can show an edit now."""
    usable = usable_models(bundle)
    if edit is None or not edit.entries:
        return usable
    baked = [name for name in bakes.BAKED_MODELS if bakes.bake_status(bundle, edit, name, {}).current]
    live = [name for name in (MESH_MODEL, SOLID_MODEL) if name in usable]
    return baked + [name for name in live if name == SOLID_MODEL or not edit.mesh_objection]


def read_edit(bundle: BundleFolder, variant: Variant) -> "Edit | None":
    """None if nothing is edited, so that every model shows the empty edit."""
    if variant.edit is None:
        return None
    from relit.editing.storage import load_edit

    edit = load_edit(bundle, variant.edit)
    if spare := [name for name in variant.others if name not in edit.others]:
        raise UsageError(
            f"--with {spare[0]}: the edit '{edit.name}' includes no bundle of that name. "
            f"It includes {', '.join(edit.others) or 'none'}."
        )
    return edit if edit.entries else None


def check_editable(edit: "Edit", model: str) -> None:
    if model != SOLID_MODEL and not MODELS[model].on_mesh:
        editable = [name for name, kind in MODELS.items() if kind.on_mesh or name == SOLID_MODEL]
        raise RelitError(f"{model} is a volume with no surface to edit. Choose --model from {', '.join(editable)}.")
    if model != SOLID_MODEL and edit.mesh_objection:
        raise RelitError(edit.mesh_objection)


def open_others(edit: "Edit", paths: Mapping[str, Path]) -> dict[str, BundleFolder]:
    if missing := [name for name in edit.others if name not in paths]:
        flag = shlex.quote(f"{missing[0]}=BUNDLE")
        raise UsageError(f"The edit '{edit.name}' includes another bundle. Say which with --with {flag}.")
    return {name: BundleFolder.open(paths[name]) for name in edit.others}


def open_edited_asset(bundle: BundleFolder, edit: "Edit", paths: Mapping[str, Path]) -> Asset:
    from relit.editing.meshes import edited_asset

    def asset_of(source: BundleFolder) -> Asset:
        require_model(source, MESH_MODEL)
        return load_asset(source.root / "material")

    others = {name: (asset_of(other), _source_from_world(other)) for name, other in open_others(edit, paths).items()}
    return edited_asset(edit, asset_of(bundle), others)


def _source_from_world(bundle: BundleFolder) -> Array:
    return load_capture(bundle.root / "capture").source_from_world
