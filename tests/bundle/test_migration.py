"""Bundles of format 1, and settings that come and go."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from relit.bundle.bundle import BundleFolder
from relit.bundle.capture import load_capture
from relit.bundle.migration import RETIRED_SETTINGS
from relit.core.errors import RelitError
from relit.core.overrides import flatten
from relit.core.settings import PRESETS, Settings
from relit.geometry.gbuffer import GBuffer
from relit.geometry.surface import Scene
from relit.io.files import read_arrays, write_arrays, write_exr, write_json
from relit.models.mesh.field import loading
from relit.models.mesh.field.weights import HINTS, FieldWeights, expected_shapes
from relit.pipeline.choices import Recipe
from tests.support.analytic import ball as matte_ball
from tests.support.analytic import camera_from

FORMAT_1_SETTINGS = {
    "capture": "max_size",
    "geometry": "steps rays resolution smoothness faces",
    "atlas": "size seconds",
    "material": "bsdf traced_steps bounces steps rounds pixels lights vertices smoothness sharpening_steps "
    "refine_shape refine_poses",
    "olat": "points paths bounces",
    "train": "olat_steps photo_steps olat_weight light_weight shadow_rays nrtf_width nrtf_effort volume_steps "
    "near_lamps keep_depth nerv_bounce occlusion",
}


def test_every_released_setting_is_still_there_or_is_retired_in_the_changelog():
    released = {f"{section}.{name}" for section, names in FORMAT_1_SETTINGS.items() for name in names.split()}
    present, changelog = flatten(Settings()).keys(), (Path(__file__).parents[2] / "CHANGELOG.md").read_text()
    assert released - present <= RETIRED_SETTINGS.keys()
    for old, new in RETIRED_SETTINGS.items():
        assert old not in present and f"`{old}`" in changelog
        assert new is None or (new in present and new.split(".")[0] == old.split(".")[0])


def edit(path, change):
    write_json(path, change(json.loads(path.read_text())))


@pytest.fixture
def old(finished, monkeypatch):
    """As a release would leave it whose presets had other values, and that had two settings that are now retired."""
    monkeypatch.setitem(RETIRED_SETTINGS, "olat.fancy", None)
    monkeypatch.setitem(RETIRED_SETTINGS, "olat.samples", "olat.points")
    overrides = {"olat.fancy": True, "olat.samples": 777}
    write_json(finished / "relit.json", {"format": 1, "run": {"overrides": overrides}})
    settings = {"capture": {"max_size": 640}, "olat": {"fancy": True, "samples": 777, "paths": 63}}
    for path in finished.rglob("stage.json"):
        record = json.loads(path.read_text())
        del record["format"]
        write_json(path, record | {"settings": settings.get(path.parent.name, record["settings"])})
    return finished


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and "work" not in path.parts}


def test_an_old_bundle_is_current_and_is_left_as_it_is(old, call, fakes, source):
    before = contents(old)
    assert Recipe.load(BundleFolder.open(old)).shared.settings.olat.points == 777
    assert "Everything is current" in call("run", source, old).err
    assert "photos stay" not in call("run", old).err
    assert contents(old) == before


@pytest.mark.parametrize("setting", ["olat.points=778", "olat.points=", "olat.bounces=2", "olat.paths=5"])
def test_a_choice_still_makes_an_old_stage_stale(old, call, setting):
    assert f"olat is stale: {setting.split('=')[0]} changed" in call("run", old, "--set", setting).err
    assert "olat.fancy" not in (old / "relit.json").read_text()


def test_another_preset_imports_an_old_capture_again(old, call, source):
    assert "capture is stale" in call("run", source, old, "--preset", "high").err


def test_a_new_stage_raises_the_format_so_that_an_old_relit_keeps_out(old, call):
    shutil.rmtree(old / "models")
    call("run", old)
    assert BundleFolder.open(old).manifest()["format"] == 2
    assert "Everything is current" in call("run", old).err


def test_in_the_present_format_a_new_setting_is_passed_over_but_a_new_value_is_not(finished, call, monkeypatch):
    edit(finished / "olat/stage.json", lambda record: record | {"settings": {"paths": Settings().olat.paths}})
    assert "Everything is current" in call("run", finished).err
    monkeypatch.setitem(PRESETS, "standard", Settings(olat=replace(Settings().olat, paths=63)))
    assert "olat.paths changed" in call("run", finished).err


def test_an_old_background_gives_surroundings(ball):
    alpha = load_capture(ball.root / "capture").photos[0].pixels()[..., 3:]
    write_exr(ball.root / "capture/behind.exr", (1 - alpha) * (0.1, 0.2, 0.3))
    ball.write_capture(background_path="behind.exr")
    capture = load_capture(ball.root / "capture")
    camera, rgba = capture.photos[0].surroundings()
    np.testing.assert_allclose(rgba, (1 - alpha) * (0.1, 0.2, 0.3, 1), atol=1e-6)
    np.testing.assert_allclose(camera.pixel_directions(), capture.photos[0].camera.pixel_directions(), atol=1e-6)
    assert capture.turntable_given and capture.groups_given


def test_weights_from_before_the_gain_on_bounced_light_leave_it_as_it_is(tmp_path):
    rng, surface = np.random.default_rng(0), GBuffer(Scene(matte_ball()), camera_from((3, 0, 0), 8)).surface
    arrays = {name: rng.standard_normal(shape, np.float32) for name, shape in expected_shapes().items()}
    older = {name: array[:6] if name.startswith("gain.layers.1") else array for name, array in arrays.items()}
    write_arrays(tmp_path / loading.WEIGHTS_FILE, older | {"version": np.array([2])})
    hint = rng.random((len(surface), HINTS), np.float32)
    gains, whole = (it.gains(surface, hint) for it in (loading.load_weights(tmp_path), FieldWeights(arrays)))
    np.testing.assert_allclose(gains, np.hstack([whole[:, :6], np.ones((len(surface), 3))]))


def test_the_weights_of_field_are_upgraded_version_by_version(tmp_path, monkeypatch):
    arrays = {name: np.ones(shape, np.float32) for name, shape in expected_shapes().items()}
    file, older = tmp_path / loading.WEIGHTS_FILE, {name: a for name, a in arrays.items() if name != "light_basis"}
    monkeypatch.setattr(loading, "UPGRADES", (lambda old: old | {"light_basis": 2 * arrays["light_basis"]},))
    write_arrays(file, older)
    assert (loading.load_weights(tmp_path).arrays["light_basis"] == 2).all()
    loading.save_weights(tmp_path, arrays)
    assert (loading.load_weights(tmp_path).arrays["light_basis"] == 1).all()
    write_arrays(file, read_arrays(file) | {"version": np.array([3])})
    with pytest.raises(RelitError, match="Upgrade relit"):
        loading.load_weights(tmp_path)
