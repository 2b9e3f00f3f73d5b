"""Finding a turntable, a turn and a change of light, in exact pictures of a painted ball."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import trimesh

from relit.bundle.capture import Capture
from relit.core.arrays import normalized
from relit.core.lights import UnknownLight
from relit.fit.light.finding import find_lights
from tests.support.drawn_photos import ball_mesh, drawn_photo, picture, rings

EAST, WEST = normalized(np.array([[1, 0.3, 0.6], [-1, 0.3, 0.6]]))
ON_ITS_SIDE = trimesh.transformations.rotation_matrix(np.pi / 2, (1, 0, 0))
UPSIDE_DOWN = ON_ITS_SIDE @ ON_ITS_SIDE


def shoot(cameras, lamps, gloss=0.0, pause_at=None):
    """Every eighth photo is held out, and the exposure varies."""
    gains = np.random.default_rng(0).uniform(0.6, 1.5, len(cameras))
    photos = [
        drawn_photo(
            index,
            camera,
            partial(picture, camera, lamp, gloss, gain),
            held_out=index % 8 == 0,
            taken=pause_at and 5.0 * index + 3600 * (index >= pause_at),
        )
        for index, (camera, lamp, gain) in enumerate(zip(cameras, lamps, gains, strict=True))
    ]
    return Capture(tuple(photos), np.eye(4), turntable_given=False, groups_given=False)


def on_a_turntable(cameras):
    return shoot(cameras, [camera.rotation @ EAST for camera in cameras])


def found(capture):
    return [light for photo in find_lights(capture, ball_mesh()).photos for light in photo.lights]


@pytest.mark.parametrize("gloss", [0, 0.3, 1])
def test_a_still_light_stays_one_still_light_even_after_a_pause(gloss):
    assert set(found(shoot(rings(16, 10, 40), [EAST] * 32, gloss, pause_at=16))) == {UnknownLight()}


def test_a_turntable_keeps_one_light_when_its_object_is_turned_over(capsys):
    capture = on_a_turntable(rings(16, 20) + rings(16, 20, turned=UPSIDE_DOWN))
    assert set(found(capture)) == {UnknownLight(attached_to_camera=True)}
    said = capsys.readouterr().err
    assert "turntable" in said and "turned over before IMG_016" in said


def test_a_turntables_lamp_moves_against_a_camera_that_is_raised():
    cameras = rings(16, 0, 50)
    lights = found(shoot(cameras, [level.rotation @ EAST for level in cameras[:16] * 2]))
    assert lights == [UnknownLight("default", True)] * 16 + [UnknownLight("from-IMG_016", True)] * 16


def test_an_object_laid_down_under_a_still_light_has_two(capsys):
    cameras = rings(16, 20) + rings(16, 20, turned=ON_ITS_SIDE)
    lights = found(shoot(cameras, [EAST] * 16 + [ON_ITS_SIDE[:3, :3] @ EAST] * 16))
    assert lights == [UnknownLight()] * 16 + [UnknownLight("from-IMG_016")] * 16
    assert "turned over before IMG_016" in capsys.readouterr().err


@pytest.mark.parametrize(("change", "pause_at"), [(21, None), (24, 24), (25, 25)])
def test_a_change_of_light_parts_the_photos_and_the_times_place_a_held_out_one(change, pause_at):
    lights = found(shoot(rings(20, 15, 35), [EAST] * change + [WEST] * (40 - change), 0.1, pause_at))
    assert lights == [UnknownLight()] * change + [UnknownLight(f"from-IMG_{change:03}")] * (40 - change)


def test_what_the_user_gave_stays():
    turntable = replace(on_a_turntable(rings(24, 20)), turntable_given=True)
    changing = replace(shoot(rings(16, 15, 35), [EAST] * 16 + [WEST] * 16), groups_given=True)
    assert {light.attached_to_camera for light in found(turntable)} == {False}
    assert set(found(changing)) == {UnknownLight()}


def test_highlights_that_stay_in_the_room_overturn_a_wrong_first_guess():
    capture = shoot(rings(16, 10, 40), [EAST] * 32, gloss=0.3)
    guessed = [replace(photo, lights=(UnknownLight(attached_to_camera=True),)) for photo in capture.photos]
    assert set(found(replace(capture, photos=tuple(guessed)))) == {UnknownLight()}


def test_few_of_many_photos_are_read_and_all_get_their_light():
    capture, read = shoot(rings(250, 15, 35), [EAST] * 250 + [WEST] * 250), []
    photos = [replace(p, draw=lambda draw=p.draw: read.append(1) or draw()) for p in capture.photos]
    assert (
        found(replace(capture, photos=tuple(photos))) == [UnknownLight()] * 250 + [UnknownLight("from-IMG_250")] * 250
    )
    assert len(read) < 100


def test_photos_that_show_nothing_change_nothing():
    capture = shoot(rings(16, 20), [EAST] * 16)
    blank = [replace(photo, draw=lambda: np.zeros((64, 64, 4))) for photo in capture.photos]
    assert set(found(replace(capture, photos=tuple(blank)))) == {UnknownLight()}
