"""Pinhole cameras with OpenGL axes: +X right, +Y up, looking down -Z. The first pixel's centre is (0.5, 0.5)."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from relit.core.arrays import Array, normalized, similarity_scale
from relit.core.boxes import Box

PIXEL_FILTER_SIGMA = 0.4  # pixels; a Gaussian as wide as a sharp camera's blur, and as Blender's default filter


@dataclass(frozen=True, eq=False)
class Camera:
    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    world_from_camera: Array  # (4, 4) float64, rigid

    @classmethod
    def looking_at(cls, position: Array, target: Array, width: int, height: int, fov_x_rad: float) -> "Camera":
        """An upright camera in a Z-up world."""
        back = normalized(np.asarray(position, float) - target)
        right = normalized(np.cross((0, 0, 1) if abs(back[2]) < 0.99999 else (0, 1, 0), back))
        pose = np.eye(4)
        pose[:3] = np.column_stack([right, np.cross(back, right), back, position])
        focal = width / 2 / float(np.tan(fov_x_rad / 2))
        return cls(width, height, focal, focal, width / 2, height / 2, pose)

    @property
    def position(self) -> Array:
        return self.world_from_camera[:3, 3]

    @property
    def rotation(self) -> Array:
        return self.world_from_camera[:3, :3]

    def directions(self, x: Array, y: Array) -> Array:
        """Picture coordinates (...,) -> (..., 3) unit ray directions in the world."""
        right, up = (x - self.cx) / self.fx, (self.cy - y) / self.fy
        scale = 1 / np.sqrt(right * right + up * up + 1)
        return np.stack([(a * right + b * up - c) * scale for a, b, c in self.rotation.tolist()], -1)

    def pixel_directions(self) -> Array:
        """(height, width, 3) unit ray directions through the pixel centres."""
        y, x = np.indices((self.height, self.width), np.float32) + 0.5
        return self.directions(x, y)

    def project(self, points: Array) -> tuple[Array, Array, Array]:
        """(..., 3) world points -> picture x, picture y, and depth along the view axis (negative behind)."""
        local = (points - self.position) @ self.rotation
        depth = -local[..., 2]
        safe = np.where(np.abs(depth) < 1e-12, 1e-12, depth)
        return self.cx + self.fx * local[..., 0] / safe, self.cy - self.fy * local[..., 1] / safe, depth

    def resized(self, width: int, height: int) -> "Camera":
        """The same field of view on another pixel grid."""
        sx, sy = width / self.width, height / self.height
        return Camera(width, height, self.fx * sx, self.fy * sy, self.cx * sx, self.cy * sy, self.world_from_camera)

    def cropped(self, box: Box) -> "Camera":
        """The camera of a part of the picture, which may reach beyond its edges."""
        return replace(self, width=box.width, height=box.height, cx=self.cx - box.left, cy=self.cy - box.top)

    def transformed(self, similarity: Array) -> "Camera":
        """This camera after its world has been moved by a (4, 4) similarity."""
        pose = similarity @ self.world_from_camera
        pose[:3, :3] /= similarity_scale(similarity)
        return replace(self, world_from_camera=pose)


def pixel_width_of(camera: Camera) -> float:
    """World units that a pixel spans at the near side of a typical object."""
    distance = float(np.linalg.norm(camera.position))
    return max(distance - 0.3, 0.3 * distance) / camera.fx


def finest_pixel_width(cameras: Iterable[Camera]) -> float:
    """That of the closer cameras, though not of a few close-ups alone."""
    return float(np.quantile([pixel_width_of(camera) for camera in cameras], 0.3))
