import shutil
from dataclasses import astuple
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

from relit.bundle.capture import load_capture
from relit.bundle.checkpoint import Checkpoints
from relit.capture.posing import pose_photos
from relit.capture.posing.colmap import PosedPhoto
from relit.capture.posing.moved_object import moved, passes_of, share_only_a_plane
from relit.capture.workspace import Workspace
from relit.cli.main import main
from relit.core.errors import RelitError
from tests.support.speckled_world import camera_at, save_photo, view_from

pytest.importorskip("pycolmap")

SIZE = (320, 240)


def arc(azimuths, elevation=25):
    return [camera_at(azimuth, elevation + azimuth % 3 * 3, SIZE, distance=2.6) for azimuth in azimuths]


def workspace(folder, scratch="scratch"):
    return Workspace(folder / scratch, *(Checkpoints(folder / name) for name in ("checkpoints", "poses", "masking")))


def worst_degrees(posed, paths, cameras):
    """Rotations from the first camera to each other one do not depend on the frame that was chosen."""
    found = Rotation.from_matrix([posed[path].camera.rotation for path in paths])
    true = Rotation.from_matrix([camera.rotation for camera in cameras])
    return np.degrees(((found[0].inv() * found).inv() * (true[0].inv() * true)).magnitude().max())


@pytest.mark.parametrize("wobble", [0, 1])
def test_a_turntable_is_posed_by_its_object_and_a_stray_photo_is_listed(tmp_path, capsys, wobble):
    cameras = arc(range(0, 80, 10))
    paths = [
        save_photo(
            view_from(camera, room_camera=camera_at(wobble * (k % 3), 25, SIZE, 2.6)), tmp_path / f"Foto ä {k}.png"
        )
        for k, camera in enumerate(cameras)
    ]
    Image.new("RGB", (90, 120)).save(stray := tmp_path / "lens cap.jpg")
    posed = pose_photos([*paths, stray], workspace(tmp_path))
    assert list(posed) == paths
    assert "could not be posed: lens cap." in capsys.readouterr().err
    assert worst_degrees(posed, paths, cameras) < 2
    first, last = posed[paths[0]].camera, posed[paths[-1]].camera
    assert first.project(last.position)[0] > first.cx and first.project(last.position)[2] > 0  # ahead, on the right


def test_passes_are_joined_by_the_object_when_it_was_moved_between_them(tmp_path):
    cameras, paths, masks = arc(range(0, 80, 10)), [], {}
    for k, camera in enumerate(cameras):
        second_pass = k % 2  # in which the object has been turned by 20 degrees against the room
        view = view_from(camera, room_camera=camera_at(10 * k - 20 * second_pass, 25 + 10 * k % 3 * 3, SIZE, 2.6))
        paths.append(save_photo(view, tmp_path / f"pass {second_pass}" / f"{k}.png"))
        masks[paths[-1]] = tmp_path / f"{k}_mask.png"
        Image.fromarray(view.mask).save(masks[paths[-1]])
    assert worst_degrees(pose_photos(sorted(paths), workspace(tmp_path), masks=masks), paths, cameras) < 2


def test_a_walk_around_uses_the_room_and_gives_the_same_poses_when_it_is_resumed(tmp_path, capsys, monkeypatch):
    cameras = arc(range(0, 50, 10))
    paths = [save_photo(view_from(camera), tmp_path / f"{k}.png") for k, camera in enumerate(cameras)]
    first = pose_photos(paths, workspace(tmp_path, "a"))
    shutil.rmtree(tmp_path / "poses")  # as after a kill while solving
    blank = SimpleNamespace(rgb=np.zeros((240, 320, 3)), clip_level=1)  # so that only the checkpoints have features
    monkeypatch.setattr("relit.capture.posing.features.read_picture", lambda *_: blank)
    resumed = pose_photos(paths, workspace(tmp_path, "b"))
    monkeypatch.setattr("relit.capture.posing.posing.find_features", lambda *_: 1 / 0)
    kept = pose_photos(paths, workspace(tmp_path, "c"))
    assert "stays still" not in capsys.readouterr().err
    assert worst_degrees(first, paths, cameras) < 2
    for photo in first.values():
        x, _, depth = photo.camera.project(photo.points)
        assert len(x) >= 30 and (depth > 0).all() and np.abs(x / photo.camera.width - 0.5).max() < 0.55
    for path, again in product(paths, (resumed, kept)):
        np.testing.assert_equal(astuple(again[path]), astuple(first[path]))
    save_photo(view_from(cameras[0]), paths[1])
    with pytest.raises(ZeroDivisionError):  # a changed photo is posed anew
        pose_photos(paths, workspace(tmp_path, "d"))


def test_photos_that_are_added_later_leave_the_earlier_cameras_where_they_were(tmp_path):
    def imported(azimuths):
        for azimuth, camera in zip(azimuths, arc(azimuths), strict=True):
            view = view_from(camera)
            save_photo(view, tmp_path / f"photos/{azimuth + 50:03}.png")
            Image.fromarray(view.mask).save(tmp_path / f"photos/{azimuth + 50:03}_mask.png")
        assert main(["import", str(tmp_path / "photos"), str(tmp_path / "bundle")]) == 0
        capture = load_capture(tmp_path / "bundle/capture")
        return {photo.name: photo.camera.transformed(capture.source_from_world) for photo in capture.photos}

    before, after = imported(range(0, 60, 10)), imported([-10, -20])
    assert len(after) == 8
    span = np.linalg.norm(before["050"].position - before["100"].position)
    for name, camera in before.items():
        assert np.linalg.norm(after[name].position - camera.position) < 0.02 * span
        np.testing.assert_allclose(after[name].rotation, camera.rotation, atol=0.02)


def test_featureless_photos_are_refused_with_advice(tmp_path):
    paths = [tmp_path / f"{k}.png" for k in range(4)]
    for path in paths:
        Image.new("RGB", (64, 48), "grey").save(path)
    with pytest.raises(RelitError, match=r"0 of 4 photos could be posed.*texture"):
        pose_photos(paths, workspace(tmp_path))


@pytest.mark.parametrize("turned_over", [False, True])
def test_two_rounds_that_share_only_the_mats_points_are_two_passes(turned_over):
    rng = np.random.default_rng(0)
    mat, sides = rng.normal(size=(30, 3)) * (1, 1, 0.001), rng.normal(size=(2, 240, 3))
    posed = {}
    for k in range(48):  # a photo sees the quarter of the object that faces it
        facing = np.roll(sides[int(turned_over and k >= 24)], -10 * k, 0)[:60]
        posed[k] = PosedPhoto(camera_at(15 * k, 30), 0, np.vstack([mat, facing]))
    assert passes_of(posed, 48).tolist() == [0] * 24 + [int(turned_over)] * 24
    assert share_only_a_plane(posed, np.arange(48) // 24) == turned_over


@pytest.mark.parametrize("end", [24, 22])  # a pass that closes its circle has a good pair across the step too
def test_a_wide_step_later_in_a_pass_is_not_taken_for_the_change(end):
    rng = np.random.default_rng(0)
    mat, sides = rng.normal(size=(30, 3)), rng.normal(size=(2, 240, 3))
    posed = {}
    for k, step in enumerate([*range(24), *range(8), *range(10, end)]):
        facing = np.roll(sides[int(k >= 24)], -10 * step, 0)[:60]
        posed[k] = PosedPhoto(camera_at(15 * step, 30), 0, np.vstack([mat[: 10 if k >= 32 else 30], facing]))
    assert passes_of(posed, 22 + end).tolist() == [0] * 24 + [1] * (end - 2)


def test_matches_that_the_mats_poses_explain_have_not_moved():
    posed = {k: PosedPhoto(camera_at(30 * k, 30), 0, np.zeros((0, 3))) for k in (0, 1)}
    before = np.array([[0.2, 0.1, 0], [0.1, -0.2, 0.1]])
    places = before, before + np.array([[0, 0, 0], [0, 0, 0.3]])
    cameras = [photo.camera for photo in posed.values()]
    ends = [np.column_stack(c.project(at)[:2]) / (c.width, c.height) for c, at in zip(cameras, places, strict=True)]
    assert moved(posed, (0, 1), np.stack(ends, 1)).tolist() == [False, True]


@pytest.mark.parametrize("name", ["export.xml", "cameras.csv", "reconstruction.json", "metadata"])
def test_an_empty_camera_file_is_not_passed_over_in_silence(tmp_path, capsys, name):
    source = tmp_path / "source"
    save_photo(view_from(camera_at(0, 30, SIZE)), source / "0.png")
    (source / name).touch()
    assert main(["import", str(source), str(tmp_path / "bundle"), "--masks", str(source)]) == 1  # one photo is too few
    assert f"{name}: its cameras are not read" in capsys.readouterr().err
