"""Sparse points on the object's surface, in `capture/`."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from relit.bundle.assets import checked
from relit.core.arrays import Array
from relit.io.files import damaged, read_arrays, write_arrays

POINTS = "points.safetensors"


@dataclass(frozen=True, eq=False)
class SparsePoints:
    """Measured from matched features, so a few in a hundred may be wrong."""

    positions: Array = field(default_factory=lambda: np.zeros((0, 3), np.float32))  # (N, 3)
    # (M, 2): a point, and a photo that saw it. Empty where the source does not say.
    sightings: Array = field(default_factory=lambda: np.zeros((0, 2), np.int32))

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, kept: Array) -> "SparsePoints":
        """Those where (N,) `kept` is true."""
        points, photos = self.sightings[kept[self.sightings[:, 0]]].T
        return SparsePoints(self.positions[kept], np.column_stack([np.cumsum(kept)[points] - 1, photos]))

    def seen_by(self, photo: int) -> Array:
        """Indices of the points that a photo saw."""
        return self.sightings[self.sightings[:, 1] == photo, 0]


def save_points(folder: Path, points: SparsePoints) -> None:
    arrays = {"positions": points.positions.astype(np.float32), "sightings": points.sightings.astype(np.int32)}
    write_arrays(folder / POINTS, arrays)


def load_points(folder: Path, fitting_photos: int) -> SparsePoints:
    """In the world, as float32. Photos are known by their index among so many fitting ones."""
    if not (path := folder / POINTS).exists():  # as in format 1
        return SparsePoints()
    arrays = read_arrays(path)
    count, seen = (np.size(arrays.get(name, ())) for name in ("positions", "sightings"))
    positions = checked(path, arrays, {"positions": (count // 3, 3), "sightings": (seen // 2, 2)})["positions"]
    sightings = arrays["sightings"]
    if sightings.dtype != np.int32 or (sightings < 0).any() or (sightings >= (len(positions), fitting_photos)).any():
        raise damaged(path, "its sightings do not fit its points and the photos")
    return SparsePoints(positions, sightings)
