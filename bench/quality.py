"""What a preset, a flag or a change of the input does to the score."""

import json
import shutil
from pathlib import Path

from bench.workbench import Figures, Workbench, stage_costs

ABLATIONS = {
    "full": (),
    "no OLAT loss": ("train.olat_steps=0", "train.olat_weight=0"),
    "no photos": ("train.photo_steps=0",),
    "no light consistency": ("train.light_weight=0",),
}


def true_mesh(bench: Workbench) -> Figures:
    source = bench.source("cow")
    return bench.score("cow", bench.run(source, "cow-mesh", "--mesh", source / "truth/mesh.ply"))


def turntable(bench: Workbench) -> Figures:
    figures = {}
    for flag in ("turntable", "no-turntable"):
        bundle = bench.run(bench.source("head"), f"head-{flag}", "--holdout", 8, f"--{flag}")
        figures[f"head, {flag}"] = bench.score("head", bundle)
    return figures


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
