"""Training the `nerv` model."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from relit.core.arrays import Array, normalized
from relit.core.settings import TrainSettings
from relit.fit.camera.photometry import robust
from relit.fit.light.groups import known_emitters
from relit.fit.loop import Trainer
from relit.geometry.sdf_tracing import ray_starts, trace_density
from relit.geometry.volume_rendering import sample_rays
from relit.io.files import write_json
from relit.kernels.adam import Adam
from relit.models.volume.direct import DirectFit, DirectInputs
from relit.models.volume.nerv.loading import LEAST_WEIGHT
from relit.models.volume.nerv.network import NervNetwork
from relit.models.volume.nerv.shading import Shaded, as_bouncing, bounce_hits, direct_light
from relit.models.volume.stored import CHOICES_FILE, save_network, save_shape
from relit.models.volume.volume_frame import mean_surface

_RAYS, _BOUNCE_RAYS, _SIGHT_RAYS = 2048, 4, 4
_VISIBILITY_ALONE = 96  # steps; colour fitted before shadows are known would keep them for good


class NervFit(DirectFit):
    shape_rate, eikonal, bending = 0.02, 0.0002, 0.0006

    def __init__(self, inputs: DirectInputs, settings: TrainSettings, seed: int, device: str) -> None:
        emitters = known_emitters(inputs.photos, per_lamp=4, per_map=32)
        assert emitters is not None
        super().__init__(inputs, emitters, settings.volume_steps * 2 // 3 + 1, seed)
        torch.manual_seed(seed)
        self.network, self._bouncing = NervNetwork().to(device), settings.nerv_bounce
        self._emitters, network = emitters, self.network
        grids = [network.albedo_grid.table, network.roughness_grid.table, network.visibility_grid.table]
        self.adam = Adam([(grids, 0.02), (network.visibility.parameters(), 0.005)])

    def loss(self, progress: float, rng: np.random.Generator) -> Tensor:
        rays, volume = self.draw(_RAYS, 16, rng), self.field.volume
        every = sample_rays(self.field, rays.origins, rays.directions, None, rng.random(len(rays), "f"), LEAST_WEIGHT)
        shown, samples = every.showing()
        loss = 0.02 * robust(every.opacity - rays.mask, 0.1).mean()
        if not len(shown):
            return loss
        points, normals = mean_surface(samples)
        photo, places, facing = rays.pixels.photo[shown], points.detach().numpy(), normals.detach().numpy()
        loss = loss + 0.01 * self._sight_loss(places, facing, photo, rng)
        if progress < min(_VISIBILITY_ALONE / self.steps, 0.4):
            return loss
        reflectance = samples.blend(self.network.reflectance(samples.points))
        at = Shaded(places, normals, torch.from_numpy(-rays.directions[shown]), reflectance)
        radiance = direct_light(self.network, volume, at, self._emitters[photo])[0].sum(1)
        if self._bouncing:
            radiance = radiance + reflectance[:, :3] * self._bounced(places, facing, photo, rng)
        predicted, wanted = (x / (1 + x) for x in self.photometry.pair(radiance, photo, rays.color[shown]))
        loss = loss + 0.2 * (robust(predicted - wanted, 0.02) * rays.mask[shown, None]).sum() / len(rays)
        beside = self.network.reflectance(points + 0.015 * torch.from_numpy(rng.standard_normal(places.shape, "f")))
        return loss + (robust(reflectance - beside, 0.005) * torch.tensor([0.004, 0.004, 0.004, 0.02])).mean()

    def _sight_loss(self, points: Array, normals: Array, photo: Array, rng: np.random.Generator) -> Tensor:
        """Against values marched through the density: mostly from the surface, and some from anywhere near it."""
        volume, count = self.field.volume, len(points)
        directions = normalized(rng.standard_normal((count, _SIGHT_RAYS, 3), "f") + 0.7 * normals[:, None])
        directions[:, :1] = self._emitters[photo].one_each(count, rng).arriving(points).directions
        origins = ray_starts(volume, points, normals, directions)
        origins[::16] += 0.1 * np.abs(rng.standard_normal((len(origins[::16]), 1, 1), "f")) * normals[::16, None]
        depth, length = map(torch.from_numpy, trace_density(volume, origins, directions))
        logit, predicted = self.network.sight(volume, origins, directions)
        through = (-depth).exp()
        missed = ((predicted + 0.03).log() - (length + 0.03).log()).abs() * (1 - through)
        return nn.functional.binary_cross_entropy_with_logits(logit, through) + 0.3 * missed.mean()

    @torch.no_grad()
    def _bounced(self, points: Array, normals: Array, photo: Array, rng: np.random.Generator) -> Tensor:
        """(N, 3) mean radiance that arrives from the object."""
        network, volume, total = self.network, self.field.volume, torch.zeros(len(points), 3)
        rows, weights, hits = bounce_hits(
            network, volume, points, normals, _BOUNCE_RAYS, rng.random((2, len(points)), "f")
        )
        if not len(rows):
            return total
        emitters = self._emitters[photo[rows]].one_each(len(rows), rng)
        radiance = direct_light(network, volume, as_bouncing(network, volume, hits), emitters)[0][:, 0]
        return total.index_add(0, torch.from_numpy(rows), radiance * torch.from_numpy(weights[:, None]))


def fit(inputs: DirectInputs, settings: TrainSettings, trainer: Trainer, out: Path) -> None:
    fitted = NervFit(inputs, settings, trainer.seed, trainer.device)
    trainer.run("reflectance and visibility", fitted, fitted.steps)
    save_shape(out, fitted.field.volume)
    save_network(out, fitted.network)
    write_json(out / CHOICES_FILE, {"bounce": settings.nerv_bounce})
