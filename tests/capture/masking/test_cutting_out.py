"""The logic around the model, with a stand-in that reads a photo as regions of one colour."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from relit.bundle.checkpoint import Checkpoints
from relit.capture.masking import Mark, MaskingScene
from relit.capture.masking.choosing import guess_alone
from relit.capture.masking.cutting import cut_out, prompted
from relit.capture.masking.edges import mask_from_logits, sharpened
from relit.capture.masking.outlining import PromptedPhoto
from relit.capture.masking.segmenter import LOGITS_PX
from relit.capture.masking.standing import find_standing
from relit.capture.views import Thumbnail, overlap, shrink, to_bytes
from relit.core.arrays import normalized
from relit.core.errors import UsageError
from relit.geometry.carving import VisualHull, VoxelGrid
from tests.support.color_regions import ASIDE, ColorRegions, photo
from tests.support.speckled_world import camera_at, hit, ring

pytestmark = pytest.mark.usefixtures("brief_agreement")


@pytest.fixture(scope="module")
def views():
    return [photo(camera) for camera in ring(8)]


def masks_of(views, marks=(), segmenter=None, **scene):
    return dict(cut_out(MaskingScene(views, **scene), marks, segmenter or ColorRegions()))


def worst_overlap(masks, views, *channels):
    return min(overlap(mask > 127, views[k].srgb[..., channels].any(-1)) for k, mask in masks.items())


def test_the_thing_that_the_cameras_look_at_is_cut_out_and_a_point_chooses_another_with_no_slow_step(views, tmp_path):
    model, kept = ColorRegions(), Checkpoints(tmp_path)
    assert worst_overlap(masks_of(views, segmenter=model, kept=kept), views, 0) > 0.95
    x, y, _ = views[3].camera.project(np.array(ASIDE[0]))
    changed = [replace(views[0], srgb=views[0].srgb // 2 * 2), *views[1:]]
    assert worst_overlap(masks_of(changed, [Mark(3, x / 160, y / 120)], model, kept=kept), views, 1) > 0.85
    assert model.embedded == len(views) + 1


def test_what_stands_on_the_floor_is_cut_out_where_the_cameras_aim_beside_it():
    """The floor is blue, with a red mat in the middle of every photo. The object is a small green ball beside that."""
    ball, rng, views = ((0.62, 0, 0.25), 0.25), np.random.default_rng(0), []
    for camera in (camera_at(azimuth, 40) for azimuth in range(0, 360, 45)):
        rays = camera.pixel_directions()
        on_mat = np.linalg.norm(camera.position - rays * camera.position[2] / rays[..., 2:], axis=-1) < 0.6
        kinds = np.where(np.isfinite(hit(camera, [ball])), 1, np.where(on_mat, 0, 2))
        views.append(Thumbnail("photo", camera, (255 * np.eye(3, dtype=np.uint8))[kinds], None))
    floor, strays = rng.uniform(-1.5, 1.5, (2000, 3)) * (1, 1, 0.005), rng.uniform(-1.5, 1.5, (60, 3))
    points = np.vstack([floor, strays, ball[0] + ball[1] * normalized(rng.normal(size=(200, 3)))])
    assert worst_overlap(masks_of(views, points=points), views, 1) > 0.85


def test_a_part_of_another_colour_is_added_where_the_floor_runs_around_both():
    """The green ball touches the red one, and all else is floor."""
    views = [photo(camera_at(azimuth, 15), aside=((0, 0.65, 0.45), 0.3)) for azimuth in range(10, 360, 45)]
    assert worst_overlap(masks_of(views), views, 0, 1) > 0.9


def test_one_photo_alone_gives_the_thing_on_the_floor_and_not_the_floor():
    view = photo(camera_at(0, 15, (160, 120), 8))
    guess = guess_alone(ColorRegions(), view.srgb)
    assert guess[56, 56] and guess.mean() < 0.1


@pytest.mark.parametrize(("shift", "questions"), [(0, 1), (5, 3)])
def test_the_model_is_asked_until_it_fits_and_not_twice_for_one_outline(views, monkeypatch, shift, questions):
    model, asked = ColorRegions(), []
    monkeypatch.setattr(model, "propose", lambda *given: asked.append(given) or ColorRegions().propose(*given))
    monkeypatch.setattr(PromptedPhoto, "completed", lambda self, found, *_: found)
    outline = np.roll(shrink(views[0].srgb, (LOGITS_PX, LOGITS_PX))[..., 0] > 127, shift, 1)
    asking = prompted(MaskingScene(views), [], model, 0)
    assert asking.trace(outline) is asking.trace(outline) and len(asked) == questions


def test_the_top_of_a_box_is_no_support():
    rng = np.random.default_rng(0)
    box = rng.uniform(-0.4, 0.4, (1500, 3))
    box[:900, 2], box[900:, 0] = 0.4, rng.choice([-0.4, 0.4], 600)
    knob = rng.normal((0, 0, 0.55), 0.03, (100, 3))
    cameras = [camera_at(azimuth, 40) for azimuth in range(0, 360, 45)]
    assert find_standing(np.vstack([box, knob]), cameras, np.zeros(3)) is None


def test_a_pots_rim_goes_with_its_foot_but_a_neighbours_top_does_not():
    rng = np.random.default_rng(0)

    def band(radius, low, high, x=0):
        angles = rng.uniform(0, 2 * np.pi, 300)
        return np.column_stack([x + radius * np.cos(angles), radius * np.sin(angles), rng.uniform(low, high, 300)])

    floor, foot, rim = rng.uniform(-1.5, 1.5, (2000, 3)) * (1, 1, 0.002), band(0.15, 0.15, 0.3), band(0.25, 0.8, 0.9)
    points = np.vstack([floor, foot, rim, band(0.05, 0.7, 0.75, x=0.8)])
    found = find_standing(points, [camera_at(azimuth, 40) for azimuth in range(0, 360, 45)], np.zeros(3)).points
    assert found[:, 2].min() < 0.2 and found[:, 2].max() > 0.8 and np.hypot(*found.T[:2]).max() < 0.3


def test_a_given_mask_is_kept_and_guides_the_rest(views):
    masks = masks_of([replace(views[0], mask=views[0].srgb[..., 1].copy()), *views[1:]])
    assert 0 not in masks
    assert worst_overlap(masks, views, 1) > 0.85


def test_the_other_photos_overrule_a_look_alike_and_held_out_photos_have_no_say(views):
    confusing = views[2].srgb.copy()
    confusing[:, :30] = (255, 0, 0)
    masks = masks_of([*views[:2], replace(views[2], srgb=confusing), *views[3:]])
    assert worst_overlap(masks, views, 0) > 0.95
    noise = replace(views[0], srgb=views[0].srgb[..., ::-1].copy(), held_out=True)
    again = masks_of([*views[:2], replace(views[2], srgb=confusing), *views[3:], noise])
    np.testing.assert_array_equal(list(again.values())[:-1], list(masks.values()))


def test_a_point_in_a_held_out_photo_is_refused(views):
    with pytest.raises(UsageError, match="held out"):
        MaskingScene([replace(views[0], held_out=True)]).check([Mark(0, 0.5, 0.5)])


def test_a_wire_that_the_model_misses_is_found_and_kept_at_the_photos_size():
    true = np.zeros((768, 768), np.uint8)
    cv2.line(cv2.circle(true, (300, 300), 150, 1, -1), (300, 300), (440, 520), 1, 6)
    srgb = np.where(true[..., None], (0.3, 0.2, 0.1), (0.5, 0.6, 0.7)).astype(np.float32)
    logits = 20 * shrink(cv2.circle(0 * true, (300, 300), 150, 1, -1).astype(np.float32), (64, 64)) - 10
    wire = np.s_[460:510, 380:460]
    small = mask_from_logits(to_bytes(shrink(srgb, (256, 256))), logits)
    found = sharpened(srgb, cv2.resize(small / np.float32(255), true.shape), 3) > 0.5
    assert overlap(found[wire], true[wire] > 0) > 0.8 and overlap(found, true > 0) > 0.98


def test_a_voted_hull_has_a_balls_outline_despite_a_wrong_mask_and_far_from_the_origin():
    cameras = [*ring(12), camera_at(0, 80)]
    masks = [np.isfinite(hit(camera, [((0, 0, 0), 0.8)])) for camera in cameras]
    far = np.eye(4)
    far[:3, 3] = 1e9
    cameras = [camera.transformed(far) for camera in cameras]
    hull = VisualHull.voted(VoxelGrid(far[:3, 3], 1, 48), cameras, [masks[0] & False, *masks[1:]], 0.9)
    (outline,) = hull.outlines(cameras[:1], 120)
    assert overlap(outline, cv2.resize(masks[0].astype(np.uint8), (120, 120)) > 0) > 0.9
