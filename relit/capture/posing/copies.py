"""The photos as COLMAP gets them: upright, grey and of one size, whatever their format, and grouped by lens."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from relit.capture.views import to_display
from relit.core.color import luminance
from relit.core.progress import track
from relit.core.workers import in_threads
from relit.io.files import write_picture
from relit.io.picture_formats import picture_info
from relit.io.pictures import read_picture

POSING_PX = 1760  # the longer side; finding features takes time by the pixel
_MOST_ENLARGED = 2
_FULL_FRAME_DIAGONAL_MM = 43.27


@dataclass(frozen=True)
class LensGroup:
    """Photos that agree in all of this share one calibration."""

    width: int
    height: int
    camera: str
    focal_mm: float | None
    full_frame_focal_mm: float | None

    @property
    def focal_px(self) -> float:
        """0 where EXIF does not say."""
        return (self.full_frame_focal_mm or 0) / _FULL_FRAME_DIAGONAL_MM * float(np.hypot(self.width, self.height))


def copy_name(index: int) -> str:
    """Plain, since COLMAP's list of pairs cannot hold a name with a space."""
    return f"{index:05}.png"


def write_copies(photos: Sequence[Path], folder: Path) -> dict[LensGroup, list[str]]:
    def write(index: int) -> LensGroup:
        picture, info = read_picture(photos[index], POSING_PX), picture_info(photos[index])
        grey = to_display(luminance(picture.rgb), picture.clip_level)
        zoom = min(POSING_PX / max(grey.shape), _MOST_ENLARGED)
        grey = cv2.resize(grey, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC)
        write_picture(folder / copy_name(index), grey, compress_level=1)
        return LensGroup(grey.shape[1], grey.shape[0], info.camera, info.focal_mm, info.full_frame_focal_mm)

    folder.mkdir(parents=True)
    groups: dict[LensGroup, list[str]] = {}
    written = track(in_threads(write, range(len(photos))), "Preparing photos for posing", len(photos))
    for index, group in enumerate(written):
        groups.setdefault(group, []).append(copy_name(index))
    return groups
