"""What a stage is given. Each stage module has one entry point, `run(context)`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from relit.bundle.checkpoint import Checkpoints
from relit.core.settings import Settings


@dataclass(frozen=True, kw_only=True)
class StageContext:
    root: Path  # the bundle; the folders of the stages that this one needs are whole
    out: Path  # an empty folder, swapped into place once `run` returns
    checkpoints: Checkpoints
    settings: Settings
    seed: int = 0
    # The stage's own flags, as JSON values: "source", "holdout", "up", "mesh", "mesh_axes", "anchors", "model".
    options: dict[str, Any] = field(default_factory=dict)
