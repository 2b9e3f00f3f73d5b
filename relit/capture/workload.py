"""Roughly how much work an import is, from its file names and its first photo."""

import io
from contextlib import redirect_stderr
from pathlib import Path

from relit.capture.finding import Finder
from relit.capture.formats import read_posed
from relit.capture.formats.bare import photos_in
from relit.capture.mask_search import MaskFinder
from relit.capture.posing.video import FRAMES_WANTED
from relit.core.errors import RelitError
from relit.io.picture_formats import picture_info
from relit.io.pictures import read_picture

# Seconds for each photo, on two cores.
STORING, DECODING_MEGAPIXEL, POSING, MASKING = 0.15, 0.02, 0.9, 0.5
USUAL_PHOTOS, USUAL_MEGAPIXELS = FRAMES_WANTED, 8  # of a video or an archive, which are not opened for this


def import_seconds(source: Path, masks_given: bool) -> float:
    try:
        with redirect_stderr(io.StringIO()):  # the import itself gives the warnings, and the errors
            posed = read_posed(source)
            photos = [photo.path for photo in posed.photos] if posed else photos_in(Finder(source))
            if not photos:
                return _seconds(USUAL_PHOTOS, USUAL_MEGAPIXELS, True, not masks_given)
            info, mask = picture_info(photos[0]), MaskFinder(posed.root if posed else source).mask(photos[0])
            is_cutout = photos[0].suffix.lower() in (".png", ".exr") and read_picture(photos[0], 64).alpha is not None
    except (RelitError, OSError):
        return 0
    has_masks = masks_given or mask or is_cutout or (posed and posed.photos[0].mask_path)
    return _seconds(len(photos), info.width * info.height / 1e6, not posed, not has_masks)


def _seconds(photos: int, megapixels: float, posing: bool, masking: bool) -> float:
    return photos * (STORING + DECODING_MEGAPIXEL * megapixels * (2 + posing) + POSING * posing + MASKING * masking)
