"""The shape that is known before any fit."""

from collections.abc import Sequence

import numpy as np

from relit.bundle.capture import Photo
from relit.core.mesh import Mesh
from relit.fit.shape.fusion import carved
from relit.fit.shape.stereo import DepthMap
from relit.geometry.hull import visual_hull
from relit.geometry.meshing import even_mesh
from relit.geometry.volume import Volume

_CELLS = 80  # along the longest side


def coarse_mesh(photos: Sequence[Photo], depths: Sequence[DepthMap]) -> Mesh:
    distance, origin, spacing = visual_hull(photos)
    hull = Volume(distance / np.float32(spacing), origin, spacing)
    return even_mesh(carved(hull.resampled(float(np.ptp(hull.bounds(), axis=0).max()) / _CELLS), depths))
