"""Fitting the distance field to photos and masks, from a coarse grid to a fine one."""

from collections.abc import Sequence

import numpy as np
import torch

from relit.bundle.capture import Photo
from relit.capture.pixels import Rig, collect_pixels
from relit.core.arrays import Array
from relit.core.settings import GeometrySettings
from relit.fit.camera.photometry import Photometry, perceptual
from relit.fit.light.groups import LampBatches, LightGroups, known_emitters
from relit.fit.loop import Trainer, cosine_decay
from relit.fit.losses import table
from relit.fit.losses.objective import minimise
from relit.fit.losses.shape import ShapeStep
from relit.fit.shape.appearance import Appearance
from relit.fit.shape.fusion import carved
from relit.fit.shape.stereo import DepthMap
from relit.geometry.hull import visual_hull
from relit.geometry.sdf import DistanceField
from relit.geometry.sdf_kernels import REACH
from relit.geometry.volume import Volume
from relit.geometry.volume_rendering import sample_rays
from relit.kernels.adam import Adam

_LEVELS = (4.0, 2.6, 1.6, 1.0)  # each grid's voxel against the finest; each gets an equal share of the steps
_SOFTNESS = (0.3, 0.25)  # of the surface in voxels, on the first grid at the start and on the last at the end
_FEWEST_CELLS = 24
_BAND_STEPS = 20


class ShapeFit:
    def __init__(
        self,
        photos: Sequence[Photo],
        depths: Sequence[DepthMap],
        points: Array,
        settings: GeometrySettings,
        seed: int,
        device: str,
    ) -> None:
        torch.manual_seed(seed)
        self._settings = settings
        self._rig = Rig([photo.camera for photo in photos])
        self._pixels = collect_pixels(photos, "everywhere", seed)
        distance, origin, spacing = visual_hull(photos)
        hull = Volume(distance / np.float32(spacing), origin, spacing)
        self._extent = float(np.ptp(hull.bounds(), axis=0).max())
        self._finest_voxel = max(self._extent / settings.resolution, 1.1 * self._rig.pixel_width)
        self._level, self.field = 0, DistanceField(carved(hull.resampled(self._voxel(0)), depths))
        points = np.concatenate([points, *(depth.points()[0] for depth in depths)])
        self._points = points[hull.sample(points)[:, 0] < 1]
        # Few matches, as on polish, must not weigh as much as many.
        self._matched = min(1, len(self._points) / sum(0.25 * depth.depth.size for depth in depths))
        lights = LightGroups.of(photos), known_emitters(photos, per_lamp=3, per_map=24)
        self._batches = LampBatches(self._pixels.photo, lights[1])
        self._appearance = Appearance(round(2 / max(self._finest_voxel / 2, self._rig.pixel_width)), *lights, device)
        self._photometry = Photometry(photos)
        self._adam = Adam([*self._appearance.groups(), (self._photometry.parameters(), 0.003)])

    def _voxel(self, level: int) -> float:
        return min(self._finest_voxel * _LEVELS[level], max(self._extent / _FEWEST_CELLS, self._finest_voxel))

    def step(self, index: int, rng: np.random.Generator) -> dict[str, float]:
        progress = index / self._settings.steps
        level, within = divmod(index * len(_LEVELS), self._settings.steps)
        if level != self._level:
            volume = self.field.volume.without_debris().resampled(self._voxel(level))
            self._level, self.field = level, DistanceField(volume)
        self._appearance.texture.active_levels = 3 + level
        first, last = _SOFTNESS[0] * self._voxel(0), _SOFTNESS[1] * self._finest_voxel
        width = first * (last / first) ** progress / self.field.volume.voxel
        if not self.field.has_band or index % _BAND_STEPS == 0:
            self.field.find_band(REACH * width + 1.8)
        losses = minimise(table.SHAPE, self._render(width, rng), progress)
        self._adam.step(cosine_decay(progress, floor=0.15))
        floor = 0.3 if level < len(_LEVELS) - 1 else 0.05
        rate = 0.25 * 0.5**level * cosine_decay(within / self._settings.steps, floor, warm_up=0.1)
        self.field.update(rate, table.EIKONAL, table.BENDING[level] * self._settings.smoothness)
        return losses

    def _render(self, width: float, rng: np.random.Generator) -> ShapeStep:
        pixels = self._pixels[self._batches.draw(self._settings.rays, 8, rng)]
        origins, directions = self._rig.rays(pixels)
        samples = sample_rays(self.field, origins, directions, width, rng.random(len(pixels), np.float32))
        photo = torch.from_numpy(pixels.photo).long()
        radiance = self._appearance(self.field, samples, torch.from_numpy(directions), photo)
        rgba = pixels.rgba.astype(np.float32)
        mask = torch.from_numpy(rgba[:, 3])
        error = self._photometry.error(radiance, pixels.photo, rgba[:, :3] / np.maximum(rgba[:, 3:], 0.5))
        error = error * 0.45 / perceptual(torch.from_numpy(rgba[:, :3])).mean(-1, keepdim=True).clamp(min=0.2)
        if not len(self._points):
            return ShapeStep(error, samples.opacity, mask, None, 0, self._photometry)
        rows = np.sort(rng.integers(len(self._points), size=self._settings.rays))
        at_points = self.field.sample(self.field.volume.to_grid(self._points.take(rows, 0)))
        return ShapeStep(error, samples.opacity, mask, at_points, self._matched, self._photometry)

    def state(self) -> dict[str, Array]:
        return self._adam.state() | self.field.state() | {"level": np.array([self._level])}

    def restore(self, state: dict[str, Array]) -> None:
        self._adam.restore(state)
        self._level, self.field = int(state["level"][0]), DistanceField.from_state(state)


def fit_volume(
    photos: Sequence[Photo], depths: Sequence[DepthMap], points: Array, settings: GeometrySettings, trainer: Trainer
) -> Volume:
    fit = ShapeFit(photos, depths, points, settings, trainer.seed, trainer.device)
    trainer.run("shape", fit, settings.steps)
    return fit.field.volume.without_debris()
