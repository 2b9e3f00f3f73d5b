"""One-light-at-a-time samples: making, storing and reading them."""

from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from torch import Tensor

from relit.bundle.checkpoint import Checkpoints
from relit.core.arrays import Array, dot, normalized
from relit.core.cameras import Camera
from relit.core.mesh import Mesh, face_areas, interpolate
from relit.core.progress import track
from relit.core.settings import OlatSettings
from relit.geometry.coverage import count_views
from relit.geometry.surface import Scene, SurfacePoints
from relit.io.files import damaged, read_arrays, write_arrays
from relit.kernels.resident import placed, rows_of
from relit.models.mesh.cells import CELL_DIRECTIONS, CELLS
from relit.tracing.olat import OlatTracer
from relit.tracing.rays import SURFACE_OFFSET, Hits

LIGHTS = 16  # for each point
_POINTS_AT_ONCE = 100_000
_FILE = "samples.safetensors"


class OlatBatch(NamedTuple):
    described: Tensor
    cells: Tensor
    direct: Tensor
    indirect: Tensor

    def draw(self, count: int, rng: np.random.Generator) -> "OlatBatch":
        described, cells, direct, indirect = rows_of(self, np.sort(rng.integers(len(self.cells), size=count)))
        # A highlight met by one path is a firefly; capping it loses little energy and steadies the steps.
        return OlatBatch(described, cells.long(), direct.float(), indirect.float().clamp(max=1))


@dataclass(frozen=True, eq=False)
class OlatSamples:
    """Radiance that leaves each point along `view`, under unit irradiance from each of its lights."""

    face: Array  # (N,) int32
    weights: Array  # (N, 3) float16 barycentric
    view: Array  # (N, 3) float16
    cell: Array  # (N, LIGHTS) int16 rows of CELL_DIRECTIONS
    direct: Array  # (N, LIGHTS, 3) float16
    indirect: Array  # (N, LIGHTS, 3) float16

    def surface(self, scene: Scene) -> SurfacePoints:
        weights = self.weights.astype(np.float32)
        hits = Hits(self.face, weights / weights.sum(1, keepdims=True), np.zeros(0))
        return scene.surface(hits, normalized(self.view.astype(np.float32)))

    def on_device(self, described: Array, device: str) -> "OlatBatch":
        """All of them, with their rows of what a network reads."""
        return OlatBatch(*placed(device, described, self.cell, self.direct, self.indirect))

    def save(self, folder: Path) -> None:
        write_arrays(folder / _FILE, vars(self))

    @classmethod
    def load(cls, folder: Path, mesh: Mesh) -> "OlatSamples":
        arrays = read_arrays(folder / _FILE)
        count = arrays["face"].size if "face" in arrays else 0
        shapes = (count,), (count, 3), (count, 3), (count, LIGHTS), (count, LIGHTS, 3), (count, LIGHTS, 3)
        wanted = {field.name: shape for field, shape in zip(fields(cls), shapes, strict=True)}
        if not count or {name: array.shape for name, array in arrays.items()} != wanted:
            raise damaged(folder / _FILE, "its arrays have the wrong shapes")
        for name, limit in (("face", len(mesh.faces)), ("cell", CELLS)):
            if arrays[name].dtype.kind != "i" or arrays[name].min() < 0 or arrays[name].max() >= limit:
                raise damaged(folder / _FILE, "it does not fit the mesh")
        return cls(**arrays)


def face_importance(scene: Scene, cameras: list[Camera]) -> Array:
    """Sides that no photo saw are seldom looked at, and get fewer samples."""
    mesh = scene.asset.mesh
    return np.where(count_views(mesh, scene.caster, cameras[:: -(-len(cameras) // 24)])[mesh.faces].any(1), 1, 0.2)


def synthesize(
    scene: Scene,
    tracer: OlatTracer,
    importance: Array,
    count: int,
    settings: OlatSettings,
    rng: np.random.Generator,
    directions: Array = CELL_DIRECTIONS,
) -> OlatSamples:
    """About `count` points, drawn by area times each face's `importance`, and seen from wherever they can be."""
    mesh = scene.asset.mesh
    chance = face_areas(mesh).astype(np.float64) * importance
    face = np.sort(rng.choice(len(chance), count * 3 // 2 + 16, p=chance / chance.sum())).astype(np.int32)
    weights, flat = rng.dirichlet(np.ones(3), len(face)).astype(np.float32), scene.face_normals[face]
    points = interpolate(mesh.vertices, mesh.faces[face], weights)
    views = normalized(flat + normalized(rng.standard_normal(points.shape, np.float32)))  # as often as they fill pixels
    origins = points + SURFACE_OFFSET * views
    rows = np.flatnonzero(~scene.caster.occluded(origins, views) & (dot(views, flat) > 0.05))
    rows = np.sort(rng.permutation(rows)[:count])
    # One light from each band of the sky.
    cell = np.arange(0, CELLS, CELLS // LIGHTS) + rng.integers(CELLS // LIGHTS, size=(len(rows), LIGHTS))
    seed = int(rng.integers(1 << 30))
    light = tracer.transfer(origins[rows], -views[rows], directions[cell], settings.paths, settings.bounces, seed)
    direct, indirect = (np.minimum(part, 6e4).astype(np.float16) for part in light)
    stored = weights[rows].astype(np.float16), views[rows].astype(np.float16), cell.astype(np.int16)
    return OlatSamples(face[rows], *stored, direct, indirect)


def synthesize_resumably(
    scene: Scene, tracer: OlatTracer, importance: Array, settings: OlatSettings, seed: int, checkpoints: Checkpoints
) -> OlatSamples:
    def part(first: int) -> dict[str, Array]:
        count, rng = min(_POINTS_AT_ONCE, settings.points - first), np.random.default_rng([seed, first])
        return vars(synthesize(scene, tracer, importance, count, settings, rng))

    firsts = track(range(0, settings.points, _POINTS_AT_ONCE), "OLAT samples")
    parts = [checkpoints.remember(f"part-{first}", partial(part, first)) for first in firsts]
    return OlatSamples(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
