"""Comparing a prediction with a photo: each photo's own gain, its camera's response, and clipping."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from relit.bundle.capture import Photo
from relit.capture.pixels import Rig
from relit.core.arrays import Array
from relit.core.color import GAMMA, TOE
from relit.fit.camera.photometry_kernels import errors
from relit.fit.camera.response import Response
from relit.fit.camera.unevenness import Unevenness
from relit.kernels.launch import Buffer, contiguous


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
        self.log_gain.data = self._beside(gains).float().log() - self.known_log_gain

    def error(
        self, radiance: Tensor, photo: Buffer, seen: Buffer, views: Buffer = None, unevenness: Tensor | None = None
    ) -> Tensor:
        """(N, 3) perceptual differences. `views`, which point towards the camera, bring in its response."""
        blank, response = radiance.new_zeros(len(photo), 3), None if views is None else self.response
        lens, known = blank.new_zeros(len(self.log_gain), 5), blank.new_ones(len(self.log_gain), 5)
        if response is not None:
            lens = torch.cat([response.vignetting.index_select(0, response.lens), response.amplitudes()], 1)
            known = torch.column_stack([response.axes, response.corners, response.white])
        rows = torch.cat([self.gains(), lens], 1), torch.cat([known, self.clip_level], 1)
        photo, seen, views = map(self._beside, (photo, seen, blank if views is None else views))
        pixels = photo.int(), contiguous(seen), contiguous(views)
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
        index, wanted = self._beside(photo), self._beside(seen).float()
        predicted = radiance * self.gains().index_select(0, index)
        if self.response is not None and views is not None:
            predicted = self.response.toned(predicted * self.response.falloff(index, self._beside(views)), index)
        return torch.where(self.clipped(photo, wanted) & (predicted > wanted), wanted, predicted), wanted

    def clipped(self, photo: Buffer, seen: Tensor) -> Tensor:
        return seen >= 0.99 * self.clip_level.index_select(0, self._beside(photo))

    def _beside(self, values: Buffer) -> Tensor:
        return torch.as_tensor(values).to(self.log_gain.device)

    def spread(self) -> Tensor:
        """Most captures have one exposure, and a free gain would soak up real changes of shading."""
        return robust(self.log_gain - self.log_gain.median(0).values, 0.002).mean()
