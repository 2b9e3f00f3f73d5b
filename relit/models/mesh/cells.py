"""The fixed directions at which visibility is baked and OLAT samples are lit."""

from relit.core.arrays import sphere_spiral

CELLS = 1024
CELL_DIRECTIONS = sphere_spiral(CELLS)  # sorted by falling z
