"""Roughly how long each stage takes."""

from collections.abc import Iterable
from pathlib import Path

from relit.bundle.layout import model_of
from relit.models.registry import MODELS
from relit.pipeline.choices import Recipe
from relit.pipeline.graph import Stage
from relit.pipeline.sources import Sources

# Seconds on two cores, for some dozens of photos.
SECONDS = {
    "draft": {"geometry": 45, "atlas": 4, "material": 45, "olat": 2, "train": 18},
    "standard": {"geometry": 120, "atlas": 6, "material": 180, "olat": 5, "train": 55},
    "high": {"geometry": 700, "atlas": 30, "material": 1500, "olat": 30, "train": 300},
    "paper": {"geometry": 200, "atlas": 10, "material": 150, "olat": 30, "train": 200},
}
SCAN_SECONDS = 5  # `geometry` when the user gives the mesh


def estimate_seconds(stages: Iterable[Stage], recipe: Recipe, sources: Sources | None) -> float:
    return sum(_seconds(stage, recipe, sources) for stage in stages)


def _seconds(stage: Stage, recipe: Recipe, sources: Sources | None) -> float:
    if stage.section == "capture" and sources:
        from relit.capture.workload import import_seconds  # loads every reader

        return import_seconds(Path(sources.options["source"]), "masks" in sources.options)
    choices = recipe.of(stage)
    seconds = SCAN_SECONDS if "mesh" in choices.options else SECONDS[choices.preset].get(stage.section, 0)
    return seconds * (MODELS[model].seconds_factor if (model := model_of(stage.folder)) else 1)
