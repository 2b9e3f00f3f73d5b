"""The hash grid as a torch module, and tinycudann's in its place where that is installed."""

from functools import partial
from importlib.util import find_spec
from typing import Any

import torch
from torch import Tensor, nn

from relit.core.devices import chosen_device
from relit.kernels import grid_kernels
from relit.kernels.batches import gradient_buffer, scatter_into
from relit.kernels.grid_kernels import FEATURES, PRIMES, GridShape
from relit.kernels.memory import zero_table


def encode_plain(points: Tensor, shape: GridShape, table: Tensor, active_levels: int | None = None) -> Tensor:
    """The readable twin of the fused kernel."""
    corners = torch.tensor([[c & 1, c >> 1 & 1, c >> 2] for c in range(8)], device=points.device)
    codes = []
    for cells, first, mask in shape.layout[:active_levels].tolist():
        scaled = points.clamp(0, 0.999999) * cells
        fraction = (scaled - scaled.floor())[:, None]
        x, y, z = (scaled.long()[:, None] + corners).unbind(-1)
        rows = (x ^ y * PRIMES[1] ^ z * PRIMES[2]) & mask if mask else x + (cells + 1) * (y + (cells + 1) * z)
        weights = torch.where(corners == 1, fraction, 1 - fraction).prod(-1, keepdim=True)
        codes.append((table[first + rows] * weights).sum(1))
    return nn.functional.pad(torch.cat(codes, -1), (0, shape.width - FEATURES * len(codes)))


class _FusedEncoding(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, points: Tensor, table: Tensor, shape: GridShape, active: int, summed: bool) -> Tensor:
        ctx.where, ctx.table = (points.detach().contiguous(), shape, active), table
        return grid_kernels.encode(ctx.where[0], shape, table, active, summed)

    @staticmethod
    def backward(ctx: Any, *outputs: Tensor) -> tuple[Tensor | None, ...]:
        (points, shape, active), table, upstream = ctx.where, ctx.table, outputs[0].contiguous()
        add = partial(grid_kernels.add_table_gradient, points, shape, active)
        scatter_into(table, lambda: add(gradient_buffer(table), upstream))
        if not ctx.needs_input_grad[0]:
            return (None,) * 5
        return grid_kernels.point_gradient(points, shape, active, table, upstream), *[None] * 4


class HashGrid(nn.Module):
    """(N, 3) points in the unit cube -> (N, shape.width) features, or their sum over the levels, on their device."""

    def __init__(self, shape: GridShape) -> None:
        super().__init__()
        self.shape, self.active_levels = shape, shape.levels
        self.table = nn.Parameter(zero_table(shape.rows, FEATURES).uniform_(-1e-4, 1e-4))

    def forward(self, points: Tensor, summed: bool = False) -> Tensor:
        placed = points.to(self.table.device)
        if self.table.is_mps:  # numba has no target for Metal
            codes = encode_plain(placed, self.shape, self.table, self.active_levels)
            return (codes.unflatten(1, (-1, FEATURES)).sum(1) if summed else codes).to(points.device)
        return _FusedEncoding.apply(placed, self.table, self.shape, self.active_levels, summed).to(points.device)


class TinyCudaGrid(nn.Module):
    def __init__(self, shape: GridShape) -> None:
        import tinycudann

        super().__init__()
        self.shape, self.active_levels = shape, shape.levels
        config = {
            "otype": "HashGrid",
            "n_levels": shape.levels,
            "n_features_per_level": FEATURES,
            "log2_hashmap_size": shape.log2_rows,
            "base_resolution": shape.coarsest,
            "per_level_scale": (shape.finest / shape.coarsest) ** (1 / max(shape.levels - 1, 1)),
        }
        self.encoding = tinycudann.Encoding(3, config, dtype=torch.float32)

    def forward(self, points: Tensor, summed: bool = False) -> Tensor:
        active = torch.arange(self.shape.width, device="cuda") < FEATURES * self.active_levels
        codes = self.encoding(points.clamp(0, 1).cuda()) * active
        return (codes.unflatten(1, (-1, FEATURES)).sum(1) if summed else codes).to(points.device)


def scratch_grid(shape: GridShape) -> HashGrid | TinyCudaGrid:
    """A grid that is never stored in a bundle, and so may use tinycudann's own table layout."""
    return TinyCudaGrid(shape) if chosen_device().startswith("cuda") and find_spec("tinycudann") else HashGrid(shape)
