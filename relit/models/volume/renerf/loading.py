"""Opening and rendering the `renerf` model (section 3.4)."""

from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import torch

from relit.bundle.assets import load_checked
from relit.core.arrays import Array
from relit.core.cameras import Camera
from relit.core.lights import KnownLight, lamps_in, maps_in
from relit.core.progress import warn
from relit.io.files import read_arrays, read_json
from relit.models.protocol import TraceOptions
from relit.models.volume.frame import VolumeFrame
from relit.models.volume.linear import LinearShader, cell_count
from relit.models.volume.renerf.fused import reflected, reflected_plain
from relit.models.volume.renerf.lamps import as_learned
from relit.models.volume.renerf.network import TransportNetwork, optical_depth
from relit.models.volume.shape import CHOICES_FILE, DensityModel
from relit.shading.emitters import Emitters

LAMPS_FILE = "lamps.safetensors"
LEAST_WEIGHT = 0.04  # of a sample that is shaded
_LAMP_POINTS = 6


class RenerfModel(DensityModel):
    def __init__(self, folder: Path) -> None:
        choices = read_json(folder / CHOICES_FILE, dict) if (folder / CHOICES_FILE).exists() else {}
        self.network = TransportNetwork(choices.get("published") is True)
        self.reflected = partial(reflected_plain if self.network.published else reflected, self.network)
        super().__init__(folder, self.network)
        count = read_arrays(folder / LAMPS_FILE).get("gains", np.zeros(0)).size
        self.lamps = load_checked(folder / LAMPS_FILE, {"places": (count, 3), "gains": (count,), "near": (1,)})
        if not self.lamps["near"][0]:
            warn("This `renerf` was trained with train.near_lamps=false, so it treats every lamp as distant.")

    def prepare(self, camera: Camera, samples: int | None = None) -> "RenerfView":
        """`samples` is the number of directions that stand for a map, besides its suns."""
        return RenerfView(self, VolumeFrame(self.field, camera, LEAST_WEIGHT), cell_count(samples))


class RenerfView:
    def __init__(self, model: RenerfModel, frame: VolumeFrame, cells: int) -> None:
        self._model, self._frame = model, frame
        self._features = model.network.features(frame.samples.points, frame.samples.normals)
        self._shader = LinearShader(len(frame), 2, self._at_samples, _LAMP_POINTS, cells, self._at_mean)

    @cached_property
    def _mean_features(self) -> torch.Tensor:
        return self._frame.samples.blend(self._features)

    def _at_samples(self, rows: slice, emitters: Emitters) -> Array:
        frame = self._frame
        emitters = emitters if self._model.lamps["near"][0] else emitters.as_distant()
        depth = optical_depth(self._model.field.volume, frame.points[rows], frame.normals[rows], emitters)
        chosen, samples = frame.samples.of_rays(rows)
        arrivals, views = emitters.arriving(samples.points.numpy()), frame.views[rows][samples.ray]
        inputs = self._features[chosen], samples.normals, views
        radiance = self._model.reflected(*inputs, arrivals, depth[samples.ray.numpy()])
        return samples.blend(torch.from_numpy(radiance).flatten(1)).view(*depth.shape, 2, 3).numpy()

    def _at_mean(self, rows: slice, emitters: Emitters) -> Array:
        frame = self._frame
        arrivals = emitters.arriving(frame.points[rows].numpy())
        depth = optical_depth(self._model.field.volume, frame.points[rows], frame.normals[rows], emitters)
        inputs = self._mean_features[rows], frame.normals[rows], frame.views[rows]
        return self._model.reflected(*inputs, arrivals, depth)

    def _radiance(self, lights: Sequence[KnownLight]) -> Array:
        places, gains = self._model.lamps["places"], self._model.lamps["gains"]
        return self._shader([*(as_learned(lamp, places, gains) for lamp in lamps_in(lights)), *maps_in(lights)])

    def shade(self, lights: Sequence[KnownLight]) -> Array:
        return self._frame.resolve(self._radiance(lights).sum(1))

    def render_pass(self, name: str, lights: Sequence[KnownLight]) -> Array:
        if name in ("diffuse", "specular"):
            return self._frame.resolve(self._radiance(lights)[:, int(name == "specular")])
        return self._frame.shape_pass(name)


def load(root: Path, folder: Path, options: TraceOptions) -> RenerfModel:
    return RenerfModel(folder)
