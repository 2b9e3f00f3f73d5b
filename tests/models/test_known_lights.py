"""Every kind of fit, on photos of a ball over a floor under lights that are known."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch
import trimesh

from relit.bundle.assets import load_asset
from relit.bundle.capture import Capture, load_capture
from relit.bundle.checkpoint import Checkpoints
from relit.cli.main import main
from relit.core.arrays import normalized, rotation_about_z, sphere_spiral
from relit.core.color import to_srgb
from relit.core.light_specs import lights_to_json
from relit.core.lights import DirectionalLight, EnvironmentLight, PointLight, RectangleLight, UnknownLight
from relit.core.mesh import moved, surface_area
from relit.core.settings import GeometrySettings, MaterialSettings, TrainSettings
from relit.fit.light.sky import as_maps
from relit.fit.loop import Trainer
from relit.fit.shape.reconstruct import reconstruct
from relit.geometry.mesh_distance import volume_of
from relit.geometry.sdf import DistanceField
from relit.geometry.volume import Volume, save_volume
from relit.io.files import read_arrays, write_json
from relit.models.protocol import TraceOptions
from relit.models.registry import MODELS
from relit.models.volume.nerv.network import brdf_cosine
from relit.models.volume.renerf.lamps import as_learned, lamp_places
from relit.models.volume.training import VolumeInputs
from relit.pipeline.train import olat_points
from relit.sample.lathe import Part, arc
from relit.shading.emitters import Emitters
from relit.shading.lamp_shading import Cosines
from tests.fit.test_fitting import SKY
from tests.support import tiny
from tests.support.analytic import build, camera_from, paint, path_traced, photograph
from tests.support.lights import at, irradiance
from tests.support.material_fit import albedo_at, coarse_fit, finished_asset
from tests.support.matte_ball import camera_json

FLOOR, HEIGHT, RADIUS = (0.6, 0.4, 0.3), 0.4, 0.25
SETTINGS = TrainSettings(volume_steps=200)
CAMERAS = [camera_from(3.2 * at, 48) for at in sphere_spiral(40)[:20]]
ABOVE, LAMP = camera_from((0.3, 0, 3.5), 48), PointLight(np.array([1.6, 0.2, 2.0]), np.full(3, 14.0))
IN_SHADOW, IN_LIGHT = (-0.45, -0.05, 0), (0.5, 0.3, 0)
VOLUMES = [name for name, kind in MODELS.items() if not kind.on_mesh]


@pytest.fixture(scope="module")
def truth():
    lifted = np.eye(4)
    lifted[2, 3] = HEIGHT
    slab = np.array([[0, -0.15], [0.84, -0.15], [0.85, -0.14], [0.85, -0.01], [0.84, 0], [0.4, 0], [0, 0]])
    return path_traced(build([Part(slab, paint(FLOOR)), Part(arc(0, RADIUS, np.pi / 2), paint((0.7,) * 3), lifted)], 0))


def photographed(folder, truth, lights):
    each = iter(lights)
    photos = photograph(folder, CAMERAS[: len(lights)], lambda camera: truth.prepare(camera, 24).shade(next(each)))
    return [replace(photo, lights=tuple(own)) for photo, own in zip(photos, lights, strict=True)]


@pytest.fixture(scope="module")
def photos(truth, tmp_path_factory):
    places = 2.5 * np.random.default_rng(0).permutation(sphere_spiral(50)[:20]).astype(float)
    lights = [[PointLight(place, LAMP.intensity)] for place in places]
    across = normalized(np.cross(places[0], (0, 0, 1)))
    lights[0] = [RectangleLight(places[0], 0.8 * across, 0.1 * np.cross(across, places[0]), np.full(3, 70.0))]
    return photographed(tmp_path_factory.mktemp("lamps"), truth, lights)


def trained(name, photos, truth, folder, settings=SETTINGS, **inputs):
    trainer = Trainer(Checkpoints(folder / "work"))
    MODELS[name].fit(VolumeInputs(photos, volume_of(truth.mesh, 56), **inputs), settings, trainer, folder)

    def load(**options):
        return MODELS[name].load(folder, folder, TraceOptions(**options))

    load.curves = trainer.curves
    return load


@pytest.fixture(scope="module")
def models(photos, truth, tmp_path_factory):
    """`renerf` is told that one lamp is twice as strong as it is."""
    (lamp,) = photos[4].lights
    misled = [*photos[:4], replace(photos[4], lights=(replace(lamp, intensity=2 * lamp.intensity),)), *photos[5:]]
    return {n: trained(n, misled if n == "renerf" else photos, truth, tmp_path_factory.mktemp(n)) for n in VOLUMES}


def psnr(ours, true):
    inside = true[..., 3] > 0.5
    return -10 * np.log10(np.mean((to_srgb(ours[inside, :3]) - to_srgb(true[inside, :3])) ** 2))


def test_a_scan_becomes_its_distances(truth):
    volume = volume_of(truth.mesh, 56)
    points = np.float32(
        [[0, 0, HEIGHT + RADIUS + 0.05], [0, 0, HEIGHT + RADIUS - 0.05], [0.5, 0, -0.03], [0.5, 0, 0.04]]
    )
    np.testing.assert_allclose(volume.sample(points)[:, 0] * volume.voxel, [0.05, -0.05, -0.03, 0.04], atol=0.012)


def test_the_shape_is_found_though_every_photo_is_lit_differently(photos, tmp_path):
    settings = GeometrySettings(steps=240, rays=1024, resolution=48)
    volume = reconstruct(Capture(tuple(photos), np.eye(4)), settings, Trainer(Checkpoints(tmp_path))).volume
    surface = np.float32([[0, 0, HEIGHT + RADIUS], [RADIUS, 0, HEIGHT], [0.5, 0, 0], [-0.3, 0.4, 0]])
    assert np.abs(volume.sample(surface)[:, 0]).max() < 1  # voxels, which are about as large as pixels


def test_known_lamps_fix_the_albedo_and_the_unknown_light_beside_them(photos, truth, tmp_path):
    under_sky = photographed(tmp_path, truth, [[EnvironmentLight(SKY)]] * 8)
    mixed = [*photos[8:], *(replace(photo, lights=(UnknownLight(),)) for photo in under_sky)]
    settings = MaterialSettings(traced_steps=4, steps=400, rounds=4, pixels=1024, lights=48)
    fit = coarse_fit(mixed, truth.mesh, settings, tmp_path)
    np.testing.assert_allclose(albedo_at(finished_asset(fit, mixed, settings, tmp_path), IN_LIGHT), [FLOOR], rtol=0.15)
    skies = (Emitters.of([EnvironmentLight(sky)], 1, 96) for sky in (as_maps(fit.radiance())[0], SKY))
    assert irradiance(next(skies)) == pytest.approx(irradiance(next(skies)), rel=0.15)


@pytest.mark.usefixtures("no_report")
def test_a_run_with_a_scan_under_known_lamps_finds_the_albedo_and_keeps_the_scan(photos, truth, tmp_path):
    frames = [
        camera_json(photo.camera) | {"file_path": photo.path.name, "light": lights_to_json(photo.lights, str)}
        for photo in photos
    ]
    source = shutil.copytree(photos[0].path.parent, tmp_path / "source")
    write_json(source / "transforms.json", {"frames": frames})
    trimesh.Trimesh(truth.mesh.vertices, truth.mesh.faces).export(tmp_path / "scan.ply")
    root, changes = tmp_path / "bundle", [f"--set={setting}" for setting in (*tiny.SETTINGS, "material.steps=300")]
    assert main(["run", str(source), str(root), "--mesh", str(tmp_path / "scan.ply"), "--model=pbr", *changes]) == 0
    asset = load_asset(root / "material")
    asset = replace(asset, mesh=moved(asset.mesh, load_capture(root / "capture").source_from_world))
    coat = 0.08 * np.median(asset.specular)  # the truth has none, so its albedo is that of the base and a rough coat
    np.testing.assert_allclose(coat + (1 - coat) * albedo_at(asset, IN_LIGHT, IN_SHADOW), [FLOOR] * 2, rtol=0.1)
    assert surface_area(asset.mesh) == pytest.approx(surface_area(truth.mesh), rel=1e-4)


@pytest.mark.parametrize("name", VOLUMES)
def test_a_new_lamp_casts_its_shadow_where_the_truth_has_it(models, truth, name):
    ours, true = models[name]().prepare(ABOVE).shade([LAMP]), truth.prepare(ABOVE, 64).shade([LAMP])
    np.testing.assert_allclose(at(ours, ABOVE, IN_LIGHT), at(true, ABOVE, IN_LIGHT), rtol=0.2)
    assert (at(ours, ABOVE, IN_SHADOW) < 0.3 * at(ours, ABOVE, IN_LIGHT)).all()
    assert psnr(ours, true) > psnr(true[true[..., 3] > 0.5].mean(0) * true[..., 3:], true) + 5


@pytest.mark.parametrize("name", VOLUMES)
def test_light_adds_and_every_pass_is_drawn(models, name):
    view, sky = models[name]().prepare(ABOVE), EnvironmentLight(SKY)
    parts = view.shade([LAMP]) + view.shade([sky]) * 3
    np.testing.assert_allclose(view.shade([LAMP, EnvironmentLight(3 * SKY)])[..., :3], parts[..., :3], atol=2e-3)
    assert not view.shade([EnvironmentLight(0 * SKY)])[..., :3].any()
    passes = {one: view.render_pass(one, [LAMP]) for one in MODELS[name].passes}
    assert all(picture.shape == (48, 48, 4) and np.isfinite(picture).all() for picture in passes.values())
    first, second = ("diffuse", "specular") if name == "renerf" else ("direct", "indirect")
    np.testing.assert_allclose((passes[first] + passes[second])[..., :3], view.shade([LAMP])[..., :3], atol=1e-5)
    np.testing.assert_allclose(at(passes["normal"], ABOVE, IN_LIGHT), (0, 0, 1), atol=0.2)


@pytest.mark.parametrize("name", VOLUMES)
def test_every_term_has_a_curve_and_they_add_up(models, name):
    fit = next(fit for fit in models[name].curves if fit != "spheres" and ":" not in fit)
    terms = {at.partition(": ")[2]: np.array(curve)[:, 1] for at, curve in models[name].curves.items() if fit in at}
    total = terms.pop("")
    assert all(terms[term].any() for term in ("photo", "silhouette", "eikonal", "bending"))
    np.testing.assert_allclose(sum(terms.values()), total)


def test_the_logged_eikonal_term_is_the_squared_error_of_the_slope():
    """Five layers of nodes lie in the band, and one on the surface."""
    field = DistanceField(Volume(3 * (np.indices((40, 40, 40), np.float32)[0] - 20), np.zeros(3), 1))
    field.find_band(7)
    assert field.priors(eikonal=0.1, bending=0)["eikonal"] == pytest.approx(0.1 * 5 * (3 - 1) ** 2, rel=1e-3)


def test_nervs_brdf_at_normal_incidence():
    """There D = 1 / (pi roughness^4), F = 0.04 and G = 1."""
    one = torch.ones(1, 1)
    value = brdf_cosine(Cosines(one, one, one, one), torch.full((1, 3), 0.5), 0.5 * one, 0 * one)
    np.testing.assert_allclose(value, 0.04 * 16 / (4 * np.pi) + 0.96 * 0.5 / np.pi, rtol=1e-5)


@pytest.mark.parametrize("name", VOLUMES)
def test_a_camera_that_looks_away_sees_nothing(models, name):
    away = replace(ABOVE, world_from_camera=ABOVE.world_from_camera @ np.diag([1, -1, -1, 1]))
    assert not models[name]().prepare(away).shade([LAMP, EnvironmentLight(SKY)]).any()


@pytest.mark.parametrize("name", ["nerv", "neural-rt"])
def test_the_floor_bounces_its_colour_under_the_ball(models, truth, name):
    camera, overhead = camera_from((3, 0, 0.3), 48), [PointLight(np.array([0, 0, 2.5]), LAMP.intensity)]
    place = RADIUS * normalized(np.array([1, 0, -0.5])) + (0, 0, HEIGHT)
    ours, true = (m.prepare(camera, 64).render_pass("indirect", overhead) for m in (models[name](bounces=1), truth))
    np.testing.assert_allclose(at(ours, camera, place), at(true, camera, place), rtol=0.35)
    assert not models[name](bounces=0).prepare(camera).render_pass("indirect", overhead)[..., :3].any()


def test_nerv_trains_under_maps_and_keeps_their_shadow_out_of_the_albedo(truth, tmp_path):
    lights = [[EnvironmentLight(SKY).turned(rotation_about_z(3 * (index % 2)))] for index in range(10)]
    photos = photographed(tmp_path, truth, lights)
    shadow = (-0.42, -0.12, 0)
    true = truth.prepare(ABOVE, 32).shade(lights[0])
    assert (at(true, ABOVE, shadow) < 0.5 * at(true, ABOVE, IN_LIGHT)).all()
    albedo = (
        trained("nerv", photos, truth, tmp_path, TrainSettings(volume_steps=330))()
        .prepare(ABOVE)
        .render_pass("albedo", [])
    )
    np.testing.assert_allclose([at(albedo, ABOVE, point) for point in (shadow, IN_LIGHT)], [FLOOR] * 2, rtol=0.25)


def test_renerf_finds_the_lamp_that_is_weaker_than_it_says(photos, models):
    lamps = models["renerf"]().lamps
    np.testing.assert_allclose(lamps["places"][lamps["gains"].argmin()], photos[4].lights[0].position, atol=1e-4)


def test_renerf_learns_the_strength_of_a_distant_lamp_too(photos):
    suns = [DirectionalLight(direction, np.ones(3)) for direction in np.eye(3)]
    places = lamp_places([replace(photos[0], lights=(sun,)) for sun in suns[:2]])
    strengths = [as_learned(sun, places, np.array([0.5, 2])).irradiance[0] for sun in suns]
    assert sorted(strengths[:2]) == [0.5, 2] and strengths[2] == 1


@pytest.mark.parametrize("name", VOLUMES)
def test_a_fit_goes_on_from_a_checkpoint_as_it_would_have(photos, truth, name, tmp_path, monkeypatch):
    whole, resumed, steps = tmp_path / "whole", tmp_path / "resumed", []

    def save_midway(_, key, state):
        steps.append(max(len(array) for entry, array in state().items() if entry.startswith("log.")))
        if key != "spheres" and steps[-1] == 4:
            Checkpoints(resumed / "work").save(key, state())

    monkeypatch.setattr(Checkpoints, "save_if_due", save_midway)
    monkeypatch.setattr("relit.models.volume.training._BAND_STEPS", 4)
    monkeypatch.setattr("relit.models.volume.training.save_shape", save_volume)
    for folder in (whole, resumed):
        folder.mkdir(exist_ok=True)
        trained(name, photos[1:3], truth, folder, TrainSettings(volume_steps=8 if name == "renerf" else 11))
    assert steps.count(4) == 1 and steps.count(8) == 2
    for file in whole.glob("*.safetensors"):
        np.testing.assert_equal(read_arrays(resumed / file.name), read_arrays(file))


@pytest.mark.parametrize("recovered", [False, True])
def test_neural_rt_learns_an_unknown_light(truth, tmp_path, recovered):
    photos = [
        replace(p, lights=(UnknownLight(),)) for p in photographed(tmp_path, truth, [[EnvironmentLight(SKY)]] * 12)
    ]
    inputs = {}
    if recovered:
        olat = olat_points(truth.asset, [photo.camera for photo in photos], 8000, 0)
        inputs = {"lights": {UnknownLight().group: EnvironmentLight(SKY)}, "olat": olat}
    model = trained(
        "neural-rt", photos, truth, tmp_path, TrainSettings(volume_steps=120 if recovered else 200), **inputs
    )()
    if recovered:  # only the true light can tell the albedo
        np.testing.assert_allclose(
            at(model.prepare(ABOVE).render_pass("albedo", []), ABOVE, IN_LIGHT), FLOOR, rtol=0.25
        )
        assert psnr(model.prepare(ABOVE).shade([LAMP]), truth.prepare(ABOVE, 64).shade([LAMP])) > 22
    ours = model.prepare(ABOVE).shade([*model.recovered_lights.values()])
    true = truth.prepare(ABOVE, 64).shade([EnvironmentLight(SKY)])
    assert psnr(ours, true) > psnr(true[true[..., 3] > 0.5].mean(0) * true[..., 3:], true) + 5
