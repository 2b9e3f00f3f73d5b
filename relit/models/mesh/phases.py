"""The paper's two phases of training, for any transfer field (eq. 8 to 11)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch
from torch import Tensor, nn

from relit.bundle.capture import Photo
from relit.capture.pixels import Rig, collect_pixels
from relit.core import envmap
from relit.core.arrays import Array, dot
from relit.core.lights import EnvironmentLight
from relit.core.settings import TrainSettings
from relit.fit.camera.photometry import Photometry, robust
from relit.fit.camera.response import Response
from relit.fit.light.groups import LightGroups
from relit.fit.light.table import Table
from relit.fit.loop import Trainer, cosine_decay
from relit.geometry.surface import Scene, SurfacePoints
from relit.kernels.adam import Adam
from relit.models.mesh.olat import OlatSamples

_GAIN_MAP_HEIGHT = 16  # the paper's maps are 32 x 16


@dataclass(frozen=True, eq=False)
class TrainingInputs:
    scene: Scene
    olat: OlatSamples
    photos: Sequence[Photo]  # with their refined poses
    gains: Array  # (P, 3)
    lights: dict[str, EnvironmentLight]  # in the order of LightGroups
    response: Response | None = None
    table: Table | None = None


@dataclass(frozen=True, eq=False)
class PhotoPoints:
    """Pixels of the photos, sorted by photo."""

    photo: Array
    color: Array
    surface: SurfacePoints
    pixel_widths: Array

    @classmethod
    def of(cls, inputs: TrainingInputs, count: int, seed: int) -> "PhotoPoints":
        rig, pixels = Rig([photo.camera for photo in inputs.photos]), collect_pixels(inputs.photos, "object", seed)
        pixels = pixels.about(count, np.random.default_rng(seed))
        origins, directions = rig.rays(pixels)
        hits = inputs.scene.caster.intersect(origins, directions)
        rows = np.flatnonzero(hits.found & (dot(inputs.scene.face_normals[hits.face], directions) < -0.1))
        widths = np.full((len(rows), 1), rig.pixel_width, np.float32)
        color = pixels.rgba[rows, :3].astype(np.float32)
        return cls(pixels.photo[rows], color, inputs.scene.surface(hits[rows], -directions[rows]), widths)


class LightCorrection(nn.Module):
    """A coarse map of gains on each recovered light."""

    def __init__(self, groups: int) -> None:
        super().__init__()
        self.log_gain = nn.Parameter(torch.zeros(max(groups, 1) * 2 * _GAIN_MAP_HEIGHT**2, 3))

    def texels(self, group: Array, directions: Array) -> Tensor:
        """Rows of `log_gain` for directions in the maps' own axes."""
        u, v = envmap.uv_from_direction(directions)
        row, column = (v * _GAIN_MAP_HEIGHT).astype(int), (u * 2 * _GAIN_MAP_HEIGHT).astype(int)
        place = row.clip(0, _GAIN_MAP_HEIGHT - 1) * 2 * _GAIN_MAP_HEIGHT + column % (2 * _GAIN_MAP_HEIGHT)
        return torch.from_numpy(group * 2 * _GAIN_MAP_HEIGHT**2 + place)

    def forward(self, texels: Tensor) -> Tensor:
        return self.log_gain.exp().index_select(0, texels.ravel()).view(*texels.shape, 3)

    def applied(self, lights: dict[str, EnvironmentLight]) -> dict[str, EnvironmentLight]:
        gains = self.log_gain.detach().exp().view(-1, _GAIN_MAP_HEIGHT, 2 * _GAIN_MAP_HEIGHT, 3).numpy()[: len(lights)]
        return {
            name: EnvironmentLight(light.radiance * envmap.resample(gain, len(light.radiance)))
            for (name, light), gain in zip(lights.items(), gains, strict=True)
        }


class Learner(Protocol):
    """A transfer field with its training data made ready."""

    photo_batch: int

    def groups(self) -> list[tuple[list[Tensor], float]]: ...

    def olat_loss(self, index: int, rng: np.random.Generator, with_photos: bool) -> Tensor: ...

    def meet_photos(self, points: PhotoPoints, groups: LightGroups, correction: LightCorrection) -> None:
        """Called once, before `photo_radiance`."""

    def photo_radiance(self, rows: Array) -> Tensor: ...


def relative_loss(predicted: Tensor, wanted: Tensor, floor: float) -> Tensor:
    """Eq. 8. Dividing by the prediction, not by the noisy sample, keeps the mean unbiased."""
    return ((predicted - wanted) / (predicted.detach().abs() + floor)).square().mean()


class _OlatPhase:
    def __init__(self, learner: Learner, steps: int) -> None:
        self._learner, self._steps, self._adam = learner, steps, Adam(learner.groups())
        self.state, self.restore = self._adam.state, self._adam.restore

    def step(self, index: int, rng: np.random.Generator) -> float:
        loss = self._learner.olat_loss(index, rng, with_photos=False)
        loss.backward()
        self._adam.step(cosine_decay(index / self._steps, floor=0.02))
        return loss.item()


class _PhotoPhase:
    def __init__(self, learner: Learner, inputs: TrainingInputs, settings: TrainSettings, seed: int) -> None:
        self._learner, self._settings = learner, settings
        self._points = PhotoPoints.of(
            inputs, min(settings.photo_steps * learner.photo_batch // 2 + 1000, 1_200_000), seed
        )
        self._photometry = Photometry(inputs.photos, inputs.response).requires_grad_(False)
        self._photometry.set_gains(inputs.gains)
        self.correction = LightCorrection(len(inputs.lights))
        learner.meet_photos(self._points, LightGroups.of(inputs.photos), self.correction)
        self._adam = Adam([*learner.groups(), (self.correction.parameters(), 0.005)])
        self.state, self.restore = self._adam.state, self._adam.restore

    def step(self, index: int, rng: np.random.Generator) -> float:
        points, settings = self._points, self._settings
        rows = np.sort(rng.integers(len(points.photo), size=self._learner.photo_batch))
        error = self._photometry.error(
            self._learner.photo_radiance(rows), points.photo[rows], points.color[rows], points.surface.views[rows]
        )
        drift = (self.correction.log_gain.exp() - 1).square().mean()  # eq. 11, relative to each texel's light
        loss = 10 * robust(error, 0.1).mean() + settings.light_weight * drift
        if settings.olat_weight:
            loss = loss + settings.olat_weight * self._learner.olat_loss(index, rng, with_photos=True)
        loss.backward()
        self._adam.step(cosine_decay(index / settings.photo_steps, floor=0.02, warm_up=0.1))
        return loss.item()


def train_phases(
    learner: Learner, inputs: TrainingInputs, settings: TrainSettings, olat_steps: int, trainer: Trainer
) -> dict[str, EnvironmentLight]:
    """Returns the refined lights."""
    trainer.run("OLAT transfer", _OlatPhase(learner, olat_steps), olat_steps)
    if not settings.photo_steps:
        return inputs.lights
    phase = _PhotoPhase(learner, inputs, settings, trainer.seed)
    trainer.run("photo transfer", phase, settings.photo_steps)
    return phase.correction.applied(inputs.lights)
