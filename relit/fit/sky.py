"""The unknown environment maps, and the patches of sky that stand for them while shading."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from relit.core import envmap
from relit.core.arrays import Array, sphere_spiral
from relit.fit.lighting import LightGroups
from relit.fit.photometry import robust
from relit.shading.patches import split_by_energy

_HEIGHTS = (4, 8, 16, 32, 64, 128)
_COLOURED_HEIGHT = 32  # finer levels change brightness alone


def _doubled(maps: Tensor) -> Tensor:
    wrapped = torch.cat([maps[..., -1:], maps, maps[..., :1]], -1)
    return nn.functional.interpolate(wrapped, scale_factor=2, mode="bilinear")[..., 2:-2]


class Skies(nn.Module):
    """One map for each group, as a pyramid of logarithms: coarse levels move regions, and fine ones grow a sun."""

    def __init__(self, groups: int, radiance: float) -> None:
        super().__init__()
        self.levels = nn.ParameterList(
            torch.zeros(groups, 3 if h <= _COLOURED_HEIGHT else 1, h, 2 * h) for h in _HEIGHTS
        )
        self.saturation = 1.0  # at zero, the light is grey
        self.levels[0].data += float(np.log(radiance))

    def groups(self) -> list[tuple[list[Tensor], float]]:
        return [(list(self.levels)[:3], 0.03), (list(self.levels)[3:], 0.1)]

    def log_radiance(self, height: int = _HEIGHTS[-1]) -> Tensor:
        """(groups, 3, height, 2 height)."""
        maps = self.levels[0]
        for level in list(self.levels)[1 : _HEIGHTS.index(height) + 1]:
            maps = _doubled(maps) + level
        return maps if self.saturation == 1 else maps.mean(1, keepdim=True).lerp(maps, self.saturation)

    def prior(self) -> Tensor:
        """Total variation of the logarithm (the paper's eq. 7), with a stronger pull on changes of colour."""
        maps = self.log_radiance(64)
        steps = torch.cat([maps - maps.roll(1, -1), maps.diff(dim=-2)], -2)
        grey = steps.mean(1, keepdim=True)
        return 0.002 * robust(grey, 0.05).mean() + 0.008 * robust(steps - grey, 0.02).mean()


def as_maps(radiance: Tensor) -> Array:
    """(groups, 3, H, W) -> (groups, H, W, 3)."""
    return np.ascontiguousarray(radiance.detach().permute(0, 2, 3, 1).numpy())


@dataclass(frozen=True, eq=False)
class FixedPatches:
    """Patches that follow the maps' energy: small at a sun, large where it is dark."""

    lights: Array  # (4, K) directions and angular variances
    set_of_photo: Array
    labels: Tensor  # the patch of each texel

    def power(self, radiance: Tensor) -> Tensor:
        """(sets, 3, K) irradiances."""
        energy = radiance * torch.from_numpy(envmap.texel_solid_angles(radiance.shape[2])).float()
        return torch.zeros(*radiance.shape[:2], self.lights.shape[1]).index_add(2, self.labels, energy.flatten(2))


@dataclass(frozen=True, eq=False)
class TurningPatches:
    """Even patches, fixed in the world, which each photo fills from its own turn of the map."""

    lights: Array
    set_of_photo: Array
    groups: Tensor
    places: Tensor  # (1, photos, K, 2), where each patch falls on the map, as `grid_sample` takes it

    def power(self, radiance: Tensor) -> Tensor:
        coarse = nn.functional.adaptive_avg_pool2d(radiance, (16, 32))
        wrapped = torch.cat([coarse[..., -1:], coarse, coarse[..., :1]], -1).flatten(0, 1)[None]
        seen = nn.functional.grid_sample(wrapped, self.places, padding_mode="border", align_corners=False)
        by_group = seen.view(len(radiance), 3, len(self.groups), -1)
        return by_group[self.groups, :, torch.arange(len(self.groups))] * (4 * np.pi / self.lights.shape[1])


def choose_patches(
    maps: Array, groups: LightGroups, count: int, rng: np.random.Generator
) -> FixedPatches | TurningPatches:
    """The patches differ at every call, so that their edges leave no mark."""
    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    if not groups.turning:
        lights, labels = split_by_energy(maps.sum((0, 3)), count, turn, keen=True)
        return FixedPatches(lights, groups.of_photo.astype(np.int32), torch.from_numpy(labels))
    directions = sphere_spiral(count) @ turn
    u, v = envmap.uv_from_direction(directions @ groups.map_from_world.transpose(0, 2, 1))
    places = torch.from_numpy(np.stack([(2 * u - 1) * 32 / 34, 2 * v - 1], -1)[None]).float()
    lights = np.vstack([directions.T, np.full(count, 2 / count)]).astype(np.float32, order="C")
    return TurningPatches(lights, np.arange(len(u), dtype=np.int32), torch.from_numpy(groups.of_photo), places)
