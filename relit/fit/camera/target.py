"""A photo as a render is compared with it."""

from dataclasses import dataclass

import cv2
import numpy as np
import torch

from relit.bundle.capture import Photo
from relit.core.arrays import Array
from relit.core.cameras import Camera
from relit.core.color import GAMMA, TOE
from relit.fit.camera.photometry import Photometry


def lifted(linear: Array) -> Array:
    return np.maximum(linear, 0) + np.float32(TOE)


def encoded(lifted: Array) -> Array:
    """Perceptual values. OpenCV's power is several times as fast as NumPy's."""
    return cv2.pow(lifted, GAMMA)


@dataclass(frozen=True, eq=False)
class Target:
    """Without its camera's tone curve, and at a size that the asset can match."""

    camera: Camera
    values: Array  # (H, W, 3) perceptual
    solid: Array  # (H, W) bool: wholly on the object
    exposure: Array  # (H, W, 3) from radiance to the photo's values
    white: float  # the perceptual value from which a channel is clipped

    @classmethod
    def of(cls, photo: Photo, index: int, photometry: Photometry, scale: float) -> "Target":
        assert photometry.response is not None
        rgba, camera = photo.pixels(), photo.camera
        if scale < 1:
            camera = camera.resized(max(2, round(camera.width * scale)), max(2, round(camera.height * scale)))
            rgba = cv2.resize(rgba, (camera.width, camera.height), interpolation=cv2.INTER_AREA)
        rgb = cv2.cvtColor(rgba, cv2.COLOR_RGBA2RGB) / cv2.merge([np.maximum(rgba[..., 3], 0.5)] * 3)
        views = torch.from_numpy(-camera.resized(32, 32).pixel_directions()).view(-1, 3)
        falloff = photometry.response.falloff(torch.full((len(views),), index), views).view(32, 32, 1)
        exposure = (falloff * photometry.gains()[index]).numpy() * photometry.unevenness.picture(index, 32)
        exposure = cv2.resize(exposure, (camera.width, camera.height))
        white = photometry.response.untoned(np.full(1, 0.98 * photo.clip_level, np.float32), index)
        values = encoded(lifted(photometry.response.untoned(rgb, index)))
        return cls(camera, values, rgba[..., 3] > 0.98, exposure, lifted(white).item() ** GAMMA)

    def grey(self, values: Array) -> Array:
        """Of (H, W, 3) perceptual values, clipped as the photo is."""
        return cv2.cvtColor(np.minimum(values, self.white), cv2.COLOR_RGB2GRAY)
