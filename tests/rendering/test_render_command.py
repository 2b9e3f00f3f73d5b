import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from relit.core.color import to_srgb
from relit.core.lights import EnvironmentLight
from relit.io.files import read_exr, write_exr, write_json
from tests.support.matte_ball import ALBEDO, DISTANCE, RADIUS, SCALE, SKY, BallView, camera_at, source_frame

CENTRE = 36, 48  # a pixel beside the middle of a view at the source's size
HEAD_ON = "sun:azimuth=0,elevation=0"


def render(ball, *words):
    done = ball.run("render", *words, "-o", "frame.exr")
    assert (done.code, done.out) == (0, "frame.exr\n"), done.err
    return read_exr(Path("frame.exr"))


def render_png(ball, *words):
    assert ball.run("render", *words, "-o", "frame.png").code == 0
    return np.asarray(Image.open("frame.png"))


def under_sky(azimuth):
    return BallView(camera_at(azimuth, 0, 96, 72)).shade([EnvironmentLight(SKY)])


@pytest.mark.parametrize(("view", "azimuth"), [("1", 0), ("2", 90), ("0", 0), ("3", 270), ("a", 180)])
def test_a_view_is_a_name_before_an_index_and_has_the_source_size(ball, view, azimuth):
    np.testing.assert_allclose(render(ball, "--view", view), under_sky(azimuth), atol=1e-3)


def test_without_an_output_a_png_lands_here_and_spares_the_photo(ball):
    Path("a.png").write_bytes(b"a photo")
    done = ball.run("render", "--view", "a")
    assert Image.open(done.out.strip()).format == "PNG"
    assert Path("a.png").read_bytes() == b"a photo"
    assert len(list(Path().iterdir())) == 2


@pytest.mark.parametrize(
    ("kept", "words"),
    [
        ("photos/a.png", "--cameras cameras.json -o photos"),
        ("photos/a.png", "--view a -o photos"),
        ("photos/0001.png", "--orbit --frames 2 -o photos"),
        ("sky.exr", "--envmap sky.exr -o sky.exr"),
        ("../bundle/capture/0.exr", "-o ../bundle/capture/0.exr"),
    ],
)
def test_a_render_replaces_no_photo_and_no_input(ball, kept, words):
    Path("photos").mkdir()
    for name in ("a", "0001"):
        Image.new("RGB", (48, 36)).save(f"photos/{name}.png")
    write_exr(Path("sky.exr"), SKY)
    write_json(Path("cameras.json"), {"frames": [source_frame(f"photos/{name}.png", camera_at(0)) for name in "ba"]})
    before = Path(kept).read_bytes()
    done = ball.run("render", *words.split())
    assert (done.code, done.out) == (1, "") and kept in done.err
    assert Path(kept).read_bytes() == before


def test_a_white_map_shows_the_albedo(ball):
    write_exr(Path("white.exr"), np.ones((8, 16, 3)))
    np.testing.assert_allclose(render(ball, "--envmap", "white.exr")[CENTRE], [*ALBEDO, 1], rtol=0.02)


def test_rotate_turns_the_light_anticlockwise(ball):
    # Turning both the sky and the camera from +X to +Y changes nothing.
    np.testing.assert_allclose(render(ball, "--view", "2", "--rotate", 90), under_sky(0), atol=1e-3)


def test_a_lamp_replaces_the_captures_light_and_adds_to_a_map(ball):
    lamp = render(ball, "--light", f"{HEAD_ON},strength=2")
    np.testing.assert_allclose(lamp[CENTRE][:3], 2 * ALBEDO, rtol=0.01)
    both = render(ball, "--light", f"{HEAD_ON},strength=2", "--envmap", "recovered")
    np.testing.assert_allclose(both[..., :3], (lamp + under_sky(0))[..., :3], atol=1e-3)


def test_a_camera_file_and_its_lamps_are_in_the_sources_coordinates(ball):
    lamp = {"type": "point", "position": [100 + 3 * SCALE, -20, 7], "intensity": 500}
    camera = camera_at(0, 0, 96, 72)
    frames = [source_frame("./test/lit.png", camera, light=lamp), source_frame("r_0.5", camera)]
    write_json(Path("cameras.json"), {"frames": frames})
    done = ball.run("render", "--cameras", "cameras.json", "--format", "exr", "-o", "out", "--samples", 7)
    assert done.out.split() == ["out/lit.exr", "out/r_0.5.exr"]
    expected = ALBEDO / np.pi * 500 / ((3 - RADIUS) * SCALE) ** 2
    np.testing.assert_allclose(read_exr(Path("out/lit.exr"))[CENTRE][:3], expected, rtol=0.01)
    np.testing.assert_allclose(read_exr(Path("out/r_0.5.exr")), under_sky(0), atol=1e-3)
    assert (ball.loads, ball.model.prepared) == (1, [7])


def test_a_free_camera_is_in_the_sources_coordinates(ball):
    picture = render(ball, "--look-from", f"100,-20,{7 - DISTANCE * SCALE}", "--look-at", "100,-20,7")
    np.testing.assert_allclose(picture, under_sky(90), atol=1e-3)


def test_a_turntables_light_follows_new_cameras_that_name_no_light(ball):
    ball.write_capture(light={"type": "unknown", "group": "rig", "attached": "camera"})
    ball.model.recovered_lights = {"rig": EnvironmentLight(SKY)}
    write_json(Path("cameras.json"), {"frames": [source_frame(str(a), camera_at(a, a / 4)) for a in (20, 130)]})
    assert ball.run("render", "--cameras", "cameras.json", "--format", "exr", "-o", "out").code == 0
    first, second = (read_exr(Path(f"out/{azimuth}.exr")) for azimuth in (20, 130))
    np.testing.assert_allclose(first, second, atol=1e-3)
    assert first[18, 34, 0] > 1.3 * first[18, 14, 0]  # the camera's +X is its right


def test_a_frame_that_cannot_be_lit_stops_the_call_before_any_file(ball):
    lost = source_frame("b", camera_at(0), light={"type": "unknown", "group": "garden"})
    write_json(Path("cameras.json"), {"frames": [source_frame("a", camera_at(0)), lost]})
    done = ball.run("render", "--cameras", "cameras.json", "-o", "out")
    assert done.code == 1 and "garden" in done.err and not Path("out").exists()


def test_another_shape_of_picture_keeps_the_ball_round(ball):
    covered = render(ball, "--size", "40x100")[..., 3] > 0
    assert covered.shape == (100, 40)
    assert covered.any(0).sum() == covered.any(1).sum()


def test_png_is_srgb_and_exposure_is_in_stops(ball):
    pixels = render_png(ball, "--light", HEAD_ON, "--exposure", -1)
    np.testing.assert_allclose(pixels[CENTRE], [*to_srgb(ALBEDO / 2) * 255, 255], atol=1)
    assert pixels[0, 0, 3] == 0


def test_a_background_colour_ignores_the_exposure_and_a_map_does_not(ball):
    assert render_png(ball, "--background", "#336699", "--exposure", 2)[0, 0].tolist() == [0x33, 0x66, 0x99]
    # The camera looks along -X, where the sky is 0.2, or 1 once it has been turned round.
    for rotate, radiance in ((0, 0.6 - 0.4 * np.cos(0.3)), (180, 0.6 + 0.4 * np.cos(0.3))):
        edge = render_png(ball, "--background", "map", "--rotate", rotate, "--exposure", -1)[36, 0]
        np.testing.assert_allclose(edge, to_srgb(np.full(3, radiance / 2)) * 255, atol=5)


def test_exr_stays_linear_and_transparent_and_says_so(ball):
    done = ball.run("render", "--exposure", 3, "--tone", "filmic", "--background", "red", "-o", "frame.exr")
    assert "do not apply" in done.err
    np.testing.assert_allclose(read_exr(Path("frame.exr")), under_sky(0), atol=1e-3)


def test_passes_are_in_the_sources_axes_and_units(ball):
    done = ball.run("render", "--view", "2", "--aov", "depth,normal", "--aov", "depth", "-o", "f.exr")
    assert done.out.split() == ["f.exr", "f.depth.exr", "f.normal.exr"]
    assert read_exr(Path("f.depth.exr"))[CENTRE][0] == pytest.approx((DISTANCE - RADIUS) * SCALE, rel=1e-3)
    np.testing.assert_allclose(read_exr(Path("f.normal.exr"))[CENTRE], [0, 0, -1, 1], atol=0.02)


def test_png_passes_ignore_the_look_unless_they_are_light(ball):
    render_png(ball, "--aov", "all", "--light", HEAD_ON, "--exposure", -1, "--background", "red")
    shown = {name: np.asarray(Image.open(f"frame.{name}.png")) for name in ("albedo", "normal", "direct")}
    np.testing.assert_allclose(shown["albedo"][CENTRE][:3], to_srgb(ALBEDO) * 255, atol=1)
    np.testing.assert_allclose(shown["direct"][CENTRE][:3], to_srgb(ALBEDO / 2) * 255, atol=1)
    np.testing.assert_allclose(shown["normal"][CENTRE][:3], [255, 127.5, 127.5], atol=3)
    assert shown["direct"][0, 0, 3] == 0


@pytest.mark.parametrize(
    ("words", "code", "named"),
    [
        ("--view 9", 1, "'9'"),
        ("--view -1", 1, "'-1'"),
        ("--envmap sky[1].hdr", 1, "sky[1].hdr"),
        ("--envmap recovered:attic", 1, "attic"),
        ("--cameras gone.json", 1, "gone.json"),
        ("--view 0 --cameras c.json", 2, "--cameras"),
        ("--orbit --cameras c.json", 2, "--orbit"),
        ("--frames 4", 2, "--frames"),
        ("--fov 30", 2, "--look-from"),
        ("--look-from 100,-20,7", 2, "--look-at"),
        ("--look-from 1e200,0,0", 2, "near the object"),
        ("--envmap ..", 1, "folder"),
        ("--orbit -o turn.mov", 2, "turn.mov"),
        ("--orbit --fps 60 -o turn.gif", 2, "--fps"),
        ("--size 0", 2, "0 x 0"),
        ("--size big", 2, "big"),
        ("--rotate nan", 2, "--rotate"),
        ("--exposure inf", 2, "stops"),
        ("--background plaid", 2, "plaid"),
        ("--aov colour", 2, "colour"),
        ("-o frame.tga", 2, "frame.tga"),
        ("-o frame.mp4", 2, "frame.mp4"),
        ("--orbit -o frame.png", 2, "frame.png"),
        ("-o frame.png --format exr", 2, "--format"),
    ],
)
def test_a_bad_call_is_named_and_writes_nothing(ball, words, code, named):
    done = ball.run("render", *words.split())
    assert (done.code, done.out) == (code, "")
    assert named in done.err
    assert not list(Path().iterdir())


def test_rendering_imports_nothing_slow():
    modules = "relit.cli.render, relit.rendering.outputs, relit.rendering.lamps, relit.capture.transforms"
    code = f"import sys, {modules}; print(*{{'torch', 'scipy', 'skimage', 'mitsuba'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
