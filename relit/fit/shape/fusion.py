"""From the visual hull and the photos' depths to the volume that the fit starts with."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from relit.core.arrays import Array
from relit.core.workers import in_threads
from relit.fit.shape.stereo import DepthMap
from relit.geometry.volume import Volume

_TRUNCATION = 2.0  # voxels
_EROSIONS = 8
_LEAST_EVIDENCE = 1.5  # photos that see through a node and its surroundings, beyond those that see a surface there


def carved(hull: Volume, maps: Sequence[DepthMap]) -> Volume:
    """The hull, less the space that photos see through on the way to their depths."""
    nodes = np.nonzero(hull.values < 1.5)
    points = (hull.origin + np.column_stack(nodes) * hull.voxel).astype(np.float32)

    def votes(depths: DepthMap) -> Array:
        behind = depths.behind(points)[0] / hull.voxel
        return np.where(behind < _TRUNCATION, np.clip(-(behind + 0.7), -1, 1), 0)

    free = np.zeros_like(hull.values)
    free[nodes] = sum(in_threads(votes, maps))
    # Stray depths would drill narrow tunnels, which the blur closes.
    empty = (ndimage.gaussian_filter(np.clip(free, -4, 4), 0.8) > _LEAST_EVIDENCE) & (free > -1)
    # Rays with no depth leave spikes and ridges standing in a hollow, with emptiness on most sides and no surface.
    unseen = (ndimage.minimum_filter(free, 3) > -1) & (hull.values < -1)
    for _ in range(_EROSIONS):
        empty |= unseen & (ndimage.gaussian_filter((empty & (hull.values < 0)).astype(np.float32), 2) > 0.45)
    if not (empty & (hull.values < 0)).any() or not (~empty & (hull.values < 0)).any():
        return hull
    solid = (hull.values < 0) & ~empty
    distance = np.where(
        solid, 0.5 - ndimage.distance_transform_edt(solid), ndimage.distance_transform_edt(~solid) - 0.5
    )
    return Volume(ndimage.gaussian_filter(distance, 0.5).astype(np.float32), hull.origin, hull.voxel).without_debris()
