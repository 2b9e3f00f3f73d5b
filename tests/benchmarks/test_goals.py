"""The page of benchmarks, with stand-ins for the fits and the scorers."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from bench import __main__ as command
from bench import blender, growth, lamplight, masks_and_poses, objects, paper, speed, standing
from bench.goals import GOALS, Goal
from bench.publishing import table_of
from bench.workbench import Workbench
from relit.pipeline.graph import stages_for

POT = "ok   the pot alone\nFAIL hollow: the hollow is 3% of its height\n1 passed, 1 failed\n"
WITH_GOALS = [
    *("helmet", *objects.SCENES, *objects.CAPTURES, "flowerpot", "field-over-pbr", "asset", "page"),
    *("helmet-draft", "skull-draft", "flowerpot-draft", "more-photos", "more-pixels", "fit-light", "paper-cow"),
    *("cores", "earlier-builds", "posing", "point-again"),
]


class StandIns(Workbench):
    def run(self, source, name, *flags):
        if name in self.given:
            return super().run(source, name, *flags)
        for stage in stages_for("field"):
            (self.out / name / stage.folder).mkdir(parents=True, exist_ok=True)
            record = {"seconds": 30 if name == "photos-320" else 10, "peak_memory_mb": 4096}
            (self.out / name / stage.folder / "stage.json").write_text(json.dumps(record))
        return self.out / name

    def sample(self, name, *flags):
        return self.out / name

    def tool(self, name, *arguments, check=True):
        if name != "score":
            return POT if name == "check-pot" else '{"all": 0.03, "warm": 0.5}'
        picture = {"psnr": 25.0 if "pbr" in arguments else 26.0, "detail": 0.5, "iou": 1.0}
        scores = dict.fromkeys(("relit", "novel_view", "albedo", "aligned"), picture) | {
            "relit_unscaled": {"psnr": 24.0}
        }
        return json.dumps(scores | {"gain": [1, 1, 1], "normal_degrees": 5.0, "distance_pixels": 1.0})


def reached(seconds_each):
    folders = [*(stage.folder for stage in stages_for("field")), "all"]
    return {folder: seconds_each * count for count, folder in enumerate(folders, 1)}


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """Runs the command, and returns the page."""
    (tmp_path / "tools/score").mkdir(parents=True)
    monkeypatch.setattr(command, "Workbench", StandIns)
    monkeypatch.setattr(command, "RESULTS", tmp_path / "results")
    monkeypatch.setattr(command, "PAGE", tmp_path / "page.md")
    monkeypatch.setattr(command, "this_build", lambda: "aaa")
    monkeypatch.setattr(objects, "_draw_sheet", lambda *_: None)
    monkeypatch.setattr(objects, "_write_comparison", lambda *_: None)
    (tmp_path / "cow-paper/models/nrtf").mkdir(parents=True)
    (tmp_path / "cow-paper/models/nrtf/stage.json").write_text('{"settings": {"photo_steps": 10}}')
    (tmp_path / "data/captures/blowtorch").mkdir(parents=True)
    (tmp_path / "data/captures/blowtorch/new-light.json").write_text('{"frames": []}')
    scorer = SimpleNamespace(run=lambda *_, **__: SimpleNamespace(stdout='{"aligned": {"psnr": 27}}'), PIPE=None)
    monkeypatch.setattr(lamplight, "subprocess", scorer)
    monkeypatch.setattr(paper, "relit", lambda *_: None)
    monkeypatch.setattr(lamplight, "relit", lambda *_: None)
    monkeypatch.setattr(growth, "enlarge", lambda *_: None)
    monkeypatch.setattr(
        speed, "_runner", lambda bench, commit, length, name, *_: speed.Runner([name], tmp_path, length)
    )
    monkeypatch.setattr(speed, "_compile_kernels", lambda *_: None)
    times = {"skull-1": 16, "cow-1": 20, "skull-crowded": 25}
    monkeypatch.setattr(speed, "in_turns", lambda runners: [reached(times.get(r.command[0], 10)) for r in runners])
    monkeypatch.setattr(masks_and_poses, "_photos", lambda *_: None)
    monkeypatch.setattr(masks_and_poses, "_processor_seconds", lambda *words: 1 if "--point" in words else 10)
    (tmp_path / "data/captures/cape-large/images").mkdir(parents=True)
    exports = {
        f"{kind}: {figure}": 0 for kind in ("GLB", "USDZ") for figure in ("PSNR in Cycles", "validator's errors")
    }
    monkeypatch.setattr(blender, "measure", lambda *_: exports | {"compressed GLB: MB": 1})
    monkeypatch.setattr(standing.page, "measure", lambda *_, **__: {"page: PSNR": 0, "page: MB": 0})
    for name in ("tilt", "marker_error", "stl_faults"):
        monkeypatch.setattr(standing, name, lambda _: 0)

    def run(*words):
        command.main([*words, "--shared", str(tmp_path), "--out", str(tmp_path)])
        return command.PAGE.read_text(encoding="utf-8")

    return run


def test_every_goal_stands_once_beside_its_figure(bench):
    goals = bench(*WITH_GOALS).partition("## Goals")[2].partition("\n## ")[0]
    assert {goals.count(f"| {label} |") for label in GOALS} == {1}
    for row in (
        "hound: PSNR | 26 | ≥ 22 | ≥ 25 | meets target",
        "helmet, unscaled: dB below relit | 2 |  | ≤ 1 | misses target",
        "real captures: field over pbr, dB | 1 | ≥ 0.5 | ≥ 1.5 | meets must",
        "flowerpot: failed checks | 1 | ≤ 0 |  | **misses must**",
        "brass, blue ring: metallic |  | ≤ 0.15 | ≤ 0.02 | not measured",
        "skull: GB | 4 | ≤ 6 | ≤ 3 | meets must",
        "ten times the photos: times as long | 3 |  | ≤ 2 | misses target",
        "skull: two cores over one | 1.6 | ≥ 1.75 | ≥ 1.9 | **misses must**",
        "cow: two cores over one | 2 | ≥ 1.75 | ≥ 1.9 | meets target",
    ):
        assert f"| {row} |" in goals


def test_a_quarter_of_serial_work_follows_amdahls_law(bench):
    assert "| geometry | 16 | 10 | 1.6 | 1.28 | 25 | 5 |" in bench("stages-on-cores")


def test_each_part_keeps_its_build_and_a_given_bundle_is_scored_as_it_is(bench, tmp_path, monkeypatch):
    bench("skull", "cow")
    mine = (tmp_path / "skull").rename(tmp_path / "mine")
    (mine / "relit.json").touch()
    monkeypatch.setattr(command, "this_build", lambda: "ccc")
    page = bench("--bundle", f"axe={mine}", "--fitted-by", "bbb")
    assert "| `cow`, `skull` | aaa | the same |" in page and "| `axe` | ccc | bbb |" in page
    assert "|  | `skull` | `axe` |\n| --- | --- | --- |\n| PSNR | 26 | 26 |" in page
    assert "Not measured: `helmet`, `brass`, `duck`." in page
    assert "| cow, brass and duck" not in page and not (tmp_path / "axe").exists()
    assert bench("--page") == page


def test_a_figure_stays_in_its_cell():
    table = table_of({"a": "b | c\nd", "e": {"f": 0.123456}})
    assert table.splitlines()[2:] == [
        r"| a | b \| c d |",
        "| e: f | 0.1235 |",
    ]


@pytest.mark.parametrize("at_most", [True, False])
def test_nan_meets_no_goal(at_most):
    assert Goal(1, 1, at_most).verdict(float("nan")) == "**misses must**"


def test_a_checker_that_crashes_fails_its_part_and_the_next_one_runs(bench, monkeypatch):
    monkeypatch.setattr(StandIns, "tool", lambda *_, **__: "")
    with pytest.raises(SystemExit, match="failed: flowerpot"):
        bench("flowerpot", "skull-draft")
    assert [file.stem for file in command.RESULTS.iterdir()] == ["skull-draft"]


def test_a_sample_is_enlarged_until_its_object_is_so_many_pixels_across(tmp_path):
    photo = np.zeros((30, 40, 4), np.uint8)
    photo[10:20, 5:25] = 255
    Image.fromarray(photo).save(tmp_path / "a.png")
    (tmp_path / "transforms_train.json").write_text(json.dumps({"w": 40, "h": 30, "frames": [{"file_path": "a.png"}]}))
    growth.enlarge(tmp_path, tmp_path / "large", 100)
    assert (np.asarray(Image.open(tmp_path / "large/a.png"))[75, :, 3] > 127).sum() == 100
    assert json.loads((tmp_path / "large/transforms.json").read_text())["w"] == 200


def test_two_separate_runs_count_twice_and_stand_beside_the_goal_without_replacing_it(bench):
    page = bench("cores")
    assert "| skull: two separate runs over one | 1.28 |" in page and "| skull: two cores over one | 1.6 | ≥" in page
