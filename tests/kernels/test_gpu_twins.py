"""The kernels' GPU forms against their plain twins, values and gradients, with no tensor leaving the device.

They always run on the simulator. Where numba-cuda is installed they are compiled too, and where a card is, run on it.
"""

from contextlib import nullcontext
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np
import pytest
import torch
from scipy import sparse
from torch.utils._pytree import tree_map_only

from relit.core.arrays import normalized
from relit.geometry import sdf_kernels, sdf_plain, sdf_tracing
from relit.geometry.compositing import composite
from relit.geometry.sdf import DistanceField
from relit.geometry.volume import Volume
from relit.geometry.volume_rendering import box_spans, sample_rays
from relit.kernels import adam, patch_match, photo_consistency, texture
from relit.kernels.grid import HashGrid, encode_plain
from relit.kernels.grid_kernels import GridShape
from relit.kernels.mlp import Mlp
from relit.kernels.near_mean import near_mean, near_mean_plain
from relit.kernels.sparse import Averaging
from relit.models.mesh.field.bounce_kernels import under_cells, under_cells_plain
from relit.shading import extra_lobes, lobes_autograd, many_lights, many_lights_autograd, many_lights_plain
from tests.kernels.test_kernel_twins import assert_agree, bounce_codes, bumpy_ball, lit_points, lobe_inputs, shaded
from tests.kernels.test_matching_twins import grey_picture
from tests.support import card


@dataclass
class Gpu:
    device: torch.device | str
    points: int  # in a test; the simulator runs Python

    def __call__(self, *values):
        """Copies on the device, of the arrays and tensors among the values."""
        kinds = np.ndarray, torch.Tensor
        return tree_map_only(kinds, lambda value: torch.as_tensor(value).detach().to(self.device), values)


@pytest.fixture(params=["simulator", "compiler", "card"])
def gpu(request):
    if request.param != "simulator" and not find_spec("numba_cuda"):
        pytest.skip("needs numba-cuda")
    if request.param != "simulator" and torch.cuda.is_available() != (request.param == "card"):
        pytest.skip("the kernels run on a card where there is one, and are only compiled where there is none")
    stand_in = {"simulator": card.simulated_card, "compiler": card.compiling_card}.get(request.param)
    with stand_in() if stand_in else nullcontext() as simulated:
        yield Gpu(card.DEVICE, 10) if simulated else Gpu("cuda", 3000)
    assert not (simulated and simulated.downloads)


def host(*tensors):
    """Unlike `.cpu()`, this is not counted as a download."""
    return [(tensor.held if isinstance(tensor, card.CardTensor) else tensor.cpu()).detach() for tensor in tensors]


def outcome(value, *leaves):
    value.backward(torch.randn(value.shape, generator=torch.Generator().manual_seed(1)).to(value.device))
    return host(value, *(leaf.grad for leaf in leaves))


def test_near_mean(gpu, rng):
    arguments = 3 * torch.randn(gpu.points, 6), 3 * torch.randn(9, 6), torch.randn(9, 3)
    torch.testing.assert_close(*host(near_mean(*gpu(*arguments)), near_mean_plain(*arguments)), atol=1e-3, rtol=0)


def test_a_stray_host_array_is_refused(gpu):
    grid, points = np.zeros((4, 4, 4), "f4"), np.ones((2, 3), "f4")
    with pytest.raises(TypeError, match="`points` is not on the GPU"):
        sdf_kernels.sample(*gpu(grid), points)
    with pytest.raises(TypeError, match="`grid` is not on the GPU"):
        sdf_kernels.sample(torch.from_numpy(grid), *gpu(points))


def test_the_stand_in_notices_a_download_and_a_mix():
    with card.simulated_card() as simulated:
        ones = torch.ones(3, device=card.DEVICE)
        assert (2 * ones).cpu().tolist() == [2, 2, 2] and simulated.downloads == [(3,)]
        with pytest.raises(RuntimeError, match="mixes"):
            ones + torch.ones(3)


@pytest.mark.parametrize("summed", [False, True])
def test_hash_grid(rng, gpu, summed):
    grid, points = HashGrid(GridShape(3, 3, 40, log2_rows=10)), torch.rand(gpu.points, 3, requires_grad=True)
    table = grid.table.data.normal_().clone().requires_grad_()
    codes, placed = encode_plain(points, grid.shape, table), gpu(points)[0].requires_grad_()
    plain = outcome(codes.view(-1, 3, 4).sum(1) if summed else codes, points, table)
    assert_agree(outcome(grid.to(gpu.device)(placed, summed), placed, grid.table), plain)


def test_texture(rng, gpu):
    picture, uvs = texture.Texture(9), 0.1 + 0.8 * torch.rand(gpu.points, 2)
    texels, placed = picture.texels.data.normal_().clone().requires_grad_(), gpu(uvs)[0]
    plain = outcome(texture.sample_plain(texels, uvs), texels)
    assert_agree(outcome(picture.to(gpu.device)(placed), picture.texels), plain)


def test_adam(rng, gpu):
    state = torch.rand(4, 5 * gpu.points + 3)
    state[1, ::3] = state[1, 16:32] = 0
    whole, listed, nodes = gpu(state, state, np.arange(state.shape[1]))
    adam.update_fused(*whole, np.float32(0.1))
    sdf_kernels.update_nodes(*listed, nodes, np.float32(0.1))
    adam.update_plain(*state, 0.1)
    assert_agree(host(whole, listed), [state, state])


def test_a_network_on_a_grid_learns_without_leaving_the_device(rng, gpu):
    grid, network = HashGrid(GridShape(1, 2, 2)).to(gpu.device), Mlp(4, 3).to(gpu.device)
    optimiser, (points,) = adam.Adam([([grid.table, *network.parameters()], 0.02)]), gpu(torch.rand(gpu.points, 3))
    losses = []
    for _ in range(3):
        losses.append((network(grid(points)) - 2).square().mean())
        losses[-1].backward()
        optimiser.step()
    assert losses[0] > losses[1] > losses[2]


def test_many_lights(rng, gpu):
    given = lit_points(rng, gpu.points, 7)
    placed, results = gpu(*given), []
    for gather, arguments in ((many_lights_autograd.gather, placed), (many_lights_autograd.gather_plain, given)):
        leaves = [arguments[index].requires_grad_() for index in (1, 2, 5)]
        results.append(outcome(gather(*arguments), *leaves))
    assert_agree(*results)


def test_bounced_light_under_cells(rng, gpu):
    given, results = bounce_codes(gpu.points), []
    for light, arguments in ((under_cells, gpu(*given)), (under_cells_plain, given)):
        leaves = [leaf.requires_grad_() for leaf in arguments[:2]]
        results.append(outcome(light(*arguments), *leaves))
    assert_agree(*results)


def test_the_slopes_of_many_lights(rng, gpu):
    points, normals, alpha, visibility, lights, power = lit_points(rng, gpu.points, 5)
    surface, rgb = (normals.numpy(), alpha.numpy()), power[0].numpy()
    own = [np.tile(array, (gpu.points, 1, 1)) for array in (lights, rgb)]
    cases = {
        "add_patch_slopes": (points, *surface, visibility, lights, rgb),
        "add_lamp_slopes": (points.views, *surface, *own),
    }
    for name, arguments in cases.items():
        (fused,) = gpu(plain := np.ones((gpu.points, 16), np.float32))
        getattr(many_lights, name)(fused, *gpu(*arguments))
        getattr(many_lights_plain, name)(plain, *arguments)
        assert_agree(host(fused), [plain])


def test_one_lamp_and_the_extra_lobes(rng, gpu):
    points, normals, alpha, *_ = lit_points(rng, gpu.points, 1)
    light, rgb, seen = np.float32([[0.6], [0], [0.8], [0]]), np.float32([1, 2, 3]), np.full((9, 1), 255, np.uint8)
    lamp = np.tile(light.T, (gpu.points, 1)), np.ones(gpu.points, np.float32), rgb
    (sums,) = gpu(np.zeros((gpu.points, extra_lobes.SUMS, 3), np.float32))
    many_lights.add_lamp(sums, *gpu(normals, points.views, alpha, *lamp))
    extra_lobes.add_lamp(sums, *gpu(normals, points.views, *lamp))
    gathered = extra_lobes.gather(*gpu(points, normals, seen, light, rgb[:, None]))
    power = torch.from_numpy(rgb)[:, None].expand(2, 3, 1)
    plain = many_lights_autograd.gather_plain(points, normals, alpha, seen, light, power)[:, :3]
    extra = extra_lobes.lobes_plain(normals.numpy(), points.views, lamp[0][:, :3])[..., None] * rgb
    assert_agree(host(sums[:, :3], sums[:, 3:], gathered), [plain, extra, extra], 5e-3)


@pytest.mark.parametrize("backwards", [False, True])
def test_a_sweep_by_diagonals_finds_the_planes_of_a_sweep_by_rows(rng, gpu, backwards):
    shape = (2, 3) if gpu.points < 100 else (300, 20)
    reference, source = grey_picture(rng, *shape), grey_picture(rng, shape[0] + 20, 40)
    warps, spread = np.float32([[[1, 0, 8, 4], [0, 1, 9, -2], [0, 0, 1, 0]]]), np.float32([0.1, 0.01, 0.01])
    words = [patch_match.packed(picture).ravel() for picture in (reference, source)]
    pictures = words[0], np.ones(shape, bool), words[1], np.int32([[0, *source.shape[::-1]]]), warps
    planes = np.float32([1, 0, 0]) + spread * rng.standard_normal((*shape, 3), np.float32)
    costs, noise = np.full(shape, patch_match.NO_MATCH), spread * rng.standard_normal((*shape, 1, 3), np.float32)
    arguments = *pictures, np.full((*shape, 2), (0.2, 1.8), "f4"), planes, costs, noise, backwards, patch_match.TAPS
    patch_match.sweep(*(placed := gpu(*arguments)))
    patch_match.sweep(*arguments)
    found, found_costs = (tensor.numpy() for tensor in host(*placed[6:8]))
    assert_agree([found_costs], [patch_match.costs_plain(reference, [source], warps, found)])
    assert np.isclose(found, planes, atol=1e-4).mean() > 0.98  # rounding can decide between two planes


def test_matching(rng, gpu):
    count, lens = gpu.points, np.float32([[30, 0, -20, 40], [0, 30, -20, 40], [0, 0, -1, 2]])
    vertices, normals = rng.uniform(-0.4, 0.4, (count, 3)).astype("f4"), normalized(rng.random((count, 3), "f4"))
    rows, consensus = rng.permutation(count).astype(np.int32), rng.standard_normal(count, np.float32)
    observed = vertices, normals, rows, lens, np.float32([0, 0, 2]), grey_picture(rng, 40, 40)
    seen, plain = photo_consistency.observe(*gpu(*observed)), photo_consistency.observe_plain(*observed)
    (sums,) = gpu(plain_sums := np.zeros((count, 7), np.float32))
    photo_consistency.accumulate(seen, *gpu(rows, consensus), sums)
    photo_consistency.accumulate_plain(plain, rows, consensus, plain_sums)
    assert_agree(host(*seen.T, *sums.T), [*plain.T, *plain_sums.T])


def test_means_over_neighbours(rng, gpu):
    edges = np.triu(rng.random((gpu.points, gpu.points)) < 2 / gpu.points, 1)
    mean, values = Averaging(sparse.csr_array(edges | edges.T)), rng.standard_normal((gpu.points, 2), np.float32)
    assert_agree(host(*mean(*gpu(values), 2).T), [mean.plain(mean.plain(column)) for column in values.T])


def test_distance_field_samples_and_priors(rng, gpu):
    grid, points = bumpy_ball(rng), rng.uniform(2, 19, (gpu.points, 3)).astype(np.float32)
    nodes, upstream = np.flatnonzero(np.abs(grid) < 3)[900:][: gpu.points], torch.randn(gpu.points, 4)
    leaf, (placed, gradient) = torch.tensor(grid, requires_grad=True), gpu(grid, 0 * grid)
    plain = sdf_plain.sample(leaf, torch.tensor(points))
    ((plain * upstream).sum() + sdf_plain.prior(leaf, torch.tensor(nodes), 0.7, 0.4, 0.02)).backward()
    sdf_kernels.add_sample_gradient(gradient, *gpu(points, upstream))
    sdf_kernels.add_prior_gradient(placed, gradient, *gpu(nodes), 0.7, 0.4, 0.02)
    assert_agree(host(sdf_kernels.sample(placed, *gpu(points)), gradient), [plain.detach(), leaf.grad])


def rays_at_the_ball(rng, count):
    aims = np.float32([30, 0, 0]) + rng.uniform(-3, 3, (count, 3)).astype(np.float32)
    return np.full((count, 3), [-10, 11, 12], np.float32), normalized(aims)


def test_whole_rays_through_the_distance_field(rng, gpu):
    rays, endless = (bumpy_ball(rng), *rays_at_the_ball(rng, 6)), np.full(6, np.inf, np.float32)
    spans = box_spans(*rays[1:], rays[0].shape)
    cases = {
        "sphere_trace": (endless, np.float32(0)),
        "transmit": (endless,),
        "probe": (np.float32([1, 20, 25, 30]),),
    }
    for name, more in cases.items():
        fused = getattr(sdf_tracing, name)(*gpu(*rays, *more))
        assert_agree(host(fused), [getattr(sdf_plain, name)(*rays, *more)], 1e-3)
    assert_agree(host(*sdf_kernels.approach(*gpu(*rays, spans), 3.5)), sdf_kernels.approach(*rays, spans, 3.5))


def test_compositing(rng, gpu):
    values, rays, jitter = bumpy_ball(rng), rays_at_the_ball(rng, 6), rng.random(6, np.float32)
    plain_field, field = (DistanceField(Volume(grid, np.zeros(3), 1.0)) for grid in (values, *gpu(values)))
    plain_mixing = (0.03 * torch.randn(3, 4)).requires_grad_()
    mixing = gpu(plain_mixing)[0].requires_grad_()
    *means, opacity = composite(field, gpu(*rays), 0.4, *gpu(jitter), lambda points: points @ mixing)
    fused = outcome(torch.cat([*means, opacity[:, None]], -1), mixing)
    samples = sample_rays(plain_field, *rays, 0.4, jitter)
    means = samples.blend(torch.cat([(samples.points @ plain_mixing).exp(), samples.points, samples.normals], -1))
    plain = outcome(torch.cat([means, samples.opacity[:, None]], -1), plain_mixing)
    assert_agree([*fused, *host(field.gradient)], [*plain, plain_field.gradient], 2e-3)


def test_the_materials_lobes(rng, gpu):
    inputs = lobe_inputs(gpu.points)
    placed = [value.requires_grad_(index < 4) for index, value in enumerate(gpu(*inputs))]
    plain = shaded(lobes_autograd.facing_viewer_plain, lobes_autograd.radiance_plain, *inputs)
    fused = shaded(lobes_autograd.facing_viewer, lobes_autograd.radiance, *placed)
    assert_agree(outcome(fused, *placed[:4]), outcome(plain, *inputs[:4]))
