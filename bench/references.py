"""What the benchmarks of exports share: the command, its renders, and the score."""

import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from PIL import Image

from relit.bundle.capture import Capture, load_capture
from relit.core.arrays import Array
from relit.core.cameras import Camera
from relit.core.color import to_srgb
from relit.evaluation.metrics import FOREGROUND, compare
from relit.io.files import read_exr
from relit.rendering.cameras import with_size
from relit.rendering.display import to_bytes

RELIT = (sys.executable, "-m", "relit")
LONGER_SIDE = 400


def relit(*arguments: object) -> None:
    subprocess.run([*RELIT, *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)


def spread_views(bundle: Path, count: int) -> tuple[Capture, dict[str, Camera]]:
    """Some photos' cameras in the world, by name."""
    capture = load_capture(bundle / "capture")
    photos = [capture.photos[(2 * index + 1) * len(capture.photos) // (2 * count)] for index in range(count)]
    return capture, {photo.name: with_size(photo.camera, LONGER_SIDE) for photo in photos}


def rendered(bundle: Path, view: str, scratch: Path, *flags: object) -> Array:
    relit("render", bundle, "--view", view, "--size", LONGER_SIDE, *flags, "-o", scratch / "render.exr")
    return read_exr(scratch / "render.exr")


def mean_psnr(pairs: Iterable[tuple[Array, Array]]) -> float:
    """In sRGB over the foreground of each pair's second picture, with no gain."""
    return round(float(np.mean([compare(a, b, np.ones(3))[FOREGROUND].psnr for a, b in pairs])), 2)


def write_comparison(path: Path | None, pairs: Iterable[tuple[Array, Array]]) -> None:
    """A row for each pair: both pictures, and four times their difference."""
    if path:
        rows = [[to_srgb(picture[..., :3]) for picture in pair] for pair in pairs]
        Image.fromarray(to_bytes(np.vstack([np.hstack([a, b, 4 * np.abs(a - b)]) for a, b in rows]))).save(path)
