"""Where the field's secondary rays start and which way they go, each with its twin."""

import math

import numpy as np

from relit.core.arrays import Array, normalized, tangents
from relit.core.lights.emitter import Emitter
from relit.geometry.gbuffer_kernels import along, dot, scaled, unit
from relit.geometry.surface import SurfacePoints
from relit.kernels.compiling import inlined, prange
from relit.kernels.launch import kernel
from relit.models.mesh.field.sites import Sites, blend
from relit.shading.bsdf_numba import ONE, TWO, ZERO, Triple, smith_root
from relit.shading.many_lights import triple
from relit.tracing.rays import SURFACE_OFFSET

_WHOLE = np.float32(0.9999)  # a blend of ones, but for rounding


def ray_origins(surface: SurfacePoints, rows: Array, widths: Array, offsets: Array) -> Array:
    """(M, rows, 3) origins above some points, moved along the surface by (M, 2) offsets times (N, 1) widths."""
    out = np.empty((len(offsets), len(rows), 3), np.float32)
    _origins(surface.points, surface.face_normals, rows, widths, offsets, out)
    return out


def ray_origins_plain(surface: SurfacePoints, rows: Array, widths: Array, offsets: Array) -> Array:
    moves = np.einsum("mt,tna->mna", offsets, tangents(surface.face_normals))
    return (surface.ray_origins + widths * moves)[:, rows]


def sunlit(surface: SurfacePoints, sites: Sites, direction: Array, around: Array) -> tuple[Array, Array]:
    """(N,) how much of a sun each point sees, from the (S,) share that its sites do; and the points in doubt."""
    strength, doubtful = np.empty(len(surface), np.float32), np.empty(len(surface), bool)
    at_sites = around.astype(np.float32).reshape(-1, 1), sites.parents, sites.weights
    _sunlit(surface.face_normals, direction, *at_sites, strength, doubtful)
    return strength, np.flatnonzero(doubtful)


def sunlit_plain(surface: SurfacePoints, sites: Sites, direction: Array, around: Array) -> tuple[Array, Array]:
    strength = sites.spread_plain(around) * (surface.face_normals @ direction > 0)
    return strength, np.flatnonzero((strength > 0) & (strength < _WHOLE))


def lamp_rays(surface: SurfacePoints, lamp: Emitter, origins: Array, jitter: Array) -> tuple[Array, ...]:
    """A near lamp as each point sees it: (N, 4) direction and variance, and (N,) falloff; and the direction and
    length of a ray from its origin to the lamp's centre plus its (N, 3) jitter."""
    out = tuple(np.empty((len(surface), *columns), np.float32) for columns in ((4,), (), (3,), ()))
    shape = np.array([lamp.place, lamp.axis, (lamp.bias, lamp.variance, 0)], np.float32)
    _lamp_rays(surface.points, surface.face_normals, origins, jitter, shape, *out)
    return out


def lamp_rays_plain(surface: SurfacePoints, lamp: Emitter, origins: Array, jitter: Array) -> tuple[Array, ...]:
    offsets, rays = lamp.seen_from(surface.points), lamp.seen_from(origins) + jitter
    lights = np.column_stack([normalized(offsets), lamp.variance / np.square(offsets).sum(1).clip(1e-8)])
    falloff = lamp.falloff(surface.points) * ((offsets * surface.face_normals).sum(1) > 0)
    return lights, falloff, normalized(rays), np.linalg.norm(rays, axis=1)


def gloss_rays(surface: SurfacePoints, turns: Array, shares: Array) -> tuple[Array, Array, Array]:
    """From (R, N) uniform numbers, (R, N, 3) directions, their weights, and v . h. Twin: `bsdf.sample_gloss`."""
    angles = np.float32(2 * np.pi) * turns.astype(np.float32)
    directions, weights = np.empty((*turns.shape, 3), np.float32), np.empty((2, *turns.shape), np.float32)
    draws = np.cos(angles), np.sin(angles), np.ascontiguousarray(shares, np.float32)
    _gloss_rays(surface.normals, surface.views, surface.alpha, *draws, directions, weights)
    return directions, weights[0], weights[1]


@inlined
def _tangents(normal: Triple) -> tuple[Triple, Triple]:
    (x, y, z), sign = normal, math.copysign(ONE, normal[2])
    a = -ONE / (sign + z)
    return (ONE + sign * x * x * a, sign * x * y * a, -sign * x), (x * y * a, sign + y * y * a, -y)


@kernel
def _origins(points: Array, normals: Array, rows: Array, widths: Array, offsets: Array, out: Array) -> None:
    for n in prange(len(rows)):
        normal, width = triple(normals, rows[n]), widths[rows[n], 0]
        above, (first, second) = along(triple(points, rows[n]), normal, np.float32(SURFACE_OFFSET)), _tangents(normal)
        for at in range(len(offsets)):
            origin = along(along(above, first, width * offsets[at, 0]), second, width * offsets[at, 1])
            out[at, n, 0], out[at, n, 1], out[at, n, 2] = origin


@kernel
def _sunlit(
    normals: Array, direction: Array, around: Array, parents: Array, weights: Array, strength: Array, doubtful: Array
) -> None:
    for n in prange(len(normals)):
        facing = dot(triple(normals, n), (direction[0], direction[1], direction[2])) > 0
        strength[n] = blend(around, parents, weights, n, 0) if facing else ZERO
        doubtful[n] = (strength[n] > 0) & (strength[n] < _WHOLE)


@kernel
def _lamp_rays(
    points: Array, normals: Array, origins: Array, jitter: Array, lamp: Array, lights: Array, falloff: Array,
    directions: Array, lengths: Array,
) -> None:  # fmt: skip
    for n in prange(len(points)):
        offset = along(triple(lamp, 0), triple(points, n), -ONE)
        ray = along(along(triple(lamp, 0), triple(origins, n), -ONE), triple(jitter, n), ONE)
        towards, inverse = unit(offset), ONE / max(dot(offset, offset), np.float32(1e-8))
        share = min(max(lamp[2, 0] - dot(towards, triple(lamp, 1)), ZERO), ONE)
        falloff[n] = share * inverse if dot(offset, triple(normals, n)) > 0 else ZERO
        lights[n, 0], lights[n, 1], lights[n, 2] = towards
        directions[n, 0], directions[n, 1], directions[n, 2] = unit(ray)
        lights[n, 3], lengths[n] = lamp[2, 1] * inverse, math.sqrt(dot(ray, ray))


@kernel
def _gloss_rays(
    normals: Array, views: Array, alphas: Array, cos: Array, sin: Array, shares: Array, out: Array, weights: Array
) -> None:
    for n in prange(len(normals)):
        normal, view, alpha = triple(normals, n), triple(views, n), alphas[n]
        (first, second), nv = _tangents(normal), dot(normal, view)
        x, y, z = unit((dot(view, first) * alpha, dot(view, second) * alpha, nv))
        at_view = smith_root(nv, alpha * alpha)
        for ray in range(len(shares)):
            height = (ONE - shares[ray, n]) * (ONE + z) - z
            radius = math.sqrt(abs(ONE - height * height))
            half = along(scaled(normal, height + z), first, (radius * cos[ray, n] + x) * alpha)
            half = unit(along(half, second, (radius * sin[ray, n] + y) * alpha))
            direction = along(scaled(half, TWO * dot(half, view)), view, -ONE)
            nl = max(dot(direction, normal), ZERO)
            out[ray, n, 0], out[ray, n, 1], out[ray, n, 2] = direction
            masking = nl * at_view + nv * smith_root(nl, alpha * alpha) + np.float32(1e-9)
            weights[0, ray, n], weights[1, ray, n] = nl * (nv + at_view) / masking, dot(half, view)
