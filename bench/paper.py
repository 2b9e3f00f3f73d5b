"""The NRTF paper's own comparison, and the light that `fit-light` finds in real photos."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from bench.references import RELIT, relit
from bench.workbench import Figures, Workbench

SCENES = ("cow", "brass", "duck", "helmet")
TESTS = {"novel_view": "new views", "relit": "relit"}
_SCORE_UNDER = """
import os, runpy, sys
sys.path.append(os.environ["TOOLS"])
import new_light
new_light.fit_map = lambda *_, given=sys.argv.pop(): given
runpy.run_path(os.environ["TOOLS"] + "/score", run_name="__main__")
"""


def _psnr(bench: Workbench, scene: str, bundle: Path, model: str) -> dict[str, float]:
    scores = bench.score(scene, bundle, "--model", model)
    return {test: scores[test]["psnr"] for test in TESTS if test in scores}


def over_baseline(bench: Workbench, scene: str) -> Figures:
    """The shape is that of the standard bundle, before its relief was carved. `helmet`'s truth has no new views."""
    bundle = bench.given.get(f"{scene}-paper", bench.out / f"{scene}-paper")
    if not (bundle / "models/nrtf").exists():
        shutil.copytree(bench.scene(scene), bundle, ignore=shutil.ignore_patterns("models"), dirs_exist_ok=True)
        for command in ("unwrap", "fit-material", "synth-olat"):
            relit(command, bundle, "--preset", "paper")
        relit("train", bundle, "--preset", "paper", "--model", "nrtf")
    baseline, published = (_psnr(bench, scene, bundle, model) for model in ("pbr", "nrtf"))
    steps = json.loads((bundle / "models/nrtf/stage.json").read_text())["settings"]["photo_steps"]
    figures = {f"{scene}: steps in each phase": steps}
    for test, level in baseline.items():
        figures[f"{scene}, {TESTS[test]}: the paper's baseline, PSNR"] = level
        figures[f"{scene}, {TESTS[test]}: nrtf over it, dB"] = round(published[test] - level, 2)
    return figures


def fitted_light(bench: Workbench) -> Figures:
    """The scorer fits its own light to every other photo. Ours is put in its place, and scored by the same code."""
    bundle, plates = bench.scene("blowtorch"), bench.source("blowtorch") / "new-light.json"
    views = [Path(frame["file_path"]).stem for frame in json.loads(plates.read_text())["frames"][::2]]
    relit("fit-light", bundle, "--cameras", plates, "--view", *views, "-o", light := bench.out / "blowtorch-light.exr")
    command = [sys.executable, "-c", _SCORE_UNDER, bench.source("blowtorch"), bundle, light]
    environment = os.environ | {"RELIT": shlex.join(RELIT), "TOOLS": str(bench.shared / "tools")}
    scores = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, env=environment).stdout)
    ours, theirs = scores["aligned"]["psnr"], bench.score("blowtorch", bundle)["aligned"]["psnr"]
    return {"blowtorch, fit-light: PSNR": ours, "blowtorch, fit-light: dB over the scorer's": round(ours - theirs, 2)}
