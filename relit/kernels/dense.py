"""Small networks for rendering, without torch. A block of rows goes through all the layers while it is in the cache.

BLAS would write every layer to memory, and its threads would compete with the kernels' own.
"""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from relit.core.arrays import Array
from relit.kernels.compiling import Kernel, prange, spread, threaded

MOST_WIDTH = 64
_ROWS, _COLUMNS = 6, 16  # a tile's sums fit the registers of AVX2, AVX-512 and NEON alike
_BLOCK = 8 * _ROWS
_SHARES = 16
_VECTOR = ir.VectorType(ir.FloatType(), _COLUMNS)

Layer = tuple[Array, Array]  # (after, before) weights, and biases


def run_layers(inputs: tuple[Array, Array], layers: Sequence[Layer], rectify_last: bool = False) -> Array:
    """ReLU layers on two (N, ...) inputs side by side. No width may pass `MOST_WIDTH`."""
    widths = np.array([sum(part.shape[1] for part in inputs), *(len(bias) for _, bias in layers)])
    packed = np.zeros((len(layers), MOST_WIDTH + 1, MOST_WIDTH), np.float32)
    for target, (weight, bias), before in zip(packed, layers, widths[:-1], strict=True):
        target[:MOST_WIDTH][:before, : len(bias)], target[MOST_WIDTH, : len(bias)] = weight.T, bias
    out = np.empty((len(inputs[0]), widths[-1]), np.float32)
    _run(*(np.ascontiguousarray(part, np.float32) for part in inputs), packed, widths, rectify_last, out)
    return out


def run_layers_plain(inputs: tuple[Array, Array], layers: Sequence[Layer], rectify_last: bool = False) -> Array:
    values = np.hstack(inputs)
    for index, (weight, bias) in enumerate(layers):
        values = values @ weight.T + bias
        if rectify_last or index < len(layers) - 1:
            values = np.maximum(values, 0)
    return values


def _tile_type(_: Any, source: Any, layer: Any, target: Any, row: Any, column: Any, depth: Any, floor: Any) -> Any:
    """One tile of target = max(source[:, :depth] @ layer[:depth] + layer[-1], floor). Rows are `MOST_WIDTH` long."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row, column, depth, floor = values[3:]
        index = ir.IntType(64)

        def pointer(array: int, down: Any, across: Any, kind: Any = _VECTOR) -> Any:
            data = context.make_array(signature.args[array])(context, builder, values[array]).data
            offset = builder.add(builder.mul(down, index(MOST_WIDTH)), across)
            return builder.bitcast(builder.gep(data, [offset]), kind.as_pointer())

        bias = builder.load(pointer(1, index(MOST_WIDTH), column), align=4)
        rows = [(builder.add(row, index(step)), cgutils.alloca_once_value(builder, bias)) for step in range(_ROWS)]
        with cgutils.for_range(builder, depth) as loop:
            weights = builder.load(pointer(1, loop.index, column), align=4)
            for down, total in rows:
                value = spread(builder, builder.load(pointer(0, down, loop.index, ir.FloatType())), _COLUMNS)
                product = builder.fmul(value, weights, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        for down, total in rows:
            value, least = builder.load(total), spread(builder, floor, _COLUMNS)
            rectified = builder.select(builder.fcmp_ordered("<", value, least), least, value)
            builder.store(rectified, pointer(2, down, column), align=4)
        return context.get_dummy_value()

    return numba.void(source, layer, target, numba.int64, numba.int64, numba.int64, numba.float32), build


_tile: Kernel = intrinsic(_tile_type)


@threaded
def _run(left: Array, right: Array, layers: Array, widths: Array, rectify_last: bool, out: Array) -> None:
    for share in prange(_SHARES):
        values, end = np.zeros((2, _BLOCK, MOST_WIDTH), np.float32), (share + 1) * len(out) // _SHARES
        for first in range(share * len(out) // _SHARES, end, _BLOCK):
            count = min(_BLOCK, end - first)
            for row in range(count):
                for column in range(left.shape[1]):
                    values[0, row, column] = left[first + row, column]
                for column in range(right.shape[1]):
                    values[0, row, np.uint64(left.shape[1] + column)] = right[first + row, column]
            for index in range(len(layers)):
                floor = np.float32(0 if rectify_last or index < len(layers) - 1 else -np.inf)
                source, layer, target = values[index % 2], layers[index], values[1 - index % 2]
                for row in range(0, count, _ROWS):
                    for column in range(0, widths[index + 1], _COLUMNS):
                        _tile(source, layer, target, row, column, widths[index], floor)
            for row in range(count):
                for column in range(out.shape[1]):
                    out[first + row, column] = values[len(layers) % 2, row, column]
