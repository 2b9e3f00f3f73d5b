"""Each scene and real capture, fitted from its photos with the defaults: its figures, and a sheet to look at."""

import json
import subprocess
import sys
from pathlib import Path
from statistics import fmean

from bench.references import write_comparison
from bench.workbench import CORES, Figures, Workbench, stage_costs, stage_records, whole_cost
from relit.io.files import read_exr

SCENES = ("cow", "brass", "duck")
CAPTURES = ("skull", "axe", "hound", "cape-large", "blowtorch")
IMPORT_FLAGS = {
    **dict.fromkeys(("skull", "axe", "hound", "cape", "cape-large"), ("--holdout", 8)),
}  # `blowtorch` is fitted whole: it is scored on photos that its camera file lacks
METAL_PARTS = {  # by the names that `metal-share` gives them
    "brass": {"warm": "brass, head", "blue": "brass, blue ring"},
    "skull": {"all": "skull"},
    "hound": {"all": "hound"},
}


def scene(bench: Workbench, name: str) -> Figures:
    scores = bench.once(_scores, name, "field")
    figures = {}
    for key in ("relit", "albedo", "novel_view"):
        if key in scores:
            figures |= _picture_figures(f"{name}, {key.replace('_', ' ')}", scores[key])
    figures[f"{name}, unscaled: dB below relit"] = scores["relit"]["psnr"] - scores["relit_unscaled"]["psnr"]
    _write_comparison(bench, name, scores["gain"])
    figures |= _surface(bench, name, "standard")
    _draw_sheet(bench, name, "standard")
    return figures | _metal(bench, name) | _cost(bench, name)


def capture(bench: Workbench, name: str) -> Figures:
    figures = _picture_figures(name, bench.once(_scores, name, "field")["aligned"])
    _draw_sheet(bench, name, "standard")
    return figures | _metal(bench, name) | _cost(bench, name)


def flowerpot(bench: Workbench, preset: str = "standard") -> Figures:
    lines = bench.tool("check-pot", bench.once(_fitted, "flowerpot", preset), check=False).splitlines()
    if not lines or not lines[-1].endswith(" failed"):  # a failed check and a crash have the same exit code
        raise subprocess.CalledProcessError(1, "check-pot")
    label, faults = _label("flowerpot", preset), [line[5:] for line in lines if line.startswith("FAIL ")]
    figures = {f"{label}: failed checks": len(faults)} | ({f"{label}: faults": "; ".join(faults)} if faults else {})
    _draw_sheet(bench, "flowerpot", preset)
    return figures | _cost(bench, "flowerpot", preset)


def over_scenes(figures: Figures) -> Figures:
    """What follows from the scenes' own figures, once all are there."""
    ours = [figures.get(f"{name}, relit: PSNR") for name in SCENES]
    if None in ours:
        return {}
    return {"cow, brass and duck, relit: mean PSNR": fmean(ours), "cow, brass and duck, relit: worst PSNR": min(ours)}


def scenes_by_pbr(bench: Workbench) -> Figures:
    return {f"{name}, relit by pbr: PSNR": bench.once(_scores, name, "pbr")["relit"]["psnr"] for name in SCENES}


def field_over_pbr(bench: Workbench) -> Figures:
    gains = {}
    for name in CAPTURES:
        field, pbr = (bench.once(_scores, name, model)["aligned"]["psnr"] for model in ("field", "pbr"))
        gains[f"{name}: field over pbr, dB"] = field - pbr
    return gains | {"real captures: field over pbr, dB": fmean(gains.values())}


def helmet_draft(bench: Workbench) -> Figures:
    return _cost(bench, "helmet", "draft") | _surface(bench, "helmet", "draft")


def skull_draft(bench: Workbench) -> Figures:
    return _cost(bench, "skull", "draft")


def _fitted(bench: Workbench, name: str, preset: str) -> Path:
    """`relit run` keeps the stages that are current."""
    flags = "--preset", preset, "--threads", CORES, *IMPORT_FLAGS.get(name, ())
    return bench.run(bench.source(name), name if preset == "standard" else f"{name}-{preset}", *flags)


def _scores(bench: Workbench, name: str, model: str) -> Figures:
    bundle = bench.once(_fitted, name, "standard")
    return bench.score(name, bundle, "--model", model, "--keep", _renders(bench, name, model))


def _renders(bench: Workbench, name: str, model: str) -> Path:
    return bench.out / f"{name}-{model}-renders"


def _label(name: str, preset: str) -> str:
    return name if preset == "standard" else f"{name}, {preset}"


def _picture_figures(label: str, scores: Figures) -> Figures:
    return {f"{label}: PSNR": scores["psnr"], f"{label}: detail": scores["detail"], f"{label}: IoU": scores["iou"]}


def _surface(bench: Workbench, name: str, preset: str) -> Figures:
    errors, label = bench.score(name, bench.once(_fitted, name, preset), "--surface"), _label(name, preset)
    return {
        f"{label}, surface: normals, degrees": errors["normal_degrees"],
        f"{label}, surface: distance, pixels": errors["distance_pixels"],
    }


def _metal(bench: Workbench, name: str) -> Figures:
    """A part is None if no pixel has its colour."""
    shares = json.loads(bench.tool("metal-share", bench.once(_fitted, name, "standard")))
    return {f"{label}: metallic": shares.get(part) for part, label in METAL_PARTS.get(name, {"all": name}).items()}


def _cost(bench: Workbench, name: str, preset: str = "standard") -> Figures:
    bundle, label = bench.once(_fitted, name, preset), _label(name, preset)
    seconds, gigabytes = whole_cost(bundle)
    threads = sorted({record["threads"] for record in stage_records(bundle).values() if "threads" in record})
    stages = {f"{label}: seconds, {folder}": each for folder, each in stage_costs(bundle)["seconds"].items()}
    return {f"{label}: minutes": seconds / 60, f"{label}: GB": gigabytes, f"{label}: threads": threads} | stages


def _draw_sheet(bench: Workbench, name: str, preset: str) -> None:
    """In a process of its own, so that the model's memory is free again for the next fit."""
    if (bundle := bench.once(_fitted, name, preset)) not in bench.given.values():
        sheet = bench.out / "sheets" / f"{bundle.name}.jpg"
        subprocess.run([sys.executable, "-m", "bench.sheets", bundle, sheet], check=True, stdout=subprocess.DEVNULL)


def _write_comparison(bench: Workbench, name: str, gain: list[float]) -> None:
    truth, renders = bench.source(name) / "truth", _renders(bench, name, "field")
    lights = json.loads((truth / "lights.json").read_text())["new"]
    files = [f"{light}/00{view}.exr" for view, light in enumerate(lights)]
    pairs = [(read_exr(renders / file) * [*gain, 1], read_exr(truth / file)) for file in files]
    write_comparison(bench.out / f"{name}.png", pairs)
