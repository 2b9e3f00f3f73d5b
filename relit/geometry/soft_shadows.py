"""Shadows with gradients. On a plain surface, where a shadow's edge falls is all that tells its depth."""

import numpy as np
import torch
from torch import Tensor

from relit.geometry.sdf import DistanceField
from relit.geometry.sdf_tracing import ray_starts, trace_surface
from relit.shading.emitters import Arrivals

_EDGE_WIDTH, _DEEPEST = 0.35, 1.8  # voxels


def soft_visibility(field: DistanceField, points: Tensor, normals: Tensor, arrivals: Arrivals) -> Tensor:
    """(N, K), from how closely each ray passes the surface. Gradients reach the points and what casts the shadow."""
    volume, directions = field.volume, arrivals.directions
    starts = ray_starts(volume, points.detach().numpy(), normals.detach().numpy(), directions)
    _, nearest = trace_surface(volume, starts, directions, arrivals.distances, _DEEPEST)
    rows, columns = np.nonzero(np.isfinite(nearest))
    closest = starts[rows, columns] + nearest[rows, columns, None] * directions[rows, columns]
    sampled, moved = field.sample(volume.to_grid(closest)), (points - points.detach())[rows] / volume.voxel
    clearance = sampled[:, 0] + (sampled[:, 1:].detach() * moved).sum(-1)
    where = torch.from_numpy(rows), torch.from_numpy(columns)
    return torch.ones(nearest.shape).index_put(where, (clearance / _EDGE_WIDTH).sigmoid())
