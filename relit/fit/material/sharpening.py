"""The last word on the base colour.

In the fit each texel meets a few dozen pixels, one at a time, which leaves edges soft and flat paint grainy. With the
shading held still, colour is linear, so steps on very many pixels at once are cheap. They also model each pixel's own
blur, which the texture would otherwise keep.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from relit.capture.pixels import Rig
from relit.core.arrays import Array
from relit.fit.loop import cosine_decay
from relit.fit.material.field import MaterialField
from relit.fit.material.observations import pixel_taps
from relit.fit.material.rounds import Round
from relit.fit.photometry import Photometry, robust
from relit.kernels.adam import Adam
from relit.kernels.texture import Texture

_SHADED_AT_ONCE = 1 << 15
_PARTS = 4  # a step takes one of this many parts of the pixels
_TAP_WEIGHTS = torch.tensor([1 / 3, 2 / 9, 2 / 9, 2 / 9])
_CURVE, _DARKEST = 0.42, 0.03  # colours are fitted under this power, so that dark ones move as readily as bright
_EDGE = 0.05  # a change between texels that is larger than this costs little more
_DOUBTFUL = 0.06  # the unevenness at which a pixel counts half


@dataclass(frozen=True, eq=False)
class ShadedPixels:
    """A pixel's radiance is `slope` times the base colour under it, plus `offset`."""

    photo: Array  # (N,)
    color: Array  # (N, 3), as photographed
    taps: Array  # (N, 4, 2), as `observations.pixel_taps` gives them
    slope: Array  # (N, 3)
    offset: Array  # (N, 3)
    unevenness: Array  # (N,) of the light around the pixel; a shadow's edge is never placed exactly


@torch.no_grad()
def shade_pixels(traced: Round, field: MaterialField, radiance: Tensor, jacobians: Array, rig: Rig) -> ShadedPixels:
    seen = traced.seen
    taps, (slope, offset) = np.empty((len(seen), 4, 2), np.float32), np.empty((2, len(seen), 3), np.float32)
    for rows in np.array_split(np.arange(len(seen)), len(seen) // _SHADED_AT_ONCE + 1):
        batch = seen[rows]
        material = field(torch.from_numpy(batch.points), torch.from_numpy(batch.uvs))
        color = material.base_color.requires_grad_()
        with torch.enable_grad():
            predicted, _ = traced.shade(rows, material, color, torch.from_numpy(batch.normals), radiance)
            (by_color,) = torch.autograd.grad(predicted.sum(), color)
        slope[rows], offset[rows] = by_color.numpy(), (predicted - by_color * color).numpy()
        taps[rows] = pixel_taps(batch, jacobians.take(batch.face, 0), rig)
    unevenness = (
        np.zeros(len(seen), np.float32) if traced.unknown is None else traced.unknown.unevenness(seen, radiance)
    )
    return ShadedPixels(seen.photo, seen.color, taps, slope, offset, unevenness)


class Sharpening:
    def __init__(self, base_color: Array, pixels: ShadedPixels, photometry: Photometry, steps: int) -> None:
        self._pixels, self._photometry, self._steps = pixels, photometry, steps
        self._start = (torch.from_numpy(base_color) ** _CURVE).clamp(min=_DARKEST)
        self._value, self._texture = nn.Parameter(self._start.clone()), Texture(len(base_color))
        self._adam = Adam([([self._value], 0.025)])
        self.state, self.restore = self._adam.state, self._adam.restore
        self._smoothing = 0.3 * min(1, np.sqrt(len(pixels.photo) / 2) / len(base_color))
        with torch.no_grad():
            self._scale = max(0.01, 3 * self._error(self._start ** (1 / _CURVE), np.s_[::16]).abs().median().item())

    @property
    def base_color(self) -> Array:
        return self._value.detach().numpy() ** (1 / _CURVE)

    def _error(self, color: Tensor, rows: slice) -> Tensor:
        photo, seen, taps, slope, offset, _ = (np.ascontiguousarray(a[rows]) for a in vars(self._pixels).values())
        self._texture.texels.data[..., :3] = color.detach()
        mixed = _TAP_WEIGHTS @ self._texture(torch.from_numpy(taps).view(-1, 2)).view(-1, len(_TAP_WEIGHTS), 4)
        return self._photometry.error(mixed[:, :3] * torch.from_numpy(slope) + torch.from_numpy(offset), photo, seen)

    def step(self, index: int, rng: np.random.Generator) -> float:
        value, rows = self._value, np.s_[index % _PARTS :: _PARTS]
        color, trust = value ** (1 / _CURVE), 1 / (1 + (self._pixels.unevenness[rows] / _DOUBTFUL) ** 2)
        misfit = robust(self._error(color, rows), self._scale).sum(-1) * torch.from_numpy(trust)
        (_PARTS * misfit.sum()).backward()
        pull = self._texture.texels.grad
        assert pull is not None
        across, down = value[:-1, 1:] - value[:-1, :-1], value[1:, :-1] - value[:-1, :-1]
        change = ((across.square() + down.square()).sum(-1) + 1e-5).sqrt()
        prior = self._smoothing * _EDGE * (change / _EDGE).log1p().sum() + 0.1 * (value - self._start).square().sum()
        (prior + (color * pull[..., :3]).sum()).backward()
        pull.zero_()
        self._adam.step(cosine_decay(index / self._steps, floor=0.02, warm_up=0.1))
        value.data.clamp_(_DARKEST, 1)
        return misfit.sum().item() / max(len(misfit), 1)
