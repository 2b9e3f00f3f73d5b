"""`relit train`: a model, from the OLAT samples and the photos, or from the photos alone."""

from dataclasses import replace

import numpy as np

from relit.bundle.assets import load_asset, load_lights, load_mesh
from relit.bundle.bundle import BundleFolder
from relit.bundle.capture import Capture, Photo
from relit.bundle.layout import run_command
from relit.bundle.refinement import load_gains, load_refined_capture
from relit.core.arrays import Array
from relit.core.cameras import Camera
from relit.core.lights import EnvironmentLight
from relit.core.mesh import Asset
from relit.core.progress import warn
from relit.core.settings import OlatSettings
from relit.fit.camera.response import load_response
from relit.fit.light.groups import lights_of
from relit.fit.light.table import load_table
from relit.geometry.mesh_distance import volume_of
from relit.geometry.surface import Scene
from relit.geometry.volume import load_volume
from relit.models.mesh.cells import CELL_DIRECTIONS
from relit.models.mesh.olat import OlatSamples, face_importance, synthesize
from relit.models.mesh.phases import TrainingInputs
from relit.models.protocol import TraceOptions
from relit.models.registry import MODELS
from relit.models.volume.training import OlatPoints, VolumeInputs
from relit.pipeline.context import StageContext
from relit.pipeline.fitting import save_curves, save_preview, trainer_for
from relit.pipeline.preflight import has_recovered_light, wants_recovered_light
from relit.rendering.skies import built_in_map
from relit.tracing.olat import OlatTracer

_SCAN_RESOLUTION = 160
_OLAT_POINTS_A_STEP = 80


def run(context: StageContext) -> None:
    kind, trainer = MODELS[context.options["model"]], trainer_for(context)
    capture = load_refined_capture(context.root, after=kind.needs).for_fitting()
    photos = capture.fitting_photos
    inputs = _transfer_inputs(context, capture) if kind.on_mesh else _direct_inputs(context, capture)
    kind.fit(inputs, context.settings.train, trainer, context.out)
    save_curves(context, trainer)
    del inputs
    model = kind.load(context.root, context.out, TraceOptions())
    sunset = EnvironmentLight(built_in_map("sunset"))

    def pictures(photo: Photo, camera: Camera) -> list[Array]:
        view = model.prepare(camera)
        return [view.shade(lights_of(photo, model.recovered_lights)), view.shade([sunset])]

    save_preview(context, photos, pictures)


def _transfer_inputs(context: StageContext, capture: Capture) -> TrainingInputs:
    material = context.root / "material"
    asset = load_asset(material)
    olat = OlatSamples.load(context.root / "olat", asset.mesh)
    return TrainingInputs(
        Scene(asset),
        olat,
        capture.fitting_photos,
        load_gains(material, capture),
        load_lights(material),
        load_response(material, capture.fitting_photos),
        load_table(material),
    )


def _direct_inputs(context: StageContext, capture: Capture) -> VolumeInputs:
    bundle, model = BundleFolder(context.root), context.options["model"]
    geometry, material = context.root / "geometry", context.root / "material"
    inputs = VolumeInputs(
        capture.fitting_photos, load_volume(geometry) or volume_of(load_mesh(geometry), _SCAN_RESOLUTION)
    )
    if not wants_recovered_light(bundle, model, context.settings.train):
        return inputs
    if has_recovered_light(bundle):
        cameras, count = (
            [photo.camera for photo in inputs.photos],
            _OLAT_POINTS_A_STEP * context.settings.train.volume_steps,
        )
        olat = olat_points(load_asset(material), cameras, count, context.seed)
        return replace(inputs, lights=load_lights(material), gains=load_gains(material, capture), olat=olat)
    warn(
        f"No light has been recovered from these photos, so {model} will keep some of their shading under new lights. "
        f"To avoid that, run `{run_command(context.root, 'pbr')}` and train again."
    )
    return inputs


def olat_points(asset: Asset, cameras: list[Camera], count: int, seed: int) -> OlatPoints:
    scene, rng = Scene(asset), np.random.default_rng(seed)
    samples = synthesize(scene, OlatTracer(asset), face_importance(scene, cameras), count, OlatSettings(), rng)
    surface = samples.surface(scene)
    return OlatPoints(surface.points, surface.views, CELL_DIRECTIONS[samples.cell], samples.direct + samples.indirect)
