import numpy as np
import pytest
from PIL import Image

import relit
from bench import sheets
from relit.bundle.capture import load_capture
from relit.core.color import to_srgb
from tests.support.matte_ball import ALBEDO, SOURCE_FROM_WORLD


@pytest.fixture(autouse=True)
def ball_in_the_interface(ball, monkeypatch):
    monkeypatch.setattr("relit.api.open_model", ball.open_model)


def ball_panels(ball, size=None):
    photo = load_capture(ball.root / "capture").photos[1]
    return sheets.panels(relit.Bundle(ball.root).load(), photo, SOURCE_FROM_WORLD, size)


@pytest.mark.parametrize("size", [None, 32])
def test_the_photo_lies_on_the_render_at_its_brightness(ball, size):
    ball.write_capture(gain=0.5)
    panels = ball_panels(ball, size)
    photo, render = panels["photo"], panels["render"]
    places = np.indices(photo.shape[:2])
    centres = [(places * picture[..., 3]).sum((1, 2)) / picture[..., 3].sum() for picture in (photo, render)]
    np.testing.assert_allclose(*centres, atol=0.1)
    middle = tuple(centres[0].round().astype(int))
    np.testing.assert_allclose(photo[middle], render[middle], rtol=0.08)


def test_normals_are_in_the_cameras_axes_and_the_light_rakes_from_the_upper_left(ball):
    panels = ball_panels(ball)
    row, column = (side // 2 for side in panels["photo"].shape[:2])
    np.testing.assert_allclose(to_srgb(panels["normals"][row, column, :3]), (0.5, 0.5, 1), atol=0.02)
    np.testing.assert_allclose(panels["albedo"][row, column, :3], ALBEDO, rtol=1e-3)
    raked = panels["raking light"][..., 0]
    assert raked[row - 12, column - 12] > 2 * raked[row, column] > 0 == raked[row + 12, column + 12]


def test_a_sheet_has_two_rows_of_three_crops_for_each_view(ball, tmp_path):
    height, width = ball_panels(ball)["photo"].shape[:2]
    sheet = Image.open(sheets.write_sheet(ball.root, tmp_path / "sheet.jpg"))
    assert width < 96 and sheet.width == 3 * width and sheet.height // height == 4
