"""What is refused before any long stage starts, and what differs from model to model."""

import json

import numpy as np
import pytest

from relit.io.files import read_exr
from relit.models.registry import MODELS

LAMP = {"type": "point", "position": [4, 0, 0], "intensity": 10}


@pytest.fixture
def no_stage_runs(monkeypatch):
    def execute(bundle, stage, *_):
        raise KeyboardInterrupt(stage.folder)

    monkeypatch.setattr("relit.pipeline.runner.execute", execute)


@pytest.mark.parametrize("command", ["run", "train"])
@pytest.mark.parametrize("model", ["renerf", "nerv"])
def test_a_model_that_needs_known_lights_refuses_at_once_and_names_others(ball, no_stage_runs, command, model):
    done = ball.run(command, "--model", model)
    assert done.code == 1 and "unknown in 2 of 2" in done.err and "field, nrtf, pbr, neural-rt" in done.err
    ball.write_capture(light=[])
    assert "darkness" in ball.run(command, "--model", model).err
    ball.write_capture(light=LAMP)
    assert ball.run("run", "--model", model).code == 130


@pytest.mark.parametrize(
    ("anchor", "cause"),
    [
        ("c 48 36 grey", "no view 'c'"),
        ("1 96 36 grey", "outside the photo, which is 96 x 72"),
        ("1 2 2 grey", "not on the object"),
        ("1 48 36 gery", "not a colour"),
        ("1 48 36 red", "too dark"),
    ],
)
def test_a_bad_anchor_is_found_before_the_shape_is_fitted_and_is_not_remembered(ball, no_stage_runs, anchor, cause):
    done = ball.run("run", "--anchor", *anchor.split())
    assert done.code in (1, 2) and "--anchor" in done.err and cause in done.err
    assert "anchors" not in (ball.root / "relit.json").read_text()
    assert ball.run("run", "--anchor", 1, 48, 36, "grey").code == 130


@pytest.mark.parametrize("model", MODELS)
def test_all_passes_are_the_models_own(ball, model):
    written = ball.run("render", "--model", model, "--aov", "all", "--size", 8, "-o", "f.png").out.split()
    assert written == ["f.png", *(f"f.{name}.png" for name in MODELS[model].passes)]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("render --model renerf --aov albedo", "renerf has no pass 'albedo'"),
        ("render --aov specular", "choose --model from renerf"),
        ("render --bounces 1", "only to pbr, nerv, neural-rt"),
        ("render --model pbr --bounces -1", "from 0 to"),
        ("eval --model pbr --shadows hard", "only to neural-rt"),
    ],
)
def test_what_a_model_lacks_is_refused_before_it_loads(ball, line, cause):
    done = ball.run(*line.split())
    assert done.code == 2 and cause in done.err and not ball.loads


def test_a_capture_whose_lights_are_all_known_needs_no_recovered_one(ball):
    ball.write_capture(light=LAMP)
    ball.model.recovered_lights = {}
    ball.run("render", "--view", 0, "-o", "photo.exr")
    ball.run("render", "--look-from", "140,-20,7", "-o", "free.exr")  # the first photo's place
    np.testing.assert_allclose(
        *(read_exr(ball.root.parent / "here" / name) for name in ("free.exr", "photo.exr")), atol=1e-3
    )
    assert ball.run("eval", "--report", "--model", "nerv", "--bounces", 0).code == 0
    assert "nerv was rendered with --bounces 0." in json.loads((ball.root / "eval/scores.json").read_text())["notes"]
