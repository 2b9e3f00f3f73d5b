"""How much of each cell of the sky each vertex sees."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from relit.core.arrays import Array, sphere_spiral
from relit.core.progress import track
from relit.geometry.surface import Scene
from relit.kernels.compiling import Kernel, prange, spread, threaded
from relit.models.mesh.cells import CELL_DIRECTIONS, CELLS

_VERTICES_AT_ONCE = 16_384
_PROBES = sphere_spiral(256)
_BLOCK = 64  # vertices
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
    shares = np.hstack([_shares(scene, points[part], normals[part], rays) for part in track(parts, "visibility")])
    return _pack(shares).take(np.argsort(order)[owner.ravel()], 0)


def _pack(shares: Array) -> Array:
    """(CELLS, V) fifteenths -> (V, CELLS / 2) bytes."""
    return np.ascontiguousarray((shares[: CELLS // 2] | shares[CELLS // 2 :] << 4).T)


def _shares(scene: Scene, points: Array, normals: Array, rays: int) -> Array:
    """(CELLS, N) fifteenths. Rays are sent only where the nearest of a few probing rays disagree."""
    directions = sphere_spiral(CELLS * rays)
    cell_of = (directions @ CELL_DIRECTIONS.T).argmax(1)
    seen, above = scene.caster.visibility(points, normals, _PROBES), _PROBES @ normals.T > 0
    nearest = np.argsort(-CELL_DIRECTIONS @ _PROBES.T, 1)[:, :5].T
    free, blocked = (np.logical_or.reduce(part[nearest]).view(np.int8) for part in (seen, above & ~seen))
    order = np.argsort(cell_of, kind="stable")
    seen = scene.caster.visibility(points, normals, directions[order], (free - blocked)[cell_of[order]])
    counts = np.bincount(cell_of, minlength=CELLS)
    shares = np.zeros((CELLS, len(points)), np.uint8)
    for cell, rows in enumerate(np.split(seen.view(np.uint8), np.cumsum(counts)[:-1])):
        shares[cell] = (30 * rows.sum(0, np.uint16) + len(rows)) // max(2 * len(rows), 1)
    return shares


class Visibility:
    """The baked shares, in blocks of vertices, so that a weighted mean of cells is taken for many vertices at once."""

    def __init__(self, packed: Array) -> None:
        self._packed = packed
        padded = np.pad(packed, ((0, -len(packed) % _BLOCK), (0, 0)))
        self._blocks = np.ascontiguousarray(padded.reshape(-1, _BLOCK, CELLS // 2).transpose(0, 2, 1))

    def __len__(self) -> int:
        return len(self._packed)

    def dimmed(self, dim: Callable[[Array], None]) -> "Visibility":
        """After `dim` has scaled a copy of the (CELLS, V) shares."""
        dim(shares := np.vstack([self._packed.T & 15, self._packed.T >> 4]))
        return Visibility(_pack(shares))

    def of_cells(self, vertices: Array) -> Array:
        """(N, CELLS) shares, from 0 to 1."""
        rows = self._packed.take(vertices, 0)
        return np.hstack([rows & 15, rows >> 4]) / np.float32(15)

    def of_patches(self, vertices: Array, footprints: Array) -> Array:
        """(N, K) bytes, from 0 to 255, for sorted vertices. Each of the (K, CELLS) footprints sums to one."""
        out = np.empty((len(vertices), len(footprints)), np.uint8)
        patch, cell = np.divmod(np.flatnonzero(footprints > 0), CELLS)
        # Rounding the running sum keeps each patch's whole weight exact, so that an open sky gives 255.
        running = np.cumsum(footprints[patch, cell], dtype=float)
        starts = np.searchsorted(patch, np.arange(len(footprints) + 1))
        running += (np.arange(1, len(starts)) - running[starts[1:] - 1])[patch]
        weights = np.diff(np.rint(running * _WHOLE), prepend=0).clip(0).astype(np.uint16)
        bounds = np.searchsorted(vertices, np.arange(len(self._blocks) + 1) * _BLOCK)
        _mix_cells(self._blocks, vertices, bounds, np.flatnonzero(np.diff(bounds)), starts, cell, weights, out)
        return out

    def of_patches_plain(self, vertices: Array, footprints: Array) -> Array:
        return np.rint(255 * self.of_cells(vertices) @ footprints.T).astype(np.uint8)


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


_mix: Kernel = intrinsic(_mix_type)


@threaded
def _mix_cells(
    blocks: Array, vertices: Array, bounds: Array, used: Array, starts: Array, cells: Array, weights: Array, out: Array
) -> None:
    for index in prange(len(used)):
        block, sums = used[index], np.empty((out.shape[1], _BLOCK), np.uint8)
        shares = blocks[block]
        for patch in range(len(sums)):
            _mix(sums[patch], shares, cells, weights, starts[patch], starts[patch + 1])
        for n in range(np.uint64(bounds[block]), np.uint64(bounds[block + 1])):
            vertex = np.uint64(vertices[n] % _BLOCK)
            for patch in range(len(sums)):
                out[n, patch] = sums[patch, vertex]
