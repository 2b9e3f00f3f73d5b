"""The coarse half of the shape: a smooth union of transformed spheres (eq. 4)."""

import numpy as np
import torch
from scipy.cluster.vq import kmeans2
from torch import Tensor, nn

from relit.core.arrays import Array
from relit.fit.loop import cosine_decay
from relit.geometry.volume import Volume
from relit.kernels.adam import Adam

SPHERES = 64
_SHARPNESS = 48.0
_POINTS, _NODES_AT_ONCE = 2048, 1 << 14


class Sketch(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.centres, self.radii = nn.Parameter(torch.zeros(SPHERES, 3)), nn.Parameter(torch.full((SPHERES,), 0.05))
        self.transforms = nn.Parameter(torch.eye(3).repeat(SPHERES, 1, 1))

    def forward(self, points: Tensor) -> Tensor:
        """(N,) distances. Each transform acts about its sphere's centre, which keeps the two from fighting."""
        shifts = (self.transforms @ self.centres[..., None])[..., 0]
        offsets = (points @ self.transforms.permute(2, 1, 0).flatten(1)).view(len(points), 3, SPHERES) - shifts.T
        distances = (offsets.square().sum(1) + 1e-8).sqrt() - self.radii
        least = distances.detach().amin(-1, keepdim=True)
        shares = (_SHARPNESS * (least - distances)).clamp(min=-20).exp()  # the floor avoids slow denormal numbers
        return least[:, 0] - shares.sum(-1).log() / _SHARPNESS

    @torch.no_grad()
    def at_nodes(self, volume: Volume, nodes: Array) -> Array:
        """Its values, in voxels, at flat indices of a grid."""
        points = volume.origin + np.stack(np.unravel_index(nodes, volume.values.shape), -1) * volume.voxel
        parts = torch.from_numpy(points.astype(np.float32)).split(_NODES_AT_ONCE)
        return torch.cat([self(part) for part in parts]).numpy() / np.float32(volume.voxel)


class SketchFit:
    """Lays the spheres into the reconstructed shape, so that the residual starts small."""

    def __init__(self, sketch: Sketch, volume: Volume, steps: int, seed: int) -> None:
        self._sketch, self._steps, rng = sketch, steps, np.random.default_rng(seed)
        near = np.argwhere(np.abs(volume.values) < 4)
        self._points = (volume.origin + near * volume.voxel).astype(np.float32)
        self._distances = volume.values[tuple(near.T)] * np.float32(volume.voxel)
        inside = volume.origin + rng.choice(np.argwhere(volume.values < 0), 4000) * volume.voxel
        starts = inside[:SPHERES] + rng.normal(0, 1e-4, (SPHERES, 3))
        sketch.centres.data[:] = torch.from_numpy(kmeans2(inside, starts, minit="matrix")[0])
        self._adam = Adam([([sketch.centres, sketch.radii], 0.004), ([sketch.transforms], 0.02)])
        self.state, self.restore = self._adam.state, self._adam.restore

    def step(self, index: int, rng: np.random.Generator) -> float:
        rows = rng.integers(len(self._points), size=_POINTS)
        loss = (
            (self._sketch(torch.from_numpy(self._points[rows])) - torch.from_numpy(self._distances[rows])).abs().mean()
        )
        loss.backward()
        self._adam.step(cosine_decay(index / self._steps))
        return loss.item()
