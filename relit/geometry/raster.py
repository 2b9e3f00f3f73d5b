"""Which face a camera sees at each sample of its picture. A CPU draws the faces several times faster than it traces."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from relit.core.arrays import Array
from relit.core.boxes import Box
from relit.core.cameras import Camera
from relit.geometry.surface import Scene
from relit.kernels.compiling import inlined, kernel_threads, prange, spread, threaded
from relit.shading.bsdf_numba import HALF, ONE, ZERO, Triple

SAMPLES = 16  # in a cell, which is a pixel or a tile of pixels; a face is tested at all of them at once
CENTRE = np.zeros((2, 1), np.float32)  # as offsets in a pixel
_TILE = 4
_IN_TILE = (np.indices((_TILE, _TILE), np.float32)[::-1].reshape(2, -1) / _TILE).copy()
_NEAREST = 0.05  # world units; the projection of a nearer vertex is too coarse, or does not exist
_STRIPE = 4  # rows of cells; the threads take stripes in turn
_SLACK = -1e-4  # of a barycentric weight, so that rounding opens no crack between two faces


class TracedFaces:
    """The twin of `DrawnFaces`, which also serves a camera that stands among the faces. -1 is the background."""

    def __init__(self, scene: Scene, camera: Camera) -> None:
        self._scene, self._camera, self.window = scene, camera, Box(0, 0, camera.width, camera.height)

    def at_centres(self) -> Array:
        """(height, width) of the window."""
        return self.within(np.arange(self.window.width * self.window.height), CENTRE).reshape(self.window.height, -1)

    def within(self, pixels: Array, offsets: Array) -> Array:
        """(P, SAMPLES) at (2, SAMPLES) offsets from the centres of some of the window's pixels."""
        y, x = np.divmod(pixels[:, None], self.window.width)
        directions = self._camera.directions(x + 0.5 + offsets[0], y + 0.5 + offsets[1]).reshape(-1, 3)
        return self._scene.caster.intersect(self._camera.position, directions).face.reshape(-1, offsets.shape[1])


class DrawnFaces:
    """`projected` is (3, V) picture x, y and inverse depth. Outside the window there is only background."""

    def __init__(self, scene: Scene, camera: Camera, projected: Array) -> None:
        low, high, faces = projected[:2].min(1) - 2, projected[:2].max(1) + 2, scene.asset.mesh.faces
        self.window = Box.covering(low[0], low[1], high[0], high[1], (camera.width, camera.height))
        projected[:2] -= np.array(self.window[:2], np.float32)[:, None] + HALF  # pixels' centres become whole numbers
        self._faces = projected, faces, np.empty((len(faces), 4), np.float32)
        _bound(*self._faces, scene.is_solid)

    def at_centres(self) -> Array:
        across, down = (-(-side // _TILE) for side in self.window.size)
        tiles = self._drawn(np.arange(down * across, dtype=np.int32).reshape(down, -1), down * across, _TILE, _IN_TILE)
        faces = tiles.reshape(down, across, _TILE, _TILE).swapaxes(1, 2).reshape(down * _TILE, -1)
        return np.ascontiguousarray(faces[: self.window.height, : self.window.width])

    def within(self, pixels: Array, offsets: Array) -> Array:
        slots = np.full((self.window.height, self.window.width), -1, np.int32)
        slots.ravel()[pixels] = np.arange(len(pixels))
        return self._drawn(slots, len(pixels), 1, offsets)

    def _drawn(self, slots: Array, count: int, side: int, offsets: Array) -> Array:
        """`slots` gives each cell its row of the result, or -1. `offsets` are in cells."""
        seen, nearest = np.full((count, SAMPLES), -1, np.int32), np.zeros((count, SAMPLES), np.float32)
        reach = np.column_stack([offsets.max(1), offsets.min(1)]).ravel()
        _draw(*self._faces, slots, np.float32(side), reach, offsets, kernel_threads(), nearest, seen)
        return seen


def faces_seen(scene: Scene, camera: Camera) -> DrawnFaces | TracedFaces:
    vertices, (right, up, back) = scene.asset.mesh.vertices, camera.rotation.T
    axes = np.array([camera.fx * right - camera.cx * back, -camera.fy * up - camera.cy * back, -back])
    projected = np.empty((3, len(vertices)), np.float32)
    _project(vertices, np.column_stack([axes, -axes @ camera.position]), projected)
    return DrawnFaces(scene, camera, projected) if projected[2].min() > 0 else TracedFaces(scene, camera)


@threaded
def _project(vertices: Array, matrix: Array, out: Array) -> None:
    """The inverse depth is 0 for a vertex that is too near."""
    for n in prange(len(vertices)):
        x, y, z = vertices[n, 0], vertices[n, 1], vertices[n, 2]
        depth = matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z + matrix[2, 3]
        out[2, n] = inverse = 1 / depth if depth > _NEAREST else 0.0
        for axis in range(2):
            out[axis, n] = inverse * (matrix[axis, 0] * x + matrix[axis, 1] * y + matrix[axis, 2] * z + matrix[axis, 3])


@inlined
def _corners(projected: Array, faces: Array, face: int, axis: int) -> Triple:
    a, b, c = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
    return projected[axis, a], projected[axis, b], projected[axis, c]


@threaded
def _bound(projected: Array, faces: Array, bounds: Array, fronts_only: bool) -> None:
    """Left, right, top and bottom. The left is infinite for a face that need not be drawn."""
    for face in prange(len(faces)):
        (ax, bx, cx), (ay, by, cy) = _corners(projected, faces, face, 0), _corners(projected, faces, face, 1)
        area = (by - ay) * (cx - ax) - (bx - ax) * (cy - ay)
        bounds[face, 0] = min(ax, bx, cx) if (area if fronts_only else abs(area)) > 0 else np.float32(np.inf)
        bounds[face, 1], bounds[face, 2], bounds[face, 3] = max(ax, bx, cx), min(ay, by, cy), max(ay, by, cy)


@inlined
def _span(low: np.float32, high: np.float32, size: int) -> tuple[int, int]:
    """The first whole number from `low`, and the first past `high`, each from 0 to `size`."""
    first, end = np.ceil(low), np.floor(high) + ONE
    return int(min(max(first, ZERO), np.float32(size))), int(min(max(end, ZERO), np.float32(size)))


def _test_type(_: Any, planes: Any, offsets: Any, face: Any, slot: Any, nearest: Any, seen: Any) -> Any:
    """Give a face the samples of a cell where it is nearest. `planes` holds two barycentric weights and the inverse
    depth, each as its value in the cell and its slopes along x and y."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        floats, zero, one = ir.VectorType(ir.FloatType(), SAMPLES), values[3].type(0), values[3].type(1)

        def row(array: int, index: Any, kind: Any = floats) -> Any:
            data = context.make_array(signature.args[array])(context, builder, values[array]).data
            return builder.gep(builder.bitcast(data, kind.as_pointer()), [index])

        x, y = (builder.load(row(1, axis), align=4) for axis in (zero, one))
        terms = [spread(builder, builder.extract_value(values[0], at), SAMPLES) for at in range(9)]
        u, v, nearness = (
            builder.fadd(builder.fadd(level, builder.fmul(across, x)), builder.fmul(down, y))
            for level, across, down in (terms[:3], terms[3:6], terms[6:])
        )
        face = spread(builder, values[2], SAMPLES)
        depths, faces = row(4, values[3]), row(5, values[3], face.type)
        wins = builder.fcmp_ordered(">", nearness, builder.load(depths, align=4))
        for weight in (u, v, builder.fsub(floats([1.0] * SAMPLES), builder.fadd(u, v))):
            wins = builder.and_(wins, builder.fcmp_ordered(">=", weight, floats([_SLACK] * SAMPLES)))
        for value, place in ((nearness, depths), (face, faces)):
            builder.store(builder.select(wins, value, builder.load(place, align=4)), place, align=4)
        return context.get_dummy_value()

    return numba.void(planes, offsets, numba.int32, numba.int64, nearest, seen), build


_test: Any = intrinsic(_test_type)


@threaded
def _draw(
    projected: Array, faces: Array, bounds: Array, slots: Array, side: np.float32, reach: Array, offsets: Array,
    threads: int, nearest: Array, seen: Array,
) -> None:  # fmt: skip
    for thread in prange(threads):
        # A summed-area table of the cells that are asked for and that this thread draws.
        before = np.zeros((slots.shape[0] + 1, slots.shape[1] + 1), np.int32)
        for y in range(slots.shape[0]):
            own, run = y // _STRIPE % threads == thread, 0
            for x in range(slots.shape[1]):
                run += own & (slots[y, x] >= 0)
                before[y + 1, x + 1] = before[y, x + 1] + run
        for face in range(len(faces)):
            between = (np.ceil(bounds[face, 0]) > bounds[face, 1]) | (np.ceil(bounds[face, 2]) > bounds[face, 3])
            if (bounds[face, 0] == np.inf) | (between & (side > 1)):  # a tile has samples only at pixels' centres
                continue
            left, right = _span(bounds[face, 0] / side - reach[0], bounds[face, 1] / side - reach[1], slots.shape[1])
            top, bottom = _span(bounds[face, 2] / side - reach[2], bounds[face, 3] / side - reach[3], slots.shape[0])
            if not before[bottom, right] - before[bottom, left] - before[top, right] + before[top, left]:
                continue
            (ax, bx, cx), (ay, by, cy) = _corners(projected, faces, face, 0), _corners(projected, faces, face, 1)
            a, b, c = _corners(projected, faces, face, 2)
            scale = side / ((bx - ax) * (cy - ay) - (by - ay) * (cx - ax))
            ux, uy, vx, vy = (cy - ay) * scale, (ax - cx) * scale, (ay - by) * scale, (bx - ax) * scale
            nx, ny = ux * (b - a) + vx * (c - a), uy * (b - a) + vy * (c - a)
            for y in range(top, bottom):
                if before[y + 1, right] - before[y + 1, left] - before[y, right] + before[y, left]:
                    for x in range(left, right):
                        if slots[y, x] >= 0:
                            dx, dy = np.float32(x) - ax / side, np.float32(y) - ay / side
                            planes = ux * dx + uy * dy, ux, uy, vx * dx + vy * dy, vx, vy, a + nx * dx + ny * dy, nx, ny
                            _test(planes, offsets, np.int32(face), slots[y, x], nearest, seen)
