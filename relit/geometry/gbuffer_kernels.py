"""The steps of `gbuffer` that are taken for every pixel. Twins: `gbuffer_plain`."""

import math

import numpy as np

from relit.core.arrays import Array
from relit.kernels.compiling import inlined, prange
from relit.kernels.launch import kernel
from relit.shading.bsdf_numba import ONE, ZERO, Triple
from relit.shading.many_lights import triple

SAME_NORMAL, SAME_NORMAL_IN_PIXEL = np.float32(0.93), np.float32(0.8)  # cosines
Plane = tuple[np.float32, ...]  # a row of `GBuffer.planes`


@inlined
def dot(a: Triple, b: Triple) -> np.float32:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def along(a: Triple, b: Triple, share: np.float32) -> Triple:
    """a + share b."""
    return a[0] + share * b[0], a[1] + share * b[1], a[2] + share * b[2]


@inlined
def scaled(a: Triple, factor: np.float32) -> Triple:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inlined
def unit(a: Triple) -> Triple:
    return scaled(a, ONE / math.sqrt(dot(a, a) + np.float32(1e-24)))


@inlined
def plane_of(planes: Array, row: int) -> Plane:
    n = np.uint32(row)
    return planes[n, 0], planes[n, 1], planes[n, 2], planes[n, 3], planes[n, 4], planes[n, 5], planes[n, 6]


@inlined
def alike(a: Plane, b: Plane, least_cosine: np.float32, pixels: np.float32) -> bool:
    """Whether two points lie on one smooth surface, the second within so many pixels' widths of the first's plane."""
    normal = a[3], a[4], a[5]
    gap = dot((a[0] - b[0], a[1] - b[1], a[2] - b[2]), normal)
    return (dot(normal, (b[3], b[4], b[5])) > least_cosine) & (abs(gap) < pixels * a[6])


@inlined
def _hit(
    vertices: Array, normals: Array, faces: Array, lens: Array, face: int, x: np.float32, y: np.float32
) -> tuple[Plane, Triple]:
    """The plane and the weights where a ray meets its face. Rounding cannot put that outside the face."""
    i, j, k = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
    ray, corner = along(along(triple(lens, 1), triple(lens, 2), x), triple(lens, 3), y), triple(vertices, i)
    first, second = along(triple(vertices, j), corner, -ONE), along(triple(vertices, k), corner, -ONE)
    offset = along(corner, triple(lens, 0), -ONE)
    moment, slope = cross(offset, ray), dot(cross(first, second), ray)
    inverse = ONE / slope if abs(slope) > np.float32(1e-30) else ZERO
    u = min(max(dot(moment, second) * inverse, ZERO), ONE)
    v = min(max(-dot(moment, first) * inverse, ZERO), ONE - u)
    point = along(along(offset, first, u), second, v)
    normal = along(along(scaled(triple(normals, i), ONE - u - v), triple(normals, j), u), triple(normals, k), v)
    width = np.sqrt(dot(point, point) * dot(triple(lens, 2), triple(lens, 2)))
    return (point[0], point[1], point[2], normal[0], normal[1], normal[2], width), (ONE - u - v, u, v)


@kernel
def locate(
    vertices: Array, normals: Array, faces: Array, lens: Array, seen: Array, pixels: Array, width: int, offsets: Array,
    places: Array, planes: Array, weights: Array, views: Array,
) -> None:  # fmt: skip
    """`offsets` has a row for each point, or one for all."""
    for n in prange(len(seen)):
        row, own = np.uint32(pixels[n]) // np.uint32(width), np.int64(n) * (len(offsets) > 1)
        x, y = np.float32(pixels[n] - row * width) + offsets[own, 0], np.float32(row) + offsets[own, 1]
        plane, shares = _hit(vertices, normals, faces, lens, seen[n], x, y)
        view = unit((-plane[0], -plane[1], -plane[2]))
        places[n, 0], places[n, 1], planes[n, 6] = x, y, plane[6]
        for axis in range(3):
            planes[n, axis], planes[n, 3 + axis] = plane[axis], plane[3 + axis]
            weights[n, axis], views[n, axis] = shares[axis], view[axis]


@inlined
def row_at(rows: Array, x: int, y: int) -> int:
    """Beyond the map, its rim goes on."""
    return rows[np.uint32(min(max(y, 0), rows.shape[0] - 1)), np.uint32(min(max(x, 0), rows.shape[1] - 1))]


@inlined
def _parted(planes: Array, first: int, second: int) -> bool:
    if first < 0 or second < 0 or first == second:
        return first != second
    return not alike(plane_of(planes, first), plane_of(planes, second), SAME_NORMAL, ONE)


@kernel
def find_edges(rows: Array, planes: Array, edges: Array) -> None:
    for line in prange(len(rows)):
        y, before = np.int64(line), False
        for x in range(rows.shape[1]):
            own = rows[y, x]
            after = _parted(planes, own, row_at(rows, x + 1, y))
            edges[y, x] = (
                before or after or _parted(planes, row_at(rows, x, y - 1), own)
                or _parted(planes, own, row_at(rows, x, y + 1))
            )  # fmt: skip
            before = after


@kernel
def choose_points(
    vertices: Array, normals: Array, faces: Array, lens: Array, rows: Array, planes: Array, edges: Array,
    offsets: Array, seen: Array, chosen: Array, own: Array,
) -> None:  # fmt: skip
    """The point that each sample shows: a pixel's row, -1 for none, or -2 - n for the nth of its own pixel's points.

    `own` marks the samples that become those points.
    """
    for edge in prange(len(edges)):
        y, count, last = edges[edge] // rows.shape[1], 0, (ZERO, ZERO, ZERO, ZERO, ZERO, ZERO, ZERO)
        x = edges[edge] - y * rows.shape[1]
        for at in range(seen.shape[1]):
            chosen[edge, at], own[edge, at], dx, dy = -1, False, offsets[0, at], offsets[1, at]
            if seen[edge, at] < 0:
                continue
            plane = _hit(vertices, normals, faces, lens, seen[edge, at], np.float32(x) + dx, np.float32(y) + dy)[0]
            for lean in range(4):
                row = row_at(rows, x + (lean & 1) * (1 if dx > 0 else -1), y + (lean >> 1) * (1 if dy > 0 else -1))
                if row >= 0 and alike(plane, plane_of(planes, row), SAME_NORMAL, ONE):
                    chosen[edge, at] = row
                    break
            if chosen[edge, at] < 0:
                if not alike(plane, last, SAME_NORMAL_IN_PIXEL, ONE):
                    own[edge, at], count, last = True, count + 1, plane
                chosen[edge, at] = -1 - count


@kernel
def resolve(
    colors: Array, rows: Array, slots: Array, chosen: Array, first_own: Array, left: int, top: int, side: int,
    picture: Array,
) -> None:  # fmt: skip
    """Add each pixel of the map, which starts at `left` and `top`, to a picture that is `side` times as coarse."""
    for line in prange((top + len(rows) - 1) // side + 1 - top // side):
        down, share = int(np.int64(line)) + top // side, ONE / np.float32(side * side)
        for y in range(max(down * side - top, 0), min((down + 1) * side - top, len(rows))):
            for x in range(rows.shape[1]):
                slot, color, alpha = slots[y, x], (ZERO, ZERO, ZERO), ZERO
                if slot >= 0:
                    weight = share / np.float32(chosen.shape[1])
                    for at in range(chosen.shape[1]):
                        row = chosen[slot, at] if chosen[slot, at] > -2 else first_own[slot] - 2 - chosen[slot, at]
                        if row >= 0:
                            color, alpha = along(color, triple(colors, np.uint32(row)), weight), alpha + weight
                elif rows[y, x] >= 0:
                    color, alpha = scaled(triple(colors, np.uint32(rows[y, x])), share), share
                else:
                    continue
                across = np.uint32(left + x) // np.uint32(side)
                for channel in range(3):
                    picture[down, across, channel] += color[channel]
                picture[down, across, 3] += alpha
