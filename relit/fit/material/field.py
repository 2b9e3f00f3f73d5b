"""The material being fitted: smooth grids in space, which cross the atlas's seams, plus textures for detail."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from relit.kernels.grid import HashGrid
from relit.kernels.grid_kernels import GridShape
from relit.kernels.mlp import Mlp
from relit.kernels.texture import Texture
from relit.shading.bsdf import MIN_ROUGHNESS

_COLOR = GridShape(levels=4, coarsest=8, finest=128)
_NORMALS = GridShape(levels=2, coarsest=64, finest=160)
_MICROFACET = GridShape(levels=2, coarsest=10, finest=40)
START_ALBEDO = 0.4
# Slopes and starts of roughness, metallic and specular. Every surface starts as mostly metal: a metal taken for paint
# seldom finds its way back, and the reverse does.
_LOGITS = (1, 2, 0.5), (-0.2, 1, 0)


class Material(NamedTuple):
    log_color: Tensor  # (N, 3), before the ceiling
    microfacet: Tensor  # (N, 3) roughness, metallic, specular
    normal_offset: Tensor  # (N, 3), added to the surface's normal
    uniform: bool  # whether it is the paper's material

    @property
    def base_color(self) -> Tensor:
        return (-nn.functional.softplus(-self.log_color, beta=10)).exp()  # a soft ceiling of 1


class MaterialField(nn.Module):
    """With `uniform_microfacet` it is the paper's material: a diffuse texture blended with one rough conductor."""

    def __init__(self, texture_size: int, uniform_microfacet: bool, metallic: float | None = None) -> None:
        super().__init__()
        self.color_grid, self.normal_grid, self.microfacet_grid = (
            HashGrid(_COLOR),
            HashGrid(_NORMALS),
            HashGrid(_MICROFACET),
        )
        self.color_texture, self.normal_texture = Texture(texture_size), Texture(3 * texture_size // 4)
        # The microfacet network also reads the colour, so parts that look alike tend to one material.
        self.microfacet_network = Mlp(_MICROFACET.width + 4, 32, 3)
        self.uniform_microfacet = nn.Parameter(torch.tensor([0.0, -3.0])) if uniform_microfacet else None
        self._metallic = metallic  # of the whole object, where that is known
        self.contrast = 1.0  # at zero, all paints have one roughness, and one value in their strongest channel
        self.decided = 0.0  # at one, a surface is either metal or not, and only then may its specular change
        self.metal_object = False  # then it is never decided: tarnish and fine relief are rightly half metal
        self.log_gain = nn.Parameter(torch.zeros(3))  # moves brightness from the light to the colour

    def groups(self) -> list[tuple[list[Tensor], float]]:
        shared: list[Tensor] = [p for p in (self.log_gain, self.uniform_microfacet) if p is not None]
        return [
            ([self.color_grid.table], 0.02),
            ([self.color_texture.texels], 0.03),
            ([self.microfacet_grid.table], 0.01),
            (list(self.microfacet_network.parameters()), 0.005),
            (shared, 0.01),
        ]

    def forward(self, points: Tensor, uvs: Tensor | None, fine_color: bool = True) -> Material:
        """Without `uvs` the textures are left out."""
        cube = points * 0.45 + 0.5
        color = self.color_grid(cube, summed=True)
        normal_offset = self.normal_grid(cube.detach(), summed=True)
        if uvs is not None:
            color = color + self.color_texture(uvs) if fine_color else color
            normal_offset = normal_offset + self.normal_texture(uvs.detach())
        log_color = color[:, :3] + float(np.log(START_ALBEDO))
        if self.contrast < 1:
            log_color = log_color - (1 - self.contrast) * color[:, :3].amax(-1, keepdim=True)
        microfacet = self._microfacet(cube.detach(), log_color.detach())
        return Material(
            log_color + self.log_gain, microfacet, normal_offset[:, :3], self.uniform_microfacet is not None
        )

    def _microfacet(self, cube: Tensor, log_color: Tensor) -> Tensor:
        if self.uniform_microfacet is not None:
            roughness, blend = self.uniform_microfacet.sigmoid()
            return torch.stack([roughness.clamp(min=MIN_ROUGHNESS), 0 * blend, blend / 0.08]).expand(len(cube), 3)
        grey = log_color.mean(-1, keepdim=True)
        raw = self.microfacet_network(
            self.contrast * torch.cat([self.microfacet_grid(cube), log_color - grey, 0.3 * grey], -1)
        )
        low, span = (0, 1) if self._metallic is None else (self._metallic, 0)
        sharpness = 1, 1 + 4 * self.decided * (not self.metal_object), self.decided
        ranges = (MIN_ROUGHNESS, low, 0), (1 - MIN_ROUGHNESS, span, 1)
        least, spans, slopes, shifts = raw.new_tensor(np.vstack([ranges, np.multiply(_LOGITS, sharpness)]))
        return least + spans * (raw * slopes + shifts).sigmoid()
