"""Each photo's SIFT features, upright and at one size whatever its format, and which of them two photos share."""

from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from relit.bundle.checkpoint import Checkpoints
from relit.capture.views import to_display
from relit.core.arrays import Array, normalized
from relit.core.color import luminance
from relit.io.picture_formats import picture_info
from relit.io.pictures import fitted_size, read_picture, resized

# A copy's longer side, and SIFT's contrast threshold. The second search takes twice as long, and is for a photo with
# few features, as of clay. SIFT doubles each copy, and the first one's pixels, doubled, are those that COLMAP gets.
_SEARCHES, _ENOUGH = ((880, 0.015), (1280, 0.005)), 1400
WIDEST, _MOST_FEATURES = 2560, 5120  # matching takes time by their square, so the rest are a second resort
_RATIO = 0.8  # Lowe's, of the best distance to the next best
_FARTHEST_LOOK = 0.7  # between two unit descriptors that may match
_ROWS_AT_ONCE = 128  # whose cosines stay in the cache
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


@dataclass(frozen=True, eq=False)
class Features:
    lens: LensGroup
    spots: Array  # (M, 2) in the lens's pixels, from the top left corner
    looks: Array  # (M, 128) uint8 SIFT descriptors, the widest first

    @property
    def fractions(self) -> Array:
        return self.spots / (self.lens.width, self.lens.height)

    def unit_looks(self, count: int | None = WIDEST) -> Array:
        """RootSIFT (Arandjelović and Zisserman, 2012)."""
        return normalized(np.sqrt(self.looks[:count], dtype=np.float32))


def find_features(photo: Path, checkpoints: Checkpoints, name: str) -> Features:
    found, info = checkpoints.load(name) or {}, picture_info(photo)
    if not _is_sound(found):
        checkpoints.save(name, found := _extracted(photo))
    width, height = found["size"].tolist()
    lens = LensGroup(width, height, info.camera, info.focal_mm, info.full_frame_focal_mm)
    return Features(lens, found["spots"], found["looks"])


def match(first: Features, second: Features, count: int | None = WIDEST) -> Array:
    """(M, 2) uint32 features that are each other's clear choice, among so many of each photo."""
    if min(len(first.spots), len(second.spots)) < 2:
        return np.zeros((0, 2), np.uint32)
    looks, others = first.unit_looks(count), second.unit_looks(count)
    best, (top, rivals), passed_over = np.empty(len(looks), int), np.empty((2, len(looks))), np.zeros(len(others), "f")
    for rows in (slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(looks), _ROWS_AT_ONCE)):
        cosines = looks[rows] @ others.T
        best[rows] = cosines.argmax(1)
        chosen = np.arange(len(cosines)), best[rows]
        top[rows], cosines[chosen] = cosines[chosen], 0
        rivals[rows], passed_over = cosines.max(1), np.maximum(passed_over, cosines.max(0))
    rivals = np.maximum(rivals, passed_over[best])
    # Where several chose one feature, they are rivals too.
    order = np.lexsort((-top, best))
    shared = best[order[1:]] == best[order[:-1]]
    for one, other in ((order[:-1], order[1:]), (order[1:], order[:-1])):
        rivals[one[shared]] = np.maximum(rivals[one[shared]], top[other[shared]])
    nearest, next_best = (np.sqrt(np.maximum(2 - 2 * cosine, 0)) for cosine in (top, rivals))
    clear = np.flatnonzero((nearest < _FARTHEST_LOOK) & (nearest < _RATIO * next_best))
    return np.column_stack([clear, best[clear]]).astype(np.uint32)


def _extracted(photo: Path) -> dict[str, Array]:
    """Ranked by contrast, all features would lie on glints, and none on the room."""
    picture = read_picture(photo, _SEARCHES[-1][0])
    grey = to_display(luminance(picture.rgb), picture.clip_level)
    height, width = grey.shape
    for side, faintest in _SEARCHES:
        # Without precise upscaling, every keypoint is a quarter of a pixel off.
        sift = cv2.SIFT.create(contrastThreshold=faintest, enable_precise_upscale=True)
        copy = resized(grey, fitted_size(width, height, side))
        if len(keypoints := sift.detect(copy)) >= _ENOUGH:
            break
    keypoints, looks = sift.compute(copy, sorted(keypoints, key=lambda keypoint: -keypoint.size)[:_MOST_FEATURES])
    frame = 2 * np.array(fitted_size(width, height, _SEARCHES[0][0]))
    spots = (np.reshape([keypoint.pt for keypoint in keypoints], (-1, 2)) + 0.5) * frame / copy.shape[::-1]
    looks = looks if keypoints else np.zeros((0, 128))
    return {"size": frame, "spots": spots.astype(np.float32), "looks": looks.astype(np.uint8)}


def _is_sound(saved: dict[str, Array]) -> bool:
    """The bundle may be a stranger's."""
    size, spots, looks = (saved.get(name, np.zeros(0)) for name in ("size", "spots", "looks"))
    has_shapes = (size.shape, spots.shape[1:], looks.shape) == ((2,), (2,), (len(spots), 128))
    return has_shapes and size.dtype.kind == "i" and bool((size > 0).all() and np.isfinite(spots).all())
