"""What the models that are fitted straight to the photos share in training."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from relit.bundle.capture import Photo
from relit.capture.pixels import Pixels, Rig, collect_pixels
from relit.core.arrays import Array
from relit.core.lights import EnvironmentLight
from relit.fit.camera.photometry import Photometry
from relit.fit.light.groups import LampBatches
from relit.fit.loop import Trainer, cosine_decay
from relit.fit.losses.objective import Step, Term, minimise
from relit.geometry.sdf import DistanceField
from relit.geometry.sdf_kernels import REACH
from relit.geometry.sdf_tracing import SOFTNESS
from relit.geometry.volume import Volume
from relit.geometry.volume_rendering import RaySamples, sample_rays
from relit.kernels.adam import Adam
from relit.models.networks import save_network
from relit.models.volume.shape import ShapeTraining, save_shape
from relit.shading.emitters import Emitters

_BAND_STEPS, _SHAPE_STEPS = 60, 4  # steps between updates of each
_NEARBY = 0.015  # in the world


class OlatPoints(NamedTuple):
    """What surface points send along their views, under unit irradiance from each of L distant lights."""

    points: Array  # (N, 3)
    views: Array  # (N, 3)
    directions: Array  # (N, L, 3)
    radiance: Array  # (N, L, 3)


@dataclass(frozen=True, eq=False)
class VolumeInputs:
    photos: Sequence[Photo]
    volume: Volume  # the shape to start from
    lights: dict[str, EnvironmentLight] = field(default_factory=dict)  # recovered, for a model that asks for them
    gains: Array | None = None  # (P, 3) that go with those
    olat: OlatPoints | None = None  # of the material that was fitted with them


@dataclass(frozen=True, eq=False)
class PhotoRays:
    rows: Array  # of the fit's pixels
    pixels: Pixels
    origins: Array
    directions: Array
    color: Array  # (R, 3), no longer multiplied by the mask
    mask: Tensor  # (R,)

    def __len__(self) -> int:
        return len(self.origins)

    def along(self, rows: Array, lengths: Array) -> Array:
        """The points at (R,) lengths along some of the rays."""
        return self.origins[rows] + lengths[rows, None] * self.directions[rows]


class VolumeFit(ABC, Generic[Step]):
    """A distance field and a model's networks, trained together. A subclass gives these four and `render`."""

    network: nn.Module
    adam: Adam
    terms: Sequence[Term[Step]]
    shape: ShapeTraining

    def __init__(self, inputs: VolumeInputs, emitters: Emitters | None, steps: int, seed: int) -> None:
        self.steps, self.field = steps, DistanceField(inputs.volume)
        self.rig = Rig([photo.camera for photo in inputs.photos])
        self.pixels = collect_pixels(inputs.photos, "near", seed)
        self.emitters, self._batches = emitters, LampBatches(self.pixels.photo, emitters)
        self.photometry = Photometry(inputs.photos).requires_grad_(False)
        if inputs.gains is not None:
            self.photometry.set_gains(inputs.gains)

    @abstractmethod
    def render(self, progress: float, rng: np.random.Generator) -> Step | None:
        """What the losses read of one batch of rays, or None if they all missed the object."""

    def draw(self, count: int, emitters_each: int, rng: np.random.Generator) -> PhotoRays:
        rows = self._batches.draw(count, emitters_each, rng)
        pixels = self.pixels[rows]
        rgba = pixels.rgba.astype(np.float32)
        color = rgba[:, :3] / np.maximum(rgba[:, 3:], 0.05)
        return PhotoRays(rows, pixels, *self.rig.rays(pixels), color, torch.from_numpy(rgba[:, 3].copy()))

    def march(self, rays: PhotoRays, least_weight: float, rng: np.random.Generator) -> tuple[Tensor, Array, RaySamples]:
        """Each ray's opacity less its mask, the rows of the rays that show anything, and their samples."""
        every = sample_rays(self.field, rays.origins, rays.directions, None, rng.random(len(rays), "f"), least_weight)
        return every.opacity - rays.mask, *every.showing()

    def step(self, index: int, rng: np.random.Generator) -> dict[str, float]:
        progress, (rate, eikonal, bending) = index / self.steps, self.shape
        if index % _BAND_STEPS == 0:
            self.field.find_band(REACH * SOFTNESS + 1.5)
        losses = {term.loss.__name__: 0.0 for term in self.terms} | self.field.priors(eikonal, bending)
        if (rendered := self.render(progress, rng)) is not None:
            losses |= minimise(self.terms, rendered, progress)
        self.adam.step(cosine_decay(progress, floor=0.03))
        # The shape waits for the colours to settle, or it would bend to explain their errors.
        if index % _SHAPE_STEPS == _SHAPE_STEPS - 1:
            self.field.update(
                rate * cosine_decay(progress, warm_up=0.2), _SHAPE_STEPS * eikonal, _SHAPE_STEPS * bending
            )
        return losses

    def run(self, name: str, trainer: Trainer, out: Path) -> None:
        trainer.run(name, self, self.steps, _BAND_STEPS)
        save_shape(out, self.field.volume)
        save_network(out, self.network)

    def state(self) -> dict[str, Array]:
        return self.adam.state() | self.field.state()

    def restore(self, state: dict[str, Array]) -> None:
        self.adam.restore(state)
        self.field = DistanceField.from_state(state)


def nearby(points: Tensor, rng: np.random.Generator) -> Tensor:
    """A point close to each, for the priors that keep a material smooth."""
    return points + _NEARBY * torch.from_numpy(rng.standard_normal(points.shape, "f"))
