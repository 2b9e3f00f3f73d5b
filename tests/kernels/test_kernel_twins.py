"""Each fused kernel against its plain twin, on values and gradients."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest
import torch

from relit.core.arrays import normalized, sphere_spiral
from relit.geometry import sdf_kernels, sdf_plain
from relit.geometry.volume_rendering import box_spans
from relit.kernels import adam, texture
from relit.kernels.dense import run_layers, run_layers_plain
from relit.kernels.grid import HashGrid, encode_plain
from relit.kernels.grid_kernels import GridShape
from relit.kernels.near_mean import near_mean, near_mean_plain
from relit.models.mesh.field.bounce_kernels import under_cells, under_cells_plain
from relit.models.mesh.field.weights import RANK
from relit.shading import lobes_autograd, many_lights, many_lights_autograd
from relit.shading.harmonics import spherical_harmonics


def outcome(function, *leaves):
    for leaf in leaves:
        leaf.grad = None
    value = function()
    value.backward(torch.randn(value.shape, generator=torch.Generator().manual_seed(1)))
    return [value.detach(), *(leaf.grad.clone() for leaf in leaves)]


def assert_agree(fused, plain, tolerance=2e-4):
    for ours, theirs in zip(fused, plain, strict=True):
        ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
        assert np.abs(theirs).max() > 0
        np.testing.assert_allclose(ours, theirs, atol=tolerance * np.abs(theirs).max())


@pytest.mark.parametrize("active", [2, 4])
def test_hash_grid(rng, active):
    grid = HashGrid(GridShape(4, 3, 40, log2_rows=10))  # two dense levels and two hashed ones
    grid.table.data.normal_()
    grid.active_levels, points = active, torch.rand(600, 3, requires_grad=True)
    assert_agree(
        outcome(lambda: grid(points), points, grid.table),
        outcome(lambda: encode_plain(points, grid.shape, grid.table, active), points, grid.table),
    )


def test_hash_grid_stays_in_its_table_for_any_point():
    grid = HashGrid(GridShape(2, 3, 40, log2_rows=10))
    grid.table.data.fill_(1)
    wild = torch.tensor([[np.nan, 0.5, 0.5], [np.inf, -np.inf, 1.0], [-7, 1e30, 0]])
    torch.testing.assert_close(grid(wild).detach(), torch.ones(3, 8))


def test_texture(rng):
    picture, uvs = texture.Texture(9), 0.1 + 0.8 * torch.rand(200, 2)
    picture.texels.data.normal_()
    assert_agree(
        outcome(lambda: picture(uvs), picture.texels),
        outcome(lambda: texture.sample_plain(picture.texels, uvs), picture.texels),
    )


@pytest.mark.parametrize(("count", "touched"), [(300, 1), (40_000, 1), (40_000, 0.02), (40_001, 0.02)])
def test_adam_and_its_untouched_entries(rng, count, touched):
    start = torch.rand(4, count)
    start[1] *= torch.rand(count) < touched
    start[1, ::3] = 0
    fused, plain = start.clone(), start.clone()
    adam.update_fused(*fused.numpy(), np.float32(0.1))
    adam.update_plain(*plain, 0.1)
    torch.testing.assert_close(fused, plain)
    assert torch.equal(fused[:, ::3], start[:, ::3])
    listed = start.clone()
    sdf_kernels.update_nodes(*listed.numpy(), np.arange(count), np.float32(0.1))
    torch.testing.assert_close(listed, plain)


def bounce_codes(count):
    """The arguments of `under_cells`."""
    return torch.randn(count, 6 * RANK), torch.randn(7, RANK), torch.rand(count, 6), torch.randint(7, (count, 5))


def test_bounced_light_under_cells(rng):
    arguments = bounce_codes(50)
    leaves = [leaf.requires_grad_() for leaf in arguments[:2]]
    assert_agree(*(outcome(partial(light, *arguments), *leaves) for light in (under_cells, under_cells_plain)))


def lit_points(rng, count=40, lights=50):
    normals = normalized(rng.standard_normal((count, 3), np.float32))
    views = normalized(normals + 0.9 * normalized(rng.standard_normal((count, 3), np.float32)))
    corners, weights = rng.integers(9, size=(count, 3), dtype=np.int32), rng.dirichlet([1, 1, 1], count)
    points = many_lights.Receivers(views, corners, weights.astype("f4"), rng.integers(2, size=count, dtype="i4"))
    patches = np.vstack([sphere_spiral(lights).T, np.full(lights, 0.003)]).astype("f4", order="C")
    alpha, visibility = 0.05 + 0.7 * torch.rand(count), rng.integers(256, size=(9, lights), dtype=np.uint8)
    return points, torch.tensor(normals), alpha, visibility, patches, torch.rand(2, 3, lights)


@pytest.mark.parametrize("turning", [False, True], ids=["one set of lights", "a set for each photo"])
def test_many_lights(rng, turning):
    arguments = list(lit_points(rng))
    if turning:
        arguments[4] = np.stack([arguments[4], arguments[4][[1, 2, 0, 3]] * np.float32([[1], [1], [1], [4]])])
    leaves = [arguments[index].requires_grad_() for index in (1, 2, 5)]
    assert_agree(
        outcome(lambda: many_lights_autograd.gather(*arguments), *leaves),
        outcome(lambda: many_lights_autograd.gather_plain(*arguments), *leaves),
    )


def test_one_lamp(rng):
    points, normals, alpha, _, patches, power = lit_points(rng, lights=1)
    power[1], sums = power[0], np.zeros((40, 3, 3), np.float32)
    each = np.ascontiguousarray(patches.T.repeat(40, 0))
    many_lights.add_lamp(
        sums, normals.numpy(), points.views, alpha.numpy(), each, np.ones(40, "f4"), power[0, :, 0].numpy()
    )
    assert_agree(
        [sums],
        [
            many_lights_autograd.gather_plain(points, normals, alpha, np.full((9, 1), 255, np.uint8), patches, power)[
                :, :3
            ]
        ],
    )


@pytest.mark.parametrize(("count", "widths"), [(1000, (36, 64, 48, 6)), (5, (64, 17)), (0, (20, 3))])
@pytest.mark.parametrize("rectify_last", [False, True])
def test_dense_layers(rng, count, widths, rectify_last):
    inputs = rng.standard_normal((count, 16), np.float32), rng.standard_normal((count, widths[0] - 16), np.float32)
    layers = [(rng.normal(0, 0.2, (after, before)), rng.normal(size=after)) for before, after in pairwise(widths)]
    fused, plain = (run(inputs, layers, rectify_last) for run in (run_layers, run_layers_plain))
    np.testing.assert_allclose(fused, plain, atol=1e-4)


def bumpy_ball(rng):
    distance = np.linalg.norm(np.moveaxis(np.indices((40, 22, 24)), 0, -1) - (20, 11, 12), axis=-1) - 6
    return (distance + 0.05 * rng.standard_normal(distance.shape)).astype(np.float32)


def test_distance_field_samples(rng):
    grid, points = bumpy_ball(rng), rng.uniform(2, 19, (300, 3)).astype(np.float32)
    upstream, gradient = rng.standard_normal((300, 4), np.float32), np.zeros_like(grid)
    sdf_kernels.add_sample_gradient(gradient, points, upstream)
    leaf = torch.tensor(grid, requires_grad=True)
    plain = sdf_plain.sample(leaf, torch.tensor(points))
    plain.backward(torch.tensor(upstream))
    assert_agree([sdf_kernels.sample(grid, points), gradient], [plain.detach(), leaf.grad])


def test_distance_field_priors(rng):
    grid = bumpy_ball(rng)
    nodes, gradient, leaf = (
        np.flatnonzero(np.abs(grid) < 3),
        np.zeros_like(grid),
        torch.tensor(grid, requires_grad=True),
    )
    sdf_kernels.add_prior_gradient(grid, gradient, nodes, 0.7, 0.4, 0.02)
    sdf_plain.prior(leaf, torch.tensor(nodes), 0.7, 0.4, 0.02).backward()
    assert_agree([gradient], [leaf.grad])


def test_ray_marching(rng):
    grid, origins = bumpy_ball(rng), np.full((100, 3), [-10, 11, 12], np.float32)
    directions = normalized((1, 0, 0) + 0.15 * rng.standard_normal((100, 3))).astype(np.float32)
    arguments = grid, origins, directions, box_spans(origins, directions, grid.shape), 0.5, rng.random(100, np.float32)
    assert_agree(sdf_kernels.march(*arguments), sdf_plain.march(*arguments))


def test_harmonics_are_orthonormal():
    values = spherical_harmonics(sphere_spiral(20_000), 8)
    np.testing.assert_allclose(values.T @ values / 20_000, np.eye(64), atol=2e-3)


def lobe_inputs(count):
    """The first four take gradients. Half the normals face away, and some coats are at their usual strength."""
    color, microfacet, normals, reflected, views = torch.rand(5, count, 3, generator=torch.Generator().manual_seed(0))
    microfacet[::3, 2] = 0.5
    learned = color, microfacet, torch.rand(count, 3, 3), normals - 0.5
    views = torch.nn.functional.normalize(views - 0.5)
    return [*(value.clone().requires_grad_() for value in learned), reflected, views]


def shaded(facing_viewer, radiance, color, microfacet, sums, normals, reflected, views):
    normals = facing_viewer(normals, views)
    return torch.cat([normals, radiance(color, microfacet, sums, reflected, normals, views)], 1)


def test_the_materials_lobes_agree():
    fused = lobes_autograd.facing_viewer, lobes_autograd.radiance
    plain = lobes_autograd.facing_viewer_plain, lobes_autograd.radiance_plain
    inputs, upstream = lobe_inputs(500), torch.randn(500, 6)
    values = [shaded(*twin, *inputs) for twin in (fused, plain)]
    assert_agree(*([value.detach(), *torch.autograd.grad(value, inputs[:4], upstream)] for value in values))


@pytest.mark.parametrize("spread", [0.3, 3, 12])
def test_near_mean_holds_for_points_that_are_far_from_all_others(rng, spread):
    arguments = spread * torch.randn(300, 6), spread * torch.randn(131, 6), torch.randn(131, 3)
    torch.testing.assert_close(near_mean(*arguments), near_mean_plain(*arguments), atol=2e-3, rtol=0)
