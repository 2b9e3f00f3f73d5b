"""The correction that the photos make to the recovered lights while `nrtf` learns from them."""

import numpy as np
import torch
from torch import Tensor, nn

from relit.core import envmap
from relit.core.arrays import Array
from relit.core.lights import EnvironmentLight

_GAIN_MAP_HEIGHT = 16  # the paper's maps are 32 x 16


class LightCorrection(nn.Module):
    """A coarse map of gains on each recovered light."""

    def __init__(self, groups: int) -> None:
        super().__init__()
        self.log_gain = nn.Parameter(torch.zeros(max(groups, 1) * 2 * _GAIN_MAP_HEIGHT**2, 3))

    def texels(self, group: Array, directions: Array) -> Tensor:
        """Rows of `log_gain` for directions in the maps' own axes."""
        u, v = envmap.uv_from_direction(directions)
        row, column = (v * _GAIN_MAP_HEIGHT).astype(int), (u * 2 * _GAIN_MAP_HEIGHT).astype(int)
        place = row.clip(0, _GAIN_MAP_HEIGHT - 1) * 2 * _GAIN_MAP_HEIGHT + column % (2 * _GAIN_MAP_HEIGHT)
        return torch.from_numpy(group * 2 * _GAIN_MAP_HEIGHT**2 + place)

    def forward(self, texels: Tensor) -> Tensor:
        return self.log_gain.exp().index_select(0, texels.ravel()).view(*texels.shape, 3)

    def applied(self, lights: dict[str, EnvironmentLight]) -> dict[str, EnvironmentLight]:
        gains = self.log_gain.detach().exp().view(-1, _GAIN_MAP_HEIGHT, 2 * _GAIN_MAP_HEIGHT, 3).numpy()[: len(lights)]
        return {
            name: EnvironmentLight(light.radiance * envmap.resample(gain, len(light.radiance)))
            for (name, light), gain in zip(lights.items(), gains, strict=True)
        }


def light_levels(lights: dict[str, EnvironmentLight]) -> Tensor | None:
    maps = [envmap.resample(light.radiance, _GAIN_MAP_HEIGHT).reshape(-1, 3) for light in lights.values()]
    return torch.from_numpy(np.concatenate([sky / max(sky.mean(), 1e-12) for sky in maps])) if maps else None
