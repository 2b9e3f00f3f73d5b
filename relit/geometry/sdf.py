"""A signed distance field, trained only in a band around its surface."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from relit.core.arrays import Array
from relit.geometry import sdf_kernels
from relit.geometry.volume import CORE, Volume
from relit.kernels.batches import scatter_into
from relit.kernels.launch import Buffer, zeros

_LOGGED_NODES = 512
_KNEE = 0.02  # curvature, per voxel, above which bending is charged linearly


class _Sampling(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, handle: Tensor, field: "DistanceField", points: Buffer) -> Tensor:
        ctx.field, ctx.points = field, points
        return torch.as_tensor(sdf_kernels.sample(field.volume.values, points))

    @staticmethod
    def backward(ctx: Any, *outputs: Tensor) -> tuple[None, None, None]:
        gradient = ctx.field.gradient
        scatter_into(gradient, partial(sdf_kernels.add_sample_gradient, gradient, ctx.points, outputs[0].contiguous()))
        return None, None, None


class DistanceField:
    """A volume with its gradient and Adam's moments. On a GPU, the volume's values are a tensor there."""

    def __init__(self, volume: Volume, device: str = "cpu") -> None:
        values: Buffer = volume.values if device == "cpu" else torch.from_numpy(volume.values).to(device)
        self.volume = replace(volume, values=values)
        self.gradient, self.mean, self.square = zeros(values, (3, *values.shape))
        self.handle = torch.zeros((), requires_grad=True)  # makes autograd call the kernel's backward pass
        self._band = torch.zeros(0, dtype=torch.long)
        self._surface_nodes = 1

    def on_host(self) -> Volume:
        return replace(self.volume, values=_downloaded(self.volume.values))

    def find_band(self, half_width: float) -> None:
        values = torch.as_tensor(self.volume.values)
        near, movable = values.new_zeros((2, *values.shape), dtype=torch.bool)
        near[CORE] = values[CORE].abs() < half_width
        self._band = near.view(-1).nonzero()[:, 0].contiguous()
        self._surface_nodes = max(1, int((values.view(-1).index_select(0, self._band).abs() < 0.5).sum()))
        # Nodes beside the band follow it, so that the surface can travel.
        for stride in near.stride():
            near.view(-1).index_fill_(0, self._band + stride, True).index_fill_(0, self._band - stride, True)
        movable[CORE] = near[CORE]
        self._movable = movable.view(-1).nonzero()[:, 0].contiguous()
        self.gradient[:] = 0

    def to_grid(self, points: Tensor) -> Tensor:
        return (points - points.new_tensor(self.volume.origin)) / self.volume.voxel

    def sample(self, grid_points: Buffer) -> Tensor:
        return _Sampling.apply(self.handle, self, grid_points)

    def update(self, rate: float, eikonal: float, bending: float) -> None:
        """Add the priors, as means over the surface, to the gradient so far, and take a step."""
        weights = eikonal / self._surface_nodes, bending / self._surface_nodes
        sdf_kernels.add_prior_gradient(self.volume.values, self.gradient, self._band, *weights, _KNEE)
        arrays = (array.reshape(-1) for array in (self.volume.values, self.gradient, self.mean, self.square))
        sdf_kernels.update_nodes(*arrays, self._movable, np.float32(rate))

    def priors(self, eikonal: float, bending: float) -> dict[str, float]:
        """The weighted terms whose gradient `update` adds, from an even sample of the band."""
        from relit.geometry.sdf_plain import prior

        grid, nodes = torch.as_tensor(self.volume.values), self._band[:: len(self._band) // _LOGGED_NODES + 1]
        scale = len(self._band) / max(len(nodes), 1) / self._surface_nodes
        terms = {"eikonal": (eikonal, 0.0), "bending": (0.0, bending)}
        return {name: scale * prior(grid, nodes, *pair, _KNEE).item() for name, pair in terms.items()}

    def state(self) -> dict[str, Array]:
        mean, square = (_downloaded(moment).ravel() for moment in (self.mean, self.square))
        moved = np.flatnonzero(square)
        return self.on_host().arrays() | {"moved": moved, "mean": mean[moved], "square": square[moved]}

    @classmethod
    def from_state(cls, state: dict[str, Array], device: str = "cpu") -> "DistanceField":
        field, moved = cls(Volume.from_arrays(state), device), torch.from_numpy(state["moved"]).to(device)
        for moment, name in ((field.mean, "mean"), (field.square, "square")):
            torch.as_tensor(moment).view(-1).index_copy_(0, moved, torch.from_numpy(state[name]).to(device))
        return field


def _downloaded(values: Buffer) -> Array:
    return torch.as_tensor(values).cpu().numpy()
