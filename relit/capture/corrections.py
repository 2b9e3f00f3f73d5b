"""Changes to a photo's (H, W, 3) linear colours after which a clipped channel still reads "at least this bright"."""

import numpy as np

from relit.core.arrays import Array

CLIPPED = 0.99  # of the clipping level
MOST_AMBIENT = 0.5  # of the clipping level; one glint in a dark frame must not cost the photo its whole range


def less_dark(rgb: Array, dark: Array, clip_level: float, on_object: Array) -> tuple[Array, float]:
    """The lamps' light alone, and its clipping level: the least that a clipped pixel of the object can have lost."""
    clipped = rgb >= CLIPPED * clip_level
    ambient = float(dark[clipped & on_object[..., None]].max(initial=0))
    level = clip_level - min(ambient, MOST_AMBIENT * clip_level)
    return np.where(clipped, np.float32(level), np.clip(rgb - dark, 0, level)), level


def color_corrected(rgb: Array, matrix: Array, clip_level: float) -> Array:
    """The matrix is scaled so that white stays at the clipping level in every channel, and does not turn pink."""
    corrected = rgb @ (matrix / matrix.sum(1).min()).T.astype(np.float32)
    return np.where(rgb >= CLIPPED * clip_level, np.float32(clip_level), np.clip(corrected, 0, clip_level))
