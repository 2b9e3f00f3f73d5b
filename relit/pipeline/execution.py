"""Running one stage: its checkpoints, its record, and the swap of its folder."""

import os
import re
import shutil
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from relit import __version__
from relit.bundle.bundle import BundleFolder
from relit.bundle.checkpoint import Checkpoints
from relit.bundle.hashing import hash_outputs, hash_value
from relit.bundle.layout import FORMAT_VERSION, KEPT, RECORD, REFUSAL_PREVIEW, WORK, model_of
from relit.bundle.rescue import rescue
from relit.bundle.scans import kept_scan
from relit.bundle.swap import flat_name
from relit.bundle.writing import replacing
from relit.core.devices import chosen_device
from relit.core.errors import RelitError
from relit.core.machine import PeakMemory, release_memory, thread_count
from relit.core.progress import duration, recording_warnings, say
from relit.io.files import write_json
from relit.pipeline.choices import OUTSIDE_FILES, Recipe
from relit.pipeline.context import StageContext
from relit.pipeline.graph import Stage
from relit.pipeline.sources import Sources
from relit.pipeline.status import definition

_MOST_WARNINGS = 50


def execute(bundle: BundleFolder, stage: Stage, recipe: Recipe, sources: Sources | None = None) -> Path:
    """The caller holds the bundle's lock."""
    if sources:
        (bundle.root / REFUSAL_PREVIEW).unlink(missing_ok=True)
    bundle.require(*stage.needs)
    inputs = sources.hashes if sources else {need: bundle.digest(need) for need in stage.needs}
    record = {**definition(stage, recipe), "inputs": inputs}
    options = _options(bundle, stage, record["options"]) | (sources.options if sources else {})
    make_context = partial(StageContext, settings=recipe.settings_for(stage), options=options)

    def work(context: StageContext) -> None:
        import_module(f"relit.pipeline.{stage.section}").run(context)

    return produce(bundle, stage.folder, stage.command, record, recipe.of(stage).preset, make_context, work)


def produce(
    bundle: BundleFolder,
    folder: str,
    label: str,
    record: dict[str, Any],
    preset: str,
    make_context: Callable[..., StageContext],
    work: Callable[[StageContext], None],
) -> Path:
    """Let `work` fill a folder. `record` holds all that decides the result, and so names the checkpoints."""
    all_checkpoints = bundle.root / WORK / "checkpoints" / flat_name(folder)
    checkpoints = all_checkpoints / hash_value(record)[:16]
    say(f"{label}: {'going on from its checkpoint' if checkpoints.exists() else 'starting'}")
    started = time.monotonic()
    with replacing(bundle, folder) as out:
        context = make_context(root=bundle.root, out=out, checkpoints=Checkpoints(checkpoints), seed=record["seed"])
        with PeakMemory() as peak, recording_warnings() as warnings:
            work(context)
        places = [bundle.root, *(context.options[key] for key in OUTSIDE_FILES if key in context.options)]
        record = record | {
            "format": FORMAT_VERSION,
            "outputs": hash_outputs(out),
            "warnings": _without_folders(warnings, places),
            "seconds": round(time.monotonic() - started, 2),
            "peak_memory_mb": round(peak.bytes / 1e6),
            "preset": preset,
            "device": chosen_device(),
            "threads": thread_count(),
            "relit": __version__,
        }
        write_json(out / RECORD, record)
        rescue(
            bundle.root / folder, [record["outputs"], _recorded(bundle, folder)], bundle.root / KEPT / flat_name(folder)
        )
    shutil.rmtree(all_checkpoints, ignore_errors=True)
    release_memory()
    say(f"{label}: done in {duration(record['seconds'])}")
    return bundle.root / folder


def _options(bundle: BundleFolder, stage: Stage, remembered: Mapping[str, Any]) -> dict[str, Any]:
    options = dict(remembered)
    if "mesh" in options:
        options = {"mesh_axes": "auto", **options, "mesh": str(kept_scan(bundle.root, options["mesh"]))}
    if model := model_of(stage.folder):
        options["model"] = model
    return options


def _recorded(bundle: BundleFolder, folder: str) -> dict[str, str]:
    """With no record to go by, any file may be the user's."""
    try:
        return bundle.record(folder)["outputs"]
    except RelitError:
        return {}


def _without_folders(warnings: list[str], places: Iterable[Path | str]) -> list[str]:
    """Less the folders above these places: a bundle may be passed on, and must not tell of its maker's disk."""
    paths = (Path(spelling(place)) for place in places for spelling in (os.path.abspath, os.path.realpath))
    above = sorted({f"{folder}{os.sep}" for path in paths for folder in path.parents}, key=len, reverse=True)
    pattern = re.compile(rf"(?<![\w./])({'|'.join(map(re.escape, above))})")
    return [pattern.sub("", warning) for warning in dict.fromkeys(warnings)][:_MOST_WARNINGS]
