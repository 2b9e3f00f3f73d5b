"""`blowtorch` by lamplight: how much of its score is owed to the light that the scorer finds."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from PIL import Image

from bench.references import RELIT, relit
from bench.workbench import Figures, Workbench
from relit.core.color import to_linear, to_srgb
from relit.io.files import read_exr
from relit.rendering.display import to_bytes

PLATES = "new-light.json"
SCORER_NOTE = (
    "The scorer mixes `blowtorch`'s lamplight from 64 lobes, each some 25° wide. Here it gets four times as many; and "
    "then, with its own 64, photos that are the model's renders under `fit-light`'s map, so that only its light errs."
)
_GIVEN_MAP = "new_light.fit_map = lambda *_: {!r}"
_FINER_LOBES = """
new_light.LOBES *= 4
narrow = new_light.lobes() ** 4
new_light.lobes = lambda: narrow / narrow.sum(0)
"""
_SCORE = """
import runpy, sys
sys.path.append({tools!r})
import new_light
{change}
runpy.run_path({tools!r} + "/score", run_name="__main__")
"""


def fitted_light(bench: Workbench) -> Figures:
    """The scorer fits its own light to every other photo. Ours is put in its place, and scored by the same code."""
    ours = _changed_score(bench, _GIVEN_MAP.format(str(bench.once(_fitted_map))))
    theirs = bench.score("blowtorch", bench.scene("blowtorch"))["aligned"]["psnr"]
    return {"blowtorch, fit-light: PSNR": ours, "blowtorch, fit-light: dB over the scorer's": round(ours - theirs, 2)}


def scorers_light(bench: Workbench) -> Figures:
    flawless = bench.score(str(_photographed_model(bench)), bench.scene("blowtorch"))["aligned"]["psnr"]
    return {"256 lobes: PSNR": _changed_score(bench, _FINER_LOBES), "a flawless model: PSNR": flawless}


def _frames(bench: Workbench) -> list[Figures]:
    return json.loads((bench.source("blowtorch") / PLATES).read_text())["frames"]


def _fitted_map(bench: Workbench) -> Path:
    views, light = [Path(frame["file_path"]).stem for frame in _frames(bench)[::2]], bench.out / "blowtorch-light.exr"
    plates = bench.source("blowtorch") / PLATES
    relit("fit-light", bench.scene("blowtorch"), "--cameras", plates, "--view", *views, "-o", light)
    return light


def _changed_score(bench: Workbench, change: str) -> float:
    script = _SCORE.format(tools=str(bench.shared / "tools"), change=change)
    command = [sys.executable, "-c", script, bench.source("blowtorch"), bench.scene("blowtorch")]
    environment = os.environ | {"RELIT": shlex.join(RELIT)}
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, env=environment).stdout
    return json.loads(printed)["aligned"]["psnr"]


def _photographed_model(bench: Workbench) -> Path:
    """A capture whose photos are renders, each as bright as the real one."""
    source, copy = bench.source("blowtorch"), bench.out / "blowtorch-rendered"
    flags = "--cameras", source / PLATES, "--envmap", bench.once(_fitted_map), "--format", "exr"
    relit("render", bench.scene("blowtorch"), *flags, "-o", copy)
    for frame in _frames(bench):
        render = read_exr(copy / f"{Path(frame['file_path']).stem}.exr")
        inside, real = render[..., 3] > 0.99, to_linear(np.asarray(Image.open(source / frame["file_path"])) / 255)
        color = to_srgb(render[..., :3] * real[inside].mean() / render[inside, :3].mean())
        for key, picture in (("file_path", color), ("mask_path", inside.astype(np.float32))):
            (copy / frame[key]).parent.mkdir(exist_ok=True)
            Image.fromarray(to_bytes(picture)).save(copy / frame[key], "PNG")
    shutil.copyfile(source / PLATES, copy / PLATES)
    return copy
