"""Training the `field` model.

Bounced light is learned from the OLAT samples. The photos then teach gains: a gain multiplies whatever light arrives,
so it carries over to new lights, and its prior keeps it near one.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from relit.bundle.assets import save_lights
from relit.core.arrays import Array
from relit.core.devices import chosen_device
from relit.core.settings import TrainSettings
from relit.fit.loop import Trainer
from relit.io.files import write_arrays
from relit.kernels.resident import placed, rows_of, step_device
from relit.models.mesh.field import weights
from relit.models.mesh.field.loading import PARALLAX_FILE, VISIBILITY_FILE, FieldModel, save_weights
from relit.models.mesh.field.network import FieldNetwork, describe
from relit.models.mesh.field.parallax_fit import fit_parallax, metal_firmness, shows_parallax
from relit.models.mesh.field.photos import lit_pixels
from relit.models.mesh.field.visibility import Visibility, bake_visibility
from relit.models.mesh.losses import TransferStep, field_photo_phase, relative_error
from relit.models.mesh.phases import PhotoPoints, TrainingInputs, learn_olat, learn_photos
from relit.models.networks import Rates

_BATCH = 4096
_PRIOR_POINTS = 2048
_LEAST_LOBE_SHARE = 0.08
_PARALLAX_TEXELS = 2560  # along a side; each thread that renders may hold a blurred copy of the textures


def fit(inputs: TrainingInputs, settings: TrainSettings, trainer: Trainer, out: Path) -> None:
    packed = trainer.checkpoints.remember(
        "visibility", lambda: {"shares": bake_visibility(inputs.scene, settings.shadow_rays)}
    )
    torch.manual_seed(trainer.seed)
    learner = _Learner(inputs, settings, trainer)
    learner.learn_bounced_light()
    arrays = weights.without_extra_lobes(learner.network.arrays())
    if settings.photo_steps:
        sky = Visibility(packed["shares"])
        arrays = learner.learn_gains(sky)
        if shows_parallax(inputs.photos, inputs.lights.values()):
            model = FieldModel(
                inputs.scene.no_finer_than(_PARALLAX_TEXELS), inputs.lights, weights.FieldWeights(arrays), sky
            )
            log_gains = fit_parallax(model, inputs.photos, inputs.photometry())
            write_arrays(out / PARALLAX_FILE, {"log_gains": log_gains.astype(np.float16)})
    save_lights(out, inputs.lights)
    save_weights(out, arrays)
    write_arrays(out / VISIBILITY_FILE, packed)


class _PriorPoints(NamedTuple):
    described: Tensor
    firmness: Tensor
    materials: Tensor


class _Learner:
    def __init__(self, inputs: TrainingInputs, settings: TrainSettings, trainer: Trainer) -> None:
        self.network = FieldNetwork().to(chosen_device())
        self._inputs, self._settings, self._trainer = inputs, settings, trainer
        surface = inputs.olat.surface(inputs.scene)
        self._samples = inputs.olat.on_device(describe(inputs.scene, surface), step_device())
        # The samples are seen from all sides, so priors that are taken on them hold where no photo looks.
        firmness, materials = np.sqrt(metal_firmness(surface.microfacet[:, 1:2])), weights.material_features(surface)
        self._anywhere = _PriorPoints(self._samples.described, *placed(step_device(), firmness, materials))

    def learn_bounced_light(self) -> None:
        network = self.network

        def draw(index: int, rng: np.random.Generator) -> TransferStep:
            described, cells, _, wanted = self._samples.draw(_BATCH, rng)
            return TransferStep(relative_error(network.bounced(described, cells), wanted, floor=0.05))

        rates: Rates = [([network.bounce_grid.table], 0.02), ([*network.bounce.parameters(), network.mixing], 0.005)]
        learn_olat(draw, rates, self._settings.olat_steps, self._trainer)

    def learn_gains(self, sky: Visibility) -> dict[str, Array]:
        """Returns the weights. Extra lobes slow every frame, so they are dropped unless the photos show them."""
        network, steps = self.network, self._settings.photo_steps
        photometry = self._inputs.photometry().to(step_device())
        points = PhotoPoints.of(self._inputs, steps * _BATCH, self._trainer.seed)
        pixels = lit_pixels(network, sky, self._inputs, points)

        def draw(index: int, rng: np.random.Generator) -> TransferStep:
            seen = rows_of(pixels, points.draw(_BATCH, rng))
            anywhere = rows_of(self._anywhere, np.sort(rng.integers(len(self._samples.cells), size=_PRIOR_POINTS)))
            return TransferStep(
                log_gains=network.log_gains(anywhere.described) * anywhere.firmness,
                lobe_shares=network.lobe_shares(anywhere.materials),
                photo_error=photometry.error(seen.radiance(network), seen.photo, seen.color, seen.views),
            )

        rates: Rates = [
            ([network.gain_grid.table], 0.02),
            (list(network.gain.parameters()), 0.004),
            (list(network.lobes.parameters()), 0.01),
        ]
        learn_photos(draw, field_photo_phase(self._settings), rates, steps, self._trainer)
        is_shown = network.lobe_shares(self._anywhere.materials[::16]).quantile(0.95, 0).max() > _LEAST_LOBE_SHARE
        return network.arrays() if is_shown else weights.without_extra_lobes(network.arrays())
