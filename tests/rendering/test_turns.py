import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageSequence

from relit.core.lights import EnvironmentLight
from relit.io.files import read_exr
from relit.rendering.movies import open_movie
from tests.support.matte_ball import SKY, BallView, camera_at


def test_an_orbit_goes_anticlockwise_and_loops(ball):
    done = ball.run("render", "--orbit", "--frames", 4, "--size", 48, "--format", "exr", "-o", "turn")
    assert done.out.split() == [f"turn/000{index}.exr" for index in range(4)]
    for index, path in enumerate(done.out.split()):
        expected = BallView(camera_at(90 * index)).shade([EnvironmentLight(SKY)])
        np.testing.assert_allclose(read_exr(Path(path)), expected, atol=1e-3)


def test_a_spinning_light_takes_lamps_along_and_prepares_the_camera_once(ball):
    lights = "--envmap", "recovered", "--light"
    ball.run("render", "--spin-light", "--frames", 4, *lights, "point:azimuth=0", "--format", "exr", "-o", "turn")
    assert len(ball.model.prepared) == 1
    ball.run("render", "--rotate", 90, *lights, "point:azimuth=90", "-o", "still.exr")
    np.testing.assert_allclose(read_exr(Path("turn/0001.exr")), read_exr(Path("still.exr")), atol=1e-4)


@pytest.mark.parametrize("format", ["png", "exr"])
def test_a_shorter_turn_replaces_a_longer_one_and_names_what_is_left_of_it(ball, format):
    words = "--orbit", "--size", 8, "--format", format, "-o", "turn"
    assert "warning" not in ball.run("render", *words, "--frames", 3).err
    done = ball.run("render", *words, "--frames", 2)
    assert done.code == 0 and f"warning: turn/0002.{format}" in done.err


def test_a_gif_keeps_time_and_holds_still_where_nothing_moves(ball):
    assert ball.run("render", "--spin-light", "--frames", 6, "--fps", 30, "-o", "turn.gif").out == "turn.gif\n"
    with Image.open("turn.gif") as gif:
        frames = [(np.asarray(frame.convert("RGB")), frame.info["duration"]) for frame in ImageSequence.Iterator(gif)]
    assert len(frames) == 6 and sum(duration for _, duration in frames) == 200
    assert all((pixels[:, :8] == frames[0][0][:, :8]).all() for pixels, _ in frames)


def test_an_mp4_of_odd_size_keeps_its_colours(ball):
    av = pytest.importorskip("av")
    ball.run("render", "--orbit", "--frames", 5, "--size", "95x71", "--background", "#20b040", "-o", "a: b.mp4")
    with av.open(str(Path("a: b.mp4").absolute())) as movie:
        assert movie.streams.video[0].codec_context.name == "h264"
        frames = [frame.to_ndarray(format="rgb24") for frame in movie.decode()]
    assert np.shape(frames) == (5, 72, 96, 3)
    np.testing.assert_allclose(frames[0][2, 2], [0x20, 0xB0, 0x40], atol=4)


def test_a_missing_encoder_is_named_before_any_frame_is_rendered(ball, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    done = ball.run("render", "--orbit")
    assert done.code == 1 and "[video]" in done.err and not ball.model.prepared


@pytest.mark.parametrize("name", ["turn.gif", "turn.mp4"])
def test_an_interrupted_movie_leaves_the_old_one(tmp_path, name):
    pytest.importorskip("av")
    (tmp_path / name).write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), open_movie(tmp_path / name, 25) as add:
        add(np.zeros((16, 16, 3), np.uint8))
        raise KeyboardInterrupt
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
