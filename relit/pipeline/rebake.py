"""`relit train --edit`: OLAT samples of the edited scene, and a transfer field trained on them alone.

The photos show the object as it was, so they have nothing to teach here.
"""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np

from relit.bundle.assets import load_asset, load_lights, save_asset
from relit.bundle.bundle import BundleFolder
from relit.bundle.layout import bake_folder, model_folder
from relit.bundle.refinement import load_gains, load_refined_capture
from relit.bundle.writing import writing
from relit.core.devices import check_device
from relit.core.errors import UsageError
from relit.core.lights import EnvironmentLight
from relit.core.mesh import Asset
from relit.io.files import write_arrays, write_preview
from relit.models.registry import MODELS
from relit.pipeline import bakes
from relit.pipeline.choices import Recipe, Request
from relit.pipeline.context import StageContext
from relit.pipeline.execution import produce
from relit.pipeline.graph import STAGES, check_model
from relit.pipeline.loading import check_editable, open_edited_asset, read_edit
from relit.pipeline.variant import Variant
from relit.rendering.cameras import with_size
from relit.rendering.skies import built_in_map

_PREVIEW_SIDE = 320


def bake_edit(root: Path | None, model: str, request: Request, variant: Variant) -> Path:
    """Train a model for an edit and return its folder. The flags are not remembered."""
    check_model(model)
    request.check()
    check_device(request.device)
    with writing(BundleFolder.open(root)) as bundle:
        if (edit := read_edit(bundle, variant)) is None:
            raise UsageError(f"There is nothing to bake: the edit '{variant.edit}' is empty.")
        check_editable(edit, model)
        if model not in bakes.BAKED_MODELS:
            raise UsageError(f"There is nothing to bake: {model} shows an edit at once, as in `relit render --edit`.")
        asset = open_edited_asset(bundle, edit, variant.others)
        stage, recipe = STAGES[model_folder(model)], Recipe.load(bundle)
        choices, olat = recipe.of(stage).updated(request), recipe.of(STAGES["olat"]).updated(request).settings.olat
        settings = replace(choices.settings, olat=olat, train=replace(choices.settings.train, photo_steps=0))
        record = {
            "version": stage.version,
            "settings": {"olat": asdict(settings.olat), "train": asdict(settings.train)},
            "seed": choices.seed,
            "options": {},
            "inputs": bakes.bake_inputs(bundle, edit, variant.others),
        }
        context = partial(StageContext, settings=settings, options={"model": model})
        return produce(
            bundle,
            bake_folder(edit.name, model),
            f"{stage.command} --edit {edit.name}",
            record,
            choices.preset,
            context,
            partial(_train, asset),
        )


def _train(asset: Asset, context: StageContext) -> None:
    from relit.editing.atlas import moved_asset
    from relit.editing.rescaled import unit_from_world
    from relit.geometry.surface import Scene
    from relit.models.mesh.olat import synthesize_resumably
    from relit.models.mesh.phases import TrainingInputs
    from relit.pipeline.fitting import save_curves, trainer_for
    from relit.tracing.olat import OlatTracer

    model, material, frame = context.options["model"], context.root / "material", unit_from_world(asset.mesh)
    write_arrays(context.out / bakes.FRAME_FILE, {"scale": frame[0, :1], "shift": frame[:3, 3]})
    (context.out / "material").mkdir()
    save_asset(context.out / "material", moved_asset(asset, frame))
    scene, trainer = Scene(load_asset(context.out / "material")), trainer_for(context)
    capture = load_refined_capture(context.root)
    photos, gains = capture.fitting_photos, load_gains(material, capture)
    importance = np.ones(len(scene.asset.mesh.faces))  # an edit can turn any side into sight
    tracer = OlatTracer(scene.asset)
    samples = synthesize_resumably(scene, tracer, importance, context.settings.olat, context.seed, context.checkpoints)
    inputs = TrainingInputs(scene, samples, photos, gains, load_lights(material))
    MODELS[model].fit(inputs, context.settings.train, trainer, context.out)
    save_curves(context, trainer)
    del inputs, samples, scene, tracer
    camera = with_size(photos[len(photos) // 2].camera, _PREVIEW_SIDE).transformed(np.linalg.inv(frame))
    view = bakes.read_bake(context.out, model).prepare(camera)
    write_preview(context.out / "preview.png", view.shade([EnvironmentLight(built_in_map("sunset"))])[..., :3])
