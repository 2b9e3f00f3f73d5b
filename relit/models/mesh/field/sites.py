"""The few points of a view at which slowly changing light is worked out. The other points blend four of them.

Each point takes the coarsest lattice of pixels whose corners lie on its own surface, or else is a site itself.
Twins: `sites_plain`.
"""

from dataclasses import dataclass

import numpy as np

from relit.core.arrays import Array
from relit.geometry.gbuffer import GBuffer
from relit.geometry.gbuffer_kernels import SAME_NORMAL, alike, dot, plane_of, row_at
from relit.geometry.surface import SurfacePoints
from relit.kernels.compiling import inlined, prange
from relit.kernels.launch import kernel
from relit.shading.bsdf_numba import HALF, ONE, ZERO
from relit.shading.many_lights import triple

# Pixels between sites, and the most world units; the least cosines between smooth normals and between shading normals;
# the most difference in roughness; and the least bilinear weight of the corners that meet all those.
LATTICES = np.array(
    [[8, 0.015, 0.98, 0.98, 0.08, 0.99], [4, 0.03, 0.95, 0.95, 0.1, 0.9], [2, 0.03, 0.88, 0.9, 0.2, 0.2]], np.float32
)
_SHIFT_STEPS = np.array([[0.7548776662, 0.5497004779], [0.5698402910, 0.3166247904]])  # by column, and by row


@dataclass(frozen=True, eq=False)
class Sites:
    surface: SurfacePoints  # at the sites
    rows: Array  # (S,) of the sites among the points
    parents: Array  # (N, 4) int32 sites
    weights: Array  # (N, 4)

    def __len__(self) -> int:
        return len(self.rows)

    @classmethod
    def at_every(cls, surface: SurfacePoints) -> "Sites":
        rows, weights = np.arange(len(surface), dtype=np.int32), np.zeros((len(surface), 4), np.float32)
        weights[:, 0] = 1
        return cls(surface, rows, rows[:, None].repeat(4, 1), weights)

    @classmethod
    def of(cls, gbuffer: GBuffer, widest: Array) -> "Sites":
        """`widest` is the (N,) most pixels between each point's sites."""
        surface, count = gbuffer.surface, len(gbuffer.surface)
        parents, weights, used = np.empty((count, 4), np.int32), np.empty((count, 4), np.float32), np.zeros(count, bool)
        points = gbuffer.rows, gbuffer.places, gbuffer.planes, surface.normals, surface.microfacet
        choose_parents(*points, widest, LATTICES, parents, weights, used)
        rows, number = np.flatnonzero(used), np.empty(count, np.int32)
        number[rows] = np.arange(len(rows))
        _renumber(number, parents)
        return cls(surface[rows], rows, parents, weights)

    def spread(self, values: Array) -> Array:
        """(S, C) at the sites -> (N, C) at the points."""
        out = np.empty((len(self.parents), values.shape[1]), np.float32)
        _spread(np.ascontiguousarray(values, np.float32), self.parents, self.weights, out)
        return out

    def spread_plain(self, values: Array) -> Array:
        return np.einsum("np,np...->n...", self.weights, values[self.parents])

    def shifts(self, gbuffer: GBuffer) -> Array:
        """(S, 2) uniform numbers, evenly spread over any small part of the picture."""
        spacing = 2 if 2 * len(self.rows) < len(self.parents) else 1
        shifts = gbuffer.places.take(self.rows, 0) @ (_SHIFT_STEPS / spacing)
        return shifts - np.floor(shifts)

    def neighbours(self, gbuffer: GBuffer) -> Array:
        """(4, S) the sites beside each site on its own surface, or that site itself where there is none."""
        out = np.empty((4, len(self.rows)), np.int32)
        find_neighbours(gbuffer.rows, gbuffer.places, gbuffer.planes, self.rows, self.parents, self.weights, out)
        return out


@kernel
def choose_parents(
    rows: Array, places: Array, planes: Array, normals: Array, microfacet: Array, widest: Array, lattices: Array,
    parents: Array, weights: Array, used: Array,
) -> None:  # fmt: skip
    """`parents` are points here, and `used` marks them. A corner of no weight repeats one that has some."""
    for n in prange(len(places)):
        plane, normal, total, kept = plane_of(planes, n), triple(normals, n), ZERO, np.int32(n)
        for level in range(len(lattices)):
            stride = lattices[level, 0]
            if stride > widest[n] or stride * plane[6] > lattices[level, 1]:
                continue
            x, y = max(places[n, 0], ZERO) / stride, max(places[n, 1], ZERO) / stride
            fx, fy = x - np.float32(int(x)), y - np.float32(int(y))
            for corner in range(4):
                i, j = corner & 1, corner >> 1
                row = row_at(rows, (int(x) + i) * int(stride), (int(y) + j) * int(stride))
                other = np.uint32(row if row >= 0 else n)
                fits = (row >= 0) & alike(plane, plane_of(planes, other), lattices[level, 2], HALF * stride)
                fits &= dot(normal, triple(normals, other)) > lattices[level, 3]
                fits &= abs(microfacet[n, 0] - microfacet[other, 0]) < lattices[level, 4]
                weight = (fx if i else ONE - fx) * (fy if j else ONE - fy) if fits else ZERO
                parents[n, corner], weights[n, corner] = row, weight
                total, kept = total + weight, (row if weight > 0 else kept)
            if total >= lattices[level, 5]:
                break
            total, kept = ZERO, np.int32(n)
        for corner in range(4):
            weight = weights[n, corner] / total if total > 0 else np.float32(corner == 0)
            parent = parents[n, corner] if (total > 0) & (weight > 0) else kept
            parents[n, corner], weights[n, corner], used[parent] = parent, weight, True


@kernel
def _renumber(number: Array, parents: Array) -> None:
    for n in prange(len(parents)):
        for corner in range(4):
            parents[n, corner] = number[parents[n, corner]]


@inlined
def blend(values: Array, parents: Array, weights: Array, n: int, column: int) -> np.float32:
    a, b = values[np.uint32(parents[n, 0]), column], values[np.uint32(parents[n, 1]), column]
    c, d = values[np.uint32(parents[n, 2]), column], values[np.uint32(parents[n, 3]), column]
    return a * weights[n, 0] + b * weights[n, 1] + c * weights[n, 2] + d * weights[n, 3]


@inlined
def blend_rgb(values: Array, parents: Array, weights: Array, n: int, first: int) -> tuple[np.float32, ...]:
    red, green = blend(values, parents, weights, n, first), blend(values, parents, weights, n, first + 1)
    return red, green, blend(values, parents, weights, n, first + 2)


@kernel
def _spread(values: Array, parents: Array, weights: Array, out: Array) -> None:
    for n in prange(len(out)):
        a, b = np.uint32(parents[n, 0]), np.uint32(parents[n, 1])
        c, d = np.uint32(parents[n, 2]), np.uint32(parents[n, 3])
        wa, wb, wc, wd = weights[n, 0], weights[n, 1], weights[n, 2], weights[n, 3]
        for at in range(out.shape[1]):
            out[n, at] = values[a, at] * wa + values[b, at] * wb + values[c, at] * wc + values[d, at] * wd


@kernel
def find_neighbours(
    rows: Array, places: Array, planes: Array, sites: Array, parents: Array, weights: Array, out: Array
) -> None:
    """On each side, the site besides this one that the next pixel leans on most."""
    for site in prange(len(sites)):
        own = sites[site]
        x, y = int(places[own, 0] + HALF), int(places[own, 1] + HALF)
        for side in range(4):
            step = 2 * (side & 1) - 1
            row, most, out[side, site] = row_at(rows, x + step * (side < 2), y + step * (side > 1)), ZERO, site
            if row >= 0 and alike(plane_of(planes, own), plane_of(planes, row), SAME_NORMAL, ONE):
                for corner in range(4):
                    if parents[row, corner] != site and weights[row, corner] > most:
                        out[side, site], most = parents[row, corner], weights[row, corner]
