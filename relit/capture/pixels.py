"""A bounded random share of the fitting photos' pixels, so that memory does not grow with the capture."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import cv2
import numpy as np

from relit.bundle.capture import Photo
from relit.core.arrays import Array, normalized
from relit.core.cameras import Camera
from relit.core.errors import RelitError
from relit.core.workers import in_threads, taken

MOST_PIXELS = 6_000_000
_NEAR_OUTLINE = 0.015  # of the picture's longer side
_FAR_BACKGROUND_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class Pixels:
    photo: Array  # (N,) index into the photos
    place: Array  # (N, 2) uint16 column and row
    rgba: Array  # (N, 4) float16, premultiplied

    def __len__(self) -> int:
        return len(self.photo)

    def __getitem__(self, rows: Array | slice) -> "Pixels":
        if isinstance(rows, slice):
            return Pixels(self.photo[rows], self.place[rows], self.rgba[rows])
        return Pixels(*(taken(array, rows) for array in (self.photo, self.place, self.rgba)))

    def about(self, count: int, rng: np.random.Generator) -> "Pixels":
        """Roughly so many, or all if there are fewer; none twice."""
        return self[np.flatnonzero(rng.random(len(self), np.float32) < count / len(self))]

    def draw(self, count: int, rng: np.random.Generator) -> "Pixels":
        """In picture order, which keeps neighbouring rays together in the caches."""
        return self[np.sort(rng.integers(len(self), size=count))]


Region = Literal["object", "outline", "near", "everywhere"]


def _within(mask: Array, reach: int) -> Array:
    return cv2.dilate(mask.astype(np.uint8), np.ones((2 * reach + 1,) * 2, np.uint8)) > 0


def _region(mask: Array, region: Region, rng: np.random.Generator) -> Array:
    if region == "object":
        return mask > 0.98
    if region == "outline":
        return _within(mask > 0.5, 1) & _within(mask <= 0.5, 1)
    if region == "near":
        return _within(mask > 0.02, 2)
    near = _within(mask > 0.02, round(_NEAR_OUTLINE * max(mask.shape)) + 1)
    return near | (rng.random(mask.shape, np.float32) < _FAR_BACKGROUND_SHARE)


def _where_telling(rgba: Array, places: Array, most: int, rng: np.random.Generator) -> Array:
    """Some of `places`, a few more than once: edges and outlines say most about the shape."""
    grey = np.log(rgba[..., 1].clip(0) + 0.2 * float(rgba[..., 1].mean()) + 1e-12)
    edges = np.abs(cv2.GaussianBlur(grey, (0, 0), 0.8) - cv2.GaussianBlur(grey, (0, 0), 2.5))
    edges = cv2.GaussianBlur(np.minimum(edges, 0.06), (0, 0), 1.5).ravel()[places]
    chance = np.cumsum(edges + 0.4 * edges.mean() + 1e-9, dtype=float)
    count = min(most, 2 * len(places))
    return places[np.searchsorted(chance, (np.arange(count) + rng.random()) / count * chance[-1:])]


def collect_pixels(photos: Sequence[Photo], region: Region, seed: int) -> Pixels:
    """Of "everywhere", most are taken at edges, and few far from the object."""
    most, rngs = MOST_PIXELS // len(photos), np.random.default_rng(seed).spawn(len(photos))

    def collect(index: int) -> tuple[Array, Array, Array]:
        rgba, rng = photos[index].pixels(), rngs[index]
        chosen = np.flatnonzero(_region(rgba[..., 3], region, rng))
        if region == "everywhere":
            chosen = _where_telling(rgba, chosen, most, rng)
        elif len(chosen) > most:
            chosen = chosen[rng.random(len(chosen), np.float32) < most / len(chosen)]
        place = np.stack([chosen % rgba.shape[1], chosen // rgba.shape[1]], -1).astype(np.uint16)
        values = np.clip(rgba.reshape(-1, 4).take(chosen, 0), 0, 6e4).astype(np.float16)
        return np.full(len(chosen), index, np.int32), place, values

    pixels = Pixels(*map(np.concatenate, zip(*in_threads(collect, range(len(photos))), strict=True)))
    if region == "object" and not len(pixels):
        raise RelitError(f"{photos[0].path.parent}: no mask has a solid pixel. Import the photos with proper masks.")
    return pixels


class Rig:
    """Many cameras as arrays."""

    def __init__(self, cameras: Sequence[Camera]) -> None:
        self.cameras = list(cameras)
        self.positions = np.array([camera.position for camera in cameras], np.float32)
        self.rotations = np.array([camera.rotation for camera in cameras], np.float32)
        lenses = [[[1 / c.fx, 0, -c.cx / c.fx], [0, -1 / c.fy, c.cy / c.fy], [0, 0, -1]] for c in cameras]
        self.direction_from_pixel = self.rotations @ np.array(lenses, np.float32)

    def rays(self, pixels: Pixels, offset: Array | float = 0.0) -> tuple[Array, Array]:
        """Origins and unit directions through the pixels' centres, moved by `offset` pixels."""
        matrix, place = self.direction_from_pixel.take(pixels.photo, 0), pixels.place + np.float32(0.5) + offset
        directions = matrix[..., 0] * place[:, :1] + matrix[..., 1] * place[:, 1:] + matrix[..., 2]
        return self.positions.take(pixels.photo, 0), normalized(directions).astype(np.float32, copy=False)

    @property
    def pixel_width(self) -> float:
        """World units that a pixel of a typical photo spans at the object."""
        return float(np.median([np.linalg.norm(camera.position) / camera.fx for camera in self.cameras]))
