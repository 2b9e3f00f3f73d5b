"""Refining the shape under the fitted material and light."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from relit.bundle.capture import Photo
from relit.capture.pixels import Rig, collect_pixels
from relit.core.arrays import Array, normalized
from relit.core.mesh import Mesh
from relit.fit.photometry import robust
from relit.geometry.meshing import onto_surface
from relit.geometry.sdf import DistanceField
from relit.geometry.volume import Volume
from relit.geometry.volume_rendering import sample_rays

_SOFTNESS = 0.25  # voxels
_OUTLINE_RAYS = 1024


class RefinedShape:
    """The reconstruction's distance field, trained on. The mesh and its atlas stay, and follow the field's surface."""

    def __init__(self, volume: Volume, photos: Sequence[Photo], seed: int) -> None:
        self.field = DistanceField(volume)
        self._outline = collect_pixels(photos, "outline", seed)

    def follow(self, mesh: Mesh) -> Mesh:
        volume = self.field.volume
        self.field.find_band(2.5)
        vertices = onto_surface(volume, onto_surface(volume, mesh.vertices))
        return replace(mesh, vertices=vertices, normals=normalized(volume.sample(vertices)[:, 1:]))

    def surface(self, points: Array) -> tuple[Tensor, Tensor]:
        """How far (N, 1) the points lie outside the surface, in world units, and its normals there."""
        sampled = self.field.sample(self.field.volume.to_grid(points))
        inverse_length = (sampled[:, 1:].square().sum(-1, keepdim=True) + 0.01).rsqrt()
        return (sampled[:, :1] * inverse_length.detach()).clamp(-1, 1) * self.field.volume.voxel, sampled[
            :, 1:
        ] * inverse_length

    def outline_loss(self, rig: Rig, rng: np.random.Generator) -> Tensor:
        if not len(self._outline):
            return torch.zeros(())
        pixels = self._outline.draw(_OUTLINE_RAYS, rng)
        opacity = sample_rays(self.field, *rig.rays(pixels), _SOFTNESS, rng.random(len(pixels), np.float32)).opacity
        return 0.02 * robust(opacity - torch.from_numpy(pixels.rgba[:, 3]), 0.3).mean()

    def update(self, rate_scale: float) -> None:
        self.field.update(0.01 * rate_scale, eikonal=0.003, bending=0.008)
