"""The field's networks as they are trained. `weights.FieldWeights` is their twin for rendering."""

import numpy as np
import torch
from torch import Tensor, nn

from relit.core.arrays import Array
from relit.geometry.surface import Scene, SurfacePoints
from relit.kernels.grid import HashGrid
from relit.kernels.grid_kernels import unit_cube
from relit.kernels.mlp import Mlp
from relit.models.mesh.cells import CELL_DIRECTIONS
from relit.models.mesh.field import weights
from relit.models.mesh.field.bounce_kernels import under_cells
from relit.shading import extra_lobes
from relit.shading.harmonics import spherical_harmonics

_LIGHT_BANDS = 8


class FieldNetwork(nn.Module):
    """They read the rows that `describe` makes."""

    harmonics: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.bounce_grid, self.bounce = HashGrid(weights.BOUNCE_GRID), Mlp(*weights.BOUNCE_WIDTHS)
        self.gain_grid, self.gain = HashGrid(weights.GAIN_GRID), Mlp(*weights.GAIN_WIDTHS)
        for parameter in self.gain.layers[-1].parameters():
            nn.init.zeros_(parameter)
        self.lobes = Mlp(*weights.LOBE_WIDTHS)
        self.lobes.state_dict()["layers.1.bias"].fill_(-1.4)
        # The light's basis starts as the lowest harmonics, and may mix in higher ones.
        self.mixing = nn.Parameter(torch.eye(_LIGHT_BANDS**2, weights.RANK))
        self.register_buffer("harmonics", torch.from_numpy(spherical_harmonics(CELL_DIRECTIONS, _LIGHT_BANDS)))

    def light_basis(self) -> Tensor:
        return self.harmonics @ self.mixing

    def bounced(self, rows: Tensor, cells: Tensor) -> Tensor:
        """(N, L, 3) radiance under unit irradiance from each of (N, L) cells."""
        codes = self.bounce(self.bounce_grid(rows[:, :3]), rows[:, 9:])
        return under_cells(codes, self.light_basis().to(rows.device), weights.BOUNCE_SCALE * rows[:, 3:9], cells)

    def log_gains(self, rows: Tensor) -> Tensor:
        return weights.MOST_LOG_GAIN * self.gain(self.gain_grid(rows[:, :3]), rows[:, 9:]).tanh()

    def lobe_shares(self, features: Tensor) -> Tensor:
        return features.new_tensor(extra_lobes.MOST_SHARES) * (0.5 + 0.5 * self.lobes(features).tanh())

    def arrays(self) -> dict[str, Array]:
        named = self.state_dict() | {"light_basis": self.light_basis()}
        return {name: named[name].detach().cpu().numpy() for name in weights.expected_shapes()}


def describe(scene: Scene, surface: SurfacePoints) -> Array:
    """(N, 9 + HINTS): the place in the grids, the diffuse and the glossy albedo, and the hints."""
    albedos = surface.lobes.diffuse, surface.lobes.specular_albedo
    return np.hstack([unit_cube(surface.points), *albedos, weights.hints(scene, surface)])
