"""The path tracers, against closed forms and finite differences."""

import numpy as np
import pytest

from relit.core import envmap
from relit.core.arrays import sphere_spiral
from relit.core.lights import EnvironmentLight
from relit.tracing.differentiable import DifferentiableTracer, LitRays
from relit.tracing.olat import OlatTracer
from relit.tracing.pathtracer import PathTracer
from relit.tracing.probes import SkyProbes
from relit.tracing.rays import RayCaster
from tests.support.analytic import (
    BALL_HEIGHT,
    BALL_RADIUS,
    ball_over_floor,
    camera_from,
)


def test_probes_spare_rays_and_change_next_to_nothing():
    mesh, directions = ball_over_floor().mesh, sphere_spiral(300)
    caster, exact = RayCaster(mesh), np.arange(300) % 2 == 0
    true = caster.visibility(mesh.vertices, mesh.normals, directions)
    probed = SkyProbes(caster, mesh.vertices, mesh.normals).visibility(directions, exact)
    np.testing.assert_array_equal(probed[exact], true[exact])
    shadowed = (directions @ mesh.normals.T > 0) & ~true
    assert (probed != true).sum() < 0.02 * shadowed.sum()


def test_a_mesh_that_moved_in_place_gets_a_new_tree():
    mesh, above, down = ball_over_floor().mesh, np.array([[0.8, 0.1, 2.0]]), np.array([0, 0, -1.0])
    before = RayCaster(mesh)
    assert RayCaster(mesh).scene is before.scene
    mesh.vertices[:, 2] += 0.5
    distances = [caster.intersect(above, down).distance[0] for caster in (before, RayCaster(mesh))]
    np.testing.assert_allclose(distances, [2, 1.5], atol=1e-5)


def test_olat_samples_hold_direct_light_and_the_floors_red_bounce():
    tracer = OlatTracer(ball_over_floor(floor_color=(0.8, 0, 0)))
    origins = np.array([[0.6, 0, 1], [0.01, 0, 0.1]] * 200, np.float32)
    directions, lights = np.array([[0, 0, -1], [0, 0, 1]] * 200), np.full((400, 1, 3), [0.0, 0, 1])
    direct, indirect = tracer.transfer(origins, directions, lights, paths=8, bounces=1, seed=0)
    np.testing.assert_allclose(direct[:2, 0], [[0.8 / np.pi, 0, 0], [0, 0, 0]], atol=1e-3)
    # The ball's lowest point sees the lit ring between its own shadow and the floor's rim.
    gap = BALL_HEIGHT - BALL_RADIUS
    ring = 1 / (1 + gap**2) - BALL_RADIUS**2 / (BALL_RADIUS**2 + gap**2)
    np.testing.assert_allclose(indirect[1::2, 0].mean(0), [0.8 * 0.8 / np.pi * ring, 0, 0], rtol=0.08, atol=1e-4)


@pytest.mark.parametrize("parameter", ["colour", "roughness", "metallic", "specular", "light"])
def test_path_traced_gradients_match_finite_differences(parameter):
    mesh, camera = ball_over_floor().mesh, camera_from((2, 0, 2), 12, fov=0.4)
    directions = camera.pixel_directions().reshape(-1, 3)
    rays = LitRays(np.tile(camera.position, (144, 1)), directions, np.zeros(144, int), np.tile(np.eye(3), (144, 1, 1)))
    sky = np.exp(2 * envmap.texel_directions(8) @ (-0.7, 0, 0.7))[None, ..., None] * np.ones(3)
    values = [np.full(mesh.vertices.shape, 0.4), np.full(mesh.vertices.shape, 0.5), sky]
    which, step = {"colour": (0, 1), "light": (2, sky)}.get(parameter) or (
        1,
        np.eye(3)[["roughness", "metallic", "specular"].index(parameter)],
    )
    tracer = DifferentiableTracer(mesh, bounces=2)

    def total(amount):
        tracer.load(*(value + (amount * step if index == which else 0) for index, value in enumerate(values)))
        return tracer.radiance(rays, 4096, seed=1).sum(dtype=float)

    wanted = (total(0.05) - total(-0.05)) / 0.1
    tracer.load(*values)
    gradient = tracer.gradients(rays, np.ones((144, 3)), 2048, seed=2)[which].reshape(values[which].shape)
    assert (gradient * step).sum() == pytest.approx(wanted, rel=0.06)


def test_the_path_tracers_noise_falls_with_the_root_of_the_samples():
    """It stalls if the place in the pixel is tied to the direction that a path takes."""
    tracer, camera = PathTracer(ball_over_floor()), camera_from((2, 0, 2), size=8)
    lights = [EnvironmentLight((1 + envmap.texel_directions(8)).astype(np.float32))]
    few, many = (
        np.std(tracer.render(camera, lights, samples, 0) - tracer.render(camera, lights, samples, 1))
        for samples in (64, 4096)
    )
    assert many < 1.3 * few / np.sqrt(4096 / 64)


def test_a_picture_is_the_same_in_any_bands_and_maps_add(monkeypatch):
    tracer, camera = PathTracer(ball_over_floor()), camera_from((2, 0, 2), size=12, fov=1)
    sky = EnvironmentLight(np.ones((8, 16, 3), np.float32))
    whole = tracer.render(camera, [sky], 64)
    np.testing.assert_allclose(
        tracer.render(camera, [sky, sky], 64).sum((0, 1)), whole.sum((0, 1)) * (2, 2, 2, 1), 0.03
    )
    monkeypatch.setattr("relit.tracing.pathtracer._PATHS_AT_ONCE", 64)  # five rows
    np.testing.assert_allclose(tracer.render(camera, [sky], 64), whole, atol=1e-6)
