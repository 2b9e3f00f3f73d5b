"""The verdict on a ball whose photos, renders and matched features are exact but for one fault."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from relit.bundle.capture import Capture
from relit.bundle.points import SparsePoints
from relit.core.arrays import normalized, sphere_spiral
from relit.fit.camera.photometry import Photometry
from relit.fit.verdict.judging import judge
from tests.support.drawn_photos import RADIUS, ball_mesh, drawn_photo, picture, rings
from tests.support.speckled_world import hit

LAMP = normalized(np.array([1, 0.3, 0.6]))
CAMERAS = rings(8, 0, 60)
NAMES = [f"IMG_{index:03}" for index in range(16)]


def plain(camera, gain=1):
    return picture(camera, LAMP, 0, gain)


def features(hollow=False):
    """Each is seen by the cameras that it faces. A hollow sinks those of the top, and only the high ring sees in."""
    normals = sphere_spiral(600)
    sunk = hollow & (normals[:, 2] > 0.8)
    seen = normals @ normalized(np.array([camera.position for camera in CAMERAS])).T > 0.5
    seen[sunk] = np.arange(16) >= 8
    return SparsePoints((RADIUS * normals - 0.25 * sunk[:, None] * (0, 0, 1)).astype(np.float32), np.argwhere(seen))


def verdict(draw=plain, points=None, gains=(1,) * 16):
    def exposed(index):
        return draw(CAMERAS[index]) * (*[gains[index]] * 3, 1)

    photos = [replace(drawn_photo(at, CAMERAS[at], partial(exposed, at)), exposure=gains[at]) for at in range(16)]
    capture = Capture((*photos, drawn_photo(99, CAMERAS[0], None, held_out=True)), np.eye(4))
    vars(capture)["points"] = features() if points is None else points
    faults = judge(capture, ball_mesh(), lambda _, camera: plain(camera).astype(np.float32), Photometry(photos))
    return [(fault.place, fault.evidence, sorted(fault.photos)) for fault in faults]


@pytest.mark.parametrize("points", [features(), SparsePoints()])
def test_a_true_fit_has_no_fault_whatever_the_exposure(points):
    assert verdict(points=points, gains=np.geomspace(0.3, 3, 16)) == []


def test_highlights_that_the_fit_missed_are_no_fault():
    def glossy(camera):
        return np.maximum(plain(camera), picture(camera, LAMP, 1, 1))

    assert verdict(glossy) == []


def test_a_closed_hollow_disagrees_with_the_photos_that_look_into_it():
    assert verdict(points=features(hollow=True)) == [("the top", "depth", NAMES[8:])]


def test_a_missing_handle_is_found_on_its_side_by_the_outlines():
    def with_handle(camera):
        rgba = plain(camera)
        rgba[np.isfinite(hit(camera, [((0, 0.95, 0), 0.25)])) & (rgba[..., 3] == 0)] = 0.3, 0.3, 0.3, 1
        return rgba

    ((place, evidence, photos),) = verdict(with_handle)
    assert evidence == "outline" and place.removeprefix("the side towards ") in NAMES[1:4] + NAMES[9:12]
    assert {"IMG_000", "IMG_004"} <= set(photos) and "IMG_002" not in photos  # which sees it against the ball


def test_colours_that_most_photos_deny_are_a_fault():
    def dark_below(camera):
        distance = np.nan_to_num(hit(camera, [((0, 0, 0), RADIUS)]), posinf=0)
        height = camera.position[2] + camera.pixel_directions()[..., 2] * distance
        return plain(camera, np.where(height < -0.3, 0.2, 1)[..., None])

    ((place, evidence, photos),) = verdict(dark_below)
    assert (place, evidence) == ("the bottom", "color") and set(NAMES[:8]) <= set(photos)
