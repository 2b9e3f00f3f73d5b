"""One-light-at-a-time samples: making, storing and reading them."""

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from relit.core.arrays import Array, dot, normalized
from relit.core.cameras import Camera
from relit.core.mesh import Mesh, face_areas, interpolate
from relit.core.settings import OlatSettings
from relit.geometry.coverage import count_views
from relit.geometry.surface import Scene, SurfacePoints
from relit.io.files import damaged, read_arrays, write_arrays
from relit.models.mesh.cells import CELL_DIRECTIONS, CELLS
from relit.tracing.olat import OlatTracer
from relit.tracing.rays import SURFACE_OFFSET, Hits

LIGHTS = 16  # for each point
_FILE = "samples.safetensors"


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

    def save(self, folder: Path) -> None:
        write_arrays(folder / _FILE, vars(self))

    @classmethod
    def load(cls, folder: Path, mesh: Mesh) -> "OlatSamples":
        arrays = read_arrays(folder / _FILE)
        rows = {
            "face": (),
            "weights": (3,),
            "view": (3,),
            "cell": (LIGHTS,),
            "direct": (LIGHTS, 3),
            "indirect": (LIGHTS, 3),
        }
        count = arrays["face"].size if "face" in arrays else 0
        if not count or {name: a.shape for name, a in arrays.items()} != {
            name: (count, *row) for name, row in rows.items()
        }:
            raise damaged(folder / _FILE, "its arrays have the wrong shapes")
        for name, limit in (("face", len(mesh.faces)), ("cell", CELLS)):
            if arrays[name].dtype.kind != "i" or arrays[name].min() < 0 or arrays[name].max() >= limit:
                raise damaged(folder / _FILE, "it does not fit the mesh")
        return cls(**arrays)

    @classmethod
    def joined(cls, parts: list[dict[str, Array]]) -> "OlatSamples":
        return cls(*(np.concatenate([part[field.name] for part in parts]) for field in fields(cls)))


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
    cell = (np.arange(LIGHTS) * (CELLS // LIGHTS) + rng.integers(CELLS // LIGHTS, size=(len(rows), LIGHTS))).astype(
        np.int16
    )
    seed = int(rng.integers(1 << 30))
    light = tracer.transfer(origins[rows], -views[rows], directions[cell], settings.paths, settings.bounces, seed)
    direct, indirect = (np.minimum(part, 6e4).astype(np.float16) for part in light)
    return OlatSamples(
        face[rows], weights[rows].astype(np.float16), views[rows].astype(np.float16), cell, direct, indirect
    )
