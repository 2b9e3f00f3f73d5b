"""Running the pipeline and the scorer. Bundles are kept, so a second run redoes only what is stale."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bench.references import RELIT, relit
from relit.pipeline.graph import stages_for

Figures = dict[str, Any]
CORES = 2  # the goals for time are set for so many


def json_from(*command: object) -> Any:
    return json.loads(subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE).stdout)


@dataclass(frozen=True)
class Workbench:
    shared: Path  # holds data/ and tools/score
    out: Path
    given: dict[str, Path] = field(default_factory=dict)  # fitted bundles by name, which are used as they are
    remembered: dict[tuple[object, ...], Any] = field(default_factory=dict)  # so that parts can share slow work

    def once(self, job: Callable[..., Any], *arguments: object) -> Any:
        """`job(self, *arguments)`, done at most once in this process."""
        if (key := (job, *arguments)) not in self.remembered:
            self.remembered[key] = job(self, *arguments)
        return self.remembered[key]

    def source(self, name: str) -> Path:
        scene = self.shared / "data/scenes" / name
        return scene if scene.exists() else self.shared / "data/captures" / name

    @staticmethod
    def photos(source: Path) -> Path:
        """What a fit may see of a scene or a capture."""
        return source / "capture" if (source / "capture").exists() else source

    def run(self, source: Path, name: str, *flags: object) -> Path:
        if name in self.given:
            return self.given[name]
        relit("run", self.photos(source), self.out / name, *flags)
        return self.out / name

    def scene(self, name: str) -> Path:
        return self.run(self.source(name), name)

    def variant(self, bundle: Path, name: str, *flags: object) -> Path:
        """A copy of a bundle, run again with other flags."""
        if not (self.out / name).exists():
            shutil.copytree(bundle, self.out / name)
        relit("run", self.out / name, *flags)
        return self.out / name

    def score(self, source: str, bundle: Path, *flags: object) -> Figures:
        printed = self.tool("score", self.source(source), bundle, *flags)
        return json.loads(printed[printed.index('{"') :])  # Mitsuba warns there of a PLY's 8-bit colours

    def tool(self, name: str, *arguments: object, check: bool = True) -> str:
        """What it prints. It drives this checkout's relit, whichever is installed."""
        command = [sys.executable, self.shared / "tools" / name, *map(str, arguments)]
        environment = os.environ | {"RELIT": shlex.join(RELIT)}
        return subprocess.run(command, check=check, stdout=subprocess.PIPE, text=True, env=environment).stdout

    def sample(self, name: str, *flags: object) -> Path:
        if not (self.out / name).exists():
            relit("sample", self.out / name, *flags)
        return self.out / name

    def evaluate(self, bundle: Path, truth: Path) -> Figures:
        """Foreground PSNR by `relit eval`, for scenes whose maps the scorer does not know."""
        rows = json_from(*RELIT, "eval", bundle, "--truth", truth, "--json")["scores"]
        return {f"{row['test']}, gain {row['gain']}": row["psnr"] for row in rows if row["region"] == "foreground"}


def stage_records(bundle: Path, model: str = "field") -> Figures:
    return {stage.folder: json.loads((bundle / stage.folder / "stage.json").read_text()) for stage in stages_for(model)}


def stage_costs(bundle: Path, model: str = "field") -> Figures:
    records = stage_records(bundle, model)
    seconds = {folder: round(record["seconds"]) for folder, record in records.items()}
    gigabytes = {folder: round(record["peak_memory_mb"] / 1024, 2) for folder, record in records.items()}
    return {"seconds": seconds | {"all": sum(seconds.values())}, "gigabytes": gigabytes}


def whole_cost(bundle: Path) -> tuple[float, float]:
    """Seconds and peak gigabytes of `relit run`, from the stages' own records, so that a kept bundle has them too."""
    costs = stage_costs(bundle)
    return costs["seconds"]["all"], max(costs["gigabytes"].values())
