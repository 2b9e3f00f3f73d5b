"""The NRTF paper's own comparison."""

import json
import shutil
from pathlib import Path

from bench.references import relit
from bench.workbench import Figures, Workbench

SCENES = ("cow", "brass", "duck", "helmet")
TESTS = {"novel_view": "new views", "relit": "relit"}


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
