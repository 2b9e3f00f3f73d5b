"""Training the `nerv` model."""

from functools import cache, partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from relit.core.arrays import Array, normalized
from relit.core.devices import chosen_device
from relit.core.settings import TrainSettings
from relit.fit.light.groups import known_emitters
from relit.fit.loop import Trainer
from relit.geometry.sdf_tracing import ray_starts, trace_density
from relit.io.files import write_json
from relit.kernels.adam import Adam
from relit.models.networks import learning_rates
from relit.models.volume.frame import mean_surface
from relit.models.volume.nerv import losses
from relit.models.volume.nerv.loading import LEAST_WEIGHT
from relit.models.volume.nerv.network import NervNetwork
from relit.models.volume.nerv.shading import ShadingPoints, bounce_hits, bounce_points, direct_light
from relit.models.volume.shape import CHOICES_FILE
from relit.models.volume.training import VolumeFit, VolumeInputs, nearby
from relit.shading.emitters import Emitters

_RAYS, _BOUNCE_RAYS, _VISIBILITY_RAYS = 2048, 4, 4


class NervFit(VolumeFit[losses.NervStep]):
    network: NervNetwork
    emitters: Emitters

    def __init__(self, inputs: VolumeInputs, settings: TrainSettings, seed: int) -> None:
        super().__init__(inputs, known_emitters(inputs.photos, 4, 32), settings.volume_steps * 2 // 3 + 1, seed)
        torch.manual_seed(seed)
        self.network, self._bouncing = NervNetwork().to(chosen_device()), settings.nerv_bounce
        self.terms, self.shape = losses.terms(self.steps), losses.SHAPE
        self.adam = Adam(learning_rates(self.network, grids=0.02, layers=0.005))

    def render(self, progress: float, rng: np.random.Generator) -> losses.NervStep | None:
        rays = self.draw(_RAYS, 16, rng)
        opacity_error, shown, samples = self.march(rays, LEAST_WEIGHT, rng)
        if not len(shown):
            return None
        photo, (points, normals) = rays.pixels.photo[shown], mean_surface(samples)
        reflectance = samples.blend(self.network.reflectance(samples.points))
        at = ShadingPoints(points.detach().numpy(), normals, torch.from_numpy(-rays.directions[shown]), reflectance)
        error = partial(self._error, at, photo, rays.color[shown], rng)
        change = cache(lambda: reflectance - self.network.reflectance(nearby(points, rng)))
        return losses.NervStep(opacity_error, rays.mask[shown], *self._visibility(at, photo, rng), error, change)

    def _visibility(
        self, at: ShadingPoints, photo: Array, rng: np.random.Generator
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """As predicted and as marched through the density: mostly from the surface, and some from anywhere near it."""
        volume, count, normals = self.field.volume, len(photo), at.normals.detach().numpy()
        directions = normalized(rng.standard_normal((count, _VISIBILITY_RAYS, 3), "f") + 0.7 * normals[:, None])
        directions[:, :1] = self.emitters[photo].one_each(count, rng).arriving(at.points).directions
        origins = ray_starts(volume, at.points, normals, directions)
        origins[::16] += 0.1 * np.abs(rng.standard_normal((len(origins[::16]), 1, 1), "f")) * normals[::16, None]
        depth, length = map(torch.from_numpy, trace_density(volume, origins, directions))
        return *self.network.predict_visibility(volume, origins, directions), (-depth).exp(), length

    def _error(self, at: ShadingPoints, photo: Array, color: Array, rng: np.random.Generator) -> Tensor:
        radiance = direct_light(self.network, self.field.volume, at, self.emitters[photo])[0].sum(1)
        if self._bouncing:
            radiance = radiance + at.reflectance[:, :3] * self._bounced(at, photo, rng)
        predicted, wanted = (x / (1 + x) for x in self.photometry.pair(radiance, photo, color))
        return predicted - wanted

    @torch.no_grad()
    def _bounced(self, at: ShadingPoints, photo: Array, rng: np.random.Generator) -> Tensor:
        """(N, 3) mean radiance that arrives from the object."""
        network, volume, total = self.network, self.field.volume, torch.zeros(len(photo), 3)
        rows, weights, hits = bounce_hits(network, volume, at, _BOUNCE_RAYS, rng.random((2, len(photo)), "f"))
        if not len(rows):
            return total
        emitters = self.emitters[photo[rows]].one_each(len(rows), rng)
        radiance = direct_light(network, volume, bounce_points(network, volume, hits), emitters)[0][:, 0]
        return total.index_add(0, torch.from_numpy(rows), radiance * torch.from_numpy(weights[:, None]))


def fit(inputs: VolumeInputs, settings: TrainSettings, trainer: Trainer, out: Path) -> None:
    NervFit(inputs, settings, trainer.seed).run("reflectance and visibility", trainer, out)
    write_json(out / CHOICES_FILE, {"bounce": settings.nerv_bounce})
