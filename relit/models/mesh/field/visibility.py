"""How much of each cell of the sky each vertex sees."""

from collections.abc import Callable
from functools import cache, cached_property
from itertools import product
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from relit.core.arrays import Array, sphere_spiral
from relit.core.progress import track
from relit.core.workers import by_rows, in_threads
from relit.geometry.surface import Scene
from relit.kernels.compiling import inlined, prange, prefetch, spread, threaded
from relit.kernels.launch import kernel
from relit.models.mesh.cells import CELL_DIRECTIONS, CELLS, Footprints
from relit.models.mesh.field.guides import octahedron, on_octahedron
from relit.shading.many_lights import Receivers, triple
from relit.tracing.probes import SkyProbes

_VERTICES_AT_ONCE = 16_384
_BLOCK, _TILE = 64, 16  # vertices; and the side of a square of bytes that is transposed at once
_LOW, _HIGH, _HALVES, _NIBBLE = map(np.uint32, (0x0F0F0F0F, 0xF0F0F0F0, 0x08080808, 4))
_MAP_SIDE = 32  # of a table of directions whose nodes are about as close as the cells
_WHOLE = 17 * 256  # the weight that makes fifteen fifteenths 255 in a sum's upper byte


def bake_visibility(scene: Scene, rays: int) -> Array:
    """(V, CELLS / 2) bytes, each holding two cells' shares in fifteenths. About `rays` rays sample each cell."""
    mesh = scene.asset.mesh
    # Vertices that the atlas doubled are traced once.
    _, firsts, owner = np.unique(
        np.hstack([mesh.vertices, mesh.normals]), axis=0, return_index=True, return_inverse=True
    )
    order = np.argsort(firsts)
    points, normals = mesh.vertices[firsts[order]], mesh.normals[firsts[order]]
    parts = [slice(first, first + _VERTICES_AT_ONCE) for first in range(0, len(points), _VERTICES_AT_ONCE)]
    traced = in_threads(lambda part: _pack(_shares(scene, points[part], normals[part], rays)), parts)
    packed = np.vstack(list(track(traced, "visibility", len(parts))))
    return packed.take(np.argsort(order)[owner.ravel()], 0)


def _pack(shares: Array) -> Array:
    """(CELLS, V) fifteenths -> (V, CELLS / 2) bytes."""
    return np.ascontiguousarray((shares[: CELLS // 2] | shares[CELLS // 2 :] << 4).T)


def _shares(scene: Scene, points: Array, normals: Array, rays: int) -> Array:
    """(CELLS, N) fifteenths."""
    directions = sphere_spiral(CELLS * rays)
    cell_of = (directions @ CELL_DIRECTIONS.T).argmax(1)
    seen = SkyProbes(scene.caster, points, normals).visibility(directions[np.argsort(cell_of, kind="stable")])
    counts = np.bincount(cell_of, minlength=CELLS)
    shares = np.zeros((CELLS, len(points)), np.uint8)
    for cell, rows in enumerate(np.split(seen.view(np.uint8), np.cumsum(counts)[:-1])):
        shares[cell] = (30 * rows.sum(0, np.uint16) + len(rows)) // max(2 * len(rows), 1)
    return shares


class Visibility:
    """The baked shares, in blocks of vertices, so that a weighted mean of cells is taken for many vertices at once."""

    def __init__(self, packed: Array) -> None:
        self.packed = np.ascontiguousarray(packed)

    @cached_property
    def _blocks(self) -> Array:
        blocks, whole = np.empty((-(-len(self) // _BLOCK), CELLS // 2, _BLOCK), np.uint8), len(self) // _BLOCK
        _to_blocks(self.packed, blocks[:whole])
        blocks[whole:, :, : len(self) % _BLOCK] = self.packed[whole * _BLOCK :].T
        return blocks

    def __len__(self) -> int:
        return len(self.packed)

    def dimmed(self, dim: Callable[[Array, Array], None], vertices: Array) -> "Visibility":
        """After `dim` has scaled a copy of the (CELLS, N) shares of some of the (V, 3) vertices at a time."""

        def dim_some(packed: Array, vertices: Array) -> Array:
            by_cell = np.ascontiguousarray(packed.T)
            dim(shares := np.vstack([by_cell & 15, by_cell >> 4]), vertices)
            return _pack(shares)

        return Visibility(by_rows(dim_some, self.packed, vertices))

    def of_cells(self, vertices: Array) -> Array:
        """(N, CELLS) shares, from 0 to 1."""
        rows = self.packed.take(vertices, 0)
        return np.hstack([rows & 15, rows >> 4]) / np.float32(15)

    def at(self, corners: Array, weights: Array) -> "Visibility":
        """At points between (N, 3) vertices."""
        _blend(self.packed.view(np.uint32), corners, weights, out := np.empty((len(corners), CELLS // 8), np.uint32))
        return Visibility(out.view(np.uint8))

    def at_plain(self, corners: Array, weights: Array) -> "Visibility":
        shares = sum(self.of_cells(corners[:, c]) * weights[:, c, None] for c in range(3))
        return Visibility(_pack(np.rint(15 * np.transpose(shares)).astype(np.uint8)))

    def of_patches(self, footprints: Footprints) -> Array:
        """(V, K) bytes, from 0 to 255."""
        (starts, cells, shares), count = footprints, len(footprints.starts) - 1
        # Rounding the running sum keeps each patch's whole weight exact, so that an open sky gives 255.
        weights = np.rint(np.cumsum(shares) * _WHOLE)
        weights[1:] -= weights[:-1].copy()
        out = np.empty((len(self._blocks) * _BLOCK, -(-count // _TILE) * _TILE), np.uint8)
        _mix_cells(self._blocks, starts, cells, weights.astype(np.uint16), out)
        return np.ascontiguousarray(out[: len(self), :count])

    def of_patches_plain(self, footprints: Array) -> Array:
        """From `footprints_plain`."""
        return np.rint(255 * self.of_cells(np.arange(len(self))) @ footprints.T).astype(np.uint8)


class SkyView:
    """What some points see of the sky. Points that are fewer than the vertices get a `table` of their own."""

    def __init__(self, visibility: Visibility, views: Array, corners: Array, weights: Array) -> None:
        self._between, self._own = (visibility, corners, weights), len(views) < len(visibility)
        rows = np.arange(len(views), dtype=np.int32)[:, None].repeat(3, 1) if self._own else corners
        self.receivers = Receivers(views, rows, weights, np.zeros(len(views), np.int32))

    def __getitem__(self, rows: Array) -> "SkyView":
        return SkyView(self.table, *(part.take(rows, 0) for part in self.receivers[:3]))

    @cached_property
    def table(self) -> Visibility:
        visibility, corners, weights = self._between
        return visibility.at(corners, weights) if self._own else visibility

    def of_patch(self, footprint: Footprints) -> Array:
        """(N,) from 0 to 1."""
        seen = self.table.of_patches(footprint)[:, 0] / np.float32(255)
        return seen if self._own else seen[self.receivers.corners].mean(1)

    def is_open(self, rows: Array, directions: Array) -> Array:
        """(R, rows) whether some points see all of the cells around each of (R, rows, 3) directions."""
        out = np.empty(directions.shape[:2], bool)
        find_open(self.table.packed, self.receivers.corners.take(rows, 0), directions, nearest_cells(), out)
        return out


@cache
def nearest_cells() -> Array:
    return (octahedron(_MAP_SIDE).reshape(-1, 3) @ CELL_DIRECTIONS.T).argmax(1).reshape(_MAP_SIDE, _MAP_SIDE)


@kernel
def find_open(packed: Array, corners: Array, directions: Array, cells: Array, out: Array) -> None:
    for n in prange(len(corners)):
        a, b, c = triple(corners, n)
        for ray in range(len(directions)):
            place, share = on_octahedron(triple(directions[ray], n), len(cells)), 15
            for node in range(4):
                cell = cells[np.int64(place[1]) + (node >> 1), np.int64(place[0]) + (node & 1)]
                byte = cell % (CELLS // 2)
                share &= np.int64(packed[a, byte] & packed[b, byte] & packed[c, byte]) >> 4 * (cell // (CELLS // 2))
            out[ray, n] = share == 15


@kernel
def _blend(packed: Array, corners: Array, weights: Array, out: Array) -> None:
    """With weights in sixteenths, so that all sums fit in bytes, four to a word."""
    for n in prange(len(out)):
        for vertex in triple(corners, min(int(np.int64(n)) + 2, len(out) - 1)):
            for word in range(0, out.shape[1], 16):
                prefetch(packed, vertex, word)
        a, b, c = packed[corners[n, 0]], packed[corners[n, 1]], packed[corners[n, 2]]
        first, second = int(16 * weights[n, 0] + 0.5), int(16 * (weights[n, 0] + weights[n, 1]) + 0.5)
        wa, wb, wc = np.uint32(first), np.uint32(second - first), np.uint32(16 - second)
        for at in range(out.shape[1]):
            low = np.uint32((a[at] & _LOW) * wa + (b[at] & _LOW) * wb + (c[at] & _LOW) * wc + _HALVES)
            high = (a[at] >> _NIBBLE & _LOW) * wa + (b[at] >> _NIBBLE & _LOW) * wb + (c[at] >> _NIBBLE & _LOW) * wc
            out[n, at] = low >> _NIBBLE & _LOW | np.uint32(high + _HALVES) & _HIGH


def _transpose_type(_: Any, source: Any, target: Any, row: Any, column: Any) -> Any:
    """One tile of target = source.T, for bytes. Four rounds of interleaving the upper rows with the lower do it."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def line(array: int, down: Any, across: Any, step: int) -> Any:
            made = context.make_array(signature.args[array])(context, builder, values[array])
            start = builder.mul(builder.add(down, down.type(step)), builder.extract_value(made.shape, 1))
            place = builder.gep(made.data, [builder.add(start, across)])
            return builder.bitcast(place, ir.VectorType(ir.IntType(8), _TILE).as_pointer())

        rows = [builder.load(line(0, values[2], values[3], step), align=1) for step in range(_TILE)]
        masks = np.arange(2 * _TILE).reshape(2, -1).T.reshape(2, -1).tolist()
        for _ in range(4):
            pairs = product(zip(rows[: _TILE // 2], rows[_TILE // 2 :], strict=True), masks)
            rows = [builder.shuffle_vector(*pair, ir.VectorType(ir.IntType(32), _TILE)(mask)) for pair, mask in pairs]
        for step, value in enumerate(rows):
            builder.store(value, line(1, values[3], values[2], step), align=1)
        return context.get_dummy_value()

    return numba.void(source, target, numba.int64, numba.int64), build


_transpose_tile: Any = intrinsic(_transpose_type)


@inlined
def _transpose(source: Array, target: Array) -> None:
    for row in range(0, len(source), _TILE):
        for column in range(0, source.shape[1], _TILE):
            _transpose_tile(source, target, row, column)


@threaded
def _to_blocks(packed: Array, blocks: Array) -> None:
    for block in prange(len(blocks)):
        _transpose(packed[block * _BLOCK : (block + 1) * _BLOCK], blocks[block])


def _mix_type(_: Any, sums: Any, block: Any, cells: Any, weights: Any, first: Any, last: Any) -> Any:
    """sums = the upper bytes of the weighted sum of some cells' rows of a block, kept in vector registers."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums, block, cells, weights = (
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[:4], values, strict=False)
        )
        narrow, wide = (ir.VectorType(ir.IntType(bits), _BLOCK) for bits in (8, 16))
        total, half = cgutils.alloca_once_value(builder, wide([128] * _BLOCK)), ir.IntType(64)(CELLS // 2)
        with cgutils.for_range(builder, values[5], start=values[4]) as loop:
            cell, weight = (builder.load(builder.gep(array, [loop.index])) for array in (cells, weights))
            row = builder.gep(builder.bitcast(block, narrow.as_pointer()), [builder.urem(cell, half)])
            shift = builder.trunc(builder.shl(builder.udiv(cell, half), cell.type(2)), ir.IntType(16))
            shares = builder.lshr(builder.zext(builder.load(row, align=1), wide), spread(builder, shift, _BLOCK))
            weighted = builder.mul(builder.and_(shares, wide([15] * _BLOCK)), spread(builder, weight, _BLOCK))
            builder.store(builder.add(builder.load(total), weighted), total)
        upper = builder.trunc(builder.lshr(builder.load(total), wide([8] * _BLOCK)), narrow)
        builder.store(upper, builder.bitcast(sums, narrow.as_pointer()), align=1)
        return context.get_dummy_value()

    return numba.void(sums, block, cells, weights, numba.int64, numba.int64), build


_mix: Any = intrinsic(_mix_type)


@threaded
def _mix_cells(blocks: Array, starts: Array, cells: Array, weights: Array, out: Array) -> None:
    for block in prange(len(blocks)):
        shares, sums = blocks[block], np.empty((out.shape[1], _BLOCK), np.uint8)
        for row in range(len(shares) if len(cells) > CELLS else 0):  # all will be read, but in no order
            prefetch(shares, row, 0)
        for patch in range(len(starts) - 1):
            _mix(sums[patch], shares, cells, weights, starts[patch], starts[patch + 1])
        _transpose(sums, out[block * _BLOCK : (block + 1) * _BLOCK])
