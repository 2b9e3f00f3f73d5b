"""Every model on the captures whose lamps are known, and `neural-rt` on one whose light is not."""

from bench.kernels import seconds
from bench.references import spread_views, write_comparison
from bench.workbench import Figures, Workbench, stage_costs
from relit.core.lights import EnvironmentLight
from relit.fit.light.groups import known_lights
from relit.io.files import read_exr
from relit.io.pictures import read_envmap
from relit.models.registry import load_model

RUNS = {"pointlit": ("field", "nerv", "neural-rt"), "candles": ("renerf", "pbr"), "cow": ("neural-rt",)}
ABLATIONS = (
    ("candles", "renerf", "train.near_lamps=false"),
    ("pointlit", "nerv", "train.nerv_bounce=false"),
    ("pointlit", "neural-rt", "train.occlusion=hard"),
)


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
    for scene, model, setting in ABLATIONS:
        whole = bench.run(bench.source(scene), scene, "--model", model)
        bundle = bench.variant(whole, f"{scene}-{setting}", "--model", model, "--set", setting)
        figures[f"{model}, {setting}"] = bench.score(scene, bundle, "--model", model)["relit"]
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
