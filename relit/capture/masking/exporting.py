"""Handing a capture's masks to the user, in a form that `--masks` reads back."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from relit.bundle.capture import Capture, Photo
from relit.capture.given_masks import MARKER
from relit.capture.views import to_bytes, to_display
from relit.core.errors import RelitError
from relit.core.progress import track
from relit.io.files import write_json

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
    pixels, background = photo.pixels(), photo.background()
    whole = pixels[..., :3] if background is None else pixels[..., :3] + background
    Image.fromarray(to_bytes(pixels[..., 3])).save(folder / f"{photo.name}.png")
    Image.fromarray(to_display(whole, photo.clip_level)).save(
        folder / REFERENCE_FOLDER / f"{photo.name}.jpg", quality=92
    )
