"""Each fused kernel's speed beside its plain twin's, forward and backward together."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from relit.core.arrays import Array, normalized, sphere_spiral
from relit.geometry import sdf_kernels, sdf_plain, sdf_tracing, surface_kernels
from relit.geometry.volume_rendering import box_spans
from relit.kernels import adam, many_lights_autograd, texture
from relit.kernels.dense import run_layers, run_layers_plain
from relit.kernels.grid import HashGrid, encode_plain
from relit.kernels.grid_kernels import GridShape
from relit.kernels.many_lights import Receivers
from relit.models.mesh.cells import CELLS
from relit.models.mesh.field.skylight import footprints
from relit.models.mesh.field.visibility import Visibility
from relit.models.volume.neural_rt import tables
from relit.models.volume.renerf import fused as transport
from relit.models.volume.renerf.network import TransportNetwork
from relit.shading.emitters import sky_cells

Job = Callable[[], object]
POINTS = 1 << 16


def seconds(job: Job, repeats: int = 5) -> float:
    """The median, after one run that compiles and warms the caches."""
    times = []
    for _ in range(repeats + 1):
        started = time.perf_counter()
        job()
        times.append(time.perf_counter() - started)
    return float(np.median(times[1:]))


def with_backward(function: Callable[[], Tensor]) -> Job:
    pull = torch.ones_like(function())
    return lambda: function().backward(pull)


def _neural(rng: np.random.Generator) -> dict[str, tuple[Job, Job]]:
    grid, points = HashGrid(GridShape(6, 16, 256)), torch.rand(POINTS, 3)
    picture, uvs, state = texture.Texture(1024), torch.rand(POINTS, 2), torch.rand(4, 1 << 22)
    normals, count = normalized(rng.standard_normal((4096, 3), np.float32)), 4096
    corners = rng.integers(5000, size=(count, 3), dtype=np.int32)
    receivers = Receivers(normals, corners, np.full((count, 3), 1 / 3, np.float32), np.zeros(count, np.int32))
    lights = np.vstack([sphere_spiral(384).T, np.full(384, 0.003)]).astype(np.float32, order="C")
    visibility, power = rng.integers(256, size=(5000, 384), dtype=np.uint8), torch.rand(1, 3, 384, requires_grad=True)
    lit = receivers, torch.tensor(normals, requires_grad=True), torch.full((count,), 0.3), visibility, lights, power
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
        "Adam": (lambda: adam.update_fused(*state.numpy(), np.float32(0.1)), lambda: adam.update_plain(*state, 0.1)),
    }


def _frames(rng: np.random.Generator) -> dict[str, tuple[Job, Job]]:
    def random(*shape: int) -> Array:
        return rng.random(shape, np.float32)

    seen = Visibility(rng.integers(256, size=(16_000, CELLS // 2), dtype=np.uint8))
    patches = np.arange(len(seen)), footprints(np.vstack([sphere_spiral(192).T, np.full(192, 0.005)]).astype("f4"))
    network = (random(POINTS, 16), random(POINTS, 20)), [(random(64, before), random(64)) for before in (36, 64)]
    corners, weights = rng.integers(5000, size=(POINTS, 3), dtype=np.int32), random(POINTS, 3) / 3
    surface = random(5000, 3), random(5000, 2), random(1024, 1024, 9), corners, weights, *random(2, POINTS, 3)
    hits = random(5000, 3), corners, weights, random(POINTS, 3), random(POINTS), 500.0
    pairs = (random(POINTS, 7), np.arange(POINTS)) * 2
    twins: dict[str, tuple[Callable[..., object], Callable[..., object], tuple[object, ...]]] = {
        "visibility of patches": (seen.of_patches, seen.of_patches_plain, patches),
        "dense layers": (run_layers, run_layers_plain, network),
        "surface points": (surface_kernels.read_surface, surface_kernels.read_surface_plain, surface),
        "planes of hits": (surface_kernels.planes, surface_kernels.planes_plain, hits),
        "alike planes": (surface_kernels.alike, surface_kernels.alike_plain, pairs),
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


def measure() -> dict[str, dict[str, float]]:
    rng, figures = np.random.default_rng(0), {}
    for name, jobs in (_neural(rng) | _frames(rng) | _distance_field(rng)).items():
        fused, plain = (seconds(job, 15) for job in jobs)
        figures[name] = {
            "fused_ms": round(1e3 * fused, 2),
            "plain_ms": round(1e3 * plain, 1),
            "times": round(plain / fused, 1),
        }
    return figures
