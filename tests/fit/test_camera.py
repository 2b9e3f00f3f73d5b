"""What a real camera does to a picture: its response, and each photo's warp and blur."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import ndimage

from relit.bundle.capture import Photo
from relit.core.arrays import normalized
from relit.fit.camera.photometry import Photometry
from relit.fit.camera.registration import BLURS, evened, find_blur, find_warp, warped
from relit.fit.camera.response import Response, lens_indices, load_response, save_response
from tests.kernels.test_kernel_twins import assert_agree, outcome
from tests.support.analytic import camera_from

WHITE = 2.0
PHOTO = Photo("0", Path("0.exr"), camera_from((3, 0, 0)), (64, 64), (), False, WHITE, 1.0)


def response_with(curve, photo=PHOTO):
    response = Response([photo]).requires_grad_(False)
    response.curve += torch.as_tensor(curve)
    return response


def toned(response, exposed):
    return response.toned(torch.from_numpy(exposed), torch.zeros(len(exposed), dtype=torch.long)).numpy()


@pytest.mark.parametrize("spread", [0.1, 1, 10])
def test_any_tone_curve_rises_from_black_to_white(spread):
    exposed = np.linspace(0, 2 * WHITE, 201, dtype=np.float32)[:, None]
    for curve in np.random.default_rng(0).normal(0, spread, (30, 3)):
        values = toned(response_with(curve), exposed)[:, 0]
        assert (np.diff(values) > 0).all()
        np.testing.assert_allclose(values[[0, 100]], [0, WHITE], atol=1e-5)


@pytest.mark.parametrize("curve", [(0, 0, 0), (0.4, -0.2, 0.1), (-0.3, -0.3, 0)])
def test_untoning_gives_the_light_back(curve):
    response, exposed = response_with(curve), np.geomspace(0.002, WHITE, 300, dtype=np.float32).reshape(-1, 3)
    assert np.allclose(toned(response, exposed), exposed, rtol=0.01) == (not any(curve))
    np.testing.assert_allclose(response.untoned(toned(response, exposed), 0), exposed, rtol=0.01)


def test_an_hdr_photo_has_no_tone_curve():
    response, exposed = response_with((0.4, 0, 0), replace(PHOTO, clip_level=np.inf)), np.float32([[0.1, 0.5, 30]])
    np.testing.assert_allclose([toned(response, exposed), response.untoned(exposed, 0)], [exposed] * 2, rtol=1e-5)


def test_vignetting_spares_the_middle_and_is_whole_in_the_corners():
    response, camera = Response([PHOTO]).requires_grad_(False), PHOTO.camera
    response.vignetting += torch.tensor([0.3, 0.2])
    views = -normalized(camera.directions(np.float32([32, 0, 64]), np.float32([32, 0, 0])))
    falloff = response.falloff(torch.zeros(3, dtype=torch.long), torch.from_numpy(views))
    np.testing.assert_allclose(falloff[:, 0], np.exp([0, -0.5, -0.5]), rtol=1e-4)


@pytest.mark.parametrize("responds", [False, True])
def test_the_fused_error_and_its_gradients_are_the_plain_ones(responds):
    rng, photos = (
        np.random.default_rng(0),
        [PHOTO, replace(PHOTO, clip_level=np.inf), replace(PHOTO, source_size=(9, 9))],
    )
    torch.manual_seed(0)
    photometry = Photometry(photos, Response(photos))
    learned = [photometry.log_gain, *(photometry.response.parameters() if responds else ())]
    for parameter in learned:
        parameter.data.normal_(0, 0.3)
    radiance, unevenness = (3 * torch.rand(300, 3) - 0.1).requires_grad_(), (0.2 * torch.randn(300, 3)).requires_grad_()
    views = -PHOTO.camera.directions(*64 * rng.random((2, 300), np.float32)) if responds else None
    given = (
        radiance,
        rng.integers(3, size=300),
        (3 * rng.random((300, 3), np.float32)).clip(max=WHITE),
        views,
        unevenness,
    )
    fused, plain = (
        outcome(partial(error, *given), radiance, unevenness, *learned)
        for error in (photometry.error, photometry.error_plain)
    )
    assert_agree(fused, plain)


def test_photos_share_a_lens_if_their_size_and_focal_length_agree():
    zoomed = [replace(PHOTO, camera=replace(PHOTO.camera, fx=PHOTO.camera.fx * zoom)) for zoom in (1, 1.01, 1.5, 1)]
    assert lens_indices([*zoomed, replace(PHOTO, source_size=(64, 48))]).tolist() == [0, 0, 1, 0, 2]


def test_a_response_is_read_as_it_was_saved_and_is_linear_where_none_was(tmp_path):
    exposed, response = np.float32([[0.1, 0.5, 1.5]]), response_with((0.4, -0.2, 0.1))
    np.testing.assert_allclose(toned(load_response(tmp_path, [PHOTO]), exposed), exposed, rtol=1e-5)
    save_response(tmp_path, response)
    np.testing.assert_array_equal(toned(load_response(tmp_path, [PHOTO]), exposed), toned(response, exposed))


@pytest.fixture
def render():
    return 0.5 + 0.3 * ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((120, 160), np.float32), 0.8)


@pytest.mark.parametrize(("shift", "zoom"), [((0, 0), 1), ((1.6, -0.7), 1), ((0.5, 0.5), 1.015)])
def test_a_warp_undoes_a_shift_and_a_zoom_whatever_the_exposure(render, shift, zoom):
    places = np.indices(render.shape, np.float32)
    middle, shift = np.reshape(render.shape, (2, 1, 1)) / 2, np.reshape(shift, (2, 1, 1))
    shown = (middle + zoom * (places - middle) + shift).astype(np.float32)  # the render's place in each photo pixel
    photo = 0.8 * ndimage.map_coordinates(render, shown, mode="reflect")
    warp = find_warp(photo, render, np.ones_like(render))
    for found in (warp, find_warp(photo, render, np.ones_like(render), start=0.7 * warp)):
        left = np.hypot(*(warped(part, found) - true for part, true in zip(shown, places, strict=True)))
        assert left[10:-10, 10:-10].mean() < 0.1


@pytest.mark.parametrize("sigma", BLURS)
def test_a_known_blur_is_found_through_noise(render, sigma):
    noise = 0.002 * np.random.default_rng(1).standard_normal(render.shape, np.float32)
    photo = 0.8 * ndimage.gaussian_filter(render, sigma, mode="mirror") + noise
    assert find_blur(photo, render, np.ones_like(render)) == pytest.approx(sigma)


def test_a_few_pixels_give_neither_warp_nor_blur(render):
    known = np.zeros_like(render)
    known[40:60, 40:60] = 1
    photo = ndimage.gaussian_filter(np.roll(render, 1, 0), 2)
    assert not find_warp(photo, render, known).any() and find_blur(photo, render, known) == BLURS[0]


def test_a_passing_light_is_evened_out_and_the_detail_in_it_stays():
    y, x = np.indices((200, 200), np.float32)
    render, known = np.full((200, 200, 3), 0.4, np.float32), np.ones((200, 200), np.float32)
    light, stripes = 1 + 0.5 * np.exp(-((x - 100) ** 2 + (y - 100) ** 2) / 3000), 1 + 0.1 * np.sin(x * np.pi / 2)
    middle = evened(render * (light * stripes)[..., None], render, known)[96:104, 96:104, 0]
    assert 0.4 < middle.mean() < 0.45  # from 0.6
    assert middle.max() / middle.mean() == pytest.approx(1.1, abs=0.01)
    np.testing.assert_allclose(evened(1.003 * render, render, known), 1.003 * render, rtol=1e-4)
