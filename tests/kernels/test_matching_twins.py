"""The kernels that match photos and cover an atlas, against their plain twins."""

import numpy as np
import pytest
from scipy import ndimage, sparse

from relit.core.arrays import normalized
from relit.fit.shape.contrast import projection
from relit.kernels import patch_match, photo_consistency, rasteriser, rasteriser_plain
from relit.kernels.sparse import Averaging
from tests.kernels.test_kernel_twins import assert_agree
from tests.support.analytic import camera_from


def grey_picture(rng, *shape):
    return (128 + 150 * ndimage.gaussian_filter(rng.standard_normal(shape), 1.2)).clip(1, 255).astype(np.uint8)


@pytest.mark.parametrize("count", [1, 3])
def test_a_sweep_keeps_each_planes_true_cost_and_never_raises_it(rng, count):
    reference, sources = grey_picture(rng, 14, 18), [grey_picture(rng, 40 + at, 44 - at) for at in range(count)]
    warps = np.float32([[1, 0, 8, 4], [0, 1, 9, -2], [0, 0, 1, 0]])
    warps = (warps + rng.normal(size=(count, 3, 4)) * [[0.05], [0.05], [0.002]]).astype(np.float32)
    firsts = np.cumsum([0, *(source.size for source in sources[:-1])])
    sizes = np.column_stack([firsts, [source.shape[::-1] for source in sources]]).astype(np.int32)
    words = np.concatenate([patch_match.packed(source).ravel() for source in sources])
    pictures = patch_match.packed(reference).ravel(), np.ones(reference.shape, bool), words, sizes, warps
    spread, spans = np.float32([0.1, 0.01, 0.01]), np.full((14, 18, 2), (0.2, 1.8), np.float32)
    planes = np.float32([1, 0, 0]) + spread * rng.standard_normal((14, 18, 3), np.float32)
    costs = np.full(reference.shape, patch_match.NO_MATCH)
    for backwards in (False, True):
        before = patch_match.costs_plain(reference, sources, warps, planes)
        noise = spread * rng.standard_normal((14, 18, 2, 3), np.float32)
        patch_match.sweep(*pictures, spans, planes, costs, noise, backwards, patch_match.TAPS)
        assert_agree([costs], [patch_match.costs_plain(reference, sources, warps, planes)])
        assert (costs < before + 1e-3).all() and costs.mean() < before.mean()


@pytest.fixture
def observed(rng):
    camera, rows = camera_from((2, 1, 2), 40), rng.permutation(300)[:200].astype(np.int32)
    normals = normalized(rng.standard_normal((300, 3), np.float32))
    lens = projection(camera).astype(np.float32), camera.position.astype(np.float32)
    return rng.uniform(-0.4, 0.4, (300, 3)).astype(np.float32), normals, rows, *lens, grey_picture(rng, 40, 40)


def test_the_contrast_at_vertices_and_its_gradient(observed):
    assert_agree(photo_consistency.observe(*observed).T, photo_consistency.observe_plain(*observed).T)


def test_a_vertex_off_the_object_or_out_of_the_frame_has_no_weight(observed):
    vertices, *others, picture = observed
    assert not photo_consistency.observe(vertices, *others, 0 * picture).any()
    assert not photo_consistency.observe(vertices + np.float32([-3, 6, 0]), *others, picture).any()


def test_the_sums_over_photos(rng, observed):
    rows, consensus, outcomes = observed[2], rng.standard_normal(300, np.float32), []
    for accumulate in (photo_consistency.accumulate, photo_consistency.accumulate_plain):
        seen, sums = photo_consistency.observe(*observed), np.zeros((300, 7), np.float32)
        for _ in range(2):
            accumulate(seen, rows, consensus, sums)
        outcomes.append([seen[:, 2], *sums.T])
    assert_agree(*outcomes)


def test_means_over_neighbours(rng):
    edges = np.triu(rng.random((60, 60)) < 0.04, 1)
    mean, values = Averaging(sparse.csr_array(edges | edges.T)), rng.standard_normal((60, 2), np.float32)
    assert not mean.degree.all()  # some nodes are alone
    assert_agree(mean(values, 2).T, [mean.plain(mean.plain(column)) for column in values.T])


@pytest.mark.parametrize("reach", [0.0, 1.5])
def test_rasterising(rng, reach):
    sizes = np.geomspace(0.1, 8, 24)[:, None, None]  # from those that miss every centre, to those that overlap
    places = (rng.uniform(-2, (32, 24), (24, 1, 2)) + sizes * rng.standard_normal((24, 3, 2))).astype(np.float32)
    arguments = places.reshape(-1, 2), np.arange(72, dtype=np.int32).reshape(-1, 3), 22, 30, reach
    (face, weights), plain = rasteriser.rasterise(*arguments), rasteriser_plain.rasterise(*arguments)
    np.testing.assert_array_equal(face, plain[0])
    np.testing.assert_allclose(weights, plain[1], atol=1e-4)
    assert 0.1 < (face >= 0).mean() < 0.9
