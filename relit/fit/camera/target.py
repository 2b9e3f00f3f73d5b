"""A photo as a render is compared with it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np
import torch

from relit.bundle.capture import Photo
from relit.core.arrays import Array
from relit.core.boxes import Box
from relit.core.cameras import Camera
from relit.core.color import GAMMA, TOE
from relit.fit.camera.photometry import Photometry
from relit.fit.camera.registration import warped

_SOLID = 0.98  # of a mask
_EXPOSURE_SIDE = 32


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
        camera, rgba = _shrunk(photo, scale)
        return cls._developed(camera, rgba, _exposure(camera, index, photometry), photo.clip_level, index, photometry)

    @classmethod
    def strips(
        cls, photo: Photo, index: int, photometry: Photometry, scale: float, warp: Array, count: int
    ) -> Iterator[tuple["Target", int]]:
        """Of a warped photo that is too large to compare at once. Each comes with the whole's count of solid pixels."""
        camera, rgba = _shrunk(photo, scale)
        exposure = cv2.resize(_exposure(camera, index, photometry), (_EXPOSURE_SIDE, camera.height))
        solid = int(np.count_nonzero(rgba[..., 3] > _SOLID))
        for top, bottom in pairwise(np.linspace(0, camera.height, count + 1).astype(int).tolist()):
            rows, strip = slice(top, bottom), camera.cropped(Box(0, top, camera.width, bottom - top))
            pixels = warped(rgba, warp, rows) if warp.any() else rgba[rows]
            yield cls._developed(strip, pixels, exposure[rows], photo.clip_level, index, photometry), solid

    @classmethod
    def _developed(
        cls, camera: Camera, rgba: Array, exposure: Array, clip_level: float, index: int, photometry: Photometry
    ) -> "Target":
        assert photometry.response is not None
        rgb = cv2.cvtColor(rgba, cv2.COLOR_RGBA2RGB) / cv2.merge([np.maximum(rgba[..., 3], 0.5)] * 3)
        white = photometry.response.untoned(np.full(1, 0.98 * clip_level, np.float32), index)
        values = encoded(lifted(photometry.response.untoned(rgb, index)))
        exposure = cv2.resize(exposure, (camera.width, camera.height))
        return cls(camera, values, rgba[..., 3] > _SOLID, exposure, lifted(white).item() ** GAMMA)

    def grey(self, values: Array) -> Array:
        """Of (H, W, 3) perceptual values, clipped as the photo is."""
        return cv2.cvtColor(np.minimum(values, self.white), cv2.COLOR_RGB2GRAY)


def _shrunk(photo: Photo, scale: float) -> tuple[Camera, Array]:
    rgba, camera = photo.pixels(), photo.camera
    if scale < 1:
        camera = camera.resized(max(2, round(camera.width * scale)), max(2, round(camera.height * scale)))
        rgba = cv2.resize(rgba, (camera.width, camera.height), interpolation=cv2.INTER_AREA)
    return camera, rgba


def _exposure(camera: Camera, index: int, photometry: Photometry) -> Array:
    """A small picture of it."""
    assert photometry.response is not None
    side = _EXPOSURE_SIDE
    views = torch.from_numpy(-camera.resized(side, side).pixel_directions()).view(-1, 3)
    falloff = photometry.response.falloff(torch.full((len(views),), index), views).view(side, side, 1)
    return (falloff * photometry.gains()[index]).numpy() * photometry.unevenness.picture(index, side)
