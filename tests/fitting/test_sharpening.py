"""Sharpening the base colour, on pixels that are made from a known texture."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from relit.capture.pixels import Pixels, Rig
from relit.core.cameras import PIXEL_FILTER_SIGMA
from relit.core.mesh import sample_texture
from relit.fit.material.observations import observe, pixel_taps, uv_jacobians
from relit.fit.material.sharpening import ShadedPixels, Sharpening
from relit.fit.photometry import Photometry
from relit.tracing.rays import RayCaster
from tests.support.analytic import ball_over_floor, camera_from

SIZE, COUNT = 32, 4000  # a few pixels to a texel, as in a real fit
RING = np.float32([[0, 0], [1, 0], [-0.5, 0.866], [-0.5, -0.866]]) * 1.5 / SIZE
COLUMNS = np.arange(SIZE, dtype=np.float32)[None, :, None] + np.zeros((SIZE, 1, 3), np.float32)


def photographed(texture):
    rng = np.random.default_rng(0)
    taps, slope = rng.random((COUNT, 1, 2), np.float32) + RING, 0.5 + rng.random((COUNT, 3), np.float32)
    under = sum(w * sample_texture(texture, taps[:, at]) for at, w in enumerate((1 / 3, 2 / 9, 2 / 9, 2 / 9)))
    offset, even = np.full_like(slope, 0.02), np.zeros(COUNT, np.float32)
    return ShadedPixels(np.zeros(COUNT, np.int32), slope * under + offset, taps, slope, offset, even)


def sharpened(start, pixels):
    fit = Sharpening(start, pixels, Photometry([SimpleNamespace(exposure=1.0, clip_level=np.inf)]), 64)
    for index in range(64):
        fit.step(index, np.random.default_rng(index))
    return fit.base_color


def test_an_edge_comes_out_sharper_than_the_pixels_that_saw_it():
    edge = np.where(COLUMNS < 16, 0.1, 0.7).astype(np.float32)
    soft = np.interp(COLUMNS, (13, 18), (0.1, 0.7)).astype(np.float32)
    np.testing.assert_allclose(sharpened(soft, photographed(edge))[2:-2].mean(0), edge[0], atol=0.05)


@pytest.mark.parametrize(("unevenness", "wanted"), [(0, 0.4), (1, 0.5)])
def test_a_dark_line_is_paint_unless_a_shadows_edge_lies_on_it(unevenness, wanted):
    lined = np.where(np.abs(COLUMNS - 16) < 1.5, 0.4, 0.5).astype(np.float32)
    pixels = photographed(lined)
    near = np.abs(pixels.taps[:, 0, 0] * SIZE - 16.5) < 4
    result = sharpened(lined, replace(pixels, unevenness=np.float32(unevenness) * near))
    assert result[:, 16].mean() == pytest.approx(wanted, abs=0.03)


def test_a_pixels_taps_spread_over_the_surface_as_its_filter_does():
    mesh, camera = ball_over_floor().mesh, camera_from((2, 0, 2), 200)
    rig, x, y = Rig([camera]), *camera.project(np.array([0.6, 0.2, 0]))[:2]
    pixels = Pixels(np.zeros(1, np.int32), np.array([[x, y]], np.uint16), np.ones((1, 4), np.float16))
    seen = observe(mesh, RayCaster(mesh), rig, pixels)
    jacobian = uv_jacobians(mesh)[seen.face]
    steps = (pixel_taps(seen, jacobian, rig)[0] - seen.uvs) @ np.linalg.pinv(jacobian[0]).T
    places = np.stack(camera.project(seen.points + steps)[:2], -1)
    spread = np.cov(places.T, aweights=(3, 2, 2, 2), bias=True)
    np.testing.assert_allclose(spread, PIXEL_FILTER_SIGMA**2 * np.eye(2), atol=0.02)
