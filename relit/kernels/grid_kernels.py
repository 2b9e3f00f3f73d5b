"""The multi-resolution hash grid (Mueller and others, 2022), fused. Imports no torch, so rendering starts fast.

Points lie in the unit cube. Each level stores rows of four features, densely if they fit and hashed if not.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from relit.core.arrays import Array
from relit.kernels.compiling import add_scaled, inlined, kernel_threads, prange, prefetch
from relit.kernels.launch import Buffer, beside, contiguous, empty, kernel, on_gpu, scatter_scaled, zeros

FEATURES = 4
PRIMES = (1, 2654435761, 805459861)
_ONE = np.float32(1)
_AHEAD = 6  # points, whose rows are on their way from memory while one is worked on
_CACHED_CELLS = 40  # the rows of a coarser level stay in the cache


@dataclass(frozen=True)
class GridShape:
    levels: int
    coarsest: int  # cells along one side
    finest: int
    log2_rows: int = 17
    _layouts: dict[object, Buffer] = field(default_factory=dict, init=False, repr=False, compare=False)  # by device

    @cached_property
    def layout(self) -> Array:
        """(levels, 3) int64: cells along a side, first row, and the hash mask (0 for a dense level)."""
        cells = np.geomspace(self.coarsest, self.finest, self.levels).round().astype(np.int64)
        rows = np.minimum((cells + 1) ** 3, 1 << self.log2_rows)
        return np.stack([cells, np.cumsum(rows) - rows, np.where(rows < (cells + 1) ** 3, rows - 1, 0)], -1)

    def layout_beside(self, table: Buffer) -> Buffer:
        if table.device not in self._layouts:
            self._layouts[table.device] = beside(table, self.layout)
        return self._layouts[table.device]

    @property
    def rows(self) -> int:
        cells, first, mask = self.layout[-1]
        return int(first + (mask + 1 if mask else (cells + 1) ** 3))

    @property
    def width(self) -> int:
        return self.levels * FEATURES


def unit_cube(points: Array) -> Array:
    """World points -> the grids' coordinates."""
    return points * np.float32(0.45) + np.float32(0.5)


@inlined
def _split(coordinate: np.float32, cells: int) -> tuple[int, np.float32]:
    inside = min(coordinate, np.float32(0.999999)) if coordinate > 0 else np.float32(0)
    scaled = inside * np.float32(cells)
    cell = int(scaled)
    return cell, scaled - np.float32(cell)


@inlined
def _row(x: int, y: int, z: int, cells: int, mask: int) -> int:
    if mask:
        return (x ^ (y * PRIMES[1]) ^ (z * PRIMES[2])) & mask
    return x + (cells + 1) * (y + (cells + 1) * z)


@inlined
def _pass_level(
    points: Array, share: int, shares: int, layout: Array, level: int, table: Array, codes: Array, back: bool
) -> None:
    """`codes` has a row for each point, or for each level of each point."""
    cells, first, mask, summed = layout[level, 0], layout[level, 1], layout[level, 2], len(codes) == len(points)
    end = (share + 1) * len(points) // shares
    for point in range(share * len(points) // shares, end):
        if cells > _CACHED_CELLS and point + _AHEAD < end:
            ahead = np.uint64(point + _AHEAD)
            x, y = _split(points[ahead, 0], cells)[0], _split(points[ahead, 1], cells)[0]
            z = _split(points[ahead, 2], cells)[0]
            for corner in range(4):
                prefetch(table, first + _row(x, y + (corner & 1), z + (corner >> 1), cells, mask), 0)
        x, fx = _split(points[point, 0], cells)
        y, fy = _split(points[point, 1], cells)
        z, fz = _split(points[point, 2], cells)
        slot = point if summed else point * len(layout) + level
        for corner in range(4):
            j, k = corner & 1, corner >> 1
            weight = (fy if j else _ONE - fy) * (fz if k else _ONE - fz)
            left, right = first + _row(x, y + j, z + k, cells, mask), first + _row(x + 1, y + j, z + k, cells, mask)
            if back:
                scatter_scaled(table, left, codes, slot, weight * (_ONE - fx))
                scatter_scaled(table, right, codes, slot, weight * fx)
            else:
                add_scaled(codes, slot, table, left, weight * (_ONE - fx))
                add_scaled(codes, slot, table, right, weight * fx)


@kernel
def _encode(points: Array, layout: Array, active: int, table: Array, codes: Array, shares: int) -> None:
    # Each thread takes all its points through one level before the next, so that level's rows stay in its cache.
    for share in prange(shares):
        for level in range(active):
            _pass_level(points, np.int64(share), shares, layout, level, table, codes, False)


def encode(
    points: Buffer, shape: GridShape, table: Buffer, active_levels: int | None = None, summed: bool = False
) -> Buffer:
    """(N, 3) -> (N, shape.width), or the (N, FEATURES) sum of the levels. Levels past `active_levels` give zeros."""
    codes = zeros(points, (len(points), FEATURES if summed else shape.width))
    shares = len(points) if on_gpu(points) else kernel_threads()
    levels = shape.layout_beside(table), active_levels or shape.levels
    _encode(contiguous(points), *levels, table, codes.reshape(-1, FEATURES), shares)
    return codes


@kernel
def _scatter(points: Array, layout: Array, active: int, table_gradient: Array, codes: Array, shares: int) -> None:
    for item in prange(active * shares):
        level, share = np.int64(item) // shares, np.int64(item) % shares
        _pass_level(points, share, shares, layout, level, table_gradient, codes, True)


def add_table_gradient(points: Buffer, shape: GridShape, active: int, gradient: Buffer, code_gradient: Buffer) -> None:
    # A CPU has one thread for each level: no two write one row, so the sum needs no atomics and is repeatable.
    shares = len(points) if on_gpu(points) else 1
    _scatter(points, shape.layout_beside(gradient), active, gradient, code_gradient.reshape(-1, FEATURES), shares)


@kernel
def _slopes(points: Array, layout: Array, active: int, table: Array, code_gradient: Array, gradient: Array) -> None:
    stride = 0 if code_gradient.shape[1] == FEATURES else FEATURES
    for point in prange(len(points)):
        along_x = along_y = along_z = np.float32(0)
        for level in range(active):
            cells, first, mask = layout[level, 0], layout[level, 1], layout[level, 2]
            x, fx = _split(points[point, 0], cells)
            y, fy = _split(points[point, 1], cells)
            z, fz = _split(points[point, 2], cells)
            for corner in range(8):
                i, j, k = corner & 1, (corner >> 1) & 1, corner >> 2
                row, upstream = np.uint64(first + _row(x + i, y + j, z + k, cells, mask)), np.float32(0)
                for feature in range(FEATURES):
                    upstream += table[row, feature] * code_gradient[point, np.uint64(level * stride + feature)]
                upstream *= np.float32(cells)
                wx, wy, wz = fx if i else _ONE - fx, fy if j else _ONE - fy, fz if k else _ONE - fz
                along_x += (upstream if i else -upstream) * wy * wz
                along_y += (upstream if j else -upstream) * wx * wz
                along_z += (upstream if k else -upstream) * wx * wy
        gradient[point, 0], gradient[point, 1], gradient[point, 2] = along_x, along_y, along_z


def point_gradient(points: Buffer, shape: GridShape, active: int, table: Buffer, code_gradient: Buffer) -> Buffer:
    gradient = empty(points, points.shape)
    _slopes(points, shape.layout_beside(table), active, table, code_gradient, gradient)
    return gradient
