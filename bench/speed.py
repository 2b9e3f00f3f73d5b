"""How a run scales with cores, and how long it takes beside earlier builds. The machine must be otherwise idle."""

import compileall
import io
import shutil
import subprocess
import tarfile
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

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
APART = "Two separate runs over one"
TURN_SECONDS = 20  # as long as from one checkpoint to the next, so that a pause adds none
TURNS_NOTE = (
    f"Whole commands, with the kernels compiled beforehand. Those that are compared take turns of {TURN_SECONDS} s or "
    "more, since a shared machine's speed drifts from one run to the next. Two separate runs, on a core each, share "
    "no work and wait for nothing, so theirs is the ratio of a run with no serial part on this machine."
)
CORES_NOTE = (
    "`standard`; the last row also holds the report. The serial share and the time on 16 cores follow from Amdahl's "
    "law, which also counts as serial what two cores lose by sharing memory and Python's lock."
)
EARLIER_NOTE = (
    f"On two cores. The first release is {FIRST_RELEASE}, and {BEFORE_TUNING} is the last build before the fit was "
    "tuned for speed."
)
POSING_NOTE = f"`relit import` of the first {BARE_PHOTOS} photos of `cape-large` alone, on two cores."


def cores(bench: Workbench, name: str) -> Figures:
    one, two, crowded = map(_stage_seconds, bench.once(_on_cores, name))
    return {stage: _scaling(one[stage], two[stage], crowded[stage]) for stage in one}


def _scaling(one: float, two: float, crowded: float) -> Figures:
    serial = min(max(2 * two / one - 1, 0), 1)
    return {
        "One core, s": round(one),
        "Two cores, s": round(two),
        "Two cores over one": round(one / two, 2),
        APART: round(2 * one / crowded, 2),
        "Serial share, %": round(100 * serial),
        f"{MANY_CORES} cores, predicted s": round(one * (serial + (1 - serial) / MANY_CORES)),
    }


def whole_runs(bench: Workbench) -> Figures:
    rows = {name: cores(bench, name)[END] for name in ("skull", "cow")}
    return {f"{name}: {label.lower()}": rows[name][label] for name in rows for label in ("Two cores over one", APART)}


def beside_earlier_builds(bench: Workbench) -> Figures:
    figures = {}
    for name, (commit, then) in EARLIER.items():
        now, before = in_turns([_fit(bench, name, NOW, 1, "now"), _fit(bench, name, commit, 1.3, commit)])
        figures[f"{name}: time over {then}"] = now[END] / before[END]
    return figures


def posing(bench: Workbench) -> Figures:
    photos = bench.out / "bare-photos"
    photos.mkdir(exist_ok=True)
    for photo in sorted((bench.source("cape-large") / "images").iterdir())[:BARE_PHOTOS]:
        shutil.copyfile(photo, photos / photo.name)
    builds = (NOW, 1), (FIRST_RELEASE, 1.8)
    now, before = in_turns([_runner(bench, *build, f"posed-{build[0]}", CORES, "import", photos) for build in builds])
    return {"Seconds": round(now[END]), "posing and masking: time over the first release": now[END] / before[END]}


def _on_cores(bench: Workbench, name: str) -> list[dict[str, float]]:
    """On one core, on two, and on one while another such run has the second."""
    one, crowded, other = (_fit(bench, name, NOW, 1.5, label, threads=1) for label in ("1", "crowded", "beside"))
    return in_turns([one, _fit(bench, name, NOW, 1, str(CORES)), replace(crowded, beside=other.command)])


def _fit(bench: Workbench, name: str, commit: str, length: float, label: str, threads: int = CORES) -> Runner:
    bench.once(_compile_kernels, commit)
    words = "run", bench.photos(bench.source(name)), *IMPORT_FLAGS.get(name, ())
    return _runner(bench, commit, length, f"{name}-{label}", threads, *words)


def _runner(bench: Workbench, commit: str, length: float, name: str, threads: int, *words: object) -> Runner:
    """`length` is its expected time, against the others'. Python finds relit in the folder that it starts in."""
    shutil.rmtree(bundle := bench.out / name, ignore_errors=True)
    records = {stage.folder: bundle / stage.folder / "stage.json" for stage in stages_for("field")}
    command = [*RELIT, *words, bundle, "--threads", threads]
    return Runner(command, bench.once(code_of, commit), length * TURN_SECONDS, records)


def code_of(bench: Workbench, commit: str) -> Path:
    """With its bytecode, as an installed package has it. An earlier build runs with this checkout's libraries."""
    if not (code := ROOT if commit == NOW else bench.out / "builds" / commit).exists():
        archive = subprocess.run(["git", "archive", commit, "relit"], cwd=ROOT, check=True, stdout=subprocess.PIPE)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(code, filter="data")
    compileall.compile_dir(code / "relit", quiet=1)
    return code


def _compile_kernels(bench: Workbench, commit: str) -> None:
    with TemporaryDirectory(dir=bench.out.resolve()) as bundle:
        draft = [*RELIT, "run", str(bench.photos(bench.source("cow"))), f"{bundle}/cow", "--preset", "draft"]
        subprocess.run(draft, check=True, stdout=subprocess.DEVNULL, cwd=bench.once(code_of, commit))


def _stage_seconds(reached: dict[str, float]) -> dict[str, float]:
    return dict(zip(reached, np.diff([0, *reached.values()]).tolist(), strict=True)) | {END: reached[END]}
