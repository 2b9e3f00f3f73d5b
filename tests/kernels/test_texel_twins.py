"""The kernels of Gauss-Newton on the texels, against their plain twins and against autograd."""

import numpy as np
import pytest
import torch

from relit.core.arrays import dot, normalized
from relit.fit.material import texel_kernels, texel_plain
from relit.fit.material.texel_kernels import DARKEST, TERMS, UNKNOWNS
from relit.shading import bsdf, many_lights, many_lights_plain
from relit.shading.emitters import Arrivals
from relit.shading.lamp_shading import lamp_sums
from tests.kernels.test_kernel_twins import assert_agree, lit_points

COUNT = 40


def added(add, *arguments):
    """What it adds to ones, by columns."""
    out = np.ones((COUNT, 16), np.float32)
    add(out, *arguments)
    return out.T - 1


def under_lamps(rng, lamps):
    """Views, normals, alpha, and the lamps of each point."""
    points, normals, alpha, *_ = lit_points(rng, COUNT)
    directions = normalized(normals.numpy()[:, None] + 0.7 * rng.standard_normal((COUNT, lamps, 3), np.float32))
    lights = np.dstack([directions, 0.01 * rng.random((COUNT, lamps), np.float32)]).transpose(0, 2, 1).copy()
    return points.views, normals.numpy(), alpha.numpy(), lights, rng.random((COUNT, 3, lamps), np.float32)


def test_slopes_under_patches_of_sky(rng):
    points, normals, alpha, visibility, patches, power = lit_points(rng, COUNT)
    arguments = points, normals.numpy(), alpha.numpy(), visibility, patches, power[0].numpy()
    assert_agree(*(added(module.add_patch_slopes, *arguments) for module in (many_lights, many_lights_plain)))


def test_slopes_under_lamps(rng):
    arguments = under_lamps(rng, 5)
    assert_agree(*(added(module.add_lamp_slopes, *arguments) for module in (many_lights, many_lights_plain)))


def linearised(rng, views, normals, alpha, lights, rgb):
    """The arguments of `linearise`, and its result."""
    sums = np.zeros((COUNT, 16), np.float32)
    many_lights.add_lamp_slopes(sums, views, normals, alpha, lights, rgb)
    bounced, reflected, color, microfacet = rng.random((4, COUNT, 3), np.float32)
    microfacet[:, 0] = np.sqrt(alpha)
    arguments = sums, bounced, reflected, color, microfacet, normals, views
    return arguments, texel_kernels.linearise(*arguments, np.array(bsdf.albedo_polynomials()))


def test_linearising(rng):
    arguments, (radiance, slopes) = linearised(rng, *under_lamps(rng, 5))
    plain = texel_plain.linearise(*arguments)
    assert_agree([radiance], plain[:1])
    assert_agree(slopes.T, plain[1].T, 2e-3)  # the kernel's differences have steps of 0.001


def test_under_one_lamp_the_slopes_are_the_reflectances_derivatives(rng):
    """The lobe's integrals are held still, as in every fit. Under more lamps, the channels share their slopes."""
    *_, lights, rgb = lamps = under_lamps(rng, 1)
    (_, bounced, reflected, color, microfacet, normals, views), (radiance, slopes) = linearised(rng, *lamps)
    arrivals = Arrivals(lights[:, :3].transpose(0, 2, 1), None, rgb.transpose(0, 2, 1), lights[:, 3])
    integrals = tuple(map(torch.from_numpy, bsdf.lobe_integrals(dot(normals, views)[:, None], microfacet[:, :1])))
    unknowns = torch.tensor(np.hstack([np.log(color + DARKEST), microfacet[:, :2], normals]), requires_grad=True)
    log_color, roughness, metallic, normal = unknowns.split([3, 1, 1, 3], 1)
    normal = torch.nn.functional.normalize(normal)
    irradiance, *gloss = lamp_sums(normal, torch.tensor(views), roughness[:, 0] ** 2, arrivals).unbind(1)
    lobes = bsdf.lobes(log_color.exp() - DARKEST, metallic, torch.tensor(microfacet[:, 2:]), integrals)
    true = lobes.radiance(irradiance + torch.tensor(bounced), *gloss) + lobes.specular_albedo * torch.tensor(reflected)
    assert_agree([radiance], [true.detach()])
    for channel in range(3):
        (gradient,) = torch.autograd.grad(true[:, channel].sum(), unknowns, retain_graph=True)
        assert_agree(slopes[:, channel].T, gradient[:, [channel, 3, 4, 5, 6, 7]].T, 2e-3)


@pytest.fixture
def band(rng):
    """The slots of rows 3 to 9 of a texture of 12, with gaps; and the last arguments of `add_equations`."""
    covered = rng.random((7, 12)) < 0.8
    slots = np.where(covered, covered.cumsum().reshape(7, 12) - 1, -1).astype(np.int32)
    uvs, slopes = rng.uniform(-0.1, 1.1, (900, 2)).astype(np.float32), rng.standard_normal((900, 3, 6), np.float32)
    scales, residuals, weights = rng.random((3, 900, 3), np.float32)
    return slots, 3, 12, uvs, slopes, scales, residuals - np.float32(0.5), weights


def equations_of(module, band):
    equations = np.zeros((band[0].max() + 1, TERMS), np.float32)
    module.add_equations(equations, *band)
    return equations


def test_adding_equations(band):
    assert_agree([equations_of(texel_kernels, band)], [equations_of(texel_plain, band)], 1e-5)


def test_threads_add_the_very_same_equations(band, monkeypatch):
    tall = np.arange(90 * 100, dtype=np.int32).reshape(90, 100), 5, 100, *band[3:]
    monkeypatch.setenv("RELIT_THREADS", "1")
    alone = equations_of(texel_kernels, tall)
    monkeypatch.setenv("RELIT_THREADS", "6")
    np.testing.assert_array_equal(equations_of(texel_kernels, tall), alone)


@pytest.mark.parametrize("parity", [0, 1])
def test_relaxing(rng, band, parity):
    equations, priors = equations_of(texel_kernels, band), rng.uniform(0.1, 1, (4, 5)).astype(np.float32)
    before, start, anchors = 0.3 * rng.standard_normal((3, len(equations), UNKNOWNS), np.float32)
    fused, plain = before.copy(), before.copy()
    texel_kernels.relax(fused, start, anchors, equations, band[0], priors, parity)
    texel_plain.relax(plain, start, anchors, equations, band[0], priors, parity)
    assert_agree((fused - before).T, (plain - before).T)
