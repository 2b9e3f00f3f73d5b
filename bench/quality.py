"""Scores of whole runs, with contact sheets of ours, the truth and the error."""

import json
import shutil
from pathlib import Path

import numpy as np

from bench.references import write_comparison
from bench.workbench import Figures, Workbench, stage_costs
from relit.io.files import read_exr

SCENES = ("cow", "brass", "duck")
ABLATIONS = {
    "full": (),
    "no OLAT loss": ("train.olat_steps=0", "train.olat_weight=0"),
    "no photos": ("train.photo_steps=0",),
    "no light consistency": ("train.light_weight=0",),
}


def _sheet(bench: Workbench, name: str, renders: Path, gain: list[float]) -> None:
    truth = bench.source(name) / "truth"
    files = [
        f"{light}/00{view}.exr" for view, light in enumerate(json.loads((truth / "lights.json").read_text())["new"])
    ]
    write_comparison(
        bench.out / f"{name}.png", [(read_exr(renders / f) * [*gain, 1], read_exr(truth / f)) for f in files]
    )


def scenes(bench: Workbench) -> Figures:
    figures = {}
    for name in SCENES:
        bundle, renders = bench.scene(name), bench.out / f"{name}-renders"
        figures[name] = bench.score(name, bundle, "--keep", renders) | bench.score(name, bundle, "--surface")
        _sheet(bench, name, renders, figures[name]["gain"])
        figures[name] |= {"pbr_relit": bench.score(name, bundle, "--model", "pbr")["relit"]} | stage_costs(bundle)
    rows = list(figures.values())
    means = {
        key: np.mean([row[key]["psnr"] for row in rows])
        for key in ("relit", "novel_view", "relit_unscaled", "pbr_relit")
    }
    means |= {key: np.mean([row[key] for row in rows]) for key in ("normal_degrees", "distance_pixels")}
    return figures | {"mean": {key: round(float(value), 2) for key, value in means.items()}}


def true_mesh(bench: Workbench) -> Figures:
    source = bench.source("cow")
    return bench.score("cow", bench.run(source, "cow-mesh", "--mesh", source / "truth/mesh.ply"))


def captures(bench: Workbench) -> Figures:
    cape = bench.run(bench.source("cape"), "cape", "--holdout", 8)
    figures = {f"cape, {model}": bench.score("cape", cape, "--model", model) for model in ("field", "pbr")}
    for flag in ("turntable", "no-turntable"):
        figures[f"head, {flag}"] = bench.score(
            "head", bench.run(bench.source("head"), f"head-{flag}", "--holdout", 8, f"--{flag}")
        )
    return figures | {"hound": stage_costs(bench.run(bench.source("hound"), "hound", "--preset", "draft"))}


def nrtf(bench: Workbench) -> Figures:
    bundle = bench.run(bench.source("cow"), "cow", "--model", "nrtf")
    return bench.score("cow", bundle, "--model", "nrtf") | stage_costs(bundle, "nrtf")


def presets(bench: Workbench) -> Figures:
    bundles = {name: bench.run(bench.source("cow"), f"cow-{name}", "--preset", name) for name in ("draft", "high")}
    return {name: bench.score("cow", bundle) | stage_costs(bundle) for name, bundle in bundles.items()}


def ablation(bench: Workbench) -> Figures:
    """The paper's Table 2 and two more rows, with `nrtf` at the draft preset."""
    base, figures = bench.run(bench.source("cow"), "cow-draft", "--preset", "draft"), {}
    for index, (label, settings) in enumerate(ABLATIONS.items()):
        flags = [word for setting in ("train.photo_steps=400", *settings) for word in ("--set", setting)]
        scores = bench.score(
            "cow", bench.variant(base, f"ablation-{index}", "--model", "nrtf", *flags), "--model", "nrtf"
        )
        figures[label] = {key: scores[key]["psnr"] for key in ("novel_view", "relit")}
    return figures


def _rescaled(scene: Path, copy: Path, factor: float) -> None:
    shutil.copytree(scene, copy, copy_function=shutil.copyfile)
    for file in (copy / "capture/transforms_train.json", copy / "truth/cameras.json"):
        meta = json.loads(file.read_text())
        for row in (row for frame in meta["frames"] for row in frame["transform_matrix"][:3]):
            row[3] *= factor
        file.write_text(json.dumps(meta))


def units(bench: Workbench) -> Figures:
    """`cow` with all lengths multiplied, at the draft preset."""
    figures = {
        "1": bench.score("cow", bench.run(bench.source("cow"), "cow-draft", "--preset", "draft"))["relit"]["psnr"]
    }
    for factor in (0.01, 100):
        if not (copy := bench.out / f"cow-times-{factor}-source").exists():
            _rescaled(bench.source("cow"), copy, factor)
        bundle = bench.run(copy, f"cow-times-{factor}", "--preset", "draft")
        figures[str(factor)] = bench.score(str(copy), bundle)["relit"]["psnr"]
    return figures


def several_lights(bench: Workbench) -> Figures:
    """The same 36 cameras under one unknown light and under three, at the draft preset."""
    figures = {}
    for count in (1, 3):
        sample = bench.sample(f"lights-{count}-source", "--photos", 36, "--samples", 32, "--lights", count)
        for label, flags in (("photos", ()), ("mesh", ("--mesh", sample / "truth/mesh.ply"))):
            bundle = bench.run(sample, f"lights-{count}-{label}", "--preset", "draft", *flags)
            figures[f"{count}, from the {label}"] = bench.evaluate(bundle, sample / "truth")
    return figures
