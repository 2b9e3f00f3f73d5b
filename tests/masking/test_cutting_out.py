"""The logic around the model, with a stand-in that reads a photo as regions of one colour."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
import torch

from relit.bundle.checkpoint import Checkpoints
from relit.capture.masking import Point, find_masks
from relit.capture.masking.cutting import cut_out
from relit.capture.masking.segmenter import LOGITS_PX, Candidate
from relit.capture.views import View
from relit.capture.voting import Grid, Votes, overlap
from relit.core.errors import UsageError
from tests.support.speckled_world import camera_at, hit, ring

MIDDLE, ASIDE = ((0, 0, 0), 0.55), ((0, 0, 0.85), 0.22)  # a red ball, and a green one above it


class ColorRegions:
    def embed(self, srgb):
        sizes = (LOGITS_PX, LOGITS_PX // 4)
        return [torch.from_numpy(cv2.resize(srgb / 255, (size, size))).permute(2, 0, 1)[None] for size in sizes]

    def propose(self, embedding, prompt):
        colors = embedding[0][0].numpy()
        columns, rows = (np.array(prompt.inside) * LOGITS_PX).astype(int).T
        pointed = colors[np.unique(colors[:, rows, columns].argmax(axis=0))].sum(axis=0)
        return [Candidate((20 * pointed - 10).astype(np.float32), 0.9)]


def photo(camera):
    distances = np.stack([hit(camera, [MIDDLE]), hit(camera, [ASIDE]), np.full((camera.height, camera.width), 99)])
    return View("photo", camera, (255 * np.eye(3, dtype=np.uint8))[distances.argmin(axis=0)], None)


@pytest.fixture(scope="module")
def views():
    return [photo(camera) for camera in ring(8)]


def worst_overlap(masks, views, channel):
    return min(overlap(mask > 127, view.srgb[..., channel] > 0) for mask, view in zip(masks, views, strict=True))


def test_the_thing_that_the_cameras_look_at_is_cut_out_and_only_once(views, tmp_path):
    masks = cut_out(views, {}, ColorRegions(), Checkpoints(tmp_path))
    assert worst_overlap(masks, views, 0) > 0.95
    np.testing.assert_array_equal(cut_out(views, {}, None, Checkpoints(tmp_path)), masks)


def test_one_point_chooses_another_thing_in_every_photo(views):
    x, y, _ = views[3].camera.project(np.array(ASIDE[0]))
    assert worst_overlap(cut_out(views, {3: [np.array([x / 160, y / 120])]}, ColorRegions()), views, 1) > 0.85


def test_a_given_mask_is_kept_and_guides_the_rest(views):
    given = replace(views[0], mask=views[0].srgb[..., 1].copy())
    masks = cut_out([given, *views[1:]], {}, ColorRegions())
    assert masks[0] is given.mask
    assert worst_overlap(masks, views, 1) > 0.85


def test_the_other_photos_overrule_a_look_alike_and_held_out_photos_have_no_say(views):
    confusing = views[2].srgb.copy()
    confusing[:, :30] = (255, 0, 0)
    masks = cut_out([*views[:2], replace(views[2], srgb=confusing), *views[3:]], {}, ColorRegions())
    assert worst_overlap(masks, views, 0) > 0.95
    noise = replace(views[0], srgb=views[0].srgb[..., ::-1].copy(), held_out=True)
    again = cut_out([*views[:2], replace(views[2], srgb=confusing), *views[3:], noise], {}, ColorRegions())
    np.testing.assert_array_equal(again[:-1], masks)


def test_a_point_in_a_held_out_photo_is_refused(views):
    with pytest.raises(UsageError, match="held out"):
        find_masks([replace(views[0], held_out=True)], [Point(0, 0.5, 0.5)])


def test_a_voted_hull_has_a_balls_outline_despite_a_wrong_mask_and_far_from_the_origin():
    cameras = [*ring(12), camera_at(0, 80)]
    masks = [np.isfinite(hit(camera, [((0, 0, 0), 0.8)])) for camera in cameras]
    far = np.eye(4)
    far[:3, 3] = 1e9
    cameras = [camera.transformed(far) for camera in cameras]
    hull = Votes.cast(Grid(far[:3, 3], 1, 48), cameras, [masks[0] & False, *masks[1:]]).hull(0.9)
    (outline,) = hull.outlines(cameras[:1], 120)
    assert overlap(outline, cv2.resize(masks[0].astype(np.uint8), (120, 120)) > 0) > 0.9
