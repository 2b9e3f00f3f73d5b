"""The table that the object stands on, as a measured surface.

A map holds light from far away, the same for every point. The table is near: the object's foot sees its own shadow
there, and its head sees open table. So the map keeps the open table, and each ray downwards is dimmed by how much
darker the photos show the place that it meets. Just below the horizon the map holds the room, as the cameras see it
over the table's edge. The table hides that from the foot, and shines in its place.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from scipy import ndimage

from relit.bundle.assets import load_checked
from relit.bundle.capture import Photo
from relit.capture.views import spread_out
from relit.core import envmap
from relit.core.arrays import Array, ramp
from relit.core.workers import in_threads
from relit.fit.light.groups import LightGroups, known_lights
from relit.fit.shape.base import resting_plane
from relit.io.files import write_arrays

_FILE = "table.safetensors"
_TEXELS, _REACH = 160, 2.0  # along a side; world units from the foot
_MOST_PHOTOS, _LEAST_PHOTOS = 48, 4
_PICTURE_SIDE = 320
_ROOM_ENDS, _TABLE_ENDS = (0.4, 0.55), 0.93  # sines below the horizon: the map shows open table between them
_DISAGREEMENT = (0.12, 0.25)  # of the photos' logarithms; beyond it, what they show does not lie on the plane


@dataclass(frozen=True, eq=False)
class Table:
    frame: Array  # (4, 3) the point under the object, two axes along the table, and its normal
    shade: Array  # (_TEXELS, _TEXELS) brightness against the open table, at most one
    extent: Array  # the same size: one where the photos show the table

    def shade_along(self, origins: Array, directions: Array) -> Array:
        """(N,) one for rays that miss. Either argument may be one (3,) vector."""
        return self._meet(origins, directions)[0]

    def shine_along(self, origins: Array, directions: Array) -> Array:
        """(N,) the share of the open table's radiance that arrives in place of the map's."""
        return np.multiply(*self._meet(origins, directions))

    def dim(self, visibility: Array, points: Array, directions: Array) -> None:
        """Scale (D, N) whole numbers in place, to the share of the map's light that arrives."""

        def dim_row(row: int) -> None:
            lit = np.flatnonzero(visibility[row])
            shade, hidden = self._meet(points.take(lit, 0), directions[row].astype(np.float32))
            visibility[row, lit] = visibility[row, lit] * (shade * (1 - hidden)) + 0.5

        list(in_threads(dim_row, np.flatnonzero(directions @ self.frame[3] < 0).tolist()))

    def radiance(self, sky: Array) -> Array:
        """(3,) of the open table, in the map that holds it."""
        down = -envmap.texel_directions(len(sky)) @ self.frame[3]
        return np.median(sky[(down > _ROOM_ENDS[1]) & (down < _TABLE_ENDS)], 0)

    def _meet(self, origins: Array, directions: Array) -> tuple[Array, Array]:
        """The table's shade along each ray, and how much of the room it hides."""
        start, along = ((part @ self.frame[1:].T).reshape(-1, 3).T for part in (origins - self.frame[0], directions))
        length = np.maximum(start[2], 0) / np.maximum(-along[2], 1e-9)
        x, y = (((start[at] + length * along[at]) / _REACH + 1).clip(0, 1.999) * (_TEXELS / 2) for at in (0, 1))
        texel, down = y.astype(np.int32) * _TEXELS + x.astype(np.int32), along[2] < 0
        hidden = self.extent.take(texel) * (down * (1 - ramp(-along[2], *_ROOM_ENDS)))
        return np.where(down, self.shade.take(texel), 1), hidden


def find_table(photos: Sequence[Photo], seen_points: Array) -> Table | None:
    """None unless the photos show a surface where the object rests, under one light that stands still."""
    groups = LightGroups.of(photos)
    if len(groups.names) != 1 or groups.turning or any(map(known_lights, photos)):
        return None
    if (frame := resting_plane(seen_points)) is None:
        return None
    across = ((np.arange(_TEXELS) + 0.5) * 2 / _TEXELS - 1) * _REACH
    places = frame[0] + across[:, None] * frame[1] + across[:, None, None] * frame[2]
    above = [photo for photo in photos if (photo.camera.position - frame[0]) @ frame[3] > 0.2]
    if len(above) < 0.9 * len(photos):
        return None
    chosen = spread_out([photo.camera for photo in above], _MOST_PHOTOS)
    logs = np.array(list(in_threads(lambda at: _laid_flat(above[at], places), chosen)))
    known = np.isfinite(logs).sum(0) >= _LEAST_PHOTOS
    if known.mean() < 0.05:
        return None
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # some photos show none of it
        logs = logs[:, known]
        for _ in range(2):  # each photo has an exposure of its own
            logs -= np.nanmedian(logs - np.nanmedian(logs, 0), 1, keepdims=True)
        level = np.nanmedian(logs, 0)
        trust = np.interp(np.nanmedian(np.abs(logs - level), 0), _DISAGREEMENT, (1, 0))
    if trust.mean() < 0.5:
        return None
    darkness, trusted = np.zeros((2, *known.shape))
    trusted[known] = trust
    darkness[known] = trust * (level - np.median(level[trust > 0.5]))
    gaps, nearest = ndimage.distance_transform_edt(~known, return_indices=True)
    darkness = ndimage.gaussian_filter(darkness[tuple(nearest)] * np.exp(-gaps / 12), 1.0)
    inwards = 1 - np.hypot(across, across[:, None]) / _REACH
    shade = np.exp(np.minimum(darkness, 0) * np.clip(4 * inwards, 0, 1))
    extent = ramp(ndimage.gaussian_filter(trusted[tuple(nearest)], 4.0), 0.3, 0.6) * (inwards > 0.02)
    return Table(frame, shade.astype(np.float32), extent.astype(np.float32))


def _laid_flat(photo: Photo, places: Array) -> Array:
    """The logarithm of the brightness that a photo shows at each place, or NaN."""
    if (seen := photo.surroundings()) is None:
        return np.full(places.shape[:2], np.nan, np.float32)
    scale = min(1, _PICTURE_SIDE / max(seen[1].shape))
    camera = seen[0].resized(*(max(1, round(side * scale)) for side in seen[1].shape[1::-1]))
    rgba = cv2.resize(seen[1], (camera.width, camera.height), interpolation=cv2.INTER_AREA)
    grey = rgba[..., :3].mean(-1)
    usable = (cv2.erode(rgba[..., 3], np.ones((3, 3), np.uint8)) > 0.99) & (grey > 1e-4)
    logs = np.where(usable & (rgba[..., 1] < 0.95 * photo.clip_level), np.log(np.maximum(grey, 1e-4)), np.nan)
    x, y, depth = camera.project(places.reshape(-1, 3))
    values = ndimage.map_coordinates(logs, [y - 0.5, x - 0.5], order=1, cval=np.nan)
    return np.where(depth > 0, values, np.nan).reshape(places.shape[:2])


def save_table(folder: Path, table: Table | None) -> None:
    if table is not None:
        write_arrays(folder / _FILE, vars(table))


def load_table(folder: Path) -> Table | None:
    shapes = {"frame": (4, 3), "shade": (_TEXELS, _TEXELS), "extent": (_TEXELS, _TEXELS)}
    return Table(**load_checked(folder / _FILE, shapes)) if (folder / _FILE).exists() else None
