"""What matching sees of a photo: the fine structure of its logarithm, which exposure and smooth shading leave alone."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from relit.bundle.capture import Photo
from relit.core.arrays import Array
from relit.core.cameras import Camera

_BLACK = 0.1  # of the object's median; the logarithm would make noise below this look like texture
_FAINT = 0.012  # contrast that is not amplified further


@dataclass(frozen=True, eq=False)
class LogPicture:
    camera: Camera
    level: Array  # (H, W) logarithm of the brightness
    mask: Array  # (H, W) coverage

    @classmethod
    def of(cls, photo: Photo, rgba: Array, scale: float) -> "LogPicture":
        """Cropped to the object, and shrunk by `scale` if that is clearly below one."""
        camera = photo.camera
        left, top, width, height = cv2.boundingRect((rgba[..., 3] > 0.02).astype(np.uint8))
        if min(width, height) < 2:
            left, top, width, height = 0, 0, camera.width, camera.height
        rgba = rgba[top : top + height, left : left + width]
        camera = replace(camera, width=width, height=height, cx=camera.cx - left, cy=camera.cy - top)
        layers = cv2.transform(rgba, np.array([[0.3, 0.5, 0.2, 0], [0, 0, 0, 1]], np.float32))
        layers[rgba[..., 1] >= 0.98 * photo.clip_level] = 0  # the rim of a clipped patch is no feature
        if scale < 0.9:
            camera = camera.resized(max(2, round(width * scale)), max(2, round(height * scale)))
            layers = cv2.resize(layers, (camera.width, camera.height), interpolation=cv2.INTER_AREA)
        grey, mask = cv2.split(layers)
        grey = np.maximum(grey, 0) / np.maximum(mask, 1e-3)
        typical = float(np.median(grey[mask > 0.5][::7])) if (mask > 0.5).any() else 1
        return cls(camera, np.log(grey / max(typical, 1e-12) + np.float32(_BLACK)), mask)

    def detail(self, sigma: float) -> Array:
        """(H, W) what is finer than `sigma` pixels; zero off the object."""
        return (self.mask > 0.9) * (self.blurred(self.level, 0.6) - self.blurred(self.level, sigma))

    def contrast(self, sigma: float) -> Array:
        """The same over its local strength."""
        detail = self.detail(sigma)
        return detail / np.sqrt(self.blurred(detail * detail, 1.5 * sigma) + np.float32(_FAINT**2))

    def blurred(self, values: Array, sigma: float) -> Array:
        inside = (self.mask > 0.9).astype(np.float32)
        weights = cv2.GaussianBlur(inside, (0, 0), sigma)
        return cv2.GaussianBlur(values * inside, (0, 0), sigma) / (weights + np.float32(1e-4))


def projection(camera: Camera) -> Array:
    """(3, 4) from the world to homogeneous pixels whose first centre is (0, 0); the last row gives depth."""
    lens = np.array([[camera.fx, 0, 0.5 - camera.cx], [0, -camera.fy, 0.5 - camera.cy], [0, 0, -1]])
    return lens @ np.linalg.inv(camera.world_from_camera)[:3]
