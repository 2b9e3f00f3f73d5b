"""The material fit and the training loop, on photos whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from relit.bundle.checkpoint import Checkpoints
from relit.core import envmap
from relit.core.arrays import normalized, sphere_spiral
from relit.core.errors import RelitError
from relit.core.lights import EnvironmentLight, PointLight, UnknownLight
from relit.core.mesh import Asset
from relit.core.settings import MaterialSettings
from relit.fit.camera.photometry import Photometry
from relit.fit.light.groups import LampBatches, LightGroups
from relit.fit.light.sky import as_maps
from relit.fit.loop import Trainer
from relit.fit.material.fit import Anchors
from relit.fit.material.paper import PaperFit
from relit.io.files import write_exr
from relit.shading.emitters import Emitters
from tests.support.analytic import ball_over_floor, camera_from, path_traced, photograph
from tests.support.lights import at
from tests.support.material_fit import albedo_at, coarse_fit, finished_asset

SUN = normalized(np.array([1.0, 0.3, 1.2]))
FLOOR = (0.6, 0.4, 0.3)
SKY = (0.25 + 40 * (envmap.texel_directions(64) @ SUN > np.cos(0.13))[..., None] * np.ones(3)).astype(np.float32)
SETTINGS = MaterialSettings(traced_steps=6, steps=200, rounds=4, pixels=1024, lights=64)


@pytest.fixture(scope="module")
def photos(tmp_path_factory):
    model = path_traced(ball_over_floor(floor_color=FLOOR))
    cameras = [camera_from(3.2 * place, 56) for place in sphere_spiral(32)[:12]]
    return photograph(
        tmp_path_factory.mktemp("photos"), cameras, lambda c: model.prepare(c, 64).shade([EnvironmentLight(SKY)])
    )


def fitted(photos, folder, settings=SETTINGS, anchors=None):
    return coarse_fit(photos, ball_over_floor(floor_color=FLOOR).mesh, settings, folder, anchors)


def test_the_fit_finds_the_sun_lightens_its_shadow_and_obeys_an_anchor(photos, tmp_path):
    mesh = ball_over_floor(floor_color=FLOOR).mesh
    vertex = np.linalg.norm(mesh.vertices - (0.6, 0, 0), axis=1).argmin()
    anchors = Anchors(mesh.vertices[vertex][None, None], mesh.uvs[vertex][None, None], np.array([FLOOR], np.float32))
    settings = replace(SETTINGS, steps=500, rounds=8, lights=128)
    fit = fitted(photos, tmp_path, settings, anchors)
    sky = as_maps(fit.radiance())[0].sum(-1)
    directions = envmap.texel_directions(len(sky))
    on_floor = sky * directions[..., 2]  # light from the horizon reaches too little of this scene to be measured
    assert directions.reshape(-1, 3)[on_floor.argmax()] @ SUN > np.cos(np.radians(10))
    in_shadow, in_sun = albedo_at(finished_asset(fit, photos, settings, tmp_path), (-0.45, -0.13, 0), (0.5, 0.3, 0))
    np.testing.assert_allclose(in_sun, FLOOR, rtol=0.1)
    camera = camera_from((0, 0, 4), 96)
    photo = path_traced(ball_over_floor(floor_color=FLOOR)).prepare(camera, 64).shade([EnvironmentLight(SKY)])
    assert (in_shadow / in_sun).mean() > 1.5 * (
        at(photo, camera, (-0.45, -0.13, 0)) / at(photo, camera, (0.5, 0.3, 0))
    ).mean()


def test_a_darker_photo_is_found(photos, tmp_path):
    write_exr(tmp_path / "dark.exr", photos[3].pixels() * (0.7, 0.7, 0.7, 1))
    fit = fitted([*photos[:3], replace(photos[3], path=tmp_path / "dark.exr"), *photos[4:]], tmp_path)
    gains = fit.photometry.gains().detach().numpy()
    np.testing.assert_allclose(gains[3] / np.median(gains, 0), 0.7, rtol=0.08)


def briefly_fitted(photos, folder, **changes):
    settings = replace(SETTINGS, traced_steps=0, steps=8, rounds=1, passes=1, **changes)
    return finished_asset(fitted(photos, folder, settings), photos, settings, folder)


def test_the_papers_own_fit_traces_its_way_to_the_photos(photos, tmp_path):
    mesh = ball_over_floor(floor_color=FLOOR).mesh
    fit = PaperFit(photos, mesh, 64, replace(SETTINGS, traced_steps=60, pixels=512, bounces=2), 0)
    fit.run(Trainer(Checkpoints(tmp_path)))
    (sky,), asset, photo = as_maps(fit.radiance()), Asset.packed(mesh, fit.textures(64, 0)), photos[5]
    assert sky.shape == (16, 32, 3) and not np.ptp(asset.microfacet, axis=(0, 1)).any()
    inside = photo.pixels()[..., 3] > 0.99
    drawn, seen = path_traced(asset).prepare(photo.camera, 64).shade([EnvironmentLight(sky)]), photo.pixels()
    assert np.square(drawn - seen)[inside].sum() < 0.5 * np.square(seen[inside] - seen[inside].mean(0)).sum()


def test_the_papers_material_has_one_microfacet(photos, tmp_path):
    microfacet = briefly_fitted(photos, tmp_path, bsdf="paper").microfacet.reshape(-1, 3)
    np.testing.assert_allclose(microfacet.min(0), microfacet.max(0), rtol=1e-5)
    assert not microfacet[:, 1].any()


@pytest.mark.parametrize(("kind", "metallic"), [("dielectric", 0), ("metal", 1)])
def test_the_kind_of_material_that_the_user_gives_is_obeyed(photos, tmp_path, kind, metallic):
    np.testing.assert_allclose(briefly_fitted(photos, tmp_path, kind=kind).metallic, metallic, atol=1e-5)


class Walk:
    """A fit whose state is the sum of its random numbers."""

    def __init__(self, stop_at=None, spoil_at=None):
        self.total, self.stop_at, self.spoil_at, self.taken = np.zeros(1), stop_at, spoil_at, 0

    def step(self, index, rng):
        if index == self.stop_at:
            raise KeyboardInterrupt
        self.total, self.taken = (
            self.total + (np.nan if index == self.spoil_at else index * rng.random()),
            self.taken + 1,
        )
        return float(self.total[0])

    def state(self):
        return {"total": self.total}

    def restore(self, state):
        self.total = state["total"]


def test_a_resumed_loop_ends_where_an_unbroken_one_does(tmp_path):
    Trainer(Checkpoints(tmp_path / "whole")).run("walk", whole := Walk(), 30)
    with pytest.raises(KeyboardInterrupt):
        Trainer(Checkpoints(tmp_path / "broken", 0)).run("walk", Walk(stop_at=12), 30)
    Trainer(Checkpoints(tmp_path / "broken")).run("walk", resumed := Walk(), 30)
    assert (resumed.total, resumed.taken) == (whole.total, 18)


def test_a_loop_with_a_period_goes_on_from_the_end_of_one(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        Trainer(Checkpoints(tmp_path, 0)).run("walk", Walk(stop_at=17), 30, period=10)
    Trainer(Checkpoints(tmp_path)).run("walk", resumed := Walk(), 30, period=10)
    assert resumed.taken == 20


def test_nan_stops_the_loop_and_is_not_checkpointed(tmp_path):
    with pytest.raises(RelitError, match=r"NaN.*step 5"):
        Trainer(Checkpoints(tmp_path, 0)).run("walk", Walk(spoil_at=5), 30)
    assert np.isfinite(Checkpoints(tmp_path).load("walk")["total"]).all()


def test_a_clipped_pixel_is_only_a_lower_bound(photos):
    photometry = Photometry([replace(photos[0], clip_level=1.0)])
    error = photometry.error(torch.tensor([[5.0, 0.5, 5.0]]), np.zeros(1, np.int32), np.array([[1.0, 1.0, 0.9]]))
    assert error[0].sign().tolist() == [0, -1, 1]


def test_known_exposures_count_against_the_median_photo(photos):
    exposures = [1.0, 1.0, 1.0, 8.0]
    gains = Photometry([replace(photos[0], exposure=exposure) for exposure in exposures]).gains()
    np.testing.assert_allclose(gains[:, 0].detach(), exposures, rtol=1e-6)


def test_one_photo_with_many_lamps_shrinks_only_its_own_batches():
    lamp = PointLight(np.ones(3), np.ones(3))
    emitters = Emitters.stacked([Emitters.of([lamp] * count, 1, 0) for count in (1, 1, 1, 64)])
    photo, rng = np.arange(4).repeat(100), np.random.default_rng(0)
    draws = [photo[LampBatches(photo, emitters).draw(8192, 4, rng)] for _ in range(30)]
    assert {(len(drawn), len(emitters[drawn])) for drawn in draws} == {(8192, 1), (512, 64)}


def test_light_groups_turn_with_the_camera_and_refuse_two_in_one_photo(photos):
    attached = replace(photos[1], lights=(UnknownLight("table", attached_to_camera=True),))
    groups = LightGroups.of([photos[0], attached])
    assert (groups.names, groups.of_photo.tolist(), groups.turning) == (["default", "table"], [0, 1], True)
    np.testing.assert_allclose(groups.map_from_world[1] @ normalized(attached.camera.position), [0, 0, 1], atol=1e-6)
    with pytest.raises(RelitError, match=r"0\.exr.*2 unknown lights"):
        LightGroups.of([replace(photos[0], lights=(UnknownLight("a"), UnknownLight("b")))])
