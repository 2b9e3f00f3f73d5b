"""Which stages are current, and why the others are not."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

from relit.bundle.bundle import Bundle
from relit.bundle.hashing import hash_outputs
from relit.bundle.layout import FORMAT_VERSION, RECORD
from relit.core.errors import RelitError
from relit.pipeline.choices import Choices, Recipe
from relit.pipeline.graph import Stage


@dataclass(frozen=True)
class Status:
    state: Literal["current", "stale", "damaged", "missing"]
    reason: str = ""

    @property
    def current(self) -> bool:
        return self.state == "current"


def definition(stage: Stage, recipe: Recipe) -> dict[str, Any]:
    """All that decides a stage's result, besides its inputs."""
    choices = recipe.of(stage)
    return {
        "version": stage.version,
        "settings": asdict(getattr(choices.settings, stage.section)),
        "seed": choices.seed if stage.seeded else 0,
        "options": choices.options,
    }


def survey(
    bundle: Bundle, stages: Sequence[Stage], recipe: Recipe, known: Mapping[str, Status] | None = None
) -> dict[str, Status]:
    """The status of each stage, given in order. What follows a stage that is not current is stale."""
    found = dict(known or {})
    for stage in stages:
        if stage.folder not in found:
            own = own_status(bundle, stage, recipe)
            behind = [need for need in stage.needs if need in found and not found[need].current]
            if own.current and behind:
                own = Status("stale", f"{behind[0]} is {found[behind[0]].state}")
            found[stage.folder] = own
    return found


def own_status(bundle: Bundle, stage: Stage, recipe: Recipe) -> Status:
    """Judged against the folders that the stage reads, as they are now."""
    status = wholeness(bundle, stage.folder)
    if not status.current:
        return status
    if stage.needs and (reason := changed_choice(bundle, stage, recipe)):
        return Status("stale", reason)
    try:
        changed = bundle.changed_inputs(stage.folder)
    except RelitError:
        return Status("stale", "a stage that it reads is damaged")
    return Status("stale", f"{changed[0]} changed") if changed else status


def wholeness(bundle: Bundle, folder: str) -> Status:
    if not bundle.has(folder):
        return Status("missing")
    try:
        recorded = bundle.record(folder)["outputs"]
    except RelitError:
        return Status("damaged", f"{RECORD} cannot be read")
    found = hash_outputs(bundle.root / folder)
    for name, digest in recorded.items():
        if found.get(name) != digest:
            return Status("damaged", f"{name} {'was changed' if name in found else 'is gone'}")
    return Status("current")


def changed_choice(bundle: Bundle, stage: Stage, recipe: Recipe) -> str | None:
    record, wanted = bundle.record(stage.folder), definition(stage, recipe)
    if record.get("version") != wanted["version"]:
        return "it was made by another version of relit"
    before, now = record["options"], wanted["options"]
    if changed := sorted(key for key in before.keys() | now.keys() if before.get(key) != now.get(key)):
        return f"--{changed[0].replace('_', '-')} changed"
    if changed := _changed_settings(record, wanted["settings"], stage, recipe.of(stage)):
        return f"{stage.section}.{changed[0]} changed"
    return "--seed changed" if record.get("seed") != wanted["seed"] else None


def _changed_settings(record: dict[str, Any], now: dict[str, Any], stage: Stage, choices: Choices) -> list[str]:
    """Settings that the stage never had, and all those of an earlier format, count only where the user chose."""

    def counts(name: str) -> bool:
        chosen = record.get("preset") != choices.preset or f"{stage.section}.{name}" in choices.overrides
        return chosen or (name in record["settings"] and record["format"] == FORMAT_VERSION)

    return sorted(name for name, value in now.items() if counts(name) and record["settings"].get(name) != value)
