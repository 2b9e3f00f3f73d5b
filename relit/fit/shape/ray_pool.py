"""The pixels that the distance field is fitted to, with what is known of their rays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from torch import Tensor, nn

from relit.capture.pixels import Pixels, Rig
from relit.core.arrays import Array
from relit.core.workers import in_runs, in_threads, taken
from relit.fit.shape.stereo import DepthMap
from relit.geometry import sdf_kernels
from relit.geometry.neighbours import morton_codes
from relit.geometry.volume import Volume
from relit.geometry.volume_rendering import box_spans
from relit.kernels.resident import placed, rows_of

_MARGIN = 3.5  # voxels that the surface may grow by before a ray would start inside it


class _Columns(NamedTuple):
    photo: Tensor
    place: Tensor
    rgba: Tensor
    lengths: Tensor
    clear: Tensor


class Rays(NamedTuple):
    """One batch, with the columns of `RayPool` and its `Pixels`."""

    origins: Tensor
    directions: Tensor
    photo: Tensor
    place: Tensor
    rgba: Tensor
    lengths: Tensor
    clear: Tensor


@dataclass(frozen=True, eq=False)
class RayPool:
    pixels: Pixels
    lengths: Array  # (N,) to the surface that stereo found, or zero
    clear: Array  # (N,) how far the ray travels before it comes near the surface

    @classmethod
    def of(cls, pixels: Pixels, rig: Rig, depths: Mapping[int, DepthMap]) -> "RayPool":
        """`pixels` are sorted by photo."""
        lengths, clear = np.zeros((2, len(pixels)), np.float32)

        def measure(photo: int) -> None:
            rows = slice(*np.searchsorted(pixels.photo, [photo, photo + 1]))
            lengths[rows] = np.nan_to_num(depths[photo].along(rig.rays(pixels[rows])[1]))

        list(in_threads(measure, depths))
        return cls(pixels, lengths, clear)

    def __getitem__(self, rows: Array) -> "RayPool":
        return RayPool(self.pixels[rows], taken(self.lengths, rows), taken(self.clear, rows))

    def on_device(self, rig: Rig, device: str) -> Callable[[Array], Rays]:
        """From rows to their rays."""
        pixels, lenses = self.pixels, np.array([*np.moveaxis(rig.direction_from_pixel, -1, 0), rig.positions])
        cameras, *columns = placed(
            device, lenses, pixels.photo, pixels.place.view(np.int16), pixels.rgba, self.lengths, self.clear
        )

        def rays(rows: Array) -> Rays:
            photo, place, rgba, lengths, clear = rows_of(_Columns(*columns), rows)
            (across, down, first, origins), centres = cameras.index_select(1, photo), place + 0.5
            directions = nn.functional.normalize(first + across * centres[:, :1] + down * centres[:, 1:])
            return Rays(origins, directions, photo, place, rgba.float(), lengths, clear)

        return rays

    def aimed_at(self, volume: Volume, rig: Rig) -> "RayPool":
        """In the order of the places that the rays show, so that those of one batch read the same few nodes."""
        codes, clear = np.empty(len(self.pixels), np.int64), np.empty_like(self.clear)

        def follow(rows: slice) -> None:
            origins, directions = rig.rays(self.pixels[rows])
            starts = volume.to_grid(origins)
            spans = box_spans(starts, directions, volume.values.shape)
            clear[rows], nearest = sdf_kernels.approach(volume.values, starts, directions, spans, _MARGIN)
            codes[rows] = morton_codes(((starts + nearest[:, None] * directions) / 2).clip(0, 1023).astype(np.int64))

        in_runs(follow, len(codes))
        order = np.sort(codes * len(codes) + np.arange(len(codes))) % len(codes)  # several times as fast as `argsort`
        return RayPool(self.pixels, self.lengths, clear * np.float32(volume.voxel))[order]
