"""A trainable bilinear texture, fused like the hash grid. Its plain twin is torch's `grid_sample`."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from relit.core.arrays import Array
from relit.kernels.batches import gradient_buffer, scatter_into
from relit.kernels.compiling import add_scaled, inlined, prange
from relit.kernels.launch import kernel, scatter_scaled, serial_kernel
from relit.kernels.memory import zero_table

_ONE = np.float32(1)


def sample_plain(texels: Tensor, uvs: Tensor) -> Tensor:
    picture, places = texels.permute(2, 0, 1)[None], 2 * uvs[None, None] - 1
    return nn.functional.grid_sample(picture, places, padding_mode="border", align_corners=False)[0, :, 0].T


@inlined
def _split(coordinate: np.float32, size: int) -> tuple[int, np.float32]:
    scaled = coordinate * np.float32(size) - np.float32(0.5)
    inside = min(scaled, np.float32(size - 1.001)) if scaled > 0 else np.float32(0)
    return int(inside), inside - np.float32(int(inside))


@kernel
def _sample(texels: Array, size: int, uvs: Array, out: Array) -> None:
    for n in prange(len(uvs)):
        (x, fx), (y, fy) = _split(uvs[n, 0], size), _split(uvs[n, 1], size)
        for corner in range(4):
            i, j = corner & 1, corner >> 1
            add_scaled(out, n, texels, (y + j) * size + x + i, (fx if i else _ONE - fx) * (fy if j else _ONE - fy))


@serial_kernel
def _add_gradient(gradient: Array, size: int, uvs: Array, upstream: Array) -> None:
    for n in prange(len(uvs)):
        (x, fx), (y, fy) = _split(uvs[n, 0], size), _split(uvs[n, 1], size)
        for corner in range(4):
            i, j = corner & 1, corner >> 1
            weight = (fx if i else _ONE - fx) * (fy if j else _ONE - fy)
            scatter_scaled(gradient, (y + j) * size + x + i, upstream, n, weight)


class _FusedSampling(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, uvs: Tensor, texels: Tensor) -> Tensor:
        ctx.uvs, ctx.texels, sampled = uvs.contiguous(), texels, uvs.new_zeros(len(uvs), 4)
        _sample(texels.view(-1, 4), len(texels), ctx.uvs, sampled)
        return sampled

    @staticmethod
    def backward(ctx: Any, *outputs: Tensor) -> tuple[None, None]:
        texels, uvs, upstream = ctx.texels, ctx.uvs, outputs[0].contiguous()
        scatter_into(texels, lambda: _add_gradient(gradient_buffer(texels).view(-1, 4), len(texels), uvs, upstream))
        return None, None


class Texture(nn.Module):
    """(N, 2) coordinates, which get no gradient -> (N, 4) values, which start at zero."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.texels = nn.Parameter(zero_table(size, size, 4))

    def forward(self, uvs: Tensor) -> Tensor:
        return _FusedSampling.apply(uvs.to(self.texels.device), self.texels).to(uvs.device)
