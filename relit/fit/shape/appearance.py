"""The colour field that the shape is fitted with. It is thrown away afterwards.

A free view-dependent colour can explain any wrong shape, so this one is built like reflection: fine detail is
independent of the viewer, and all that depends on the viewer comes from a surrounding light, seen in the mirror
direction and changing only slowly over the surface. Highlights then steer normals, and do not dent the surface.
Grooves are darker than their surroundings, so a dark line can become one, if the photos agree with that.
"""

import numpy as np
import torch
from torch import Tensor, nn

from relit.core.arrays import Array
from relit.core.devices import chosen_device
from relit.fit.light.groups import LightGroups
from relit.fit.shape.lamplight import LampShading
from relit.geometry.compositing import Blend
from relit.geometry.sdf import DistanceField
from relit.kernels.grid import scratch_grid
from relit.kernels.grid_kernels import GridShape
from relit.kernels.mlp import Mlp
from relit.kernels.resident import placed
from relit.shading.emitters import Emitters

_LIGHT = GridShape(levels=4, coarsest=3, finest=24, log2_rows=15)
_SUM = torch.ones(3, 1)  # a product is several times faster than a sum over three
_SLOW = GridShape(levels=2, coarsest=6, finest=32)
_GROOVE = 1.3  # voxels from its floor to its walls
# From a point and two steps to the five points of a cross, and from their distances and slopes to the sag of each arm.
_CROSS = torch.kron(torch.tensor([[1.0, 1, 1, 1, 1], [0, 1, -1, 0, 0], [0, 0, 0, 1, -1]]), torch.eye(3))
_SAGS = torch.kron(torch.tensor([[1, 1], [-0.5, 0], [-0.5, 0], [0, -0.5], [0, -0.5]]), torch.eye(4, 1))


def concavity(field: DistanceField, points: Tensor, normals: Tensor, reach: float, rng: np.random.Generator) -> Tensor:
    """(N, 2) the slope at which the surface rises within `reach` voxels of each point, along two lines across it."""
    normals, (aside,) = normals.detach(), placed(points.device, rng.standard_normal((len(points), 3), np.float32))
    first = reach * nn.functional.normalize(normals.cross(aside, -1))
    frames = torch.cat([field.to_grid(points.detach()), first, normals.cross(first, -1)], 1)
    sampled = field.sample((frames @ _CROSS.to(points.device)).view(-1, 3))
    return sampled.view(len(points), -1) @ (_SAGS / reach).to(points.device)


def _of_rays(by_photo: Array, photo: Tensor) -> Tensor:
    return torch.from_numpy(by_photo).to(photo.device).index_select(0, photo)


class Appearance(nn.Module):
    def __init__(self, finest_cells: int, groups: LightGroups, emitters: Emitters | None) -> None:
        super().__init__()
        self._groups = groups
        rows = int(np.clip(np.log2(3 * finest_cells**2), 15, 21))  # about as many as the cells along a surface
        fine, finer = max(round(finest_cells / 2.2), 24), max(finest_cells, 32)
        shapes = (3, max(finest_cells // 24, 8), max(finest_cells // 5, 16)), (1, fine, fine), (1, finer, finer)
        self.textures = nn.ModuleList(scratch_grid(GridShape(*shape, rows)) for shape in shapes)
        self.active_textures = len(shapes)
        self.occlusion = 0.0  # how much darker, as a logarithm, a groove with walls at 45 degrees is
        self.slow = scratch_grid(_SLOW)
        self.lights = nn.ModuleList(scratch_grid(_LIGHT) for _ in groups.names)
        self.reflection = Mlp(_SLOW.width + _LIGHT.width + 8, 64, 64, 6)
        self.lamplight = None if emitters is None else LampShading(_SLOW.width, emitters)
        self.to(chosen_device())

    def groups(self) -> list[tuple[list[Tensor], float]]:
        """All but the textures."""
        return [
            ([*self.slow.parameters(), *self.lights.parameters()], 0.04),
            ([*self.reflection.parameters(), *(self.lamplight.parameters() if self.lamplight else ())], 0.007),
        ]

    def log_texture(self, points: Tensor) -> Tensor:
        """(N, 4) albedo and the strength of gloss. Only this is read at every sample of a ray."""
        cube = points * 0.42 + 0.5
        return sum((grid(cube, summed=True) for grid in self.textures[: self.active_textures]), cube.new_full((), -1.5))

    @torch.no_grad()
    def fade(self, share: float) -> None:
        """Weight decay of the fine textures."""
        for table in self.textures[1 : self.active_textures].parameters():
            table.mul_(1 - share)

    def forward(
        self, field: DistanceField, blend: Blend, directions: Tensor, photo: Tensor, rng: np.random.Generator
    ) -> Tensor:
        """(R, 3) radiance."""
        (albedo, tint), normal = blend.texture.split([3, 1], -1), blend.normals
        normal = normal * (normal.square() @ _SUM.to(normal.device) + 1e-6).rsqrt()
        slow, radiance = self.slow(blend.points.detach() * 0.42 + 0.5), torch.zeros_like(albedo)
        if self.lights:
            shading, gloss = self._under_unknown(slow, normal, directions, photo)
            radiance = (albedo * shading + tint * gloss) * _of_rays(self._groups.present, photo)[:, None]
            if self.occlusion:
                walls = nn.functional.softplus(concavity(field, blend.points, normal, _GROOVE, rng), beta=20)
                radiance = radiance * (-self.occlusion * walls.mean(-1, keepdim=True).clamp(max=1)).exp()
        if self.lamplight is not None:
            shading, gloss = self.lamplight(field, photo, blend.points, normal, -directions, slow)
            radiance = radiance + 2 * albedo * shading + gloss
        return radiance

    def _under_unknown(self, slow: Tensor, normal: Tensor, directions: Tensor, photo: Tensor) -> tuple[Tensor, Tensor]:
        facing = -(normal * directions) @ _SUM.to(normal.device)
        mirror = directions + 2 * facing * normal
        if self._groups.turning:
            light_from_world = _of_rays(self._groups.map_from_world, photo)
            mirror, normal = ((light_from_world * v[:, None]).sum(-1) for v in (mirror, normal))
        light = self._light(mirror * 0.49 + 0.5, _of_rays(self._groups.of_photo, photo))
        hints = torch.cat([normal, mirror, facing, (1 - facing).clamp(0, 1) ** 4], -1)
        shading, gloss = self.reflection(slow, light, hints).clamp(max=6).split(3, -1)
        return shading.exp(), (gloss - 1.5).exp()

    def _light(self, cube: Tensor, group: Tensor) -> Tensor:
        if len(self.lights) == 1:
            return self.lights[0](cube)
        codes = cube.new_zeros(len(cube), _LIGHT.width)
        for index, light in enumerate(self.lights):
            rows = (group == index).nonzero()[:, 0]
            codes = codes.index_add(0, rows, light(cube[rows]))
        return codes
