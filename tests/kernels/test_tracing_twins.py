"""The kernels that follow whole rays or read BSDF tables, against their twins and against geometry."""

import numpy as np
import pytest

from relit.core.arrays import normalized
from relit.geometry import sdf_kernels, sdf_plain, sdf_tracing
from relit.models.volume.neural_rt import tables

CENTRE, RADIUS = 20, 12
GRID = (np.linalg.norm(np.indices((41,) * 3) - CENTRE, axis=0) - RADIUS).astype(np.float32)


@pytest.fixture
def rays():
    """Parallel rays at known distances from the ball's centre; none just grazes it."""
    rng = np.random.default_rng(0)
    offsets = np.concatenate([rng.uniform(0, 10.5, 60), rng.uniform(13.2, 13.8, 40)])
    direction = normalized(np.array([1.0, 0.3, 0.2]))
    sideways = normalized(np.cross(direction, rng.normal(size=(100, 3))))
    origins = CENTRE - 60 * direction + offsets[:, None] * sideways
    arrays = origins, np.tile(direction, (100, 1)), np.full(100, np.inf)
    return offsets, [array.astype(np.float32) for array in arrays]


def test_sphere_tracing_finds_the_ball_and_the_closest_approach(rays):
    offsets, arrays = rays
    fused = sdf_tracing.sphere_trace(GRID, *arrays, np.float32(0))
    np.testing.assert_allclose(fused, sdf_plain.sphere_trace(GRID, *arrays, 0), atol=0.02)
    np.testing.assert_allclose(fused[:60, 0], 60 - np.sqrt(RADIUS**2 - offsets[:60] ** 2), atol=0.08)
    assert np.isinf(fused[60:, 0]).all()
    np.testing.assert_allclose(fused[60:, 1], 60, atol=1.5)


def test_a_ray_that_ends_before_the_ball_is_free(rays):
    _, (origins, directions, _) = rays
    lengths = np.full(100, 60 - RADIUS - 1.5, np.float32)
    assert np.isinf(sdf_tracing.sphere_trace(GRID, origins, directions, lengths, np.float32(0))[:, 0]).all()
    assert not sdf_tracing.transmit(GRID, origins, directions, lengths)[:, 0].any()


def test_density_stops_light_at_the_surface(rays):
    offsets, arrays = rays
    fused = sdf_tracing.transmit(GRID, *arrays)
    np.testing.assert_allclose(fused, sdf_plain.transmit(GRID, *arrays), atol=0.02)
    np.testing.assert_array_equal(fused[:, 0], np.where(offsets < RADIUS, sdf_tracing.OPAQUE, 0))
    np.testing.assert_allclose(fused[:60, 1], 60 - np.sqrt(RADIUS**2 - offsets[:60] ** 2), atol=0.7)


def test_probes(rays):
    _, (origins, directions, _) = rays
    lengths = np.linspace(1, 100, 26, dtype=np.float32)
    fused = sdf_tracing.probe(GRID, origins, directions, lengths)
    np.testing.assert_allclose(fused, sdf_plain.probe(GRID, origins, directions, lengths), atol=1e-3)
    assert (fused[:60].min(1) < 0).all()


@pytest.mark.parametrize("wild", [np.nan, np.inf, 1e30])
def test_a_wild_ray_ends(wild):
    origins, directions = np.float32([[wild, 20, 20], [0, 20, 20]]), np.float32([[1, 0, 0], [wild, 0, 0]])
    lengths = np.full(2, np.inf, np.float32)
    assert not np.isfinite(sdf_tracing.sphere_trace(GRID, origins, directions, lengths, np.float32(0))[0, 0])


def test_marching_from_very_far_away_ends():
    origins, directions = np.float32([[-4e8, 20, 20]]), np.float32([[1, 0, 0]])
    spans = np.float32([[4e8, 4.1e8]])
    assert sdf_kernels.march(GRID, origins, directions, spans, 0.3, np.float32([0.5]))[1][0] <= 1


def test_blended_tables():
    rng = np.random.default_rng(0)
    arrays = [rng.random(shape, np.float32) for shape in ((3, *tables.SHAPE, 3), (50, 3), (50, 4, 3))]
    arrays[2][::5, :, 0] = -1  # light from behind
    np.testing.assert_allclose(tables.blend(*arrays), tables.blend_plain(*arrays), atol=1e-4)


@pytest.mark.parametrize("make", [tables.matte, tables.plastic, tables.metal])
@pytest.mark.parametrize("variance", [0, 0.02])
def test_a_white_table_reflects_all_light(make, variance):
    np.testing.assert_allclose(tables.albedos(tables.widened(make(np.ones(3))[None], variance)), 1, atol=0.04)
