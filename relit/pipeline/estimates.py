"""Roughly how long each stage takes."""

from collections.abc import Iterable

from relit.bundle.layout import model_of
from relit.pipeline.choices import Recipe
from relit.pipeline.graph import Stage

# Seconds on two cores, for some dozens of photos.
SECONDS = {
    "draft": {"capture": 5, "geometry": 30, "atlas": 3, "material": 45, "olat": 4, "train": 20},
    "standard": {"capture": 8, "geometry": 80, "atlas": 4, "material": 150, "olat": 8, "train": 70},
    "high": {"capture": 20, "geometry": 320, "atlas": 15, "material": 1000, "olat": 30, "train": 200},
}
TRAINING_AGAINST_FIELD = {"nrtf": 4.5, "renerf": 2.5, "nerv": 1.5, "neural-rt": 1.7}
SCAN_SECONDS = 5  # `geometry` when the user gives the mesh


def estimate_seconds(stages: Iterable[Stage], recipe: Recipe) -> float:
    chosen = ((stage, recipe.of(stage)) for stage in stages)
    return sum(
        (SCAN_SECONDS if "mesh" in choices.options else SECONDS[choices.preset][stage.section])
        * TRAINING_AGAINST_FIELD.get(model_of(stage.folder) or "", 1)
        for stage, choices in chosen
    )
