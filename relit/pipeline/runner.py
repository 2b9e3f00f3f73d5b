"""Running a stage alone, or every stage that a model needs and that is missing or stale."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path

from relit.bundle.bundle import BundleFolder, find_root
from relit.bundle.layout import model_of, run_command
from relit.bundle.scans import check_scan, keep_scan
from relit.bundle.verdict import load_verdict
from relit.bundle.writing import creating, writing
from relit.core.devices import check_device
from relit.core.errors import RelitError, UsageError
from relit.core.progress import duration, say, warn
from relit.pipeline import preflight
from relit.pipeline.choices import OUTSIDE_OPTIONS, Recipe, Request, StageChoices
from relit.pipeline.estimates import estimate_seconds
from relit.pipeline.execution import execute
from relit.pipeline.graph import STAGES, Stage, stages_for, with_ancestors
from relit.pipeline.sources import Sources
from relit.pipeline.status import Status, changed_choice, import_status, own_status, settings_read, survey, wholeness

CAPTURE, GEOMETRY, MATERIAL = STAGES["capture"], STAGES["geometry"], STAGES["material"]


def run_stage(folder: str, root: Path | None, request: Request, source: Path | None = None) -> Path:
    """Run one stage, current or not, and return its folder. Only `capture` takes a source."""
    stage, sources = STAGES[folder], _checked(request, root, source)
    _warn_of_idle_settings(stage, request)
    with _held(root, sources) as bundle:
        before = Recipe.load(bundle)
        if (model := model_of(folder)) and bundle.has(CAPTURE.folder):
            preflight.check_lights(bundle, model)
            if preflight.has_recovered_light(bundle):
                stage = _on_recovered_light(bundle, stage, before.after_alone(stage, request))
        _check_inputs(bundle, stage, before)
        if anchors := _given_anchors(request):
            preflight.check_anchor_pixels(bundle, anchors)
        recipe = before.after_alone(stage, _with_scan_kept(bundle, request))
        _check_mesh_axes(recipe)
        if (scan := before.of(stage).options.get("mesh")) and "mesh" not in recipe.of(stage).options:
            say(f"With no --mesh, the shape comes from the photos. Your scan stays in {bundle.root / str(scan)}.")
        recipe.save(bundle)  # first, so that a plain `run` finishes this stage if it is interrupted
        with _forgetting_on_refusal(bundle, stage, before.of(stage), request):
            written = execute(bundle, stage, recipe, sources)
        if stage is MATERIAL:
            _say_verdict(bundle)
        return written


def run_all(
    model: str, root: Path | None, request: Request, source: Path | None = None, wait_seconds: float = 0
) -> list[Path]:
    """Bring a model up to date, and return the folders that were written."""
    stages, sources = stages_for(model), _checked(request, root, source)
    with _held(root, sources, wait_seconds) as bundle:
        before = Recipe.load(bundle)
        recipe = before.after_run(_with_scan_kept(bundle, request))
        _check_mesh_axes(recipe)
        capture = _against_source(bundle, recipe, sources) if sources else _without_source(bundle, recipe, request)
        statuses = survey(bundle, stages, recipe, {CAPTURE.folder: capture})
        due = [stage for stage in stages if not statuses[stage.folder].current]
        recipe.save(bundle)
        _announce(due, statuses, estimate_seconds(due, recipe, sources))

        def refusable(stage: Stage) -> AbstractContextManager[None]:
            fallback = replace(recipe.of(stage), options=before.of(stage).options)
            return _forgetting_on_refusal(bundle, stage, fallback, request)

        written = []
        if CAPTURE in due:
            with refusable(CAPTURE):
                written.append(execute(bundle, CAPTURE, recipe, sources))
        if (anchors := recipe.of(MATERIAL).options.get("anchors")) and (MATERIAL in due or _given_anchors(request)):
            with refusable(MATERIAL):
                preflight.check_anchor_pixels(bundle, anchors)
        preflight.check_lights(bundle, model)
        if stages[-1] in due and (last := _on_recovered_light(bundle, stages[-1], recipe)) != stages[-1]:
            stages = [*with_ancestors(last.needs), last]
            statuses = survey(bundle, stages, recipe)
            due = [stage for stage in stages if stage in (*due, last) or not statuses[stage.folder].current]
            if MATERIAL in due:
                say(f"The light is unknown, so {MATERIAL.command} recovers it first.")
        for stage in (stage for stage in due if stage is not CAPTURE):
            if own_status(bundle, stage, recipe).current:
                say(f"{stage.command}: still current, since its inputs came out the same")
                continue
            with refusable(stage):
                written.append(execute(bundle, stage, recipe))
        _refresh_report(bundle, model, outdated=bool(written))
        _repeat_warnings(bundle, due)
        if MATERIAL in stages:
            _say_verdict(bundle)
        return written


def _on_recovered_light(bundle: BundleFolder, stage: Stage, recipe: Recipe) -> Stage:
    """Only the imported photos tell whether a model's training also reads `material/`."""
    wanted = (model := model_of(stage.folder)) and preflight.wants_recovered_light(
        bundle, model, recipe.of(stage).settings.train
    )
    return replace(stage, needs=(*stage.needs, MATERIAL.folder)) if wanted else stage


def _warn_of_idle_settings(stage: Stage, request: Request) -> None:
    choices = StageChoices().updated(request, request.options.get(stage.folder))
    read = [f"{stage.section}.{name}" for name in settings_read(stage, choices)]
    if idle := [key for key in choices.overrides if key not in read]:
        warn(f"--set {idle[0]} has no effect here: this `relit {stage.command}` takes {', '.join(read)}.")


def _refresh_report(bundle: BundleFolder, model: str, outdated: bool) -> None:
    from relit.pipeline.report import refresh_report  # loads the renderer

    refresh_report(bundle, model, outdated=outdated)


def _repeat_warnings(bundle: BundleFolder, stages: list[Stage]) -> None:
    """Those of an early stage have scrolled out of sight by the end of a run."""
    for stage in stages:
        for warning in bundle.record(stage.folder).get("warnings", ()):
            warn(f"from {stage.command}: {warning}")


def _say_verdict(bundle: BundleFolder) -> None:
    for fault in load_verdict(bundle.root / MATERIAL.folder) or ():
        warn(fault.sentence())


def _checked(request: Request, root: Path | None, source: Path | None) -> Sources | None:
    """Find every fault of the call that can be found before anything is written."""
    request.check()
    check_device(request.device)
    preflight.check_anchor_colors(_given_anchors(request))
    if scan := _given_scan(request):
        check_scan(scan)
    if source is None:
        return None
    sources = Sources.of(source, request.options.get(CAPTURE.folder, {}))
    sources.check(find_root(root))
    return sources


def _held(root: Path | None, sources: Sources | None, wait_seconds: float = 0) -> AbstractContextManager[BundleFolder]:
    return creating(find_root(root), wait_seconds) if sources else writing(BundleFolder.open(root), wait_seconds)


def _given_scan(request: Request) -> Path | None:
    scan = request.options.get(GEOMETRY.folder, {}).get("mesh")
    return Path(scan) if scan else None


def _given_anchors(request: Request) -> preflight.Anchors:
    return request.options.get(MATERIAL.folder, {}).get("anchors", ())


def _with_scan_kept(bundle: BundleFolder, request: Request) -> Request:
    if (scan := _given_scan(request)) is None:
        return request
    options = {"mesh_axes": "auto", **request.options[GEOMETRY.folder], "mesh": keep_scan(bundle.root, scan)}
    return replace(request, options={**request.options, GEOMETRY.folder: options})


def _check_mesh_axes(recipe: Recipe) -> None:
    options = recipe.of(GEOMETRY).options
    if "mesh_axes" in options and "mesh" not in options:
        raise UsageError("--mesh-axes says how to read a scan, so give --mesh FILE too.")


def _check_inputs(bundle: BundleFolder, stage: Stage, recipe: Recipe) -> None:
    earlier = with_ancestors(stage.needs)
    if not all(map(bundle.has, stage.needs)):
        bundle.require_present(*(other.folder for other in earlier))  # names the first command that can be run
    bundle.require(*stage.needs)
    for folder, status in survey(bundle, earlier, recipe).items():
        if folder in stage.needs and not status.current:
            warn(f"{folder}/ is {status.state} ({status.reason}). `{run_command(bundle.root)}` redoes it.")


def _against_source(bundle: BundleFolder, recipe: Recipe, sources: Sources) -> Status:
    status = import_status(bundle, CAPTURE, recipe, sources.hashes)
    if status.state == "stale" and (flags := sources.forgotten(bundle.record(CAPTURE.folder)["inputs"])):
        raise RelitError(
            f"{bundle.root}: the photos must be imported again, since {status.reason}, and last time you gave "
            f"{' and '.join(flags)}. Give it again, or use `relit import` to do without."
        )
    return status


def _without_source(bundle: BundleFolder, recipe: Recipe, request: Request) -> Status:
    """The bundle does not know where its source is, so the photos stay as they are."""
    bundle.require_present(CAPTURE.folder)
    again = f"`{run_command(bundle.root, source=True)}`"
    status = wholeness(bundle, CAPTURE.folder)
    if not status.current:
        raise RelitError(f"{bundle.root / CAPTURE.folder} is damaged ({status.reason}). {again} imports it again.")
    imported = bundle.record(CAPTURE.folder)["options"]
    for key, value in request.options.get(CAPTURE.folder, {}).items():
        if key in OUTSIDE_OPTIONS or imported.get(key) != value:
            raise UsageError(f"--{key.replace('_', '-')} changes how the photos are imported, so it needs {again}.")
    if reason := changed_choice(bundle, CAPTURE, recipe):
        warn(f"The photos stay as they were imported, although {reason}. {again} imports them again.")
    return status


def _announce(due: list[Stage], statuses: dict[str, Status], seconds: float) -> None:
    if not due:
        say("Everything is current.")
        return
    say(f"To run: {', '.join(stage.command for stage in due)}. Roughly {duration(seconds)} on two cores.")
    for stage in due:
        if (status := statuses[stage.folder]).reason:
            say(f"  {stage.folder} is {status.state}: {status.reason}")


@contextmanager
def _forgetting_on_refusal(
    bundle: BundleFolder, stage: Stage, fallback: StageChoices, request: Request
) -> Iterator[None]:
    """Flags that a stage refused must not stay remembered, or every later `run` would fail on them."""
    try:
        yield
    except RelitError as error:
        recipe = Recipe.load(bundle)
        recipe.with_stage(stage, fallback).save(bundle)
        if stage is not GEOMETRY or (scan := _given_scan(request)) is None:
            raise
        name = recipe.of(stage).options["mesh"]
        copy = bundle.root / name
        if name != fallback.options.get("mesh") and scan.exists() and not scan.samefile(copy):
            copy.unlink()
        raise type(error)(str(error).replace(str(copy), str(scan))) from error  # the user knows it by its own name
