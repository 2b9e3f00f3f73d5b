"""`relit eval`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from relit.cli.flag_groups import Flags, trace_flags, with_flags
from relit.cli.options import DEFAULT_MODEL, BundleArgument, DeviceOption, JsonOption, ThreadsOption
from relit.cli.render import SamplesOption
from relit.core.errors import RelitError, UsageError, describe
from relit.core.progress import warn
from relit.models.registry import MODELS

if TYPE_CHECKING:
    from relit.bundle.bundle import BundleFolder
    from relit.bundle.capture import Capture
    from relit.evaluation.perceptual import Lpips
    from relit.models.protocol import RelightableModel


@with_flags(trace=trace_flags)
def evaluate(
    bundle: BundleArgument = None,
    truth: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A scene's truth/. Default: the held-out photos.")
    ] = None,
    envmaps: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Holds the truth's maps. Default: an envmaps/ near it.")
    ] = None,
    model: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"Repeatable. Default: {DEFAULT_MODEL}; with --report, all that are ready."),
    ] = None,
    protocol: Annotated[
        Literal["stanford-orb", "tensoir", "nerf"] | None, typer.Option(help="Score as this benchmark's own code does.")
    ] = None,
    truth_albedo: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For tensoir: the object's folder. Default: the truth's albedo/.")
    ] = None,
    truth_mesh: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also measure the shape against this mesh.")
    ] = None,
    mesh_axes: Annotated[
        Literal["auto", "y-up", "z-up", "unchecked"], typer.Option(help="That mesh's axes, as for `reconstruct`.")
    ] = "auto",
    as_json: JsonOption = False,
    report: Annotated[bool, typer.Option("--report", help="Also write a self-contained HTML page.")] = False,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="The page. Default: eval/report.html.")
    ] = None,
    lpips_weights: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", envvar="RELIT_LPIPS_WEIGHTS", help="torchvision's AlexNet or VGG16. Repeatable."),
    ] = None,
    samples: SamplesOption = None,
    device: DeviceOption = "auto",
    threads: ThreadsOption = None,
    *,
    trace: Flags,
) -> None:
    """Score a model on held-out photos or a scene's truth. --report needs neither."""
    from relit.bundle.bundle import BundleFolder
    from relit.bundle.capture import load_capture
    from relit.cli.tables import print_table
    from relit.evaluation.cases import photo_suites, truth_suites
    from relit.evaluation.protocols import PROTOCOLS
    from relit.evaluation.published import as_published, resampling_note, score_published
    from relit.evaluation.report import REPORT, ScoreSheets, write_report
    from relit.evaluation.responses import held_out_responses
    from relit.evaluation.scoring import Examinee, score_suite, scores_to_json
    from relit.evaluation.tables import SUMMARY_HEADS, plain_table, summary_rows
    from relit.pipeline.loading import open_capture, open_model, usable_models
    from relit.pipeline.variant import Variant
    from relit.rendering.destinations import check_file
    from relit.rendering.renderer import PREVIEW_SAMPLES, Renderer

    variant = Variant(**trace)
    _check_call(truth, envmaps, report, output, protocol, truth_albedo)
    opened = BundleFolder.open(bundle)
    opened.require("capture")
    capture, ready = load_capture(opened.root / "capture"), usable_models(opened)
    suites = truth_suites(capture, truth, envmaps) if truth else photo_suites(capture)
    if not (suites or report or truth_mesh):
        raise RelitError(
            f"{opened.root}: no photo was held out, so there is nothing fair to score on. "
            "Run it again with --holdout 8, give --truth, or ask for --report."
        )
    names = model or (ready if report else None) or [DEFAULT_MODEL]
    if truth_mesh and not (model or ready or truth or report):
        names, suites = [], []  # the shape alone, straight after `reconstruct`
    variant.check(names)
    wanted = dict.fromkeys(names if suites or truth_mesh else names[:1])
    models = {name: open_model(opened, name, variant) for name in wanted}
    page = output or opened.root / REPORT
    if report:
        check_file(page)
    notes = resampling_note(suites, protocol) if protocol else []
    surfaces = _surfaces(opened, capture, models, truth_mesh, mesh_axes, protocol) if truth_mesh else []
    wanted_networks = PROTOCOLS[protocol].networks if protocol else ("alex",)
    networks = _open_lpips(wanted_networks if suites else (), lpips_weights or [], notes)
    notes += [note for suite in suites for note in suite.notes]
    for note in notes:
        warn(note)
    notes += [f"{name} was rendered with --{flag} {value}." for name in models for flag, value in variant.flags(name)]

    sheets, published = ScoreSheets(suites, notes), []
    for name, loaded in models.items():
        renderer = Renderer(loaded, open_capture(opened, name), samples)
        responses = held_out_responses(opened.root / "material", renderer.capture) if MODELS[name].on_mesh else {}
        examinee, albedos = Examinee(name, renderer, responses), truth_albedo or (truth and truth / "albedo")
        for suite in suites:
            if protocol:
                published.append(score_published(examinee, as_published(suite, protocol), protocol, networks, albedos))
            else:
                sheets.scores |= score_suite(
                    examinee, suite, networks.get("alex"), sheets.add_picture if report else None
                )

    scores = published or scores_to_json(sheets.scores)
    result = {"reference": "truth" if truth else "photos", "notes": notes, "scores": scores, "surfaces": surfaces}
    if scores or surfaces:
        _keep(opened, result)
    if report:
        first = names[0]
        renderer = Renderer(models[first], open_capture(opened, first), samples or PREVIEW_SAMPLES.get(first))
        write_report(page, opened, first, renderer, sheets)
    if as_json:
        print(json.dumps(result | ({"report": str(page)} if report else {}), indent=1))
        return
    for heads, rows in ((SUMMARY_HEADS, summary_rows(sheets.scores)), plain_table(published), plain_table(surfaces)):
        if rows:
            print_table(heads, rows)
    if report:
        print(page)


def _check_call(
    truth: Path | None, envmaps: Path | None, report: bool, page: Path | None, protocol: str | None, albedo: Path | None
) -> None:
    if envmaps and not truth:
        raise UsageError("--envmaps needs --truth.")
    if page and not (report and page.suffix.lower() in (".html", ".htm")):
        raise UsageError("-o names the page of --report, and must end in .html.")
    if protocol and report:
        raise UsageError("The report shows relit's own scores. Ask for --report and --protocol in two calls.")
    if albedo and protocol != "tensoir":
        raise UsageError("--truth-albedo needs --protocol tensoir.")


def _surfaces(
    bundle: "BundleFolder",
    capture: "Capture",
    models: "dict[str, RelightableModel]",
    path: Path,
    axes: str,
    protocol: str | None,
) -> list[dict[str, Any]]:
    from relit.bundle.assets import load_mesh
    from relit.evaluation.surface import read_true_mesh, surface_errors

    if not models:
        bundle.require("geometry")
    meshes = {name: model.mesh for name, model in models.items()} or {"geometry": load_mesh(bundle.root / "geometry")}
    true = read_true_mesh(path, axes, capture)
    return [{"model": name} | surface_errors(mesh, true, capture, protocol) for name, mesh in meshes.items()]


def _open_lpips(names: tuple[str, ...], weights: list[Path], notes: list[str]) -> "dict[str, Lpips]":
    """Those that can be had. `notes` is told of the others."""
    from relit.evaluation.perceptual import Lpips, LpipsUnavailable

    networks = {}
    for name in names:
        try:
            networks[name] = Lpips(name, weights)
        except LpipsUnavailable as error:
            if (note := f"LPIPS is left out. {error}") not in notes:
                notes.append(note)
    return networks


def _keep(bundle: "BundleFolder", result: object) -> None:
    """A read-only bundle can still be scored."""
    from relit.io.files import write_json, written_aside

    try:
        (bundle.root / "eval").mkdir(exist_ok=True)
        with written_aside(bundle.root / "eval" / "scores.json") as aside:
            write_json(aside, result)
    except OSError as error:
        warn(f"The scores were not kept in the bundle. {describe(error)}")
