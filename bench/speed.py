"""How a run scales with cores, and how long it takes beside earlier builds. The machine must be otherwise idle."""

import io
import shutil
import subprocess
import tarfile
from pathlib import Path

import numpy as np

from bench.objects import IMPORT_FLAGS
from bench.references import RELIT
from bench.results import ROOT
from bench.turns import END, Runner, in_turns
from bench.workbench import CORES, Figures, Workbench
from relit.pipeline.graph import stages_for

NOW, FIRST_RELEASE, BEFORE_TUNING = "now", "41e6466", "13a9acd"
EARLIER = {"cow": (FIRST_RELEASE, "the first release"), "skull": (BEFORE_TUNING, "the untuned fit")}
BARE_PHOTOS, MANY_CORES = 100, 16
TURN_SECONDS = 20  # as long as from one checkpoint to the next, so that a pause adds none
TURNS_NOTE = (
    f"Whole commands, with the kernels compiled beforehand. Those that are compared take turns of {TURN_SECONDS} s or "
    "more, since a shared machine's speed drifts from one run to the next."
)
CORES_NOTE = (
    "`standard`; the last row also holds the report. The serial share and the time on 16 cores follow from Amdahl's "
    "law, which also counts as serial what two cores lose by sharing memory and Python's lock."
)
EARLIER_NOTE = (
    f"On two cores. The first release is {FIRST_RELEASE}, and {BEFORE_TUNING} is the last build before the fit was "
    f"tuned for speed. Posing takes the first {BARE_PHOTOS} of `cape-large`."
)


def cores(bench: Workbench, name: str) -> Figures:
    one, two, _ = map(_stage_seconds, bench.once(_timed_runs, name))
    return {stage: _scaling(one[stage], two[stage]) for stage in one}


def _scaling(one: float, two: float) -> Figures:
    serial = min(max(2 * two / one - 1, 0), 1)
    return {
        "One core, s": round(one),
        "Two cores, s": round(two),
        "Two cores over one": round(one / two, 2),
        "Serial share, %": round(100 * serial),
        f"{MANY_CORES} cores, predicted s": round(one * (serial + (1 - serial) / MANY_CORES)),
    }


def whole_runs(bench: Workbench) -> Figures:
    return {f"{name}: two cores over one": cores(bench, name)[END]["Two cores over one"] for name in ("skull", "cow")}


def beside_earlier_builds(bench: Workbench) -> Figures:
    figures = {}
    for name, (_, then) in EARLIER.items():
        _, now, before = bench.once(_timed_runs, name)
        figures[f"{name}: time over {then}"] = now[END] / before[END]
    photos = bench.out / "bare-photos"
    photos.mkdir(exist_ok=True)
    for photo in sorted((bench.source("cape-large") / "images").iterdir())[:BARE_PHOTOS]:
        shutil.copyfile(photo, photos / photo.name)
    builds = (NOW, 1), (FIRST_RELEASE, 1.7)
    now, before = in_turns([_runner(bench, *build, f"posed-{build[0]}", CORES, "import", photos) for build in builds])
    return figures | {"posing and masking: time over the first release": now[END] / before[END]}


def _timed_runs(bench: Workbench, name: str) -> list[dict[str, float]]:
    """On one core, on two, and by the earlier build on two."""
    words, commit = ("run", bench.photos(bench.source(name)), *IMPORT_FLAGS.get(name, ())), EARLIER[name][0]
    runs = (NOW, 1.6, f"{name}-1", 1), (NOW, 1, f"{name}-{CORES}", CORES), (commit, 1.3, f"{name}-{commit}", CORES)
    return in_turns([_runner(bench, *run, *words) for run in runs])


def _runner(bench: Workbench, commit: str, length: float, name: str, threads: int, *words: object) -> Runner:
    """`length` is its expected time, against the others'. Python finds relit in the folder that it starts in."""
    shutil.rmtree(bundle := bench.out / name, ignore_errors=True)
    records = {stage.folder: bundle / stage.folder / "stage.json" for stage in stages_for("field")}
    command = [*RELIT, *words, bundle, "--threads", threads]
    return Runner(command, ROOT if commit == NOW else _earlier_code(bench, commit), length * TURN_SECONDS, records)


def _earlier_code(bench: Workbench, commit: str) -> Path:
    """It runs with this checkout's libraries."""
    if not (code := bench.out / "builds" / commit).exists():
        archive = subprocess.run(["git", "archive", commit, "relit"], cwd=ROOT, check=True, stdout=subprocess.PIPE)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(code, filter="data")
        draft = [*RELIT, "run", str(bench.photos(bench.source("cow"))), "compiling", "--preset", "draft"]
        subprocess.run(draft, check=True, stdout=subprocess.DEVNULL, cwd=code)
    return code


def _stage_seconds(reached: dict[str, float]) -> dict[str, float]:
    return dict(zip(reached, np.diff([0, *reached.values()]).tolist(), strict=True)) | {END: reached[END]}
