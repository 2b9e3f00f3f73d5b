"""What a camera does to the light that reaches it: vignetting, then a tone curve."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from relit.bundle.assets import load_checked
from relit.bundle.capture import Photo
from relit.core.arrays import Array
from relit.core.color import GAMMA, TOE
from relit.io.files import write_arrays

_FILE = "response.safetensors"
_SAME_FOCAL_LENGTH = 0.02
_WAVES = torch.arange(1, 4) * torch.pi


def lens_indices(photos: Sequence[Photo]) -> Array:
    """(P,) which lens took each photo: one size of frame, either way up, and nearly one focal length."""
    lenses: list[tuple[list[int], float]] = []
    indices = []
    for photo in photos:
        size, focal = sorted(photo.source_size), photo.frame_camera.fx
        alike = [at for at, (s, f) in enumerate(lenses) if s == size and abs(focal / f - 1) < _SAME_FOCAL_LENGTH]
        indices.append(alike[0] if alike else len(lenses))
        lenses += [] if alike else [(size, focal)]
    return np.array(indices)


class Response(nn.Module):
    """One for each lens. The curve keeps black and white where they are, and HDR photos have none."""

    axes: Tensor
    corners: Tensor
    lens: Tensor
    white: Tensor
    has_curve: Tensor

    def __init__(self, photos: Sequence[Photo]) -> None:
        super().__init__()
        lens, frames = lens_indices(photos), [photo.frame_camera for photo in photos]
        self.curve = nn.Parameter(torch.zeros(lens.max() + 1, len(_WAVES)))
        self.vignetting = nn.Parameter(torch.zeros(lens.max() + 1, 2))  # by the radius squared and to the fourth
        white = np.array([photo.clip_level for photo in photos])
        known = {
            "axes": [camera.rotation[:, 2] for camera in frames],
            "corners": [((c.width / c.fx) ** 2 + (c.height / c.fy) ** 2) / 4 for c in frames],
            "white": np.where(np.isfinite(white), white, 1)[:, None],
            "has_curve": np.isfinite(white)[:, None],
        }
        for name, values in known.items():
            self.register_buffer(name, torch.from_numpy(np.array(values, np.float32)), persistent=False)
        self.register_buffer("lens", torch.from_numpy(lens), persistent=False)

    def falloff(self, photo: Tensor, views: Tensor) -> Tensor:
        """(N, 1) the share of light that the lens lets through along each view."""
        square = (1 / (views * self.axes[photo]).sum(-1).square().clamp(min=0.01) - 1) / self.corners[photo]
        powers = torch.stack([square, square * square], -1)
        return (-(self.vignetting.index_select(0, self.lens[photo]) * powers).sum(-1, keepdim=True)).exp()

    def toned(self, exposed: Tensor, photo: Tensor) -> Tensor:
        """(N, 3) light on the sensor -> the photo's values, as sRGB decodes them."""
        black, span = TOE**GAMMA, (1 + TOE) ** GAMMA - TOE**GAMMA
        level = ((exposed.clamp(min=0) / self.white[photo] + TOE) ** GAMMA - black) / span
        amplitudes = self.amplitudes().index_select(0, photo)
        level = level + ((level.clamp(max=1)[..., None] * _WAVES.to(level.device)).sin() * amplitudes[:, None]).sum(-1)
        return ((level * span + black) ** (1 / GAMMA) - TOE) * self.white[photo]

    def amplitudes(self) -> Tensor:
        """(P, 3) of the sines on each photo's curve. Their slopes together stay below one, so it always rises."""
        slopes = self.curve / (1 + self.curve.abs().sum(-1, keepdim=True) ** 4) ** 0.25
        return slopes.index_select(0, self.lens) * (self.has_curve / _WAVES.to(slopes.device))

    @torch.no_grad()
    def untoned(self, values: Array, photo: int) -> Array:
        """The inverse of `toned`, for one photo."""
        if not self.has_curve[photo]:
            return values
        exposed = torch.linspace(0, 1, 4096).square() * self.white[photo]
        toned = self.toned(exposed[:, None], torch.full((len(exposed),), photo))[:, 0].numpy()
        roots = np.sqrt(np.clip(values / exposed[-1].item(), 0, 1)) * np.float32(len(exposed) - 1)
        table = np.interp(exposed.numpy(), toned, exposed.numpy()).astype(np.float32)
        return table.take((roots + np.float32(0.5)).astype(np.int32))


def save_response(folder: Path, response: Response | None) -> None:
    assert response is not None
    write_arrays(folder / _FILE, {name: value.numpy() for name, value in response.state_dict().items()})


def load_response(folder: Path, photos: Sequence[Photo]) -> Response:
    """A linear one, where a bundle of format 1 has none."""
    response = Response(photos).requires_grad_(False)
    if (folder / _FILE).exists():
        arrays = load_checked(folder / _FILE, {name: tuple(a.shape) for name, a in response.state_dict().items()})
        response.load_state_dict({name: torch.from_numpy(array) for name, array in arrays.items()})
    return response
