"""Which surface point each texel of an atlas stands for."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from relit.core.arrays import Array
from relit.core.mesh import Mesh, face_areas, interpolate
from relit.core.workers import in_threads
from relit.kernels.rasteriser import rasterise

GUTTER = 1.5  # texels beside a chart that a bilinear look-up can reach
_TEXELS_AT_ONCE = 7_000_000
_STRIPS = 4  # that are drawn at once; each reads every face


@dataclass(frozen=True, eq=False)
class Texels:
    """The texels that charts cover in some rows of the square."""

    face: Array  # (N,)
    weights: Array  # (N, 3) barycentric
    places: Array  # (N,) flat, in the whole square
    slots: Array  # (rows, size) index into the N; -1 where there is no chart
    rows: range

    @cached_property
    def nearest(self) -> Array:
        """`slots`, with the nearest covered texel in every gap."""
        return self.slots[
            tuple(ndimage.distance_transform_edt(self.slots < 0, return_distances=False, return_indices=True))
        ]

    def __len__(self) -> int:
        return len(self.face)

    def interpolate(self, mesh: Mesh, per_vertex: Array, run: slice = slice(None)) -> Array:
        """(V, C) -> (N, C), or a run of those rows."""
        return interpolate(per_vertex, mesh.faces.take(self.face[run], 0), self.weights[run])

    def texture(self, per_texel: Array) -> Array:
        """(N, ...) -> (rows, size, ...), with the charts' edges drawn out over the padding."""
        return per_texel.take(self.nearest, 0)


def rasterize_atlas(mesh: Mesh, size: int, gutter: float = 0, rows: range | None = None) -> Texels:
    """A texel within `gutter` of a chart stands for the nearest point of it."""
    assert mesh.uvs is not None
    rows = rows or range(size)
    corners, height = mesh.uvs * size, -(-len(rows) // _STRIPS)

    def strip(top: int) -> tuple[Array, Array, Array]:
        shifted = (corners - (0.5, top + 0.5)).astype(np.float32)
        face, weights = rasterise(shifted, mesh.faces, min(height, rows.stop - top), size, gutter)
        covered = np.flatnonzero(face >= 0)
        return face.take(covered), weights.reshape(-1, 3).take(covered, 0), covered + top * size

    face, weights, places = map(np.concatenate, zip(*in_threads(strip, rows[::height]), strict=True))
    slots = np.full((len(rows), size), -1, np.int32)
    slots.ravel()[places - rows.start * size] = np.arange(len(face), dtype=np.int32)
    return Texels(face, weights, places, slots, rows)


def bands_of(mesh: Mesh, size: int) -> Iterator[Texels]:
    """The atlas and its gutters, in bands of rows that bound the memory of work on every texel."""
    height = -(-size // -(-size * size // _TEXELS_AT_ONCE))
    bands = (rasterize_atlas(mesh, size, GUTTER, range(top, min(top + height, size))) for top in range(0, size, height))
    return (band for band in bands if len(band))


def texel_widths(mesh: Mesh, size: int) -> Array:
    """(F,) in world units."""
    assert mesh.uvs is not None
    flat = Mesh(np.pad(mesh.uvs * size, ((0, 0), (0, 1))), mesh.faces, mesh.normals)
    return np.sqrt((face_areas(mesh) + np.float32(1e-20)) / (face_areas(flat) + np.float32(1e-12)))
