"""What a field learns from the photos."""

from dataclasses import replace

import numpy as np
import torch

from relit.bundle.assets import save_asset
from relit.bundle.checkpoint import Checkpoints
from relit.core import envmap
from relit.core.arrays import dot, normalized, sphere_spiral
from relit.core.lights import DirectionalLight, EnvironmentLight
from relit.core.settings import OlatSettings, TrainSettings
from relit.fit.camera.photometry import Photometry
from relit.fit.camera.response import Response
from relit.fit.light.table import Table
from relit.fit.loop import Trainer
from relit.geometry.surface import Scene
from relit.models.mesh.field import loading, training
from relit.models.mesh.field.network import FieldNetwork
from relit.models.mesh.field.parallax_fit import fit_parallax, shows_parallax
from relit.models.mesh.field.photos import lit_pixels
from relit.models.mesh.olat import synthesize
from relit.models.mesh.phases import PhotoPoints, TrainingInputs
from relit.models.protocol import TraceOptions
from relit.sample.lathe import Part, arc
from relit.tracing.olat import OlatTracer
from tests.support.analytic import ball, build, camera_from, paint, photograph, untrained_field
from tests.support.matte_ball import RADIUS, BallView


def dusty(camera, direction):
    """A grey ball that sends 30% of its light back the way that it came."""
    view = BallView(camera)
    normals, back = normalized(view.points), np.maximum(normalized(camera.position - view.points) @ direction, 0)
    grey = 0.5 * np.maximum(dot(normals, direction), 0) * (0.7 + 0.3 * 2.5 * back**2) * view.alpha[..., 0]
    return np.dstack([grey, grey, grey, view.alpha]).astype(np.float32)


def test_what_one_light_teaches_holds_under_another(tmp_path):
    sun, other = normalized(np.array([1.0, 0, 1])), normalized(np.array([-1.0, 0.5, -0.3]))
    disc = (envmap.texel_directions(128) @ sun > np.cos(0.05)) * 1.0
    sky = EnvironmentLight((np.pi * disc / (disc * envmap.texel_solid_angles(128)).sum())[..., None] * np.ones(3, "f"))
    photos = photograph(tmp_path, [camera_from(3.2 * at, 40) for at in sphere_spiral(24)], lambda c: dusty(c, sun))
    asset, rng = ball(RADIUS, color=(0.5,) * 3), np.random.default_rng(0)
    olat = synthesize(Scene(asset), OlatTracer(asset), np.ones(len(asset.mesh.faces)), 2000, OlatSettings(), rng)
    lights = {"default": replace(sky, radiance=sky.radiance.astype(np.float32))}
    inputs = TrainingInputs(Scene(asset), olat, photos, np.ones((24, 3), np.float32), lights)
    (tmp_path / "material").mkdir()
    save_asset(tmp_path / "material", asset)
    settings = TrainSettings(olat_steps=20, photo_steps=150, shadow_rays=1)
    training.fit(inputs, settings, Trainer(Checkpoints(tmp_path / "checkpoints")), tmp_path)
    camera, light = camera_from(3.2 * other, 40), [DirectionalLight(other, np.full(3, np.pi))]
    true = dusty(camera, other)
    learned, plain = (
        np.abs(model.prepare(camera).shade(light) - true)[true[..., 3] > 0.99].mean()
        for model in (loading.load(tmp_path, tmp_path, TraceOptions()), untrained_field(asset))
    )
    assert learned < 0.5 * plain


def test_slits_that_the_mesh_lacks_are_learned_and_the_photographers_shadow_is_not(tmp_path):
    asset = build([Part(arc(0, RADIUS, np.pi / 2), paint((0.5,) * 3))], 0, vertices=16_000)
    asset.base_color[:] = np.random.default_rng(0).uniform(0.2, 0.8, (*asset.roughness.shape, 1))
    plain, room = untrained_field(asset), EnvironmentLight(np.ones((16, 32, 3), np.float32))
    plain.recovered_lights["default"] = room

    def rings(camera):
        """The logarithm of a gain. They are dark from above, and hidden from below."""
        return 0.3 * normalized(camera.position)[2] * np.sin(35 * BallView(camera).points[..., 2:])

    def photo(camera):
        shadow = 0.4 * normalized(camera.position)[2]
        return plain.prepare(camera).shade([room]) * np.exp((rings(camera) - shadow) * [1, 1, 1, 0]).astype("f")

    photos = photograph(tmp_path, [camera_from(3.2 * at, 128) for at in sphere_spiral(24)], photo)
    log_gains = fit_parallax(plain, photos, Photometry(photos, Response(photos)).requires_grad_(False))
    taught = loading.FieldModel(plain.scene, {}, plain.weights, plain.visibility, log_gains)
    camera = camera_from((2.2, 0.5, 2.2), 128)
    before, after = (model.prepare(camera).shade([room]) for model in (plain, taught))
    inside = before[..., 3] > 0.99
    share, level = np.polyfit(rings(camera)[inside, 0], np.log(after[inside, 0] / before[inside, 0]), 1)
    assert 0.5 < share < 1.1  # the vertices blur the rings, and a little of them counts as broad
    assert abs(level) < 0.1 * 0.4 * normalized(camera.position)[2]


def test_a_strong_sun_teaches_no_parallax():
    disc = envmap.texel_directions(128) @ normalized(np.ones(3)) > np.cos(0.04)
    sun = disc / (disc * envmap.texel_solid_angles(128)).sum()
    for share, expected in ((0.2, True), (0.5, False)):
        sky = (share * sun + (1 - share) / (4 * np.pi))[..., None] * np.ones(3)
        assert shows_parallax([], [EnvironmentLight(sky.astype(np.float32))]) == expected


def test_a_table_as_bright_as_the_room_changes_no_light(tmp_path):
    asset, network = ball(RADIUS), FieldNetwork()
    photos = photograph(tmp_path, [camera_from((3.2, 0, 0), 24)], lambda camera: dusty(camera, np.eye(3)[0]))
    room = {"default": EnvironmentLight(np.ones((16, 32, 3), np.float32))}
    bare = TrainingInputs(Scene(asset), None, photos, np.ones((1, 3), np.float32), room)
    table = Table(np.vstack([(0, 0, -RADIUS), np.eye(3)]), *np.ones((2, 160, 160), np.float32))
    points, visibility = PhotoPoints.of(bare, 0, 0), untrained_field(asset).visibility
    with torch.no_grad():
        without, on_table = (
            lit_pixels(network, visibility, inputs, points).radiance(network)
            for inputs in (bare, replace(bare, table=table))
        )
    np.testing.assert_allclose(on_table, without, rtol=0.04)
