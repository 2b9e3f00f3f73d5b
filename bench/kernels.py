"""Each fused kernel's speed beside its plain twin's, and the hottest ones' beside the machine's limits."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numba
import numpy as np
import torch
from scipy import sparse
from threadpoolctl import threadpool_limits
from torch import Tensor

from relit.core.arrays import Array, normalized, sphere_spiral
from relit.core.cameras import Camera
from relit.fit.material import texel_kernels, texel_plain
from relit.fit.shape.contrast import projection
from relit.geometry import sdf_kernels, sdf_plain, sdf_tracing, surface_kernels
from relit.geometry.volume_rendering import box_spans
from relit.kernels import (
    adam,
    patch_match,
    photo_consistency,
    texture,
)
from relit.kernels.dense import run_layers, run_layers_plain
from relit.kernels.grid import HashGrid, encode_plain
from relit.kernels.grid_kernels import GridShape
from relit.kernels.sparse import Averaging
from relit.models.mesh.cells import CELLS, footprints, footprints_plain
from relit.models.mesh.field.visibility import Visibility
from relit.models.volume.neural_rt import tables
from relit.models.volume.renerf import fused as transport
from relit.models.volume.renerf.network import TransportNetwork
from relit.shading import many_lights, many_lights_autograd, many_lights_plain
from relit.shading.bsdf import albedo_polynomials
from relit.shading.emitters import sky_cells
from relit.shading.many_lights import Receivers

Job = Callable[[], object]
POINTS = 1 << 16
LIMITS_NOTE = (
    "On one thread. The peak is that of a large matrix product in float32, and the bandwidth that of adding two large "
    "arrays in place. Operations are counted in the source, with a root or a division as one, and traffic in whole "
    "lines of the cache. Of the two limits, the one that a kernel comes nearer to is taken to bind it."
)


def seconds(job: Job, repeats: int = 5, clock: Callable[[], float] = time.process_time) -> float:
    """The median time, after one run that compiles and warms the caches."""
    times = []
    for _ in range(repeats + 1):
        started = clock()
        job()
        times.append(clock() - started)
    return float(np.median(times[1:]))


@contextmanager
def one_thread() -> Iterator[None]:
    """The idle threads of a pool spin, and that would count as work."""
    counts = numba.get_num_threads(), torch.get_num_threads()
    numba.set_num_threads(1)
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        numba.set_num_threads(counts[0])
        torch.set_num_threads(counts[1])


def with_backward(function: Callable[[], Tensor]) -> Job:
    upstream = torch.ones_like(function())
    return lambda: function().backward(upstream)


def _lit_points(rng: np.random.Generator, count: int) -> tuple[Receivers, Array, Array, Array, Array, Array]:
    """As in a step of the material's fit: pixels from all over a mesh, under 384 patches of sky."""
    normals, vertices = normalized(rng.standard_normal((count, 3), np.float32)), 50_000
    corners = rng.integers(vertices, size=(count, 3), dtype=np.int32)
    receivers = Receivers(normals, corners, np.full((count, 3), 1 / 3, np.float32), np.zeros(count, np.int32))
    lights = np.vstack([sphere_spiral(384).T, np.full(384, 0.003)]).astype(np.float32, order="C")
    visibility, power = rng.integers(256, size=(vertices, 384), dtype=np.uint8), rng.random((1, 3, 384), np.float32)
    return receivers, normals, np.full(count, 0.3, np.float32), visibility, lights, power


def _adam_step(update: Callable[..., None], state: Array | Tensor) -> Job:
    """With every entry touched. A step clears the gradient, so the time includes writing it."""
    return lambda: (torch.as_tensor(state[1]).fill_(1), update(*state, np.float32(0.1)))


def _neural(rng: np.random.Generator) -> dict[str, tuple[Job, Job]]:
    grid, points = HashGrid(GridShape(6, 16, 256)), torch.rand(POINTS, 3)
    picture, uvs, state = texture.Texture(1024), torch.rand(POINTS, 2), torch.rand(4, 1 << 22)
    receivers, normals, alpha, visibility, lights, power = _lit_points(rng, count := 4096)
    leaves = [torch.tensor(array, requires_grad=True) for array in (normals, alpha, power)]
    lit = receivers, *leaves[:2], visibility, lights, leaves[2]
    blended = [rng.random(shape, np.float32) for shape in ((8, *tables.SHAPE, 3), (count, 8), (count, 8, 3))]
    network, facing = TransportNetwork().requires_grad_(False), torch.from_numpy(normals[:256])
    features, arrivals = network.features(facing, facing), sky_cells(96).arriving(normals[:256])
    asked = network, features, facing, facing, arrivals, rng.random((256, 96), np.float32)
    return {
        "renerf transport": (lambda: transport.reflected(*asked), lambda: transport.reflected_plain(*asked)),
        "BSDF tables": (lambda: tables.blend(*blended), lambda: tables.blend_plain(*blended)),
        "hash grid": (
            with_backward(lambda: grid(points)),
            with_backward(lambda: encode_plain(points, grid.shape, grid.table)),
        ),
        "texture": (
            with_backward(lambda: picture(uvs)),
            with_backward(lambda: texture.sample_plain(picture.texels, uvs)),
        ),
        "many lights": (
            with_backward(lambda: many_lights_autograd.gather(*lit)),
            with_backward(lambda: many_lights_autograd.gather_plain(*lit)),
        ),
        "Adam": (_adam_step(adam.update_fused, state), _adam_step(adam.update_plain, state)),
    }


def _frames(rng: np.random.Generator) -> dict[str, tuple[Job, Job]]:
    def random(*shape: int) -> Array:
        return rng.random(shape, np.float32)

    seen = Visibility(rng.integers(256, size=(16_000, CELLS // 2), dtype=np.uint8))
    patches = np.vstack([sphere_spiral(192).T, np.full(192, 0.005)]).astype("f4")
    network = (random(POINTS, 16), random(POINTS, 20)), [(random(64, before), random(64)) for before in (36, 64)]
    corners, weights = rng.integers(5000, size=(POINTS, 3), dtype=np.int32), random(POINTS, 3) / 3
    face = np.arange(POINTS, dtype=np.int32)
    surface = random(5000, 3), random(5000, 2), corners, random(1024, 1024, 9), face, weights, random(POINTS, 3)
    twins: dict[str, tuple[Callable[..., object], Callable[..., object], tuple[object, ...]]] = {
        "visibility of patches": (
            partial(seen.of_patches, footprints(patches)),
            partial(seen.of_patches_plain, footprints_plain(patches)),
            (),
        ),
        "dense layers": (run_layers, run_layers_plain, network),
        "surface points": (surface_kernels.read_surface, surface_kernels.read_surface_plain, surface),
    }
    return {name: (partial(fused, *given), partial(plain, *given)) for name, (fused, plain, given) in twins.items()}


def _distance_field(rng: np.random.Generator) -> dict[str, tuple[Job, Job]]:
    grid = (np.linalg.norm(np.indices((128,) * 3) - 64, axis=0) - 50).astype(np.float32)
    leaf, gradient, nodes = (
        torch.tensor(grid, requires_grad=True),
        np.zeros_like(grid),
        np.flatnonzero(np.abs(grid) < 3),
    )
    points = 64 + 50 * normalized(rng.standard_normal((POINTS, 3), np.float32))
    origins = np.full((4096, 3), [-200, 64, 64], np.float32)
    directions = normalized(points[:4096] - origins)
    rays = grid, origins, directions, box_spans(origins, directions, grid.shape), 0.4, rng.random(4096, np.float32)
    whole = grid, origins, directions, np.full(4096, np.inf, np.float32)
    probes = grid, origins, directions, np.linspace(200, 300, 26, dtype=np.float32)
    return {
        "distance samples": (
            lambda: sdf_kernels.add_sample_gradient(gradient, points, sdf_kernels.sample(grid, points)),
            with_backward(lambda: sdf_plain.sample(leaf, torch.from_numpy(points))),
        ),
        "distance priors": (
            lambda: sdf_kernels.add_prior_gradient(grid, gradient, nodes, 1.0, 1.0, 0.02),
            with_backward(lambda: sdf_plain.prior(leaf, torch.from_numpy(nodes), 1.0, 1.0, 0.02)),
        ),
        "ray marching": (lambda: sdf_kernels.march(*rays), lambda: sdf_plain.march(*rays)),
        "sphere tracing": (
            lambda: sdf_tracing.sphere_trace(*whole, np.float32(0)),
            lambda: sdf_plain.sphere_trace(*whole, 0),
        ),
        "transmittance": (lambda: sdf_tracing.transmit(*whole), lambda: sdf_plain.transmit(*whole)),
        "probes": (lambda: sdf_tracing.probe(*probes), lambda: sdf_plain.probe(*probes)),
    }


def _texels(rng: np.random.Generator) -> dict[str, tuple[Job, Job]]:
    def random(*shape: int) -> Array:
        return rng.random(shape, np.float32)

    (*points, power), side = _lit_points(rng, 4096), 256
    lit = random(4096, 16), *points, power[0]
    shaded = random(POINTS, 16), *random(4, POINTS, 3), *normalized(random(2, POINTS, 3))
    slots = np.arange(side * side, dtype=np.int32).reshape(side, side)
    equations = np.zeros((slots.size, texel_kernels.TERMS), np.float32)
    pixels = equations, slots, 0, side, random(POINTS, 2), random(POINTS, 3, 6), *random(3, POINTS, 3)
    unknowns = *random(3, slots.size, texel_kernels.UNKNOWNS), equations, slots, 1 + random(4, 5), 0
    linearise = partial(texel_kernels.linearise, *shaded, np.array(albedo_polynomials()))
    return {
        "slopes of many lights": (
            partial(many_lights.add_patch_slopes, *lit),
            partial(many_lights_plain.add_patch_slopes, *lit),
        ),
        "derivatives of pixels": (linearise, partial(texel_plain.linearise, *shaded)),
        "equations of texels": (
            partial(texel_kernels.add_equations, *pixels),
            partial(texel_plain.add_equations, *pixels),
        ),
        "relaxing texels": (partial(texel_kernels.relax, *unknowns), partial(texel_plain.relax, *unknowns)),
    }


def _matching(rng: np.random.Generator) -> dict[str, tuple[Job, Job]]:
    camera, rows = Camera.looking_at(np.full(3, 2.0), np.zeros(3), 512, 512, 0.6), np.arange(POINTS, dtype=np.int32)
    normals, picture = normalized(rng.standard_normal((POINTS, 3), np.float32)), rng.integers(1, 256, (512, 512), "u1")
    observed = normals / 2, normals, rows, projection(camera).astype("f4"), camera.position.astype("f4"), picture
    summed = photo_consistency.observe(*observed), rows, normals[:, 0].copy(), np.zeros((POINTS, 7), np.float32)
    mean = Averaging(sparse.diags_array([1.0] * 6, offsets=(-257, -256, -1, 1, 256, 257), shape=(POINTS,) * 2).tocsr())

    def accumulated(accumulate: Callable[..., None]) -> Job:
        return lambda: accumulate(summed[0].copy(), *summed[1:])  # it lowers the weights in place

    return {
        "contrast at vertices": (
            partial(photo_consistency.observe, *observed),
            partial(photo_consistency.observe_plain, *observed),
        ),
        "sums over photos": (
            accumulated(photo_consistency.accumulate),
            accumulated(photo_consistency.accumulate_plain),
        ),
        "means of neighbours": (partial(mean, summed[2]), partial(mean.plain, summed[2])),
        "costs of planes": _plane_costs(picture[:64, :64], picture[:96, :96], rng),
    }


def _plane_costs(reference: Array, source: Array, rng: np.random.Generator) -> tuple[Job, Job]:
    """A first sweep with no random trials rates three planes for each pixel: its own, and two neighbours'."""
    warps = np.float32([[[1, 0, 8, shift], [0, 1, 8, 0], [0, 0, 1, 0]] for shift in (-4, -2, 2, 4)])
    sizes, shape = np.int32([[0, *source.shape[::-1]]] * 4), reference.shape
    pictures = patch_match.packed(reference).ravel(), np.ones(shape, bool), patch_match.packed(source).ravel()
    planes = np.float32([1, 0, 0]) + 0.01 * rng.standard_normal((*shape, 3), np.float32)
    spans, no_noise = np.full((*shape, 2), (0, 2), np.float32), np.zeros((*shape, 0, 3), np.float32)

    def fused() -> None:
        state = planes.copy(), np.full(shape, patch_match.NO_MATCH), no_noise, False, patch_match.TAPS
        patch_match.sweep(*pictures, sizes, warps, spans, *state)

    return fused, lambda: [patch_match.costs_plain(reference, [source] * 4, warps, planes) for _ in range(3)]


@one_thread()
def measure() -> dict[str, dict[str, float]]:
    rng, figures = np.random.default_rng(0), {}
    for name, jobs in (_neural(rng) | _frames(rng) | _distance_field(rng) | _texels(rng) | _matching(rng)).items():
        fused, plain = (seconds(job) for job in jobs)
        figures[name] = {
            "Fused, ms": round(1e3 * fused, 2),
            "Plain, ms": round(1e3 * plain, 1),
            "Times as fast": round(plain / fused, 1),
        }
    return figures


@one_thread()
def limits() -> dict[str, dict[str, float | str]]:
    rng, matrix, long = np.random.default_rng(0), np.ones((1024, 1024), np.float32), np.ones((4, 1 << 24), np.float32)
    peak = 2 * len(matrix) ** 3 / seconds(lambda: matrix @ matrix)
    bandwidth = 3 * long[0].nbytes / seconds(lambda: np.add(long[0], long[1], out=long[0]))
    grid, points, picture = (
        HashGrid(GridShape(1, 1000, 1000, 21)),
        torch.rand(POINTS, 3),
        rng.integers(256, size=(99, 99)),
    )
    sweep, _ = _plane_costs(picture[:64, :64].astype("u1"), picture.astype("u1"), rng)
    work = {  # a job, its floating-point operations, and its bytes to and from memory
        # 68 for each pair of a point and a light, which reads a byte of each of three rows.
        "many lights": (partial(many_lights.gather, *_lit_points(rng, 8192)), 68 * 8192 * 384, 3 * 8192 * 384),
        # 42 for each of 32 taps in 4 photos, for 3 planes at each pixel. The pictures stay in the cache.
        "depth search": (sweep, 42 * 32 * 4 * 3 * 64**2, 0),
        # A point's 8 rows lie in 5 lines on average, which the value reads, and the gradient reads and writes.
        "hash grid": (with_backward(lambda: grid(points, True)), 2 * 90 * POINTS, 3 * 5 * 64 * POINTS),
        "Adam": (_adam_step(adam.update_fused, long), 13 * long.shape[1], 9 * long[0].nbytes),
    }
    figures: dict[str, dict[str, float | str]] = {
        "this machine": {"GFLOP/s": round(peak / 1e9, 1), "GB/s": round(bandwidth / 1e9, 1)}
    }
    for name, (job, operations, traffic) in work.items():
        taken = seconds(job, 9)
        share, limit = max((operations / taken / peak, "arithmetic"), (traffic / taken / bandwidth, "memory"))
        rates = {"GFLOP/s": round(operations / taken / 1e9, 1), "GB/s": round(traffic / taken / 1e9, 1)}
        figures[name] = rates | {"Bound by": limit, "Share of that limit, %": round(100 * share)}
    return figures
