"""The pixels that the distance field is fitted to, kept in the order of the places that they show.

Rays that follow one another then read the same few nodes, and start just before the surface.
"""

import numpy as np

from relit.capture.pixels import Pixels, Rig
from relit.core.arrays import Array
from relit.geometry import sdf_kernels
from relit.geometry.neighbours import morton_codes
from relit.geometry.volume import Volume
from relit.geometry.volume_rendering import box_spans

_RAYS_AT_ONCE = 1 << 16
_MARGIN = 3.5  # voxels that the surface may grow by before a ray would start inside it


def in_surface_order(pixels: Pixels, rig: Rig, volume: Volume) -> tuple[Pixels, Array]:
    """The pixels, and how many voxels each one's ray travels before it comes near the volume's surface."""
    codes, clear = np.empty(len(pixels), np.int64), np.empty(len(pixels), np.float32)
    for first in range(0, len(pixels), _RAYS_AT_ONCE):
        rows = slice(first, first + _RAYS_AT_ONCE)
        origins, directions = rig.rays(pixels[rows])
        starts = volume.to_grid(origins)
        spans = box_spans(starts, directions, volume.values.shape)
        clear[rows], nearest = sdf_kernels.approach(volume.values, starts, directions, spans, _MARGIN)
        codes[rows] = morton_codes(((starts + nearest[:, None] * directions) / 2).clip(0, 1023).astype(np.int64))
    order = np.argsort(codes * len(codes) + np.arange(len(codes)))
    return pixels[order], clear[order]
