"""One self-contained HTML page: plain findings first, then pictures, and last the figures for specialists."""

from collections.abc import Iterator, Sequence
from importlib.resources import files
from pathlib import Path

import numpy as np

from relit import __version__
from relit.bundle import layout
from relit.bundle.bundle import BundleFolder
from relit.bundle.verdict import load_verdict
from relit.core.arrays import Array
from relit.core.color import luminance, to_srgb
from relit.core.envmap import mean_radiance, resample
from relit.core.errors import RelitError
from relit.core.progress import duration
from relit.evaluation.cases import Case, Suite
from relit.evaluation.charts import line_chart, read_curves
from relit.evaluation.false_color import error_colors, error_key
from relit.evaluation.findings import findings
from relit.evaluation.markup import Html, definitions, figure, picture, table, tag
from relit.evaluation.metrics import FOREGROUND, FRAME
from relit.evaluation.scoring import ScoreKey, Scores
from relit.evaluation.sides import sides_section
from relit.evaluation.survey import SIDE, Survey
from relit.evaluation.tables import FIGURE_HEADS, LABELS, MEANINGS, SUMMARY_HEADS, figure_cells, summary_rows
from relit.io.files import written_aside
from relit.models.registry import MODELS
from relit.rendering.display import filmic, to_bytes
from relit.rendering.renderer import Renderer

REPORT = Path("eval", "report.html")  # in a bundle
MOST_PICTURES = 30  # of each test, to keep the page small; every view is still in the tables
PICTURE_SIDE = 480
MAP_HEIGHT = 192
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class ScoreSheets:
    """Gathers pictures while the models are scored, for the report's part on their scores."""

    def __init__(self, suites: Sequence[Suite] = (), notes: Sequence[str] = ()) -> None:
        self.scores: Scores = {}
        self._suites, self._notes = suites, notes
        self._figures: dict[Case, dict[str, Html]] = {}

    def add_picture(self, model: str, suite: Suite, case: Case, ours: Array, true: Array) -> None:
        picks = np.linspace(0, len(suite.cases) - 1, min(len(suite.cases), MOST_PICTURES)).round()
        if suite.cases.index(case) in picks:
            sheet = _comparison(to_srgb(true[..., :3]), to_srgb(ours[..., :3]), "truth", model)
            self._figures.setdefault(case, {})[model] = sheet

    def sections(self) -> Iterator[Html]:
        if not self.scores:
            return
        yield tag("h2", "Scores")
        yield tag("p", "On pictures that the fit never saw, at their full size, in clipped sRGB on black.")
        yield table(SUMMARY_HEADS, summary_rows(self.scores))
        yield from (tag("p", note, class_="note") for note in self._notes)
        yield definitions(MEANINGS)
        for suite in self._suites:
            yield from self._suite_section(suite)

    def _suite_section(self, suite: Suite) -> Iterator[Html]:
        gain, models = suite.gains[0], dict.fromkeys(key.model for key in self.scores)
        views = {
            (view.view, model, region): view.figures
            for region in (FOREGROUND, FRAME)
            for model in models
            for view in self.scores[ScoreKey(model, suite.name, gain, region)]
        }
        rows = [[view, model, LABELS[region], *figure_cells(each)] for (view, model, region), each in views.items()]
        shown = [case for case in suite.cases if case in self._figures]
        yield tag("h2", f"{LABELS[suite.name].capitalize()} (RGB gain: {LABELS[gain]})")
        yield _folded("Scores for each view", table(["View", "Model", "Region", *FIGURE_HEADS], rows))
        yield from (tag("p", f"{len(shown)} of {len(suite.cases)} views.", class_="note"), error_key())
        for case in shown:
            for model, sheet in self._figures[case].items():
                yield tag("h3", f"{case.shot.name}: {views[case.shot.name, model, FOREGROUND].psnr:.1f} dB")
                yield sheet


def write_report(
    path: Path, bundle: BundleFolder, model: str, renderer: Renderer, sheets: ScoreSheets | None = None
) -> None:
    """About one model; `sheets` may add the scores of several."""
    survey, sheets = Survey(renderer), sheets or ScoreSheets()
    if not survey.fitted:
        raise RelitError(f"{bundle.root}: no photo shows the object, so there is nothing to report. Check the masks.")
    faults = (load_verdict(bundle.root / "material") or []) if MODELS[model].on_mesh else []
    models = dict.fromkeys([model, *(key.model for key in sheets.scores)])
    folders = [name for name in (*layout.COMMANDS, *map(layout.model_folder, models)) if bundle.has(name)]
    title = f"{bundle.root.resolve().name}: relit report"
    head = (
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=POLICY),
        tag("title", title),
        tag("style", Html((files(__package__) / "report.css").read_text(encoding="utf-8"))),
    )
    body = (
        tag("h1", title),
        definitions(findings(survey, [fault.sentence() for fault in faults], sheets.scores)),
        *sides_section(survey, MODELS[model].passes),
        *_photo_section(survey),
        *_light_section(renderer),
        *sheets.sections(),
        *_stage_section(bundle, folders),
        tag("p", f"The {model} model, by relit {__version__}.", class_="note"),
    )
    page = f"<!doctype html>{tag('html', tag('head', *head), tag('body', *body), lang='en')}"
    path.parent.mkdir(parents=True, exist_ok=True)
    with written_aside(path) as aside:
        aside.write_text(page, encoding="utf-8", errors="replace")


def _comparison(true: Array, ours: Array, true_name: str, our_name: str) -> Html:
    pictures = (true_name, true), (our_name, ours), ("difference", error_colors(np.abs(ours - true).mean(-1)))
    figures = (figure(picture(to_bytes(srgb), name, PICTURE_SIDE), name) for name, srgb in pictures)
    return tag("div", *figures, class_="compare")


def _folded(summary: str, *content: Html) -> Html:
    return tag("details", tag("summary", summary), *content)


def _photo_section(survey: Survey) -> Iterator[Html]:
    ranked = sorted(survey.fitted, key=lambda match: match.psnr)
    shown = {"The worst": ranked[0], "A typical one": ranked[len(ranked) // 2]}
    if survey.held_out:
        shown["The worst held-out one"] = min(survey.held_out, key=lambda match: match.psnr)
    yield tag("h2", "Beside the photos")
    yield tag("p", f"Each is compared at {SIDE} pixels or fewer, with the render brought to its brightness and tint.")
    yield from (tag("p", MEANINGS["PSNR"]), error_key())
    for label, match in shown.items():
        yield tag("h3", f"{label}: {match.photo.name}, {match.psnr:.1f} dB")
        yield _comparison(match.seen, match.drawn, "photo", "render")
    rows = [
        [match.photo.name, "held out" if match.photo.held_out else "fitted", f"{match.psnr:.1f}"]
        for match in sorted(ranked + survey.held_out, key=lambda match: match.psnr)
    ]
    yield _folded("Every photo that was compared, the worst first", table(["Photo", "Use", "PSNR"], rows))


def _light_section(renderer: Renderer) -> Iterator[Html]:
    figures = []
    for group, light in renderer.model.recovered_lights.items():
        mean = float(luminance(mean_radiance(light.radiance)))
        shown = to_bytes(to_srgb(filmic(resample(light.radiance, MAP_HEIGHT) * (0.4 / max(mean, 1e-12)))))
        figures.append(figure(picture(shown, "recovered light", 2 * MAP_HEIGHT), group))
    if figures:
        yield tag("h2", "The recovered light")
        yield tag("p", "The surroundings as a panorama. Its bright spots should lie where the lamps and windows were.")
        yield tag("div", *figures, class_="row")


def _stage_section(bundle: BundleFolder, folders: Sequence[str]) -> Iterator[Html]:
    records = {folder: bundle.record(folder) for folder in folders}
    rows = [[name, duration(each["seconds"]), f"{each['peak_memory_mb']} MB"] for name, each in records.items()]
    total = ["all", duration(sum(record["seconds"] for record in records.values())), ""]
    charts = [
        figure(line_chart(points, name), f"{folder}: {name}")
        for folder in folders
        for name, points in read_curves(bundle.root / folder / "losses.json").items()
    ]
    meaning = tag("p", "Each is a term that a stage tried to make small. Lower is better, but some trade with others.")
    yield from (tag("h2", "Stages"), table(["Stage", "Time", "Peak memory"], [*rows, total]))
    if charts:
        yield _folded("Loss curves", meaning, tag("div", *charts, class_="row"))
