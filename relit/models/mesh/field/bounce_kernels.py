"""The bounce network's codes under the lights of the OLAT samples, fused, with its plain twin."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from relit.core.arrays import Array
from relit.kernels.compiling import prange
from relit.kernels.launch import add, contiguous, empty, kernel, on_gpu, zeros
from relit.models.mesh.field.weights import RANK

_LANES = 8  # partial sums of the basis's gradient; fixed, so that the result does not depend on the thread count


def under_cells_plain(codes: Tensor, basis: Tensor, albedos: Tensor, cells: Tensor) -> Tensor:
    """(N, L, 3), from (N, 6 RANK) codes and (N, 6) albedos of the two lobes, and (N, L) rows of the light's basis."""
    return basis[cells] @ (codes.view(-1, 2, 3, RANK) * albedos.view(-1, 2, 3, 1)).sum(1).mT


@kernel
def _radiance(codes: Array, basis: Array, albedos: Array, cells: Array, mixed: Array, out: Array) -> None:
    for n in prange(len(cells)):
        for c in range(3):
            for r in range(RANK):
                mixed[n, c, r] = albedos[n, c] * codes[n, c, r] + albedos[n, 3 + c] * codes[n, 3 + c, r]
        for light in range(cells.shape[1]):
            red = green = blue = np.float32(0)
            for r in range(RANK):
                weight = basis[np.uint32(cells[n, light]), r]
                red, green = red + weight * mixed[n, 0, r], green + weight * mixed[n, 1, r]
                blue += weight * mixed[n, 2, r]
            out[n, light, 0], out[n, light, 1], out[n, light, 2] = red, green, blue


@kernel
def _gradients(
    basis: Array, albedos: Array, cells: Array, mixed: Array, upstream: Array, shares: int, by_codes: Array,
    by_basis: Array,
) -> None:  # fmt: skip
    for index in prange(shares):
        share = np.int64(index)
        for n in range(share * len(cells) // shares, (share + 1) * len(cells) // shares):
            for light in range(cells.shape[1]):
                cell = np.uint32(cells[n, light])
                red, green, blue = upstream[n, light, 0], upstream[n, light, 1], upstream[n, light, 2]
                target = by_basis[share % _LANES, cell]
                for r in range(len(target)):
                    add(target, r, red * mixed[n, 0, r] + green * mixed[n, 1, r] + blue * mixed[n, 2, r])
            for c in range(3):
                for r in range(RANK):
                    by_codes[n, c, r] = 0
                for light in range(cells.shape[1]):
                    cell, slope = np.uint32(cells[n, light]), upstream[n, light, c]
                    for r in range(basis.shape[1]):
                        by_codes[n, c, r] += slope * basis[cell, r]
                for r in range(RANK):
                    by_codes[n, 3 + c, r] = albedos[n, 3 + c] * by_codes[n, c, r]
                    by_codes[n, c, r] *= albedos[n, c]


class _UnderCells(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, codes: Tensor, basis: Tensor, albedos: Tensor, cells: Tensor) -> Tensor:
        ctx.arguments = contiguous(basis), contiguous(albedos), cells, empty(codes, (len(cells), 3, RANK))
        _radiance(contiguous(codes).view(-1, 6, RANK), *ctx.arguments, out := empty(codes, (*cells.shape, 3)))
        return out

    @staticmethod
    def backward(ctx: Any, *outputs: Tensor) -> tuple[Tensor | None, ...]:
        upstream, basis = contiguous(outputs[0]), ctx.arguments[0]
        by_codes, by_basis = empty(basis, (len(upstream), 6, RANK)), zeros(basis, (_LANES, *basis.shape))
        _gradients(*ctx.arguments, upstream, len(upstream) if on_gpu(basis) else _LANES, by_codes, by_basis)
        return by_codes.flatten(1), by_basis.sum(0), None, None


under_cells = _UnderCells.apply
