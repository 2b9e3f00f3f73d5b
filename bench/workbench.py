"""Running the pipeline and the scorer. Bundles are kept, so a second run redoes only what is stale."""

import json
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.references import RELIT, relit
from relit.pipeline.graph import stages_for

Figures = dict[str, Any]


def json_from(*command: object) -> Any:
    return json.loads(subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE).stdout)


@dataclass(frozen=True)
class Workbench:
    shared: Path  # holds data/ and tools/score
    out: Path

    def source(self, name: str) -> Path:
        scene = self.shared / "data/scenes" / name
        return scene if scene.exists() else self.shared / "data/captures" / name

    def run(self, source: Path, name: str, *flags: object) -> Path:
        relit("run", source / "capture" if (source / "capture").exists() else source, self.out / name, *flags)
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
        return json_from(sys.executable, self.shared / "tools/score", self.source(source), bundle, *flags)

    def sample(self, name: str, *flags: object) -> Path:
        if not (self.out / name).exists():
            relit("sample", self.out / name, *flags)
        return self.out / name

    def evaluate(self, bundle: Path, truth: Path) -> Figures:
        """Foreground PSNR by `relit eval`, for scenes whose maps the scorer does not know."""
        rows = json_from(*RELIT, "eval", bundle, "--truth", truth, "--json")["scores"]
        return {f"{row['test']}, gain {row['gain']}": row["psnr"] for row in rows if row["region"] == "foreground"}


def stage_costs(bundle: Path, model: str = "field") -> Figures:
    folders = [stage.folder for stage in stages_for(model)]
    records = {folder: json.loads((bundle / folder / "stage.json").read_text()) for folder in folders}
    seconds = {folder: round(record["seconds"]) for folder, record in records.items()}
    gigabytes = {folder: round(record["peak_memory_mb"] / 1024, 2) for folder, record in records.items()}
    return {"seconds": seconds | {"all": sum(seconds.values())}, "gigabytes": gigabytes}
