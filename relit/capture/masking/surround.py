"""Finding the parts that the model takes for other things, such as a dark handle on a bright can.

Seen from above, the floor runs all around the object, and the hole in the floor's mask is the whole of it.
"""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy import ndimage

from relit.capture.masking.outlining import PromptedPhoto
from relit.capture.masking.segmenter import LOGITS_PX, Candidate, Prompt, each
from relit.capture.views import border_share, share
from relit.core.arrays import Array, grow
from relit.geometry.carving import VisualHull, carve

_RING_PX, _RING_POINTS = 6, 3
_LEAST_ADDED = 0.08  # of a hole, beyond the known outline
_MOST_GROWTH = 2.2  # of the outline's area; more is furniture
_LEAST_HELD, _MORE_BORDER = 0.85, 0.03
_FEWEST_PHOTOS, _AGREEMENT = 4, 0.8


def with_attached_parts(hull: VisualHull, photos: Sequence[PromptedPhoto], masks: Sequence[Array]) -> VisualHull | None:
    """None where the photos show no more than their masks."""
    holes = list(each(lambda job: _hole_around(*job), zip(photos, masks, strict=True)))
    framed = [index for index, hole in enumerate(holes) if hole.any()]
    added = [share(holes[index] & ~grow(masks[index]), holes[index]) for index in framed]
    if len(framed) < _FEWEST_PHOTOS or np.median(added) < _LEAST_ADDED:
        return None
    grid, cameras = hull.tightened(hull.grid.resolution, margin=1), [photo.view.camera for photo in photos]
    votes = carve(grid, [cameras[k] for k in framed], [holes[k] for k in framed], _AGREEMENT, slack=0.5, bounded=True)
    return VisualHull(grid, (votes >= _FEWEST_PHOTOS - 1) | VisualHull.voted(grid, cameras, masks, _AGREEMENT).solid)


def hole_in(floor: Candidate, region: Array) -> Array:
    """Of all that is not the floor, the piece that holds most of a region."""
    pieces = ndimage.label(cv2.GaussianBlur(floor.logits, (0, 0), 0.7) < 0)[0]
    held = np.bincount(pieces[region], minlength=2)[1:]
    return (pieces == 1 + held.argmax()) & held.any()


def _hole_around(photo: PromptedPhoto, outline: Array) -> Array:
    """The smallest that holds the outline, or an empty mask."""
    near = ndimage.binary_dilation(outline, iterations=_RING_PX)
    if not len(ring := np.argwhere(grow(near) & ~near)):
        return np.zeros_like(outline)
    spots = (ring[np.linspace(0, len(ring) - 1, _RING_POINTS).astype(int), ::-1] + 0.5) / LOGITS_PX
    holes = [
        hole_in(floor, outline) for spot in spots for floor in photo.segmenter.propose(photo.embedding, Prompt([spot]))
    ]
    fitting = (
        hole
        for hole in holes
        if share(hole & outline, outline) > _LEAST_HELD
        and hole.sum() < _MOST_GROWTH * outline.sum()
        and border_share(hole) < border_share(outline) + _MORE_BORDER
    )
    return min(fitting, key=np.count_nonzero, default=np.zeros_like(outline))
