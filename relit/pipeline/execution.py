"""Running one stage: its checkpoints, its record, and the swap of its folder."""

import shutil
import time
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from relit import __version__
from relit.bundle.bundle import Bundle
from relit.bundle.checkpoint import Checkpoints
from relit.bundle.hashing import hash_outputs, hash_value
from relit.bundle.layout import FORMAT_VERSION, RECORD, WORK, model_of
from relit.bundle.scans import kept_scan
from relit.bundle.swap import flat_name
from relit.bundle.writing import replacing
from relit.core.errors import RelitError
from relit.core.machine import PeakMemory, release_memory
from relit.core.progress import duration, say, warn
from relit.io.files import write_json
from relit.pipeline.choices import Recipe
from relit.pipeline.context import StageContext
from relit.pipeline.graph import Stage
from relit.pipeline.sources import Sources
from relit.pipeline.status import definition


def execute(bundle: Bundle, stage: Stage, recipe: Recipe, device: str, sources: Sources | None = None) -> Path:
    """Run a stage whose inputs are there. The caller holds the bundle's lock."""
    inputs = sources.hashes if sources else {need: bundle.digest(need) for need in stage.needs}
    record = {**definition(stage, recipe), "inputs": inputs}
    options = _options(bundle, stage, record["options"]) | (sources.options if sources else {})
    make_context = partial(StageContext, settings=recipe.settings_for(stage), device=device, options=options)

    def work(context: StageContext) -> None:
        import_module(f"relit.pipeline.{stage.section}").run(context)

    return produce(bundle, stage.folder, stage.command, record, recipe.of(stage).preset, make_context, work)


def produce(
    bundle: Bundle,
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
        with PeakMemory() as peak:
            work(context)
        record = record | {
            "format": FORMAT_VERSION,
            "outputs": hash_outputs(out),
            "seconds": round(time.monotonic() - started, 2),
            "peak_memory_mb": round(peak.bytes / 1e6),
            "preset": preset,
            "device": context.device,
            "relit": __version__,
        }
        write_json(out / RECORD, record)
        _keep_users_files(bundle, folder)
    shutil.rmtree(all_checkpoints, ignore_errors=True)
    release_memory()
    say(f"{label}: done in {duration(record['seconds'])}")
    return bundle.root / folder


def _options(bundle: Bundle, stage: Stage, remembered: Mapping[str, Any]) -> dict[str, Any]:
    options = dict(remembered)
    if "mesh" in options:
        options = {"mesh_axes": "auto", **options, "mesh": str(kept_scan(bundle.root, options["mesh"]))}
    if model := model_of(stage.folder):
        options["model"] = model
    return options


def _keep_users_files(bundle: Bundle, folder: str) -> None:
    """A file that was edited in a stage's folder, or added to it, must outlive the folder."""
    try:
        ours = bundle.record(folder)["outputs"]
    except RelitError:
        return
    found = hash_outputs(bundle.root / folder)
    theirs = [
        name for name, digest in found.items() if ours.get(name) != digest and not Path(name).name.startswith(".")
    ]
    kept = bundle.root / WORK / "kept" / f"{flat_name(folder)}-{hash_value(found)[:8]}"
    for name in theirs:
        (kept / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(bundle.root / folder / name, kept / name)
    if theirs:
        warn(
            f"{bundle.root / folder} held files that relit did not write, such as {theirs[0]}. They are now in {kept}."
        )
