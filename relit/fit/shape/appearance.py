"""The colour field that the shape is fitted with. It is thrown away afterwards.

A free view-dependent colour can explain any wrong shape, so this one is built like reflection: fine detail is
independent of the viewer, and all that depends on the viewer comes from a surrounding light, seen in the mirror
direction and changing only slowly over the surface. Highlights then steer normals, and do not dent the surface.
"""

import torch
from torch import Tensor, nn

from relit.fit.light.groups import LightGroups
from relit.fit.shape.lamplight import Lamplight
from relit.geometry.sdf import DistanceField
from relit.geometry.volume_rendering import RaySamples
from relit.kernels.grid import scratch_grid
from relit.kernels.grid_kernels import FEATURES, GridShape
from relit.kernels.mlp import Mlp
from relit.shading.emitters import Emitters

_LIGHT = GridShape(levels=4, coarsest=3, finest=24, log2_rows=15)
_SLOW = GridShape(levels=2, coarsest=6, finest=32)


class Appearance(nn.Module):
    def __init__(self, finest_cells: int, groups: LightGroups, emitters: Emitters | None, device: str) -> None:
        super().__init__()
        self._groups = groups
        self.texture = scratch_grid(GridShape(6, 16, max(finest_cells, 32), 17 if finest_cells < 300 else 19), device)
        self.slow = scratch_grid(_SLOW, device)
        self.lights = nn.ModuleList(scratch_grid(_LIGHT, device) for _ in groups.names)
        self.reflection = Mlp(_SLOW.width + _LIGHT.width + 8, 64, 64, 6)
        self.lamplight = None if emitters is None else Lamplight(_SLOW.width, emitters)
        self.to(device)

    def groups(self) -> list[tuple[list[Tensor], float]]:
        return [
            (list(self.texture.parameters()), 0.008),
            ([*self.slow.parameters(), *self.lights.parameters()], 0.04),
            ([*self.reflection.parameters(), *(self.lamplight.parameters() if self.lamplight else ())], 0.007),
        ]

    def forward(self, field: DistanceField, samples: RaySamples, directions: Tensor, photo: Tensor) -> Tensor:
        """(R, 3) radiance. Only the texture is read at every sample; the network runs once for each ray."""
        cube = samples.points * 0.42 + 0.5
        texture = self.texture(cube).view(len(cube), -1, FEATURES).sum(1)
        blended = samples.blend(torch.cat([(texture - 1.5).clamp(max=4).exp(), cube, samples.normals], -1))
        albedo, tint, place, normal = blended.split([3, 1, 3, 3], -1)
        normal = nn.functional.normalize(normal, dim=-1, eps=1e-3)
        slow, radiance = self.slow(place.detach()), torch.zeros(len(photo), 3)
        if self.lights:
            shading, gloss = self._under_unknown(slow, normal, directions, photo)
            radiance = (albedo * shading + tint * gloss) * torch.from_numpy(self._groups.present)[photo, None]
        if self.lamplight is not None:
            shading, gloss = self.lamplight(field, photo, (place - 0.5) / 0.42, normal, -directions, slow)
            radiance = radiance + 2 * albedo * shading + gloss
        return radiance

    def _under_unknown(self, slow: Tensor, normal: Tensor, directions: Tensor, photo: Tensor) -> tuple[Tensor, Tensor]:
        facing = -(normal * directions).sum(-1, keepdim=True)
        mirror = directions + 2 * facing * normal
        if self._groups.turning:
            light_from_world = torch.from_numpy(self._groups.map_from_world)[photo]
            mirror, normal = ((light_from_world * v[:, None]).sum(-1) for v in (mirror, normal))
        light = self._light(mirror * 0.49 + 0.5, torch.from_numpy(self._groups.of_photo)[photo])
        hints = torch.cat([normal, mirror, facing, (1 - facing).clamp(0, 1) ** 4], -1)
        shading, gloss = self.reflection(slow, light, hints).clamp(max=6).split(3, -1)
        return shading.exp(), (gloss - 1.5).exp()

    def _light(self, cube: Tensor, group: Tensor) -> Tensor:
        if len(self.lights) == 1:
            return self.lights[0](cube)
        codes = torch.zeros(len(cube), _LIGHT.width)
        for index, light in enumerate(self.lights):
            rows = (group == index).nonzero()[:, 0]
            codes = codes.index_add(0, rows, light(cube[rows]))
        return codes
