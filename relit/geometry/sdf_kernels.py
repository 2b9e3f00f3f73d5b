"""Fused kernels on a grid of signed distances. Positions and distances are in voxels.

The field is the quadratic B-spline of the grid's values, so its normals are continuous. Twins: `sdf_plain`.
"""

from typing import Any

import numpy as np

from relit.core.arrays import Array
from relit.kernels.adam import adam_entry
from relit.kernels.compiling import inlined, kernel_threads, prange
from relit.kernels.launch import Buffer, add, empty, kernel, on_gpu, zeros

MOST_SAMPLES = 20
REACH = 3.6  # samples are taken within this many surface widths of the surface
STRIDE = 1.7  # and this many apart
_HALF, _ONE, _ZERO = np.float32(0.5), np.float32(1), np.float32(0)
_SLABS = 16

Triple = tuple[np.float32, np.float32, np.float32]


@inlined
def _spline(coordinate: np.float32, size: int) -> tuple[int, Triple, Triple]:
    """The first of three nodes, their weights, and the weights' derivatives."""
    inside = min(coordinate, np.float32(size - 1.501)) if coordinate > _HALF else _HALF
    nearest = int(inside + _HALF)
    u = inside - np.float32(nearest)
    weights = _HALF * (_HALF - u) * (_HALF - u), np.float32(0.75) - u * u, _HALF * (_HALF + u) * (_HALF + u)
    return nearest - 1, weights, (u - _HALF, -u - u, u + _HALF)


@inlined
def value_and_slope(grid: Array, px: float, py: float, pz: float) -> tuple[np.float32, ...]:
    x, wx, dx = _spline(px, grid.shape[0])
    y, wy, dy = _spline(py, grid.shape[1])
    z, wz, dz = _spline(pz, grid.shape[2])
    value = along_x = along_y = along_z = _ZERO
    for i in range(3):
        for j in range(3):
            at_x, at_y = np.uint64(x + i), np.uint64(y + j)
            a, b, c = (
                grid[at_x, at_y, np.uint64(z)],
                grid[at_x, at_y, np.uint64(z + 1)],
                grid[at_x, at_y, np.uint64(z + 2)],
            )
            line = a * wz[0] + b * wz[1] + c * wz[2]
            value += wx[i] * wy[j] * line
            along_x += dx[i] * wy[j] * line
            along_y += wx[i] * dy[j] * line
            along_z += wx[i] * wy[j] * (a * dz[0] + b * dz[1] + c * dz[2])
    return value, along_x, along_y, along_z


def sample(grid: Buffer, points: Buffer) -> Buffer:
    """(N, 3) -> (N, 4): the distance and its gradient."""
    out = empty(points, (len(points), 4))
    _sample(grid, points, out)
    return out


@kernel
def _sample(grid: Array, points: Array, out: Array) -> None:
    for n in prange(len(points)):
        out[n, 0], out[n, 1], out[n, 2], out[n, 3] = value_and_slope(grid, points[n, 0], points[n, 1], points[n, 2])


def add_sample_gradient(gradient: Buffer, points: Buffer, upstream: Buffer) -> None:
    # On a CPU each thread reads all points and owns some slabs, so the sums need no atomics and are repeatable.
    owners, runs = (1, len(points)) if on_gpu(points) else (kernel_threads(), 1)
    _add_sample_gradient(gradient, points, upstream, owners, runs)


@kernel
def _add_sample_gradient(gradient: Array, points: Array, upstream: Array, owners: int, runs: int) -> None:
    for item in prange(owners * runs):
        owner, run = np.uint32(np.int64(item) % owners), np.int64(item) // owners
        for n in range(run * len(points) // runs, (run + 1) * len(points) // runs):
            x, wx, dx = _spline(points[n, 0], gradient.shape[0])
            first, last = np.uint32(x >> 3) % np.uint32(owners), np.uint32(x + 2 >> 3) % np.uint32(owners)
            if owner != first and owner != last:
                continue
            y, wy, dy = _spline(points[n, 1], gradient.shape[1])
            z, wz, dz = _spline(points[n, 2], gradient.shape[2])
            for i in range(3):
                if owner != (first if x + i >> 3 == x >> 3 else last):
                    continue
                for j in range(3):
                    level = (upstream[n, 0] * wx[i] + upstream[n, 1] * dx[i]) * wy[j] + upstream[n, 2] * wx[i] * dy[j]
                    slope = upstream[n, 3] * wx[i] * wy[j]
                    for k in range(3):
                        node = np.uint64(x + i), np.uint64(y + j), np.uint64(z + k)
                        add(gradient, node, level * wz[k] + slope * dz[k])


def march(
    grid: Buffer, origins: Buffer, directions: Buffer, spans: Buffer, width: float, jitter: Buffer
) -> tuple[Buffer, ...]:
    """Distances (R, MOST_SAMPLES) of samples near the surface, their count, and whether each ray ended inside."""
    rays = len(origins)
    found = zeros(origins, (rays, MOST_SAMPLES)), empty(origins, rays, "int64"), zeros(origins, rays, "bool")
    _march(grid, origins, directions, spans, width, jitter, *found)
    return found


@kernel
def _march(
    grid: Array, origins: Array, directions: Array, spans: Array, width: float, jitter: Array, distances: Array,
    counts: Array, ended: Array,
) -> None:  # fmt: skip
    for ray in prange(len(origins)):
        t, count, shift = spans[ray, 0], 0, jitter[ray] * STRIDE * width
        dx, dy, dz = directions[ray, 0], directions[ray, 1], directions[ray, 2]
        while t < spans[ray, 1] and count < MOST_SAMPLES:
            x, y, z = origins[ray, 0] + t * dx, origins[ray, 1] + t * dy, origins[ray, 2] + t * dz
            if not (0 <= x < grid.shape[0] - 1 and 0 <= y < grid.shape[1] - 1 and 0 <= z < grid.shape[2] - 1):
                break  # rounding, from a camera that is very far away
            least = t * np.float32(1e-6)  # a shorter step might not change t
            value = grid[int(x + _HALF), int(y + _HALF), int(z + _HALF)]
            if value > REACH * width + 2:
                t += max(np.float32(0.8 * (value - REACH * width) - 0.7), least)
                continue
            value, gx, gy, gz = value_and_slope(grid, x, y, z)
            approach = max(abs(gx * dx + gy * dy + gz * dz), 0.25)
            if value > REACH * width:
                t += max(np.float32((value - REACH * width + shift + 0.02) / max(approach, 0.5)), least)
                continue
            distances[ray, count] = t
            count += 1
            if value < (STRIDE - REACH) * width - shift * 0.5:
                ended[ray] = True
                break
            t += np.float32(STRIDE * width / approach)
        counts[ray] = count


def approach(grid: Buffer, origins: Buffer, directions: Buffer, spans: Buffer, margin: float) -> tuple[Buffer, Buffer]:
    """How far each ray goes before it comes within `margin` of the surface, and before it meets it or is nearest."""
    clear, nearest = empty(origins, (2, len(origins)))
    _approach(grid, origins, directions, spans, margin, clear, nearest)
    return clear, nearest


@kernel
def _approach(
    grid: Array, origins: Array, directions: Array, spans: Array, margin: float, clear: Array, nearest: Array
) -> None:
    for ray in prange(len(origins)):
        nearest[ray], clear[ray] = spans[ray, 0], spans[ray, 1]
        t, least = spans[ray, 0], np.float32(1e9)
        while t < spans[ray, 1] and least > _HALF:
            x = origins[ray, 0] + t * directions[ray, 0]
            y, z = origins[ray, 1] + t * directions[ray, 1], origins[ray, 2] + t * directions[ray, 2]
            if not (0 <= x < grid.shape[0] - 1 and 0 <= y < grid.shape[1] - 1 and 0 <= z < grid.shape[2] - 1):
                break
            value = grid[int(x + _HALF), int(y + _HALF), int(z + _HALF)]
            if value < margin:
                clear[ray] = min(clear[ray], t - (margin - value))
            if value < least:
                least, nearest[ray] = value, t
            t += max(np.float32(0.8) * value, _ONE, t * np.float32(1e-6))


@inlined
def _add_prior(f: Array, out: Array, p: Any, strides: Any, eikonal: float, bending: float, knee: float) -> None:
    """Indices are unsigned, which spares each access a test for a negative one."""
    sx, sy, sz = strides
    gx, gy, gz = _HALF * (f[p + sx] - f[p - sx]), _HALF * (f[p + sy] - f[p - sy]), _HALF * (f[p + sz] - f[p - sz])
    stretch = eikonal * (_ONE - _ONE / np.sqrt(gx * gx + gy * gy + gz * gz + np.float32(1e-6)))
    slopes, twice = (gx, gy, gz), f[p] + f[p]
    second = (f[p + sx] + f[p - sx] - twice, f[p + sy] + f[p - sy] - twice, f[p + sz] + f[p - sz] - twice)
    nearness = max(_ONE - abs(f[p]) * np.float32(0.4), _ZERO)
    bend = np.float32(0.1) * eikonal  # central differences cannot see a checkerboard
    if nearness > 0:
        xy = np.float32(0.25) * (f[p + sx + sy] + f[p - sx - sy] - f[p + sx - sy] - f[p - sx + sy])
        yz = np.float32(0.25) * (f[p + sy + sz] + f[p - sy - sz] - f[p + sy - sz] - f[p - sy + sz])
        zx = np.float32(0.25) * (f[p + sz + sx] + f[p - sz - sx] - f[p + sz - sx] - f[p - sz + sx])
        size = second[0] ** 2 + second[1] ** 2 + second[2] ** 2 + np.float32(2) * (xy * xy + yz * yz + zx * zx)
        share = bending * nearness / np.sqrt(size + knee * knee)
        bend += share
        mixed = (xy, yz, zx)
        for axis in range(3):
            a, b, twist = strides[axis], strides[(axis + 1) % 3], _HALF * share * mixed[axis]
            add(out, p + a + b, twist)
            add(out, p - a - b, twist)
            add(out, p + a - b, -twist)
            add(out, p - a + b, -twist)
    for axis in range(3):
        add(out, p + strides[axis], bend * second[axis] + stretch * slopes[axis])
        add(out, p - strides[axis], bend * second[axis] - stretch * slopes[axis])
    add(out, p, np.float32(-2) * bend * (second[0] + second[1] + second[2]))


@kernel
def _add_priors(
    values: Array, out: Array, nodes: Array, cuts: Array, step: int, sx: int, sy: int, eikonal: float, bending: float,
    knee: float,
) -> None:  # fmt: skip
    """For every `step`th run of nodes between two cuts."""
    for run in prange((len(cuts) - 2) // step + 1):
        strides, cut = (np.uint64(sx), np.uint64(sy), np.uint64(1)), np.int64(run) * step
        for n in range(cuts[cut], cuts[cut + 1]):
            _add_prior(values, out, np.uint64(nodes[n]), strides, eikonal, bending, knee)


def add_prior_gradient(
    grid: Buffer, gradient: Buffer, nodes: Buffer, eikonal: float, bending: float, knee: float
) -> None:
    """Gradient of the priors at `nodes`, which are sorted flat indices away from the grid's faces."""
    sx, sy = grid.shape[1] * grid.shape[2], grid.shape[2]
    flat, terms = (grid.reshape(-1), gradient.reshape(-1), nodes), (sx, sy, *map(np.float32, (eikonal, bending, knee)))
    if on_gpu(grid):
        _add_priors(*flat, nodes.new_ones(len(nodes) + 1).cumsum(0) - 1, 1, *terms)
        return
    # Slabs have about as many nodes each, and are at least two planes thick.
    firsts = np.unique(np.asarray(nodes)[:: len(nodes) // _SLABS + 1] // (2 * sx)) * 2 * sx
    cuts = np.append(np.searchsorted(np.asarray(nodes), firsts), len(nodes))
    for parity in range(2):  # slabs of one parity never write to the same node
        _add_priors(*flat, cuts[parity:], 2, *terms)


@kernel
def update_nodes(values: Array, gradient: Array, mean: Array, square: Array, nodes: Array, rate: np.float32) -> None:
    for n in prange(len(nodes)):
        adam_entry(values, gradient, mean, square, np.uint64(nodes[n]), rate)
