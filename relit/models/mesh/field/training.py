"""Training the `field` model.

Bounced light is learned from the OLAT samples. The photos then teach gains on direct light: a gain multiplies
whatever light arrives, so it carries over to new lights, and the OLAT term keeps it near one.
"""

from pathlib import Path

import numpy as np
import torch

from relit.bundle.assets import save_lights
from relit.core.arrays import Array
from relit.core.devices import chosen_device
from relit.core.settings import TrainSettings
from relit.fit.loop import Trainer
from relit.io.files import write_arrays
from relit.models.mesh.field import weights
from relit.models.mesh.field.loading import VISIBILITY_FILE, save_weights
from relit.models.mesh.field.network import FieldNetwork, describe
from relit.models.mesh.field.photos import PhotoShader
from relit.models.mesh.field.visibility import Visibility, bake_visibility
from relit.models.mesh.losses import TransferStep, field_photo_phase, relative_error
from relit.models.mesh.phases import Learner, LightCorrection, PhotoPoints, TrainingInputs, train_phases
from relit.models.networks import Rates

_OLAT_BATCH = 4096
_LEAST_LOBE_SHARE = 0.08


class FieldLearner(Learner):
    photo_batch = 4096

    def __init__(self, inputs: TrainingInputs, settings: TrainSettings, visibility: Visibility) -> None:
        self.network, self._inputs, self._visibility = FieldNetwork().to(chosen_device()), inputs, visibility
        surface = inputs.olat.surface(inputs.scene)
        self._described, self.photo_terms = describe(inputs.scene, surface), field_photo_phase(settings)
        self._materials = torch.from_numpy(weights.material_features(surface)[:: len(surface) // 1024 + 1])

    def rates(self, with_photos: bool) -> Rates:
        network, bounce_rate = self.network, 0.1 if with_photos else 1
        return [
            ([network.bounce_grid.table], 0.02 * bounce_rate),
            ([*network.bounce.parameters(), network.mixing], 0.005 * bounce_rate),
            ([network.gain_grid.table], 0.02),
            (list(network.gain.parameters()), 0.004),
            (list(network.lobes.parameters()), 0.01),
        ]

    def olat_step(self, index: int, rng: np.random.Generator, with_photos: bool) -> TransferStep:
        network = self.network
        rows, cells, _, indirect = self._inputs.olat.draw(self._described, _OLAT_BATCH // (1 + with_photos), rng)
        described, wanted = torch.from_numpy(rows), torch.from_numpy(indirect)
        basis = network.light_basis().index_select(0, torch.from_numpy(cells.ravel())).view(*cells.shape, -1)
        error = relative_error(basis @ network.bounce_codes(described).transpose(1, 2), wanted, floor=0.05)
        if not with_photos:
            return TransferStep(error)
        return TransferStep(error, network.log_gains(described), network.lobe_shares(self._materials))

    def photo_shader(self, points: PhotoPoints, correction: LightCorrection) -> PhotoShader:
        return PhotoShader(self.network, self._visibility, self._inputs, points, correction)

    def arrays(self, with_photos: bool) -> dict[str, Array]:
        """Extra lobes cost time in every frame, so they are dropped unless the photos showed them."""
        arrays, shares = self.network.arrays(), self.network.lobe_shares(self._materials).detach()
        shown = with_photos and shares.quantile(0.95, 0).max() > _LEAST_LOBE_SHARE
        return arrays if shown else weights.without_extra_lobes(arrays)


def fit(inputs: TrainingInputs, settings: TrainSettings, trainer: Trainer, out: Path) -> None:
    packed = trainer.checkpoints.remember(
        "visibility", lambda: {"shares": bake_visibility(inputs.scene, settings.shadow_rays)}
    )
    torch.manual_seed(trainer.seed)
    learner = FieldLearner(inputs, settings, Visibility(packed["shares"]))
    save_lights(out, train_phases(learner, inputs, settings, settings.olat_steps, trainer))
    save_weights(out, learner.arrays(settings.photo_steps > 0))
    write_arrays(out / VISIBILITY_FILE, packed)
