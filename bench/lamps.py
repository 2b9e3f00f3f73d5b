"""Every model on the captures whose lamps are known, and `neural-rt` on one whose light is not."""

import json
import shutil

import numpy as np
from PIL import Image

from bench.frames import seconds
from bench.references import spread_views, write_comparison
from bench.workbench import Figures, Workbench, stage_costs
from relit.core.lights import EnvironmentLight
from relit.fit.light.groups import known_lights
from relit.io.files import read_exr
from relit.io.pictures import read_envmap
from relit.models.registry import load_model

RUNS = {"pointlit": ("field", "nerv", "neural-rt"), "candles": ("renerf",), "cow": ("neural-rt",)}
ABLATIONS = (
    ("candles", "renerf", "train.near_lamps=false"),
    ("pointlit", "nerv", "train.nerv_bounce=false"),
    ("pointlit", "neural-rt", "train.occlusion=hard"),
)
AS_PUBLISHED = (
    ("candles", "renerf", "train.published=true"),
    ("pointlit", "neural-rt", "train.published=true"),
    ("cow", "neural-rt", "train.recovered_light=false"),
)
RTI_MODELS = ("field", "renerf", "nerv", "neural-rt")


def scenes(bench: Workbench) -> Figures:
    figures = {}
    for scene, model in ((scene, model) for scene, models in RUNS.items() for model in models):
        bundle, renders = (
            bench.run(bench.source(scene), scene, "--model", model),
            bench.out / f"{scene}-{model}-renders",
        )
        scores = bench.score(scene, bundle, "--model", model, "--keep", renders)
        figures[f"{scene}, {model}"] = scores | stage_costs(bundle, model)
        if truths := sorted((bench.source(scene) / "truth").glob("*.exr"))[::4]:
            pairs = [(read_exr(renders / "relit" / true.name), read_exr(true)) for true in truths]
            write_comparison(bench.out / f"{scene}-{model}.png", pairs)
    return figures


def ablations(bench: Workbench) -> Figures:
    figures = {}
    for scene, model, setting in (*ABLATIONS, *AS_PUBLISHED):
        whole = bench.run(bench.source(scene), scene, "--model", model)
        bundle = bench.variant(whole, f"{scene}-{setting}", "--model", model, "--set", setting)
        figures[f"{scene}, {model}, {setting}"] = bench.score(scene, bundle, "--model", model)["relit"]
    return figures


def shifted(bench: Workbench) -> Figures:
    """`candles`, with each photo moved by up to 2 pixels along each axis."""
    source, rng = bench.out / "candles-shifted-source", np.random.default_rng(0)
    if not source.exists():
        shutil.copytree(bench.source("candles") / "capture", source, copy_function=shutil.copyfile)
        for path in sorted(source.rglob("*.png")):
            picture, (right, down) = Image.open(path), rng.integers(-2, 3, 2).tolist()
            picture.crop((-right, -down, picture.width - right, picture.height - down)).save(path)
    runs = {
        "Still": (bench.source("candles"), "candles"),
        "Shifted": (source, "candles-shifted"),
    }
    bundles = {label: bench.run(*run, "--model", "renerf") for label, run in runs.items()}
    return {label: bench.score("candles", bundle, "--model", "renerf")["relit"] for label, bundle in bundles.items()}


def rti(bench: Workbench) -> Figures:
    figures: Figures = {}
    for name, model in ((name, model) for name in ("rti-icon", "rti-coin") for model in RTI_MODELS):
        bundle = bench.run(bench.source(name), name, "--holdout-lights", 5, "--model", model)
        scores = json.loads(bench.tool("score-rti", bench.source(name), bundle, model))
        row = figures.setdefault(name, {"PTM": scores["ptm"], "HSH": max(scores["hsh2"], scores["hsh3"])})
        row[model] = scores["relit"]
    return figures


def frames(bench: Workbench) -> Figures:
    """Seconds for a 256 x 192 frame from a new camera, with the model loaded; and for another map after that."""
    sky = EnvironmentLight(read_envmap(bench.shared / "data/envmaps/courtyard.hdr"))

    def timed(scene: str, name: str) -> Figures:
        bundle = bench.run(bench.source(scene), scene, "--model", name)
        model, photo = load_model(bundle, name), spread_views(bundle, 1)[0].photos[50]
        view = model.prepare(photo.camera)
        jobs = {
            "lamp": lambda: model.prepare(photo.camera).shade(known_lights(photo)),
            "map": lambda: model.prepare(photo.camera).shade([sky]),
            "map again": lambda: view.shade([sky]),
        }
        return {label: round(seconds(job, 3), 3) for label, job in jobs.items()}

    return {name: timed(scene, name) for scene, name, _ in ABLATIONS}
