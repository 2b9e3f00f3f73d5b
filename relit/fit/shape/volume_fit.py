"""Fitting the distance field to photos and masks, from a coarse grid to a fine one."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from relit.bundle.capture import Photo
from relit.capture.pixels import Rig, collect_pixels
from relit.core.arrays import Array
from relit.core.settings import GeometrySettings
from relit.fit.camera.alignment import CameraAlignment
from relit.fit.camera.photometry import Photometry, perceptual
from relit.fit.light.groups import LampBatches, LightGroups, known_emitters
from relit.fit.loop import Trainer, cosine_decay
from relit.fit.losses import table
from relit.fit.losses.objective import minimise
from relit.fit.losses.shape import ShapeStep
from relit.fit.shape.appearance import Appearance, concavity
from relit.fit.shape.fusion import carved
from relit.fit.shape.matching import can_match
from relit.fit.shape.ray_pool import RayPool
from relit.fit.shape.refinement import align_cameras
from relit.fit.shape.schedules import TEXTURED, schedule_for
from relit.fit.shape.stereo import DepthMap, matched_share, searched
from relit.geometry.compositing import Blend, composite
from relit.geometry.meshing import even_mesh
from relit.geometry.sdf import DistanceField
from relit.geometry.sdf_kernels import REACH
from relit.geometry.volume import Volume
from relit.kernels.adam import Adam
from relit.kernels.batches import batch_count, in_batches
from relit.kernels.resident import placed, step_device

_SETTLED_FROM = 2  # the first grid on which the surface stays near where it starts
_SOFTNESS = (0.3, 0.25)  # of the surface in voxels, on the first grid at the start and on the last at the end
_FEWEST_CELLS = 24
_FEWEST_PIXELS = 1.7  # across a voxel
_BAND_STEPS = 20
_FILLET_REACH, _FILLET_STRIDE = 3.0, 2  # voxels; rays
_AMPLE_BATCHES = 10  # beyond these in a step, they grow more slowly than the surface


class ShapeFit:
    def __init__(
        self,
        photos: Sequence[Photo],
        hull: Volume,
        depths: Sequence[DepthMap],
        points: Array,
        settings: GeometrySettings,
        trainer: Trainer,
    ) -> None:
        torch.manual_seed(trainer.seed)
        self._photos, self._settings, self.alignment = photos, settings, CameraAlignment(photos)
        self._rig = Rig([photo.camera for photo in photos])
        pixels = collect_pixels(photos, "everywhere", trainer.seed)
        self._pool = RayPool.of(pixels, self._rig, dict(zip(searched(photos), depths, strict=True)))
        self._matched = matched_share(depths)  # few matches, as on polish, must not weigh as much as many
        self.schedule, extent = schedule_for(self._matched), float(np.ptp(hull.bounds(), axis=0).max())
        factors = np.array([grid.voxel for grid in self.schedule])
        finest = max(factors[-1] * extent / settings.resolution, _FEWEST_PIXELS * self._rig.pixel_width)
        self._voxels = np.minimum(finest * factors / factors[-1], max(extent / _FEWEST_CELLS, finest)).tolist()
        self._aligns = self.schedule is TEXTURED and settings.matching_steps > 0 and can_match(photos)
        self._firsts = np.rint(np.cumsum([0, *(grid.steps for grid in self.schedule)]) * settings.steps)
        self._emitters = known_emitters(photos, per_lamp=3, per_map=24)
        self._device = step_device(known_lamps=self._emitters is not None)
        self.field = DistanceField(carved(hull.resampled(self._voxels[0]), depths), self._device)
        points = np.concatenate([points, *(depth.points()[0] for depth in depths)])
        (self._points,) = placed(self._device, points[hull.sample(points)[:, 0] < 1].astype(np.float32))
        cells = round(2 / max(finest / 2, self._rig.pixel_width))
        self._appearance = Appearance(cells, LightGroups.of(photos), self._emitters)
        self._photometry = Photometry(photos).to(self._device)
        cameras = ([self._photometry.log_gain], 0.003), (self._photometry.unevenness.parameters(), 0.01)
        self._adam = Adam([*self._appearance.groups(), *cameras])
        self._texture_adam = Adam([(self._appearance.textures.parameters(), 1.0)], "textures")

    def begin(self, level: int) -> int:
        """Move to a grid. Returns its number of steps."""
        self._level, self._steps = level, range(*self._firsts[level : level + 2].astype(int))
        self._appearance.active_textures = self.schedule[level].textures
        self._appearance.occlusion = self.schedule[level].occlusion
        volume = self.field.on_host()
        if level:
            volume = volume.without_debris()
            if level >= _SETTLED_FROM and self._aligns:
                size = max(volume.voxel / 2, 1.5 * self._rig.pixel_width)
                align_cameras(even_mesh(volume), self._photos, self.alignment, size)
                self._rig = Rig(self.alignment.cameras())
            volume = volume.resampled(self._voxels[level])
            self.field = DistanceField(volume, self._device)
        if level == _SETTLED_FROM:
            self._pool = self._pool.aimed_at(volume, self._rig)
        self._rays = self._pool.on_device(self._rig, self._device)
        self._lamp_batches = LampBatches(self._pool.pixels.photo, self._emitters)
        wanted = (np.abs(volume.values) < 0.5).sum() / self.schedule[level].nodes_a_batch
        batches = max(1, round(min(wanted, np.sqrt(_AMPLE_BATCHES * wanted))))
        self._step_rays, self._batches = batches * self._settings.rays, batch_count(batches)
        return len(self._steps)

    def step(self, index: int, rng: np.random.Generator) -> dict[str, float]:
        progress, grid = self._steps[index] / self._firsts[-1], self.schedule[self._level]
        first, last = _SOFTNESS[0] * self._voxels[0], _SOFTNESS[1] * self._voxels[-1]
        width = min(first * (last / first) ** progress / self.field.volume.voxel, _SOFTNESS[0])
        priors = table.EIKONAL, grid.bending * self._settings.smoothness
        if index % _BAND_STEPS == 0:
            self.field.find_band(REACH * width + 1.6)
            self._logged_priors = self.field.priors(*priors)

        def descend(rows: Array, rng: np.random.Generator) -> dict[str, float]:
            return minimise(table.SHAPE, self._render(rows, width, rng), progress, 1 / self._batches)

        drawn = self._lamp_batches.draw(self._step_rays, 8, rng, self._steps[index])
        learned = self.field.handle, *self._adam.parameters(), *self._texture_adam.parameters()
        losses = Counter[str]()
        for terms in in_batches(descend, np.array_split(drawn, self._batches), learned, rng):
            losses.update(terms)
        self._adam.step(cosine_decay(progress, floor=0.3))
        self._texture_adam.step(grid.texture_rate * cosine_decay(progress, floor=0.3))
        self._appearance.fade(table.FINE_TEXTURE_DECAY)
        rate = grid.rate * cosine_decay(index / len(self._steps), grid.last_rate, warm_up=0.1)
        self.field.update(rate, *priors)
        return dict(losses) | self._logged_priors

    def _render(self, rows: Array, width: float, rng: np.random.Generator) -> ShapeStep:
        rays, voxel = self._rays(rows), self.field.volume.voxel
        (jitter,), mask = placed(self._device, rng.random(len(rows), np.float32)), rays.rgba[:, 3].contiguous()
        blend = composite(self.field, rays[:2], width, jitter, self._appearance.log_texture, rays.clear / voxel)
        uneven, color = self._photometry.unevenness(rays.photo, rays.place), rays.rgba[:, :3].contiguous()
        radiance = self._appearance(self.field, blend, rays.directions, rays.photo, rng)
        error = self._photometry.error(radiance, rays.photo, color / mask.clamp(min=0.5)[:, None], None, uneven)
        error = error * (0.45 / perceptual(color).mean(-1, keepdim=True).clamp(min=0.2))
        gaps = ((blend.points - rays.origins) * rays.directions).sum(-1) - rays.lengths
        gaps, at_points, grid = gaps * ((rays.lengths > 0) & (blend.opacity > 0.5)), None, self.schedule[self._level]
        if len(self._points):
            chosen = np.sort(rng.integers(len(self._points), size=self._settings.rays // self._batches + 1))
            at_points = self.field.sample(self.field.to_grid(self._points[torch.from_numpy(chosen).to(self._device)]))
        stereo, fillets = (gaps / voxel, at_points, self._matched), self._fillets(blend, grid.erosion, rng)
        return ShapeStep(error, blend.opacity, mask, *stereo, self._photometry, uneven, grid.ceiling, fillets)

    def _fillets(self, blend: Blend, share: float, rng: np.random.Generator) -> tuple[Tensor, Tensor] | None:
        if not share:
            return None
        points, normals, opacity = (part.detach()[::_FILLET_STRIDE] for part in blend[1:])
        with torch.no_grad():
            slopes = concavity(self.field, points, torch.nn.functional.normalize(normals + 1e-6), _FILLET_REACH, rng)
        distances = self.field.sample(self.field.to_grid(points))[:, 0]
        return share * slopes * (opacity[:, None] > 0.9), distances

    def state(self) -> dict[str, Array]:
        return self._adam.state() | self._texture_adam.state() | self.field.state()

    def restore(self, state: dict[str, Array]) -> None:
        self._adam.restore(state)
        self._texture_adam.restore(state)
        self.field = DistanceField.from_state(state, self._device)


def fit_volume(
    photos: Sequence[Photo],
    hull: Volume,
    depths: Sequence[DepthMap],
    points: Array,
    settings: GeometrySettings,
    trainer: Trainer,
) -> tuple[Volume, CameraAlignment]:
    fit = ShapeFit(photos, hull, depths, points, settings, trainer)
    for level in range(len(fit.schedule)):
        trainer.run(f"shape {level + 1} of {len(fit.schedule)}", fit, fit.begin(level), _BAND_STEPS)
    return fit.field.on_host().without_debris(), fit.alignment
