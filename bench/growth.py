"""What more photos, larger photos and a kill cost."""

import json
import os
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
from PIL import Image

from bench.references import RELIT
from bench.workbench import CORES, Figures, Workbench, whole_cost

PHOTOS = 32
ACROSS = 4096  # the most pixels that `high` lays across the object
RENDERED_SIDE = 1024  # then enlarged: path tracing the photos at their full size would take some 30 times as long


def more_photos(bench: Workbench) -> Figures:
    bundles = [
        bench.run(bench.sample(f"photos-{count}-source", "--photos", count), f"photos-{count}", "--threads", CORES)
        for count in (PHOTOS, 10 * PHOTOS)
    ]
    (few_seconds, _), (seconds, gigabytes) = map(whole_cost, bundles)
    return {"ten times the photos: times as long": seconds / few_seconds, "ten times the photos: GB": gigabytes}


def more_pixels(bench: Workbench) -> Figures:
    source = bench.out / "more-pixels-source"
    if not (source / "transforms.json").exists():
        enlarge(bench.sample("pixels-source", "--photos", PHOTOS, "--size", RENDERED_SIDE) / "capture", source, ACROSS)
    seconds, gigabytes = whole_cost(bench.run(source, "more-pixels", "--preset", "high", "--threads", CORES))
    return {"high, 4,096 pixels across: minutes": seconds / 60, "high, 4,096 pixels across: GB": gigabytes}


def enlarge(capture: Path, copy: Path, across: int) -> None:
    """A sample's capture, with this many pixels across the object in its median photo. It gains no detail."""
    meta = json.loads((capture / "transforms_train.json").read_text())
    files = [frame["file_path"] for frame in meta["frames"]]
    boxes = np.array([Image.open(capture / file).getchannel("A").point(lambda a: a > 127).getbbox() for file in files])
    factor = across / np.median((boxes[:, 2:] - boxes[:, :2]).max(1))
    width, height = round(meta["w"] * factor), round(meta["h"] * factor)
    for file in files:
        (copy / file).parent.mkdir(parents=True, exist_ok=True)
        Image.open(capture / file).resize((width, height)).save(copy / file, compress_level=1)
    (copy / "transforms.json").write_text(json.dumps(meta | {"w": width, "h": height}))


def _checkpoints(bundle: Path) -> set[str]:
    names = {name for _, _, files in os.walk(bundle / "work") for name in files}
    return names & {"shape-4-of-4.safetensors", "material-and-light.safetensors", "OLAT-transfer.safetensors"}


def resuming(bench: Workbench) -> Figures:
    """A draft run that is killed just after each fit's first checkpoint, against an unbroken one."""
    source, bundle, seen = bench.source("cow"), bench.out / "cow-killed", set()
    shutil.rmtree(bundle, ignore_errors=True)
    kills = 0
    while True:
        command = [*RELIT, "run", source / "capture", bundle, "--preset", "draft"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            while process.poll() is None and not (fresh := _checkpoints(bundle) - seen):
                time.sleep(0.5)
            if process.poll() is not None:
                break
            process.kill()
        seen, kills = seen | fresh, kills + 1
    unbroken = bench.run(source, "cow-draft", "--preset", "draft")
    scores = {
        name: bench.score("cow", path)["relit"]["psnr"] for name, path in (("killed", bundle), ("unbroken", unbroken))
    }
    return scores | {"kills": kills}
