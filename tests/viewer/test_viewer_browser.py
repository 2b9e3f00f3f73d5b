"""The viewer in a real browser, showing two balls whose light is known in closed form."""

import re
import shlex
import threading

import numpy as np
import pytest

from relit.bundle.capture import load_capture
from relit.cli.main import main
from relit.core.arrays import transform_points
from relit.core.envmap import texel_directions
from relit.export.maps import encode_hdr
from relit.rendering.cameras import with_size
from relit.viewer.painter import Painter
from relit.viewer.server import Viewer, make_menu
from tests.support import browser as web
from tests.support.two_balls import BallsModel, make_bundle, photo_cameras

pytestmark = pytest.mark.skipif(not web.chromium_path(), reason="needs chromium")

SOURCE_FROM_WORLD = np.array([[0, 0, 0.02, 5e5], [0.02, 0, 0, -3], [0, 0.02, 0, 7], [0, 0, 0, 1]])


@pytest.fixture(scope="module")
def viewer(tmp_path_factory):
    bundle = make_bundle(tmp_path_factory.mktemp("view") / "it's a bundle", SOURCE_FROM_WORLD)
    painter = Painter(lambda _: load_capture(bundle.root / "capture"), lambda _: BallsModel())
    viewer = Viewer(bundle.root, painter, make_menu(painter, ["field", "pbr", "renerf"], [], 128), "127.0.0.1", 0)
    loop = threading.Thread(target=viewer.run)
    loop.start()
    yield viewer
    assert loop.is_alive()
    viewer.stop()
    loop.join()


@pytest.fixture(scope="module")
def page(viewer):
    """The tests share a tab, which is slow to open, and each sets what it depends on."""
    with web.chromium() as browser:
        page = web.new_page(browser, 720, 480)
        page.goto(f"{viewer.url}&fixedDpr=0.3")
        web.wait_until_sharp(page, "relit render")
        page.get_by_role("alert").get_by_role("button").click()  # viser's notice about drawing in software
        yield page


def wait_for_screen(page, condition):
    for _ in range(60):
        if condition(web.decoded(page.screenshot(clip=page.locator("canvas").first.bounding_box()))):
            return
    pytest.fail("the screen never showed it")


def right_over_left(screen):
    left, right = np.array_split(screen[len(screen) // 2 :, :, 0], 2, axis=1)
    return right.mean() / left.mean()


def saved_picture(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="Save picture").click()
    return web.decoded(download.value.path().read_bytes())


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=2)
    page.mouse.up()


def lamp_in_world(command):
    at = np.array(re.search(r"at=(\S+),strength", command)[1].split(","), float)
    return transform_points(np.linalg.inv(SOURCE_FROM_WORLD), at)


def test_turning_the_light_moves_the_bright_side(page):
    # The camera stands on +X, where the garden's light is, with +Y on its right.
    web.choose_in_viewer(page, "Camera", "front")
    web.choose_in_viewer(page, "Map", "recovered")
    web.viewer_control(page, "Turn").fill("90")
    wait_for_screen(page, lambda screen: right_over_left(screen) > 1.15)
    web.viewer_control(page, "Turn").fill("-90")
    wait_for_screen(page, lambda screen: right_over_left(screen) < 1 / 1.15)


def test_a_lamp_follows_the_arrow_that_is_dragged(page):
    web.choose_in_viewer(page, "Camera", "front")
    web.wait_until_sharp(page, "--view front")
    page.get_by_role("button", name="Add a lamp").click()
    command = web.wait_until_sharp(page, "--light")
    box = page.locator("canvas").first.bounding_box()
    camera = with_size(photo_cameras()["front"], (round(box["width"]), round(box["height"])))
    before = lamp_in_world(command)
    drag(page, *(camera.project(before + np.array([0, 0, height]))[:2] for height in (0.2, -0.1)))
    page.wait_for_function("old => document.querySelector('code').textContent !== old", arg=command)
    moved = lamp_in_world(web.wait_until_sharp(page, "--light")) - before
    web.viewer_control(page, "Compare").check()  # the photo was taken without this lamp
    page.locator("code", has_text="--light").wait_for(state="detached")
    web.viewer_control(page, "Compare").uncheck()
    web.wait_until_sharp(page, "--light")
    page.get_by_role("button", name="Remove").click()
    assert moved[2] < -0.1
    np.testing.assert_allclose(moved[:2], 0, atol=1e-3)


def test_the_shown_command_makes_the_saved_picture(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("relit.pipeline.loading.open_model", lambda *_: BallsModel())
    sky = tmp_path / "my <b>sky.hdr"
    sky.write_bytes(encode_hdr((0.5 + 0.5 * texel_directions(8)).astype(np.float32)))
    page.set_input_files("input[type=file]", sky)
    web.choose_in_viewer(page, "Model", "pbr")
    web.viewer_control(page, "Exposure").fill("-0.5")
    page.get_by_role("button", name="Add a lamp").click()
    drag(page, (30, 440), (60, 450))
    web.wait_until_sharp(page, re.compile(r"--look-from.*--light.*--model pbr --envmap './my <b>sky.hdr'.* -0.5"))
    saved = saved_picture(page)
    assert main(shlex.split(web.wait_until_sharp(page, "relit render"))[1:]) == 0
    page.get_by_role("button", name="Remove").click()
    assert saved[..., 3].any()
    np.testing.assert_array_equal(web.decoded((tmp_path / "view.png").read_bytes()), saved)


def test_the_passes_on_offer_follow_the_model(page):
    web.choose_in_viewer(page, "Show", "albedo")
    web.wait_until_sharp(page, "--aov albedo")
    web.choose_in_viewer(page, "Model", "renerf")
    assert "--aov" not in web.wait_until_sharp(page, "--model renerf")
    web.choose_in_viewer(page, "Show", "specular light")
    web.wait_until_sharp(page, "--aov specular")
    web.choose_in_viewer(page, "Model", "field")
    page.locator("code", has_text="--aov").wait_for(state="detached")


def test_a_bad_upload_is_explained_and_the_viewer_goes_on(page):
    page.set_input_files("input[type=file]", {"name": "notes.hdr", "mimeType": "text/plain", "buffer": b"text"})
    page.get_by_text("notes.hdr: ").wait_for()
    web.choose_in_viewer(page, "Camera", "side <b>[red]")
    web.wait_until_sharp(page, "--view 'side <b>[red]'")
