"""The visual hull: what the masks alone say of the shape."""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy import ndimage

from relit.bundle.capture import Photo
from relit.core.arrays import Array
from relit.core.errors import RelitError
from relit.geometry.volume import WORLD_RADIUS

_CELLS = 72
_REACH = WORLD_RADIUS + 0.04
_MOST_PHOTOS = 128
_OUTVOTED_SHARE = 0.04  # of the photos that see a point, this many may have a wrong mask


def visual_hull(photos: Sequence[Photo]) -> tuple[Array, Array, float]:
    """Signed distances on a cubic grid in world units, the position of its first node, and its spacing."""
    axis = np.linspace(-_REACH, _REACH, _CELLS, dtype=np.float32)
    spacing = float(axis[1] - axis[0])
    points = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), -1).reshape(-1, 3)
    alive = np.flatnonzero(np.linalg.norm(points, axis=1) < _REACH - spacing)
    photos = photos[:: -(-len(photos) // _MOST_PHOTOS)]
    seen, refused = np.zeros((2, len(points)), np.int32)
    for photo in photos:
        camera, mask = photo.silhouette(640)
        outside = cv2.distanceTransform((mask < 0.5).astype(np.uint8), cv2.DIST_L2, 3)
        x, y, depth = camera.project(points[alive])
        framed = (depth > 0) & (x >= 0) & (x < camera.width) & (y >= 0) & (y < camera.height)
        gap = outside[y[framed].astype(int), x[framed].astype(int)] * depth[framed] / camera.fx
        seen[alive[framed]] += 1
        refused[alive[framed]] += gap > 0.7 * spacing  # the slack keeps parts thinner than a cell
        alive = alive[refused[alive] <= _OUTVOTED_SHARE * len(photos)]
    solid = np.zeros(len(points), bool)
    solid[alive] = (refused[alive] <= _OUTVOTED_SHARE * seen[alive]) & (seen[alive] >= max(2, 0.1 * len(photos)))
    if not solid.any():
        raise RelitError(
            f"{photos[0].path.parent.parent}: no point lies inside all the masks, so the masks or the poses are wrong. "
            "Check capture/preview.png and import again."
        )
    solid = _well_seen_parts(solid.reshape((_CELLS,) * 3), seen.reshape((_CELLS,) * 3))
    distance = np.where(
        solid, 0.5 - ndimage.distance_transform_edt(solid), ndimage.distance_transform_edt(~solid) - 0.5
    )
    return (ndimage.gaussian_filter(distance, 0.5) * spacing).astype(np.float32), np.full(3, -_REACH), spacing


def _well_seen_parts(solid: Array, seen: Array) -> Array:
    """Loose parts at the edge of every frame are only space that too few photos could carve."""
    labels, count = ndimage.label(solid, np.ones((3, 3, 3)))
    views = np.array([0, *ndimage.maximum(seen, labels, np.arange(1, count + 1))])
    return (views >= 0.6 * views.max())[labels]
