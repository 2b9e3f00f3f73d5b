"""Signed distances on a grid, and their file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from relit.core.arrays import Array, dot
from relit.geometry import sdf_kernels
from relit.io.files import damaged, read_arrays, write_arrays

WORLD_RADIUS = 1.1  # the object should lie in the unit sphere; this allows for a loose import
RIM = 2  # nodes at each face of the grid that stay outside the object
CORE = (slice(RIM, -RIM),) * 3
_FILE = "distances.safetensors"


@dataclass(frozen=True, eq=False)
class Volume:
    values: Array  # (X, Y, Z) float32, in voxels, negative inside
    origin: Array  # world position of the first node
    voxel: float

    def arrays(self) -> dict[str, Array]:
        return {"distances": self.values, "frame": np.array([*self.origin, self.voxel])}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> "Volume":
        return cls(arrays["distances"].astype(np.float32), arrays["frame"][:3], float(arrays["frame"][3]))

    def to_grid(self, points: Array) -> Array:
        return ((points - self.origin.astype(np.float32)) / np.float32(self.voxel)).astype(np.float32, copy=False)

    def sample(self, points: Array) -> Array:
        """World points -> (N, 4): the distance in voxels, and its gradient."""
        return sdf_kernels.sample(self.values, self.to_grid(points))

    def bounds(self) -> tuple[Array, Array]:
        """Corners of the box around the inside."""
        inside = self.values < 0.5
        spans = [np.flatnonzero(inside.any(others)) for others in ((1, 2), (0, 2), (0, 1))]
        low, high = np.array([(span[0], span[-1]) for span in spans]).T
        return self.origin + low * self.voxel, self.origin + high * self.voxel

    def resampled(self, voxel: float) -> "Volume":
        """The same surface on a grid of another spacing that fits around it."""
        low, high = self.bounds()
        margin = 1.5 * self.voxel + (RIM + 3) * voxel
        origin, shape = low - margin, np.ceil((high - low + 2 * margin) / voxel).astype(int) + 1
        plane = np.stack(np.meshgrid(0, *map(np.arange, shape[1:]), indexing="ij"), -1).reshape(-1, 3)
        plane = (origin + plane * voxel).astype(np.float32)
        step = np.array([voxel, 0, 0], np.float32)
        values = np.stack([self._bounded(plane + np.float32(x) * step) for x in range(shape[0])])
        values = values.reshape(shape) * np.float32(self.voxel / voxel)
        closed = np.maximum(values, 1)
        closed[CORE] = values[CORE]
        return Volume(closed, origin, voxel)

    def _bounded(self, points: Array) -> Array:
        """Parts that no photo sees would otherwise drift outwards."""
        return np.maximum(
            self.sample(points)[:, 0], (np.sqrt(dot(points, points)) - WORLD_RADIUS) / np.float32(self.voxel)
        )

    def without_debris(self) -> "Volume":
        """Closed cavities filled, and specks that float apart removed."""
        values = self.values.copy()
        labels, _ = ndimage.label(values > 0)
        cavity = (labels != labels[0, 0, 0]) & (labels > 0)
        values[cavity] = -1 - values[cavity]
        labels, _ = ndimage.label(values <= 0, np.ones((3, 3, 3)))
        sizes = np.bincount(labels.ravel())
        sizes[0] = 0
        speck = (sizes < 0.002 * sizes.max())[labels] & (labels > 0)
        values[speck] = 1 - values[speck]
        return Volume(values, self.origin, self.voxel)


def save_volume(folder: Path, volume: Volume) -> None:
    write_arrays(folder / _FILE, volume.arrays() | {"distances": volume.values.astype(np.float16)})


def load_volume(folder: Path) -> Volume | None:
    """None if the shape is a user's scan."""
    if not (folder / _FILE).exists():
        return None
    arrays = read_arrays(folder / _FILE)
    distances, frame = (arrays.get(name, np.zeros(0)) for name in ("distances", "frame"))
    whole = distances.ndim == 3 and min(distances.shape) > 2 * RIM and frame.shape == (4,) and frame[3] > 0
    if not (whole and np.isfinite(distances).all() and np.isfinite(frame).all() and (distances < 0).any()):
        raise damaged(folder / _FILE, "it is not a distance field")
    return Volume.from_arrays(arrays)
