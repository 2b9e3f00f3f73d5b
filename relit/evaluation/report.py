"""One self-contained HTML page: scores, pictures beside the truth, recovered lights, loss curves and times."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from relit import __version__
from relit.bundle import layout
from relit.bundle.bundle import Bundle
from relit.core.arrays import Array
from relit.core.color import luminance, to_srgb
from relit.core.envmap import mean_radiance, resample
from relit.core.lights import EnvironmentLight
from relit.core.progress import duration
from relit.evaluation.cases import Case, Suite
from relit.evaluation.charts import line_chart
from relit.evaluation.markup import Html, figure, picture, table, tag
from relit.evaluation.metrics import FOREGROUND, FRAME
from relit.evaluation.scoring import Protocol, Scores
from relit.evaluation.tables import FIGURE_HEADS, LABELS, SUMMARY_HEADS, figure_cells, summary_rows
from relit.io.files import damaged, read_json, written_aside
from relit.rendering.display import filmic, to_bytes

MOST_PICTURES = 30  # of each test, to keep the page small; every view is still in the tables
PICTURE_SIDE = 480
MAP_HEIGHT = 192
WORST_ERROR = 0.25  # in sRGB, where the error map's colours end
ERROR_COLORS = np.array([(0, 0, 0), (0.3, 0.1, 0.5), (0.85, 0.25, 0.25), (1, 0.7, 0.1), (1, 1, 0.85)])
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
STYLE = """
:root { color-scheme: light dark; font: 15px/1.45 system-ui, sans-serif; }
body { max-width: 1400px; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #8884; }
h3 { margin: 1.2rem 0 .3rem; font-size: 1rem; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap; }
th, td { padding: .2rem 1.4rem .2rem 0; text-align: left; border-bottom: 1px solid #8883; }
summary { cursor: pointer; margin: .5rem 0; }
.row { display: flex; flex-wrap: wrap; gap: 6px; }
.compare { flex-wrap: nowrap; }
.compare figure { flex: 0 1 400px; min-width: 0; }
.compare img { width: 100%; }
figure { margin: 0; }
img { display: block; max-width: 100%; }
figcaption, .note { font-size: .85rem; opacity: .75; }
svg text { font-size: 11px; fill: currentColor; }
.axis { fill: none; stroke: #888; }
.curve { fill: none; stroke: #d9622b; stroke-width: 1.5; }
"""


class Report:
    """Gathers pictures while the models are scored, then writes the page."""

    def __init__(self, bundle: Bundle, suites: Sequence[Suite], reference: str) -> None:
        self._bundle, self._suites, self._reference = bundle, suites, reference
        self._truths: dict[Case, Html] = {}
        self._renders: dict[tuple[Case, str], tuple[Html, Html]] = {}
        self._lights: list[Html] = []

    def add_picture(self, model: str, suite: Suite, case: Case, ours: Array, true: Array) -> None:
        if case not in _shown_cases(suite):
            return
        a, b = to_srgb(ours[..., :3]), to_srgb(true[..., :3])
        self._truths[case] = picture(to_bytes(b), "truth", PICTURE_SIDE)
        error = picture(error_map(a, b), f"error of {model}", PICTURE_SIDE)
        self._renders[case, model] = picture(to_bytes(a), model, PICTURE_SIDE), error

    def add_lights(self, model: str, lights: dict[str, EnvironmentLight]) -> None:
        for group, light in lights.items():
            mean = float(luminance(mean_radiance(light.radiance)))
            shown = to_bytes(to_srgb(filmic(resample(light.radiance, MAP_HEIGHT) * (0.4 / max(mean, 1e-12)))))
            caption = f"{model}, {group}: mean radiance {mean:.3g}, peak {luminance(light.radiance).max():.3g}"
            self._lights.append(figure(picture(shown, "recovered light", 2 * MAP_HEIGHT), caption))

    def write(self, path: Path, scores: Scores, notes: Sequence[str]) -> None:
        models = list(dict.fromkeys(protocol.model for protocol in scores))
        folders = [name for name in (*layout.COMMANDS, *map(layout.model_folder, models)) if self._bundle.has(name)]
        title = f"{self._bundle.root.resolve().name}: relit report"
        head = (
            tag("meta", charset="utf-8"),
            tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
            tag("meta", http_equiv="Content-Security-Policy", content=POLICY),
            tag("title", title),
            tag("style", Html(STYLE)),
        )
        body = (
            tag("h1", title),
            tag("p", f"Scored against {self._reference} by relit {__version__}, in clipped sRGB on black."),
            table(SUMMARY_HEADS, summary_rows(scores)),
            *(tag("p", note, class_="note") for note in notes),
            *(part for suite in self._suites for part in self._suite_section(suite, models, scores)),
            *_gallery("Recovered light", self._lights, "None: the capture's lights were all known."),
            *_gallery("Loss curves", [chart for name in folders for chart in self._curves(name)], "None were kept."),
            tag("h2", "Stages"),
            self._stage_table(folders),
        )
        page = f"<!doctype html>{tag('html', tag('head', *head), tag('body', *body), lang='en')}"
        with written_aside(path) as aside:
            aside.write_text(page, encoding="utf-8", errors="replace")

    def _suite_section(self, suite: Suite, models: list[str], scores: Scores) -> Iterator[Html]:
        gain = suite.gains[0]
        yield tag("h2", f"{LABELS[suite.name].capitalize()} (RGB gain: {LABELS[gain]})")
        rows = [
            [view.view, model, LABELS[region], *figure_cells(view.figures)]
            for region in (FOREGROUND, FRAME)
            for model in models
            for view in scores[Protocol(model, suite.name, gain, region)]
        ]
        heads = ["View", "Model", "Region", *FIGURE_HEADS]
        yield tag("details", tag("summary", "Scores for each view"), table(heads, rows))
        shown = [case for case in suite.cases if case in self._truths]
        legend = f"Error maps run from black, for none, through red to white, for {WORST_ERROR} or more in sRGB."
        yield tag("p", f"{len(shown)} of {len(suite.cases)} views. {legend}", class_="note")
        psnr = {
            (view.view, model): view.figures.psnr
            for model in models
            for view in scores[Protocol(model, suite.name, gain, FOREGROUND)]
        }
        for case in shown:
            figures = [figure(self._truths[case], "truth")]
            for model in models:
                ours, error = self._renders[case, model]
                caption = f"{model}: {psnr[case.shot.name, model]:.2f} dB, foreground"
                figures += [figure(ours, caption), figure(error, f"error of {model}")]
            yield tag("h3", case.shot.name)
            yield tag("div", *figures, class_="row compare")

    def _curves(self, folder: str) -> list[Html]:
        curves = read_curves(self._bundle.root / folder / "losses.json")
        return [figure(line_chart(points, name), f"{folder}: {name}") for name, points in curves.items()]

    def _stage_table(self, folders: list[str]) -> Html:
        records = {folder: self._bundle.record(folder) for folder in folders}
        rows = [[name, duration(each["seconds"]), f"{each['peak_memory_mb']} MB"] for name, each in records.items()]
        total = ["all", duration(sum(record["seconds"] for record in records.values())), ""]
        return table(["Stage", "Time", "Peak memory"], [*rows, total])


def error_map(a: Array, b: Array) -> Array:
    """Two (H, W, 3) sRGB pictures -> (H, W, 3) uint8 false colour."""
    stops = np.linspace(0, WORST_ERROR, len(ERROR_COLORS))
    error = np.abs(a - b).mean(-1)
    return to_bytes(np.stack([np.interp(error, stops, channel) for channel in ERROR_COLORS.T], -1))


def read_curves(path: Path) -> dict[str, Array]:
    """A stage's `losses.json`, if it left one: (N, 2) steps and losses by name."""
    if not path.exists():
        return {}
    try:
        curves = {name: np.array(points, float).reshape(-1, 2) for name, points in read_json(path).items()}
    except (AttributeError, TypeError, ValueError, OverflowError) as error:
        raise damaged(path, "it does not hold loss curves") from error
    finite = {name: points[np.isfinite(points).all(1)] for name, points in curves.items()}
    return {name: points for name, points in finite.items() if len(points)}


def _shown_cases(suite: Suite) -> list[Case]:
    picks = np.linspace(0, len(suite.cases) - 1, min(len(suite.cases), MOST_PICTURES))
    return [suite.cases[round(pick)] for pick in picks]


def _gallery(heading: str, figures: Sequence[Html], if_empty: str) -> list[Html]:
    return [tag("h2", heading), tag("div", *figures, class_="row") if figures else tag("p", if_empty, class_="note")]
