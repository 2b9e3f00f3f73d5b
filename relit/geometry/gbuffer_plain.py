"""The plain twins of `gbuffer_kernels`. That of `locate` is the ray tracer."""

import numpy as np

from relit.core.arrays import Array, dot
from relit.geometry.gbuffer_kernels import SAME_NORMAL, SAME_NORMAL_IN_PIXEL


def alike(a: Array, b: Array, least_cosine: float | np.float32 = SAME_NORMAL, pixels: float = 1) -> Array:
    gap = np.abs(dot(a[..., :3] - b[..., :3], a[..., 3:6]))
    return (dot(a[..., 3:6], b[..., 3:6]) > least_cosine) & (gap < pixels * a[..., 6])


def row_at(rows: Array, x: Array, y: Array) -> Array:
    return rows[y.clip(0, len(rows) - 1), x.clip(0, rows.shape[1] - 1)]


def find_edges(rows: Array, planes: Array) -> Array:
    edges = np.zeros(rows.shape, bool)
    for first, second in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
        a, b = rows[first], rows[second]
        parted = np.where((a < 0) | (b < 0), a != b, ~alike(planes[a], planes[b]))
        edges[first] |= parted
        edges[second] |= parted
    return edges


def choose_points(rows: Array, planes: Array, edges: Array, offsets: Array, seen: Array, met: Array) -> Array:
    """`met` is the (edges, samples, 7) planes of the samples."""
    (y, x), chosen = np.divmod(edges, rows.shape[1]), np.full(seen.shape, -1)
    last, count = np.zeros((len(edges), 7)), np.zeros(len(edges), int)
    for at, (dx, dy) in enumerate(np.sign(offsets.T).astype(int)):
        waiting = seen[:, at] >= 0
        for offered in (row_at(rows, x + i, y + j) for j in (0, dy) for i in (0, dx)):
            fits = waiting & (offered >= 0) & alike(met[:, at], planes[offered])
            chosen[fits, at], waiting = offered[fits], waiting & ~fits
        new = waiting & ~alike(met[:, at], last, SAME_NORMAL_IN_PIXEL)
        last[new], count = met[new, at], count + new
        chosen[waiting, at] = -1 - count[waiting]
    return chosen


def resolve(colors: Array, rows: Array, slots: Array, chosen: Array, first_own: Array) -> Array:
    """The map's own pixels."""
    rgba = np.vstack([np.column_stack([colors, np.ones(len(colors))]), np.zeros(4)])
    picture = rgba[rows]
    picture[slots >= 0] = rgba[np.where(chosen > -2, chosen, first_own[:, None] - 2 - chosen)].mean(1)
    return picture
