"""The visual hull as a distance field, for the fits to start from."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from relit.bundle.capture import Photo
from relit.core.arrays import Array
from relit.core.errors import RelitError
from relit.core.workers import in_threads
from relit.geometry.carving import VoxelGrid, carve
from relit.geometry.volume import WORLD_RADIUS, Volume

_CELLS = 72
_REACH = WORLD_RADIUS + 0.04
_MOST_PHOTOS = 128
_OUTVOTED_SHARE = 0.04  # of the photos that see a point, this many may have a wrong mask


def visual_hull(photos: Sequence[Photo]) -> Volume:
    spacing = 2 * _REACH / (_CELLS - 1)
    grid = VoxelGrid(np.zeros(3), _REACH + spacing / 2, _CELLS)
    chosen = photos[:: -(-len(photos) // _MOST_PHOTOS)]
    cameras, masks = zip(*in_threads(lambda photo: photo.silhouette(640), chosen), strict=True)
    seen = carve(grid, cameras, [mask >= 0.5 for mask in masks], 1 - _OUTVOTED_SHARE, slack=0.7)
    radii = np.linalg.norm(grid.offsets(), axis=0).reshape(seen.shape) * grid.half_size
    solid = (seen >= max(2, 0.1 * len(masks))) & (radii < _REACH - spacing)
    if not solid.any():
        raise RelitError(
            f"{photos[0].path.parent.parent}: no point lies inside all the masks, so the masks or the poses are wrong. "
            "Check capture/preview.png and import again."
        )
    solid = _well_seen_parts(solid, seen)
    distance = np.where(
        solid, 0.5 - ndimage.distance_transform_edt(solid), ndimage.distance_transform_edt(~solid) - 0.5
    )
    return Volume(ndimage.gaussian_filter(distance, 0.5).astype(np.float32), np.full(3, -_REACH), spacing)


def _well_seen_parts(solid: Array, seen: Array) -> Array:
    """Loose parts at the edge of every frame are only space that too few photos could carve."""
    labels, count = ndimage.label(solid, np.ones((3, 3, 3)))
    views = np.array([0, *ndimage.maximum(seen, labels, np.arange(1, count + 1))])
    return (views >= 0.6 * views.max())[labels]
