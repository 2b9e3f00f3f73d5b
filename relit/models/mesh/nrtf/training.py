"""Training the `nrtf` model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from relit.bundle.assets import save_lights
from relit.core.arrays import Array
from relit.core.devices import chosen_device
from relit.core.lights import EnvironmentLight
from relit.core.settings import OlatSettings, TrainSettings
from relit.fit.light.groups import LightGroups, known_emitters
from relit.fit.loop import Trainer
from relit.models.mesh.cells import CELL_DIRECTIONS
from relit.models.mesh.losses import TransferStep, photo_phase, published_photo_phase, relative_error
from relit.models.mesh.nrtf.light import LightCorrection, light_levels
from relit.models.mesh.nrtf.network import TransferNetwork, describe, encode_lights, map_lights
from relit.models.mesh.olat import face_importance, synthesize
from relit.models.mesh.phases import PhotoPoints, TrainingInputs, learn_olat, learn_photos
from relit.models.networks import Rates, learning_rates, save_network
from relit.tracing.olat import OlatTracer

_OLAT_BATCH, _PHOTO_BATCH = 1024, 256
_USES = 2  # how often, on average, a sample is drawn
_FRESH = OlatSettings(points=100_000, paths=2, bounces=2)
_PHOTO_LIGHTS = 64
_FLOOR, _PUBLISHED_FLOOR = 0.1, 1e-3  # the epsilon of eq. 8

tensor = torch.from_numpy


class NrtfLearner:
    def __init__(self, inputs: TrainingInputs, settings: TrainSettings, seed: int) -> None:
        self.as_published, self._inputs = settings.nrtf_as_published, inputs
        self.network = TransferNetwork(settings.nrtf_width, guided=not self.as_published).to(chosen_device())
        self._tracer, self._seed = OlatTracer(inputs.scene.asset), seed
        self._importance = face_importance(inputs.scene, [photo.camera for photo in inputs.photos])
        self._draw, self._pretrained = -1, settings.olat_steps > 0

    def rates(self, with_photos: bool) -> Rates:
        share = 0.1 if with_photos and self._pretrained else 1
        return learning_rates(self.network, grids=0.012 * share, layers=0.004 * share)

    def _use_draw(self, draw: int) -> None:
        """The stored samples come first. Fine grid levels would soon learn them by heart, so fresh ones follow."""
        scene, samples, directions = self._inputs.scene, self._inputs.olat, CELL_DIRECTIONS
        if draw:
            rng = np.random.default_rng([self._seed, draw, 1])
            directions = directions @ np.linalg.qr(rng.normal(size=(3, 3)))[0].astype(np.float32)
            samples = synthesize(scene, self._tracer, self._importance, _FRESH.points, _FRESH, rng, directions)
        self._draw, self._cells, self._directions = draw, encode_lights(directions), tensor(directions)
        self._samples = samples.on_device(describe(samples.surface(scene)), "cpu")

    def olat_step(self, index: int, rng: np.random.Generator, with_photos: bool) -> TransferStep:
        used = index * _OLAT_BATCH // _USES - (0 if with_photos else len(self._inputs.olat.face))
        fresh = max(0, 1 + used // _FRESH.points) + (10**6 if with_photos else 0)
        if (draw := 0 if self.as_published else fresh) != self._draw:
            self._use_draw(draw)
        described, cells, direct, indirect = self._samples.draw(_OLAT_BATCH, rng)
        lights = self.network.from_light(self._cells).index_select(0, cells.ravel()).view(*cells.shape, -1)
        predicted = self.network(self.network.points(described), lights, self._directions[cells])
        floor = _PUBLISHED_FLOOR if self.as_published else _FLOOR
        return TransferStep(relative_error(predicted, (direct + indirect).clamp(max=8), floor))

    def photo_shader(self, points: PhotoPoints, correction: LightCorrection) -> Callable[[Array], Tensor]:
        network, described, groups = self.network, describe(points.surface), LightGroups.of(self._inputs.photos)
        emitters = known_emitters(self._inputs.photos, per_lamp=4)
        if maps := [map_lights(light.radiance, _PHOTO_LIGHTS) for light in self._inputs.lights.values()]:
            directions, power = np.array(maps)[groups.of_photo].swapaxes(0, 1)
            encoded = encode_lights(towards := directions @ groups.map_from_world)
            irradiance = tensor(power * groups.present[:, None, None])
            texels = correction.texels(groups.of_photo[:, None], directions)

        def shade(rows: Array) -> Tensor:
            photo, features, radiance = points.photo[rows], network.points(tensor(described[rows])), torch.zeros(())
            if maps:
                corrected = irradiance[photo] * correction(texels[photo])
                radiance = network.radiance(features, towards[photo], encoded[photo], corrected)
            if emitters is not None:
                radiance = radiance + network.under(features, emitters[photo].arriving(points.surface.points[rows]))
            return radiance

        return shade


def _refine(
    learner: NrtfLearner, inputs: TrainingInputs, settings: TrainSettings, trainer: Trainer
) -> dict[str, EnvironmentLight]:
    """On the photos (eq. 9 to 11). Returns the refined lights."""
    correction, photometry = LightCorrection(len(inputs.lights)), inputs.photometry()
    points = PhotoPoints.of(inputs, settings.photo_steps * _PHOTO_BATCH, trainer.seed)
    shade = learner.photo_shader(points, correction)
    brightness, levels = max(float(points.color.mean()), 1e-4), light_levels(inputs.lights)

    def draw(index: int, rng: np.random.Generator) -> TransferStep:
        rows = points.draw(_PHOTO_BATCH, rng)
        compared = shade(rows), points.photo[rows], points.color[rows], points.surface.views[rows]
        linear = learner.as_published
        error = torch.sub(*photometry.pair(*compared)) / brightness if linear else photometry.error(*compared)
        olat = learner.olat_step(index, rng, with_photos=True) if settings.olat_weight else TransferStep()
        return replace(olat, photo_error=error, light_gains=correction.log_gain.exp(), light_levels=levels)

    terms = published_photo_phase(settings) if learner.as_published else photo_phase(settings)
    rates: Rates = [*learner.rates(with_photos=True), (list(correction.parameters()), 0.005)]
    learn_photos(draw, terms, rates, settings.photo_steps, trainer)
    return correction.applied(inputs.lights)


def fit(inputs: TrainingInputs, settings: TrainSettings, trainer: Trainer, out: Path) -> None:
    torch.manual_seed(trainer.seed)
    learner = NrtfLearner(inputs, settings, trainer.seed)
    steps = round(settings.olat_steps * settings.nrtf_effort)
    learn_olat(partial(learner.olat_step, with_photos=False), learner.rates(with_photos=False), steps, trainer)
    save_lights(out, _refine(learner, inputs, settings, trainer) if settings.photo_steps else inputs.lights)
    save_network(out, learner.network)
