"""Differentiable path tracing of loose rays: gradients reach the materials and the maps through every bounce."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from relit.core.arrays import Array
from relit.core.mesh import Asset, Mesh
from relit.shading.emitters import COLUMNS
from relit.tracing.backend import dr, floats, indices, mi, on_all_cores, start, to_rows
from relit.tracing.emitters import SkySampler, arriving
from relit.tracing.paths import Sampler, SkyChoice, reflect
from relit.tracing.rays import ray_of_length
from relit.tracing.surface import Surface, TextureMaterials, VertexMaterials


@dataclass(frozen=True, eq=False)
class LitRays:
    origins: Array  # (N, 3)
    directions: Array  # (N, 3)
    sky: Array  # (N,) index of each ray's map
    map_from_world: Array  # (N, 3, 3)
    sky_strength: Array | None = None  # (N,)
    emitter: Array | None = None  # one row of `Emitters` for each ray


class DifferentiableTracer:
    def __init__(self, shape: Mesh | Asset, bounces: int) -> None:
        start()
        mesh = shape.mesh if isinstance(shape, Asset) else shape
        self._materials = TextureMaterials(shape) if isinstance(shape, Asset) else VertexMaterials(*[mesh.normals] * 3)
        self._surface, self._bounces = Surface(mesh, self._materials), bounces

    def load(self, base_color: Array, microfacet: Array, skies: Array) -> None:
        """Colours and microfacets at a mesh's vertices or an asset's texels, and (maps, H, 2H, 3) radiance."""
        self._materials.base_color, self._materials.microfacet = floats(base_color), floats(microfacet)
        self._skies = SkySampler(skies)

    @on_all_cores
    def radiance(self, rays: LitRays, samples: int, seed: int) -> Array:
        """(N, 3)."""
        return to_rows(self._trace(rays, samples, seed)[0]).reshape(-1, samples, 3).mean(1)

    @on_all_cores
    def gradients(self, rays: LitRays, upstream: Array, samples: int, seed: int) -> list[Array]:
        """Flat gradients of sum(radiance * upstream), in the order of `load`'s arguments."""
        leaves = self._materials.base_color, self._materials.microfacet, self._skies.radiance
        dr.enable_grad(*leaves)
        color, ray = self._trace(rays, samples, seed)
        dr.backward(dr.dot(color, dr.gather(mi.Vector3f, floats(upstream / samples), ray)))
        gradients = [dr.grad(leaf) for leaf in leaves]
        dr.eval(gradients)
        dr.disable_grad(*leaves)
        return [np.nan_to_num(gradient.numpy(), posinf=0, neginf=0) for gradient in gradients]

    def _trace(self, rays: LitRays, samples: int, seed: int) -> tuple[Any, Any]:
        lane = dr.arange(mi.UInt32, len(rays.origins) * samples)
        ray = lane // samples
        origin, direction = (dr.gather(mi.Vector3f, floats(rows), ray) for rows in (rays.origins, rays.directions))
        turn = dr.gather(mi.Matrix3f, floats(rays.map_from_world), ray)
        sky = SkyChoice(self._skies, dr.gather(mi.UInt32, indices(rays.sky), ray), turn)
        point = self._surface.hit(ray_of_length(origin, direction))
        sampler, total, throughput = Sampler(ray, lane % samples, seed), mi.Vector3f(0), mi.Vector3f(1)
        strength = 1 if rays.sky_strength is None else dr.gather(mi.Float, floats(rays.sky_strength), ray)
        rows = None if rays.emitter is None else floats(rays.emitter)
        row = [] if rows is None else [dr.gather(mi.Float, rows, COLUMNS * ray + column) for column in range(COLUMNS)]
        for _ in range(self._bounces):
            known = self._surface.reflected(point, *arriving(row, point.position)) if row else 0
            light, point, weight = reflect(self._surface, point, sky, (), sampler)
            total, throughput = total + throughput * (strength * light + known), throughput * weight
        return dr.select(dr.isfinite(total), total, 0), ray
