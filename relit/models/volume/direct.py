"""What the models that are fitted straight to the photos share in training."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from relit.bundle.capture import Photo
from relit.capture.pixels import Pixels, Rig, collect_pixels
from relit.core.arrays import Array
from relit.fit.camera.photometry import Photometry
from relit.fit.light.groups import LampBatches
from relit.fit.loop import cosine_decay
from relit.geometry.sdf import DistanceField
from relit.geometry.sdf_kernels import REACH
from relit.geometry.sdf_tracing import SOFTNESS
from relit.geometry.volume import Volume
from relit.kernels.adam import Adam
from relit.shading.emitters import Emitters

_BAND_STEPS, _SHAPE_STEPS = 60, 4  # steps between updates of each


@dataclass(frozen=True, eq=False)
class DirectInputs:
    photos: Sequence[Photo]
    volume: Volume  # the shape to start from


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


class DirectFit:
    """A distance field and a model's networks, trained together. A subclass gives these four and `loss`."""

    adam: Adam
    shape_rate: float
    eikonal: float
    bending: float

    def __init__(self, inputs: DirectInputs, emitters: Emitters | None, steps: int, seed: int) -> None:
        self.steps, self.field = steps, DistanceField(inputs.volume)
        self.rig = Rig([photo.camera for photo in inputs.photos])
        self.pixels = collect_pixels(inputs.photos, "near", seed)
        self.emitters, self._batches = emitters, LampBatches(self.pixels.photo, emitters)
        self.photometry = Photometry(inputs.photos).requires_grad_(False)

    def loss(self, progress: float, rng: np.random.Generator) -> Tensor:
        raise NotImplementedError

    def draw(self, count: int, emitters_each: int, rng: np.random.Generator) -> PhotoRays:
        rows = self._batches.draw(count, emitters_each, rng)
        pixels = self.pixels[rows]
        rgba = pixels.rgba.astype(np.float32)
        color = rgba[:, :3] / np.maximum(rgba[:, 3:], 0.05)
        return PhotoRays(rows, pixels, *self.rig.rays(pixels), color, torch.from_numpy(rgba[:, 3].copy()))

    def step(self, index: int, rng: np.random.Generator) -> float:
        progress = index / self.steps
        if not self.field.has_band or index % _BAND_STEPS == 0:
            self.field.find_band(REACH * SOFTNESS + 1.5)
        loss = self.loss(progress, rng)
        loss.backward()
        self.adam.step(cosine_decay(progress, floor=0.03))
        # The shape waits for the colours to settle, or it would bend to explain their errors.
        if index % _SHAPE_STEPS == _SHAPE_STEPS - 1:
            self.field.update(self.shape_rate * cosine_decay(progress, warm_up=0.2), self.eikonal, self.bending)
        return loss.item()

    def state(self) -> dict[str, Array]:
        return self.adam.state() | self.field.state()

    def restore(self, state: dict[str, Array]) -> None:
        self.adam.restore(state)
        self.field = DistanceField.from_state(state)
