"""The NRTF paper's fit (eq. 5 to 7): a diffuse texture, one rough conductor and a coarse map, all path traced."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from relit.bundle.capture import Photo
from relit.capture.pixels import Rig, collect_pixels
from relit.core.arrays import Array, normalized
from relit.core.mesh import Asset, Mesh
from relit.core.settings import MaterialSettings
from relit.fit.camera.photometry import Photometry
from relit.fit.camera.response import Response
from relit.fit.light.groups import LightGroups, known_emitters
from relit.fit.loop import Phase, Trainer, cosine_decay
from relit.fit.losses import table
from relit.fit.losses.objective import minimise
from relit.fit.losses.paper import PaperStep
from relit.fit.material.traced import path_traced
from relit.geometry.texels import rasterize_atlas
from relit.kernels.adam import Adam
from relit.shading.bsdf import MIN_ROUGHNESS
from relit.tracing.differentiable import DifferentiableTracer, LitRays

_MAP_HEIGHT = 16
_COARSER = 8  # a second texture, this much coarser, lets a few thousand pixels move all the texels


class PaperFit:
    """It leaves the same results as `MaterialFit`, with a linear camera and no table."""

    table = None

    def __init__(self, photos: Sequence[Photo], mesh: Mesh, size: int, settings: MaterialSettings, seed: int) -> None:
        self.groups, self.photometry = (
            LightGroups.of(photos),
            Photometry(photos, Response(photos)).requires_grad_(False),
        )
        self._settings, self._emitters = settings, known_emitters(photos, per_lamp=5)
        self._pixels, self._rig = collect_pixels(photos, "object", seed), Rig([photo.camera for photo in photos])
        self._brightness = max(float(self._pixels.rgba[::16, :3].mean(dtype=float)), 1e-4)
        atlas, self._textures = rasterize_atlas(mesh, size), np.zeros((size, size, 9), np.float32)
        self._textures[..., 6:] = atlas.texture(normalized(atlas.interpolate(mesh, mesh.normals)))
        self._tracer = DifferentiableTracer(Asset.packed(mesh, self._textures), settings.bounces)
        self._fine, self._coarse = (nn.Parameter(torch.zeros(1, 3, side, side)) for side in (size, size // _COARSER))
        self._conductor = nn.Parameter(torch.tensor([0.0, -3.0]))  # its roughness and its share, before a sigmoid
        self._log_maps = nn.Parameter(torch.zeros(max(len(self.groups.names), 1), 3, _MAP_HEIGHT, 2 * _MAP_HEIGHT))
        self._adam = Adam([([self._fine], 0.05), ([self._coarse, self._log_maps], 0.08), ([self._conductor], 0.03)])

    def radiance(self) -> Tensor:
        return 2 * self._brightness * self._log_maps.exp()

    def run(self, trainer: Trainer) -> None:
        phase = Phase(self._step, self._adam.state, self._adam.restore)
        trainer.run("traced material", phase, self._settings.traced_steps)

    @torch.no_grad()
    def textures(self, size: int, seed: int) -> Array:
        self._textures[..., :3], self._textures[..., 3:6] = self._color().permute(1, 2, 0), self._microfacet()
        return self._textures

    def _color(self) -> Tensor:
        spread = nn.functional.interpolate(self._coarse, self._fine.shape[2:], mode="bilinear")
        return (spread + self._fine)[0].sigmoid()

    def _microfacet(self) -> Tensor:
        """The conductor's share is the reflectance of our BSDF's glossy layer, which is 0.08 times `specular`."""
        roughness, share = self._conductor.sigmoid()
        return torch.stack([roughness.clamp(min=MIN_ROUGHNESS), 0 * share, share / 0.08])

    def _step(self, index: int, rng: np.random.Generator) -> dict[str, float]:
        pixels = self._pixels.draw(self._settings.pixels, rng)
        photo, groups = pixels.photo, self.groups
        lamps = None if self._emitters is None else self._emitters[photo].one_each(len(photo), rng).rows[:, 0]
        light = groups.of_photo[photo], groups.map_from_world[photo], groups.present[photo], lamps
        color, maps = self._color(), self.radiance()
        inputs = color.permute(1, 2, 0), self._microfacet().expand(*color.shape[1:], 3), maps.permute(0, 2, 3, 1)
        origins, directions = self._rig.rays(pixels)
        rays = LitRays(origins, directions, *light)
        radiance = path_traced(self._tracer, rays, int(rng.integers(1 << 30)), *inputs)
        predicted, wanted = self.photometry.pair(radiance, photo, pixels.rgba[:, :3])
        step = PaperStep((predicted - wanted) / self._brightness, maps / self._brightness, color)
        losses = minimise(table.PAPER, step, 0)
        self._adam.step(cosine_decay(index / self._settings.traced_steps))
        return losses
