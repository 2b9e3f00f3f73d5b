"""Comparing a prediction with a photo: each photo's own gain, its camera's response, and clipping."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from relit.bundle.capture import Photo
from relit.capture.pixels import Rig
from relit.core.arrays import Array
from relit.core.color import GAMMA, TOE
from relit.fit.camera.photometry_kernels import errors
from relit.fit.camera.response import Response
from relit.fit.camera.unevenness import Unevenness
from relit.kernels.launch import contiguous


def perceptual(radiance: Tensor) -> Tensor:
    return (radiance.clamp(min=-TOE / 2) + TOE) ** GAMMA


def robust(error: Tensor, scale: float) -> Tensor:
    """Quadratic below `scale` and linear above, so that what the model cannot explain does not steer it."""
    return (error.square() + scale**2).sqrt() - scale


class Photometry(nn.Module):
    """An exposure and white balance for each photo. What is learned averages to one, so the light keeps its level."""

    known_log_gain: Tensor
    clip_level: Tensor

    def __init__(self, photos: Sequence[Photo], response: Response | None = None) -> None:
        super().__init__()
        self.response, self.unevenness = response, Unevenness(Rig([photo.camera for photo in photos]))
        self.log_gain = nn.Parameter(torch.zeros(len(photos), 3))
        known = torch.tensor([[photo.exposure] for photo in photos], dtype=torch.float32).log()
        self.register_buffer("known_log_gain", known)
        self.register_buffer("clip_level", torch.tensor([[photo.clip_level] for photo in photos], dtype=torch.float32))

    def gains(self) -> Tensor:
        return (self.known_log_gain + self.log_gain - self.log_gain.mean(0)).exp()

    def set_gains(self, gains: Array) -> None:
        self.log_gain.data = torch.from_numpy(gains).float().log() - self.known_log_gain

    def error(
        self, radiance: Tensor, photo: Array, seen: Array, views: Array | None = None, unevenness: Tensor | None = None
    ) -> Tensor:
        """(N, 3) perceptual differences. `views`, which point towards the camera, bring in its response."""
        blank, response = torch.zeros(len(photo), 3), None if views is None else self.response
        lens, known = torch.zeros(len(self.log_gain), 5), torch.ones(len(self.log_gain), 5)
        if response is not None:
            lens = torch.cat([response.vignetting.index_select(0, response.lens), response.amplitudes()], 1)
            known = torch.column_stack([response.axes, response.corners, response.white])
        rows = torch.cat([self.gains(), lens], 1), torch.cat([known, self.clip_level], 1)
        pixels = photo.astype(np.int32), contiguous(seen), contiguous(blank if views is None else views)
        return errors(radiance, blank if unevenness is None else unevenness, *rows, *pixels, response is not None)

    def error_plain(
        self, radiance: Tensor, photo: Array, seen: Array, views: Array | None, unevenness: Tensor
    ) -> Tensor:
        predicted, wanted = self.pair(radiance * unevenness.exp(), photo, seen, views)
        return perceptual(predicted) - perceptual(wanted)

    def noisy_error(self, radiance: Tensor, photo: Array, seen: Array) -> Tensor:
        """The same to first order, but linear in the prediction, whose noise then adds no bias."""
        predicted, wanted = self.pair(radiance, photo, seen)
        return (predicted - wanted) * GAMMA * perceptual(wanted + 0.03) / (wanted + 0.04)

    def pair(self, radiance: Tensor, photo: Array, seen: Array, views: Array | None = None) -> tuple[Tensor, Tensor]:
        """A clipped channel only says "at least this bright", so a brighter prediction agrees with it."""
        index, wanted = torch.from_numpy(photo), torch.from_numpy(seen.astype(np.float32))
        predicted = radiance * self.gains().index_select(0, index)
        if self.response is not None and views is not None:
            predicted = self.response.toned(predicted * self.response.falloff(index, torch.from_numpy(views)), index)
        return torch.where(self.clipped(photo, wanted) & (predicted > wanted), wanted, predicted), wanted

    def clipped(self, photo: Array, seen: Tensor) -> Tensor:
        return seen >= 0.99 * self.clip_level.index_select(0, torch.from_numpy(photo))

    def spread(self) -> Tensor:
        """Most captures have one exposure, and a free gain would soak up real changes of shading."""
        return robust(self.log_gain - self.log_gain.median(0).values, 0.002).mean()
