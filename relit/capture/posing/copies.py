"""The photos as COLMAP gets them: upright, grey and small, whatever their format, and grouped by lens."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image

from relit.capture.views import to_display
from relit.core.color import luminance
from relit.core.progress import track
from relit.io.picture_formats import PILLOW_FORMATS
from relit.io.pictures import read_picture

POSING_PX = 1280  # the longer side; finding features takes time by the pixel
_FULL_FRAME_DIAGONAL_MM = 43.27


@dataclass(frozen=True)
class LensGroup:
    """Photos that agree in all of this share one calibration."""

    width: int
    height: int
    model: str = ""
    focal_mm: str = ""
    full_frame_focal_mm: int = 0  # 0 where EXIF does not say

    @property
    def focal_px(self) -> float:
        return self.full_frame_focal_mm / _FULL_FRAME_DIAGONAL_MM * float(np.hypot(self.width, self.height))


def copy_name(index: int) -> str:
    """Plain, since COLMAP's list of pairs cannot hold a name with a space."""
    return f"{index:05}.png"


def write_copies(photos: Sequence[Path], folder: Path) -> dict[LensGroup, list[str]]:
    folder.mkdir(parents=True)
    groups: dict[LensGroup, list[str]] = {}
    for index, path in enumerate(track(photos, "Preparing photos for posing")):
        picture = read_picture(path, POSING_PX)
        grey = to_display(luminance(picture.rgb), picture.clip_level)
        Image.fromarray(grey).save(folder / copy_name(index), compress_level=1)
        groups.setdefault(_lens_group(path, grey.shape[1], grey.shape[0]), []).append(copy_name(index))
    return groups


def _lens_group(path: Path, width: int, height: int) -> LensGroup:
    try:
        with Image.open(path, formats=[kind for kind in (*PILLOW_FORMATS, "HEIF") if kind in Image.OPEN]) as image:
            exif = image.getexif()
            tags = {**exif, **exif.get_ifd(ExifTags.IFD.Exif)}
        model, focal = (str(tags.get(tag, "")) for tag in (ExifTags.Base.Model, ExifTags.Base.FocalLength))
        return LensGroup(width, height, model, focal, int(tags.get(ExifTags.Base.FocalLengthIn35mmFilm, 0)))
    except (OSError, ValueError, TypeError, SyntaxError):  # EXIF only helps: the lens is estimated anyway
        return LensGroup(width, height)
