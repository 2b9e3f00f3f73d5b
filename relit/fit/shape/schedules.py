"""The grids that the distance field passes through, for objects that stereo can match and for those that it cannot."""

from typing import NamedTuple

from relit.fit.losses import table

_ENOUGH_MATCHES = 0.4


class Grid(NamedTuple):
    voxel: float  # against that of `geometry.resolution`
    steps: float  # share of `geometry.steps`
    rate: float  # voxels that a step may move the surface by
    last_rate: float  # share of that at the end
    textures: int  # of the appearance's, which are ever finer


class Schedule(NamedTuple):
    grids: tuple[Grid, ...]
    bending: tuple[float, ...]
    texture_rate: float
    nodes_a_batch: float  # of the surface. A long step with too few rays for each node moves it by noise alone.


# Stereo has put the surface nearly in its place, so the time goes to the detail.
TEXTURED = Schedule(
    (
        Grid(4.0, 0.33, 0.25, 0.3, 1),
        Grid(2.6, 0.27, 0.18, 0.3, 2),
        Grid(1.6, 0.22, 0.18, 0.2, 2),
        Grid(1.0, 0.18, 0.22, 0.05, 3),
    ),
    table.TEXTURED_BENDING,
    0.03,
    12_000,
)
# On polish and plain paint it must travel from the hull by gradients, in many small steps, before colour can settle.
PLAIN = Schedule(
    (
        Grid(10.0, 0.65, 0.25, 0.3, 1),
        Grid(5.8, 0.65, 0.125, 0.3, 1),
        Grid(3.3, 0.65, 0.06, 0.3, 1),
        Grid(1.67, 0.55, 0.035, 0.05, 2),
    ),
    table.PLAIN_BENDING,
    0.008,
    80_000,
)


def schedule_for(matched_share: float) -> Schedule:
    return TEXTURED if matched_share > _ENOUGH_MATCHES else PLAIN
