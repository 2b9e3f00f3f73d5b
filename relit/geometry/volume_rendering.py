"""Volume rendering on a few samples where each ray meets the surface: as NeuS (Wang and others, 2021), or plain."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import torch
from torch import Tensor

from relit.core.arrays import Array
from relit.geometry import sdf_kernels
from relit.geometry.sdf import DistanceField
from relit.geometry.sdf_tracing import DENSITY_FLOOR, SOFTNESS
from relit.geometry.volume import Volume

LEAST_WEIGHT = 0.01


@dataclass(frozen=True, eq=False)
class RaySamples:
    """The samples that matter, packed ray after ray."""

    ray: Tensor  # (S,) index of each sample's ray
    points: Tensor  # (S, 3) in the world
    normals: Tensor  # (S, 3)
    weights: Tensor  # (S,)
    opacity: Tensor  # (R,)

    def blend(self, values: Tensor) -> Tensor:
        """(S, C) -> (R, C) weighted means along the rays."""
        weighted = torch.cat([values, torch.ones(len(values), 1)], -1) * self.weights[:, None]
        sums = torch.zeros(len(self.opacity), weighted.shape[1]).index_add(0, self.ray, weighted)
        return sums[:, :-1] / (sums[:, -1:] + 1e-4)

    def showing(self) -> tuple[Array, "RaySamples"]:
        """The rays that have samples, and these samples with those rays alone."""
        rays, renumbered = self.ray.unique_consecutive(return_inverse=True)
        return rays.numpy(), replace(self, ray=renumbered, opacity=self.opacity[rays])

    def of_rays(self, rays: slice) -> tuple[slice, "RaySamples"]:
        """The rows of some rays' samples, and those samples."""
        rows = slice(*np.searchsorted(self.ray.numpy(), [rays.start, rays.stop]).tolist())
        parts = self.ray[rows] - rays.start, self.points[rows], self.normals[rows], self.weights[rows]
        return rows, RaySamples(*parts, self.opacity[rays])


def box_spans(origins: Array, directions: Array, shape: tuple[int, ...]) -> Array:
    """(R, 2) distances at which rays enter and leave the grid, one node in from its faces."""
    inverse = 1 / np.where(np.abs(directions) < 1e-9, np.float32(1e-9), directions)
    low, high = (1 - origins) * inverse, (np.array(shape, np.float32) - 2 - origins) * inverse
    enter, leave = reduce(np.maximum, np.minimum(low, high).T), reduce(np.minimum, np.maximum(low, high).T)
    return np.stack([enter.clip(0), leave], -1)


def density(distance: Tensor) -> Tensor:
    """For each voxel of path. Where the grid's values level off near zero, the volume is a haze, as fur is."""
    return ((-distance / SOFTNESS).sigmoid() - DENSITY_FLOOR).relu() / SOFTNESS


def sample_weights(distance: Tensor, counts: Array, ended: Array, width: float, along: Array | None = None) -> Tensor:
    """Each sample's share of its ray. Opacity follows the fall of sigmoid(distance / width), as in NeuS's eq. 13.

    Given the samples' places `along` their rays, it comes from integrating `density` instead.
    """
    last = np.cumsum(counts) - 1
    first_of_ray = torch.from_numpy(np.repeat(last - counts + 1, counts))
    is_first, is_last, is_end = torch.zeros(3, len(distance), dtype=torch.bool)
    is_first[first_of_ray], is_last[last[counts > 0]], is_end[last[ended]] = True, True, True
    if along is None:
        outside = torch.nn.functional.logsigmoid(distance / width)
        fall = (outside - outside.roll(1) * ~is_first).clamp(max=0)
    else:
        before, here = distance.roll(1), density(distance)
        gaps = torch.from_numpy(np.diff(along, prepend=along[:1]).clip(0, 4 * sdf_kernels.STRIDE * width))
        simpson = (here.roll(1) + 4 * density((before + distance) / 2) + here) / 6
        fall = -torch.where(is_first, SOFTNESS * here, gaps * simpson)
    total = fall.double().cumsum(0)
    after = (total - (total - fall).index_select(0, first_of_ray)).float()
    stopped = (after - fall).exp() - after.exp()  # between the sample before and this one
    return stopped * (0.5 + 0.5 * is_first) + 0.5 * stopped.roll(-1) * ~is_last + after.exp() * is_end


def march_rays(
    volume: Volume, origins: Array, directions: Array, width: float, jitter: Array, skipped: Array | float = 0
) -> tuple[Array, ...]:
    """(S, 3) samples in the grid, ray after ray; each ray's count, and whether it ended inside; and (S,) distances."""
    starts = volume.to_grid(origins)
    spans = box_spans(starts, directions, volume.values.shape)
    spans[:, 0] = np.maximum(spans[:, 0], skipped)
    distances, counts, ended = sdf_kernels.march(volume.values, starts, directions, spans, width, jitter)
    along = distances[np.arange(sdf_kernels.MOST_SAMPLES) < counts[:, None]]
    return starts.repeat(counts, 0) + along[:, None] * directions.repeat(counts, 0), counts, ended, along


def sample_rays(
    field: DistanceField,
    origins: Array,
    directions: Array,
    width: float | None,
    jitter: Array,
    least: float = LEAST_WEIGHT,
) -> RaySamples:
    """`width` is the surface's softness in voxels, or None for `density`. Samples under `least` only add opacity."""
    volume, as_density, width = field.volume, width is None, width or SOFTNESS
    points, counts, ended, along = march_rays(volume, origins, directions, width, jitter)
    sampled = field.sample(points)
    weights = sample_weights(sampled[:, 0], counts, ended, width, along if as_density else None)
    rays = torch.from_numpy(np.repeat(np.arange(len(counts)), counts))
    opacity = torch.zeros(len(counts)).index_add(0, rays, weights)
    kept = (weights > least).nonzero()[:, 0]
    world = torch.from_numpy(points * np.float32(volume.voxel) + volume.origin.astype(np.float32))
    slope = sampled.index_select(0, kept)[:, 1:]
    normals = slope * (slope.square().sum(-1, keepdim=True) + 1e-6).rsqrt()
    return RaySamples(rays[kept], world.index_select(0, kept), normals, weights.index_select(0, kept), opacity)
