"""The unknown environment maps, and the patches of sky that stand for them while shading."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn

from relit.core import envmap
from relit.core.arrays import Array, normalized, sphere_spiral
from relit.fit.light.groups import LightGroups
from relit.shading.patches import split_by_energy
from relit.shading.suns import angular_variance

_HEIGHTS = (4, 8, 16, 32, 64, 128)
_COLOURED_HEIGHT = 32  # finer levels change brightness alone
_FINER = 3  # patches of a turning map to one cell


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

    def log_radiance(self, *heights: int) -> list[Tensor]:
        """(groups, 3, height, 2 height) for each height."""
        pyramid = [self.levels[0]]
        for level in list(self.levels)[1 : _HEIGHTS.index(max(heights)) + 1]:
            pyramid.append(_doubled(pyramid[-1]) + level)
        chosen = (pyramid[_HEIGHTS.index(height)] for height in heights)
        return [maps if self.saturation == 1 else maps.mean(1, True).lerp(maps, self.saturation) for maps in chosen]


def texel_energy(radiance: Tensor) -> Tensor:
    """(..., H, 2H) radiance times each texel's solid angle."""
    return radiance * radiance.new_tensor(envmap.texel_solid_angles(radiance.shape[-2]))


def as_maps(radiance: Tensor) -> Array:
    """(groups, 3, H, W) -> (groups, H, W, 3)."""
    return np.ascontiguousarray(radiance.detach().permute(0, 2, 3, 1).numpy())


@dataclass(frozen=True, eq=False)
class Patches:
    """The sky as K patches that follow the maps' energy: small at a sun, large where it is dark.

    Photos under one fixed light share a set of them. A light that turns has a set for each photo: its finer patches
    fall into even cells of the world, and each cell shines from the middle of its own light.
    """

    directions: Array  # (K, 3), along which shadows are traced
    lights: Array  # (sets, 4, K) directions and angular variances; one set stands for all
    set_of_photo: Array
    labels: Tensor  # the patch of each texel
    turned: tuple[Tensor, Tensor] | None = None  # each photo's group, and (P, fine patches) cells

    def to(self, device: str) -> "Patches":
        """So that `power` takes maps that are there."""
        turned = self.turned and (self.turned[0].to(device), self.turned[1].to(device))
        return replace(self, labels=self.labels.to(device), turned=turned)

    def power(self, radiance: Tensor) -> Tensor:
        """(sets, 3, K) irradiances."""
        energy = texel_energy(radiance).flatten(2)
        count = len(self.directions) if self.turned is None else self.turned[1].shape[1]
        power = energy.new_zeros(*radiance.shape[:2], count).scatter_add(2, self.labels.expand_as(energy), energy)
        if self.turned is None:
            return power
        groups, cells = self.turned
        empty = energy.new_zeros(len(groups), 3, len(self.directions))
        return empty.scatter_add(2, cells[:, None].expand(-1, 3, -1), power.index_select(0, groups))


def choose_patches(maps: Array, groups: LightGroups, count: int, rng: np.random.Generator) -> Patches:
    """The patches differ at every call, so that their edges leave no mark."""
    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    # Each group weighs alike, however bright its light.
    brightness = np.sum([sky.sum(-1) / envmap.mean_radiance(sky).sum() for sky in maps], 0)
    lights, labels = split_by_energy(brightness, _FINER * count if groups.turning else count, turn, fine_suns=True)
    if not groups.turning:
        return Patches(lights[:3].T, lights[None], groups.of_photo.astype(np.int32), torch.from_numpy(labels))
    energy = [np.bincount(labels, (sky.sum(-1) * envmap.texel_solid_angles(len(sky))).ravel()) for sky in maps]
    directions, cells, sets = sphere_spiral(count) @ turn, [], []
    for group, map_from_world in zip(groups.of_photo, groups.map_from_world, strict=True):
        turned = lights[:3].T @ map_from_world
        cells.append((turned @ directions.T).argmax(1))
        columns = *(turned.T * (1 - lights[3])), np.ones(len(turned))
        *sums, total = (np.bincount(cells[-1], energy[group] * column, count) for column in columns)
        centres = np.where(total[:, None] > 0, np.column_stack(sums) / np.maximum(total, 1e-300)[:, None], directions)
        sets.append([*normalized(centres).T, angular_variance(centres) + 1e-5])
    turned_cells = torch.from_numpy(groups.of_photo), torch.from_numpy(np.array(cells))
    each = np.arange(len(sets), dtype=np.int32)
    return Patches(directions, np.array(sets, np.float32), each, torch.from_numpy(labels), turned_cells)
