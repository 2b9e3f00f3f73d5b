"""What the report tells a newcomer, about a ball whose photos are exact."""

import re
from pathlib import Path

import numpy as np
import pytest

from relit.bundle.bundle import BundleFolder
from relit.bundle.capture import load_capture
from relit.bundle.verdict import save_verdict
from relit.evaluation.false_color import WORST_ERROR, error_colors, error_key
from relit.evaluation.findings import findings
from relit.evaluation.survey import Survey
from relit.io.files import read_exr, write_exr, write_json
from relit.pipeline.report import refresh_report
from relit.rendering.renderer import Renderer
from tests.support.matte_ball import DISTANCE, RADIUS


@pytest.fixture(autouse=True)
def few_points(monkeypatch):
    monkeypatch.setattr("relit.evaluation.survey._POINTS", 4000)


def surveyed(ball):
    return Survey(Renderer(ball.model, load_capture(ball.root / "capture")))


def test_exact_photos_are_a_good_fit_whatever_their_exposure(ball):
    ball.write_capture(held_out=(), gain=0.5)
    lines = findings(surveyed(ball), [], {})
    assert lines["The fit"].startswith("Good.") and "100%" in lines["The fit"]
    assert "Relighting" in lines["Not tested"] and "--holdout" in lines["Not tested"]


def test_a_fault_of_the_verdict_outranks_a_good_figure(ball):
    line = findings(surveyed(ball), ["the top disagrees."], {})["The fit"]
    assert line.startswith("Faulty") and line.endswith("The top disagrees.")


def test_a_spoilt_photo_is_named_and_its_side_is_marked(ball):
    ball.write_capture(held_out=())
    pixels = read_exr(ball.root / "capture/1.exr")  # photo "2", from +Y
    pixels[::2, :, :3] *= 0.1
    write_exr(ball.root / "capture/1.exr", pixels)
    survey = surveyed(ball)
    assert re.match("2, .*Check that photo", findings(survey, [], {})["The worst view"])
    spoilt, opposite = (survey.nearest_points(survey.fitted[at].photo.camera)[1] for at in (1, 3))
    assert np.nanmean(survey.errors[spoilt]) > 0.1 > 0.01 > np.nanmean(survey.errors[opposite])


def test_photos_that_the_model_does_not_match_are_a_poor_fit(ball):
    for path in (ball.root / "capture").glob("*.exr"):
        write_exr(path, read_exr(path) * np.where(np.arange(48)[:, None] % 2, 1, [0.3, 0.3, 0.3, 1]))
    assert findings(surveyed(ball), [], {})["The fit"].startswith("Poor.")


def test_one_photo_sees_a_cap_and_the_advice_is_the_other_side(ball, monkeypatch):
    monkeypatch.setattr("relit.evaluation.survey.FEW_PHOTOS", 1)
    ball.write_capture(names=["only"], held_out=())
    survey = surveyed(ball)
    # The cap ends where the view grazes it at a cosine of 0.15; the sine rule gives its angle.
    cap = np.arccos(0.15) - np.arcsin(RADIUS / DISTANCE * np.sqrt(1 - 0.15**2))
    assert survey.photo_counts.mean() == pytest.approx((1 - np.cos(cap)) / 2, abs=0.03)
    assert survey.gaps()[0].azimuth in (135, 180, 225)
    assert "opposite only" in findings(survey, [], {})["What to shoot next"]


def test_the_colour_bar_has_the_colours_of_the_error_maps():
    stops = [list(bytes.fromhex(code)) for code in re.findall("#(\\w{6})", error_key())]
    np.testing.assert_allclose(stops, 255 * error_colors(np.linspace(0, WORST_ERROR, len(stops))), atol=0.51)
    assert ">0%<" in error_key() and f">{WORST_ERROR:.0%}<" in error_key()


def test_eval_reports_without_held_out_photos(ball):
    ball.write_capture(held_out=())
    done = ball.run("eval", "--report")
    assert done.code == 0 and "Raking light" in Path(done.out.strip()).read_text()


def test_run_keeps_a_current_report_and_never_an_outdated_one(ball, monkeypatch, capsys):
    monkeypatch.setattr("relit.pipeline.report.open_model", lambda *_: ball.model)
    bundle, report = BundleFolder.open(ball.root), ball.root / "eval/report.html"
    (ball.root / "material").mkdir()
    save_verdict(ball.root / "material", [])
    refresh_report(bundle, "field", outdated=False)
    renders = len(ball.model.prepared)
    refresh_report(bundle, "field", outdated=False)
    assert report.exists() and len(ball.model.prepared) == renders
    write_json(ball.root / "material/verdict.json", {"faults": 1})
    refresh_report(bundle, "field", outdated=True)
    assert not report.exists() and "There is no report" in capsys.readouterr().err
