"""How a run scales with cores, and how long it takes beside earlier builds. The machine must be otherwise idle."""

import io
import json
import os
import shutil
import subprocess
import tarfile
from pathlib import Path

from bench.references import RELIT
from bench.results import ROOT
from bench.workbench import CORES, Figures, Workbench, stage_records

FIRST_RELEASE, BEFORE_TUNING = "41e6466", "13a9acd"
BARE_PHOTOS, MANY_CORES = 100, 16
CORES_NOTE = (
    "`standard`, by the stages' own records. The serial share and the time on 16 cores follow from Amdahl's law, which "
    "also counts as serial what two cores lose by sharing memory and Python's lock."
)
EARLIER_NOTE = (
    f"On two cores, with the kernels compiled beforehand. The first release is {FIRST_RELEASE}, and {BEFORE_TUNING} is "
    f"the last build before the fit was tuned for speed. Posing takes the first {BARE_PHOTOS} of `cape-large`."
)


def cores(bench: Workbench, name: str) -> Figures:
    one, two = (_stage_seconds(_fitted(bench, name, f"{name}-{count}", "--threads", count)) for count in (1, CORES))
    rows = {stage: _scaling(one[stage], two[stage]) for stage in one}
    return rows | {"all": _scaling(sum(one.values()), sum(two.values()))}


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
    return {f"{name}: two cores over one": cores(bench, name)["all"]["Two cores over one"] for name in ("skull", "cow")}


def beside_earlier_builds(bench: Workbench) -> Figures:
    figures = {}
    for name, commit, then in (
        ("cow", FIRST_RELEASE, "the first release"),
        ("skull", BEFORE_TUNING, "the untuned fit"),
    ):
        now = _fitted(bench, name, f"{name}-{CORES}", "--threads", CORES)
        before = _by_build(bench, commit, f"{name}-{commit}", "run", *_source(bench, name))
        figures[f"{name}: time over {then}"] = sum(_stage_seconds(now).values()) / sum(_stage_seconds(before).values())
    photos = bench.out / "bare-photos"
    photos.mkdir(exist_ok=True)
    for photo in sorted((bench.source("cape-large") / "images").iterdir())[:BARE_PHOTOS]:
        shutil.copyfile(photo, photos / photo.name)
    now, before = (_by_build(bench, commit, f"posed-{commit}", "import", photos) for commit in ("now", FIRST_RELEASE))
    return figures | {"posing and masking: time over the first release": _import_seconds(now) / _import_seconds(before)}


def _source(bench: Workbench, name: str) -> tuple[object, ...]:
    source = bench.source(name)
    return (source / "capture",) if (source / "truth").exists() else (source, "--holdout", 8)


def _fitted(bench: Workbench, scene: str, name: str, *flags: object) -> Path:
    return bench.run(bench.source(scene), name, *_source(bench, scene)[1:], *flags)


def _by_build(bench: Workbench, commit: str, name: str, command: str, source: object, *flags: object) -> Path:
    """A bundle from that commit's code, or from the code as it is "now", with this checkout's libraries."""
    if (bundle := bench.given.get(name, bench.out / name)).exists():
        return bundle
    code = ROOT if commit == "now" else bench.out / "builds" / commit

    def relit(*words: object) -> None:
        environment = os.environ | {"PYTHONPATH": str(code)}
        subprocess.run([*RELIT, *map(str, words)], check=True, stdout=subprocess.DEVNULL, cwd=code, env=environment)

    if not code.exists():
        archive = subprocess.run(["git", "archive", commit, "relit"], cwd=ROOT, check=True, stdout=subprocess.PIPE)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(code, filter="data")
        relit("run", *_source(bench, "cow"), code / "compiling", "--preset", "draft")
    relit(command, source, bundle, *flags, "--threads", CORES)
    return bundle


def _stage_seconds(bundle: Path) -> dict[str, float]:
    return {folder: record["seconds"] for folder, record in stage_records(bundle).items()}


def _import_seconds(bundle: Path) -> float:
    return json.loads((bundle / "capture/stage.json").read_text())["seconds"]
