"""The grids that the distance field passes through, for objects that stereo can match and for those that it cannot."""

from typing import NamedTuple

from relit.fit.shape.stereo import ENOUGH_MATCHES


class Grid(NamedTuple):
    voxel: float  # against that of `geometry.resolution`
    steps: float  # share of `geometry.steps`
    rate: float  # voxels that a step may move the surface by
    last_rate: float  # share of that at the end
    textures: int  # of the appearance's, which are ever finer
    texture_rate: float
    bending: float  # coarse grids must be free to carve
    nodes_a_batch: float  # of the surface. A long step with too few rays for each node moves it by noise alone.
    occlusion: float = 0  # of the appearance
    erosion: float = 0  # scales the term of that name
    ceiling: float = 0.04  # the error of colour from which a pixel's cost levels off


Schedule = tuple[Grid, ...]

# Stereo has put most of the surface in its place, so the rest has not far to go, and time is left for the detail.
TEXTURED = (
    Grid(4.6, 0.6, 0.18, 0.3, 1, 0.008, 0.0007, 80_000),
    Grid(2.8, 0.55, 0.08, 0.3, 1, 0.008, 0.001, 80_000),
    Grid(1.65, 0.22, 0.15, 0.2, 2, 0.012, 0.0016, 12_000, 2.5, 1, 0.15),
    Grid(1.0, 0.18, 0.2, 0.05, 3, 0.015, 0.002, 12_000, 2.5, 1, 0.15),
)
# On polish and plain paint it must travel from the hull by gradients, in many small steps, before colour can settle.
PLAIN = (
    Grid(10.0, 0.65, 0.25, 0.3, 1, 0.008, 0.0005, 80_000),
    Grid(5.8, 0.65, 0.125, 0.3, 1, 0.008, 0.0007, 80_000),
    Grid(3.3, 0.65, 0.06, 0.3, 1, 0.008, 0.001, 80_000),
    Grid(1.67, 0.55, 0.035, 0.05, 2, 0.008, 0.0014, 80_000),
)


def schedule_for(matched_share: float) -> Schedule:
    return TEXTURED if matched_share > ENOUGH_MATCHES else PLAIN
