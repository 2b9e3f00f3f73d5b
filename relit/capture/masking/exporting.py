"""Handing a capture's masks to the user, in a form that `--masks` reads back."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

from relit.bundle.capture import Capture, Photo
from relit.capture.given_masks import MARKER
from relit.capture.views import to_bytes, white_level
from relit.core.arrays import Array
from relit.core.cameras import Camera
from relit.core.color import to_srgb
from relit.core.errors import RelitError
from relit.core.progress import track
from relit.io.files import write_json
from relit.io.pictures import reframed

REFERENCE_FOLDER = "reference"


def export_masks(capture: Capture, folder: Path) -> None:
    """Write each mask, and its photo to paint over. A folder that holds anything may hold edits, so it is refused."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise RelitError(f"{folder}: already exists, and may hold your edits. Give a new or empty folder.")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".partial-", dir=folder.parent) as scratch:
        aside = Path(scratch) / "masks"
        (aside / REFERENCE_FOLDER).mkdir(parents=True)
        for photo in track(capture.photos, "Writing masks"):
            _write(photo, aside)
        write_json(aside / MARKER, {"undistorted": True})
        if folder.exists():  # it may be a shell's working folder, so it is filled and not replaced
            for path in list(aside.iterdir()):
                os.replace(path, folder / path.name)
        else:
            os.replace(aside, folder)


def _write(photo: Photo, folder: Path) -> None:
    """Both in the whole frame, at the source's size. They are enlarged as bytes, since a frame can be huge."""
    pixels, frame, surroundings = photo.pixels(), photo.frame_camera, photo.surroundings()
    mask = Image.fromarray(reframed(to_bytes(pixels[..., 3]), photo.camera, frame))
    mask.save(folder / f"{photo.name}.png")
    white = white_level(pixels[..., :3], photo.clip_level)

    def shown(camera: Camera, rgba: Array) -> Image.Image:
        colors = to_bytes(to_srgb(rgba[..., :3] / np.maximum(rgba[..., 3:], 1e-3) / white))
        return Image.fromarray(reframed(colors, camera, frame))

    reference = shown(*surroundings) if surroundings else Image.new("RGB", mask.size)
    reference.paste(shown(photo.camera, pixels), mask=mask)
    reference.save(folder / REFERENCE_FOLDER / f"{photo.name}.jpg", quality=92)
