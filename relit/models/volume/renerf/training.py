"""Training the `renerf` model (section 3.5)."""

from copy import deepcopy
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from relit.core.arrays import Array
from relit.core.devices import chosen_device
from relit.core.lights import known_in, lamps_in
from relit.core.settings import TrainSettings
from relit.fit.light.groups import known_emitters
from relit.fit.loop import Trainer
from relit.geometry.sdf_tracing import trace_surface
from relit.io.files import write_arrays, write_json
from relit.kernels.adam import Adam
from relit.models.networks import learning_rates
from relit.models.volume.frame import mean_surface
from relit.models.volume.renerf import losses
from relit.models.volume.renerf.lamps import lamp_index, lamp_places
from relit.models.volume.renerf.loading import LAMPS_FILE, LEAST_WEIGHT
from relit.models.volume.renerf.network import TransportNetwork, optical_depth
from relit.models.volume.shape import CHOICES_FILE
from relit.models.volume.training import PhotoRays, VolumeFit, VolumeInputs
from relit.shading.emitters import Emitters

_RAYS = 2048
_LAMP_POINTS = {0.0: 1, 0.3: 2, 0.6: 3}  # from each share of the training on
_PUBLISHED_LAMP_POINTS = {0.0: 1, 0.75: 3}
_MAP_CELLS = 16


def _srgb(linear: Tensor) -> Tensor:
    return torch.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear.clamp(min=0.003) ** (1 / 2.4) - 0.055)


class RenerfFit(VolumeFit[losses.RenerfStep]):
    network: TransportNetwork

    def __init__(self, inputs: VolumeInputs, settings: TrainSettings, seed: int) -> None:
        super().__init__(inputs, known_emitters(inputs.photos, 3, _MAP_CELLS), settings.volume_steps, seed)
        torch.manual_seed(seed)
        self.network, self._near = TransportNetwork(settings.published).to(chosen_device()), settings.near_lamps
        self.terms, self.shape = losses.terms(settings.keep_depth), losses.SHAPE
        self.places = lamp_places(inputs.photos)
        self.log_strength = nn.Parameter(torch.zeros(len(self.places)))
        points = _PUBLISHED_LAMP_POINTS if settings.published else _LAMP_POINTS
        self._lamps = {start: self._emitters(inputs, count) for start, count in points.items()}
        self._depths, self._start = self._measured_depths(inputs), deepcopy(inputs.volume)
        self.adam = Adam([*learning_rates(self.network, grids=0.015, layers=0.006), ([self.log_strength], 0.005)])

    def _emitters(self, inputs: VolumeInputs, count: int) -> tuple[Emitters, Tensor]:
        """A set for each photo, and the lamp that each emitter belongs to; a map's, which come last, have none."""
        emitters = Emitters.stacked([Emitters.of(known_in(photo.lights), count, _MAP_CELLS) for photo in inputs.photos])
        owner = np.full(emitters.rows.shape[:2], len(self.places))
        for row, photo in zip(owner, inputs.photos, strict=True):
            lamps = lamps_in(photo.lights)
            counts = [len(Emitters.of([lamp], count, 0)) for lamp in lamps]
            row[: sum(counts)] = np.repeat([lamp_index(self.places, lamp) for lamp in lamps], counts)
        return emitters if self._near else emitters.as_distant(), torch.from_numpy(owner)

    def _measured_depths(self, inputs: VolumeInputs) -> Array:
        """For each training pixel; zero where there is none."""
        depths = np.zeros(len(self.pixels), np.float32)
        for index, photo in enumerate(inputs.photos):
            if (depth := photo.depth()) is not None:
                rows = slice(*np.searchsorted(self.pixels.photo, [index, index + 1]))
                depths[rows] = depth[self.pixels.place[rows, 1], self.pixels.place[rows, 0]]
        return depths

    def gains(self) -> Tensor:
        """They average to one, so the volume keeps the units of the lamps as given."""
        return (self.log_strength - self.log_strength.sum() / max(len(self.places), 1)).exp()

    def render(self, progress: float, rng: np.random.Generator) -> losses.RenerfStep | None:
        rays = self.draw(_RAYS, 4, rng)
        opacity_error, shown, samples = self.march(rays, LEAST_WEIGHT, rng)
        if not len(shown):
            return None
        every, owner = self._lamps[max(start for start in self._lamps if start <= progress)]
        photo, ray, (points, normals) = rays.pixels.photo[shown], samples.ray.numpy(), mean_surface(samples)
        # A ray's samples share the shadow of its mean point, but each has its own direction and distance to a lamp.
        depth = optical_depth(self.field.volume, points, normals, every[photo])
        arrivals = every[photo[ray]].arriving(samples.points.numpy())
        features = self.network.features(samples.points, samples.normals)
        views = torch.from_numpy(-rays.directions[shown[ray]])
        diffuse, specular, coefficients = self.network(features, samples.normals, views, arrivals, depth[ray])
        gains = torch.cat([self.gains(), torch.ones(1)])[owner[:, : depth.shape[1]]]
        irradiance = (
            torch.from_numpy(arrivals.irradiance) * gains.index_select(0, torch.from_numpy(photo[ray]))[..., None]
        )
        radiance = samples.blend(((diffuse + specular) * irradiance).sum(1))
        predicted, wanted = self.photometry.pair(radiance, photo, rays.color[shown])
        error = _srgb(predicted * samples.opacity[:, None]) - _srgb(wanted * rays.mask[shown, None])
        depth_error = partial(self._depth_error, rays, shown, points)
        return losses.RenerfStep(opacity_error, error, depth_error, coefficients, self.log_strength, self.network)

    def _depth_error(self, rays: PhotoRays, shown: Array, points: Tensor) -> Tensor:
        """Without a depth map, the depth is that of the shape that training began with."""
        origins, directions = rays.origins[shown], rays.directions[shown]
        cosine = -(directions * self.rig.rotations[rays.pixels.photo[shown], :, 2]).sum(1)
        measured = self._depths[rays.rows[shown]] / cosine
        wanted = np.where(measured > 0, measured, trace_surface(self._start, origins, directions)[0])
        known = np.flatnonzero(np.isfinite(wanted) & (rays.mask[shown].numpy() > 0.98))
        reached = ((points - torch.from_numpy(origins)) * torch.from_numpy(directions)).sum(-1)
        return reached[known] - torch.from_numpy(wanted[known])


def fit(inputs: VolumeInputs, settings: TrainSettings, trainer: Trainer, out: Path) -> None:
    fitted = RenerfFit(inputs, settings, trainer.seed)
    fitted.run("volume and transport", trainer, out)
    gains, near = fitted.gains().detach().numpy(), np.array([settings.near_lamps], "f")
    write_arrays(out / LAMPS_FILE, {"places": fitted.places, "gains": gains, "near": near})
    write_json(out / CHOICES_FILE, {"published": settings.published})
