"""Opening and rendering the `nerv` model."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import torch
from scipy import sparse

from relit.core.arrays import Array
from relit.core.cameras import Camera
from relit.core.lights import KnownLight
from relit.core.progress import warn
from relit.io.files import read_json
from relit.models.protocol import TraceOptions
from relit.models.volume.frame import VolumeFrame
from relit.models.volume.linear import LinearShader, cell_count
from relit.models.volume.nerv.network import NervNetwork
from relit.models.volume.nerv.shading import ShadingPoints, bounce_hits, bounce_points, direct_light
from relit.models.volume.shape import CHOICES_FILE, DensityModel
from relit.shading.emitters import Emitters
from relit.shading.sampling import plastic_sequence

LEAST_WEIGHT = 0.02
_LAMP_POINTS, _BOUNCE_RAYS, _POINTS_AT_ONCE = 12, 32, 1024
_SHARED_CELL = 0.03  # bounce rays that end in one cell of this side share their shading


class NervModel(DensityModel):
    def __init__(self, folder: Path, bounces: int | None) -> None:
        self.network = NervNetwork()
        super().__init__(folder, self.network)
        if bounces is not None and bounces > 1:
            warn("`nerv` has one bounce of light at most.")
        self.bouncing = read_json(folder / CHOICES_FILE) != {"bounce": False} if bounces is None else bounces > 0

    def prepare(self, camera: Camera, samples: int | None = None) -> "NervView":
        """`samples` is the number of directions that stand for a map, besides its suns."""
        return NervView(self, VolumeFrame(self.field, camera, LEAST_WEIGHT), cell_count(samples))


class NervView:
    def __init__(self, model: NervModel, frame: VolumeFrame, cells: int) -> None:
        self._model, self._frame, self._cells = model, frame, cells
        reflectance = frame.samples.blend(model.network.reflectance(frame.samples.points))
        self._at = ShadingPoints(frame.points.numpy(), frame.normals, frame.views, reflectance)
        self._direct = self._shader(self._at, _LAMP_POINTS, cells)

    def _shader(self, at: ShadingPoints, per_lamp: int, cells: int) -> LinearShader:
        def respond(rows: slice, emitters: Emitters) -> Array:
            radiance, _ = direct_light(self._model.network, self._model.field.volume, at[rows], emitters)
            return radiance.numpy()[:, :, None]

        return LinearShader(len(at.points), 1, respond, per_lamp, cells)

    @cached_property
    def _bounce(self) -> tuple[sparse.csr_array, LinearShader]:
        """How much of each hit's light each pixel gets, and the hits' shader."""
        network, volume, at = self._model.network, self._model.field.volume, self._at
        shifts = plastic_sequence(len(at.points)).T.astype(np.float32)
        parts = [(np.zeros(0, int), np.zeros(0, "f"), np.zeros((0, 3), "f"))]
        for first in range(0, len(at.points), _POINTS_AT_ONCE):
            some = slice(first, first + _POINTS_AT_ONCE)
            rows, weights, hits = bounce_hits(network, volume, at[some], _BOUNCE_RAYS, shifts[:, some])
            parts.append((rows + first, weights, hits))
        rows, weights, hits = map(np.concatenate, zip(*parts, strict=True))
        cells = np.floor(hits / _SHARED_CELL).astype(np.int64) @ np.array([1 << 40, 1 << 20, 1])
        _, firsts, columns = np.unique(cells, return_index=True, return_inverse=True)
        matrix = sparse.csr_array((weights, (rows, columns)), (len(at.points), len(firsts)))
        return matrix, self._shader(bounce_points(network, volume, hits[firsts]), 3, max(self._cells // 3, 8))

    def _indirect(self, lights: Sequence[KnownLight]) -> Array:
        if not self._model.bouncing:
            return np.zeros_like(self._at.points)
        matrix, shader = self._bounce
        return self._at.reflectance[:, :3].numpy() * (matrix @ shader(lights)[:, 0])

    def _visibility(self, lights: Sequence[KnownLight]) -> Array:
        """(N, 1) the share of the light on each point's side that reaches it."""

        def respond(rows: slice, emitters: Emitters) -> Array:
            at, arrivals = self._at[rows], emitters.arriving(self._at.points[rows])
            seen = direct_light(self._model.network, self._model.field.volume, at, emitters)[1]
            facing = (torch.from_numpy(arrivals.directions) * at.normals[:, None]).sum(-1).relu()
            return (torch.stack([seen, torch.from_numpy(arrivals.irradiance)], 2) * facing[..., None, None]).numpy()

        shader = LinearShader(len(self._frame), 2, respond, _LAMP_POINTS, self._cells)
        seen, whole = shader(lights).sum(-1).T
        return (seen / np.maximum(whole, 1e-30))[:, None]

    def shade(self, lights: Sequence[KnownLight]) -> Array:
        return self._frame.resolve(self._direct(lights)[:, 0] + self._indirect(lights))

    def render_pass(self, name: str, lights: Sequence[KnownLight]) -> Array:
        passes = {
            "albedo": lambda: self._at.reflectance[:, :3].numpy(),
            "roughness": lambda: self._at.reflectance[:, 3:].numpy(),
            "visibility": lambda: self._visibility(lights),
            "direct": lambda: self._direct(lights)[:, 0],
            "indirect": lambda: self._indirect(lights),
        }
        return self._frame.resolve(passes[name]()) if name in passes else self._frame.shape_pass(name)


def load(root: Path, folder: Path, options: TraceOptions) -> NervModel:
    return NervModel(folder, options.bounces)
