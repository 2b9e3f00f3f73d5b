"""Bounced light for the fit, held still for one round of steps.

Rays find what each point sees of the object, and the many-light kernel shades those places without noise.
Each round starts from the last one's irradiance, and so adds a bounce.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from torch import Tensor

from relit.core.arrays import Array, cosine_directions, dot, normalized
from relit.core.mesh import Mesh
from relit.core.workers import in_threads
from relit.fit.light.groups import LightGroups
from relit.fit.light.sky import Patches, as_maps, choose_patches
from relit.fit.light.table import Table
from relit.shading import bsdf
from relit.shading.many_lights import Receivers, gather
from relit.tracing.probes import SkyProbes
from relit.tracing.rays import SURFACE_OFFSET, RayCaster

_IRRADIANCE_RAYS = 12
_SMALL_SOURCE, _SHARP_PATCHES, _EDGE_PASSES = 5e-4, 24, 12  # an angular variance; how many; of smoothing
_AMBIENT = 0.25  # of the sky's power falls on a typical surface
_RAYS_AT_ONCE = 1 << 16


@dataclass(frozen=True, eq=False)
class LitMesh:
    mesh: Mesh
    caster: RayCaster
    base_color: Array  # (V, 3)
    microfacet: Array  # (V, 3)
    visibility: Array  # (V, K)
    patches: Patches
    power: Array  # (sets, 3, K)
    groups: LightGroups
    bounced: Array  # (groups, V, 3) irradiance
    table: tuple[Table, Array] | None  # with the radiance of its open part

    @classmethod
    def trace(
        cls,
        mesh: Mesh,
        caster: RayCaster,
        material: tuple[Array, Array],
        radiance: Tensor,
        groups: LightGroups,
        lights: int,
        bounced: Array,
        table: Table | None,
        rng: np.random.Generator,
        probes: SkyProbes | None = None,
    ) -> "LitMesh":
        """`material` is the vertices' colour and microfacet. `bounced`, from the last round, is brought up to date."""
        patches = choose_patches(as_maps(radiance), groups, lights, rng)
        if probes is None:
            seen = caster.visibility(mesh.vertices, mesh.normals, patches.directions)
        else:
            seen = probes.visibility(patches.directions, exact=patches.lights[0, 3] < _SMALL_SOURCE)
        visibility = seen * np.uint8(255)
        if table is not None:
            table.dim(visibility, mesh.vertices, patches.directions)
        visibility = np.ascontiguousarray(visibility.T)
        power = patches.power(radiance).numpy()
        shining = None if table is None else (table, table.radiance(as_maps(radiance)[0]))
        lit = cls(mesh, caster, *material, visibility, patches, power, groups, bounced, shining)
        for group, kept in enumerate(bounced):
            fresh = lit.irradiance(patches.set_of_photo[lit.photos_of(group)], kept, rng)
            kept[:] = (fresh + kept) / 2 if kept.any() else fresh
        return lit

    def photos_of(self, group: int) -> Array:
        return (self.groups.of_photo == group) & (self.groups.present > 0)

    @cached_property
    def shadow_edges(self) -> Array:
        """(V, 1) the share of each vertex's light that a small error of the shape would switch on or off.

        Under several lights, or one that turns, the other photos outvote such an edge, and this is zero.
        """
        lights, power = self.patches.lights[0], self.power[0].sum(0)
        if len(self.power) > 1:
            return np.zeros((len(self.base_color), 1), np.float32)
        sharp = np.argsort(-power * (lights[3] < _SMALL_SOURCE))[:_SHARP_PATCHES]
        sharp = sharp[lights[3, sharp] < _SMALL_SOURCE]
        seen = smooth(self.mesh, self.visibility[:, sharp] / np.float32(255), _EDGE_PASSES)
        jumps = power[sharp] * np.maximum(self.mesh.normals @ lights[:3, sharp], 0.15)
        doubtful = (jumps * np.minimum(10 * seen * (1 - seen), 1)).sum(1, keepdims=True)
        return (doubtful / (doubtful + _AMBIENT * (power.sum() - power[sharp].sum()))).astype(np.float32)

    def arriving(self, origins: Array, directions: Array, light_set: Array, bounced: Array) -> Array:
        """(N, 3) radiance that comes from the object, or the table, along each ray. `bounced` is (V, 3) irradiance."""
        hits = self.caster.intersect(origins, directions, coherent=False)
        rows = np.flatnonzero(hits.found)
        corners, weights = self.mesh.faces[hits.face[rows]], hits.weights[rows]
        nearest = corners[np.arange(len(rows)), weights.argmax(1)]
        views, microfacet = -directions[rows], self.microfacet[nearest]
        normals = bsdf.facing_viewer(self.mesh.normals[nearest], views)
        alpha = np.maximum(bsdf.ggx_alpha(microfacet[:, 0]), 0.1)  # a sharp highlight, seen by few rays, is only noise
        receivers = Receivers(views, corners, weights, light_set[rows])
        sums = gather(receivers, normals, alpha, self.visibility, self.patches.lights, self.power)
        lobes = bsdf.lobes_of(self.base_color[nearest], microfacet, dot(normals, views))
        radiance = np.zeros((len(origins), 3), np.float32)
        if self.table is not None:
            radiance[:] = self.table[0].shine_along(origins, directions)[:, None] * self.table[1]
        again = (lobes.diffuse + lobes.specular_albedo) * bounced[nearest] / np.pi
        radiance[rows] = lobes.radiance(sums[:, 0], sums[:, 1], sums[:, 2]) + again
        return radiance

    def irradiance(self, light_sets: Array, bounced: Array, rng: np.random.Generator) -> Array:
        """(V, 3) bounced irradiance, averaged over `light_sets`, and smoothed along the mesh."""
        normals, total = self.mesh.normals, np.zeros_like(bounced)
        origins, shift = self.mesh.vertices + SURFACE_OFFSET * normals, rng.random((2, len(normals)), np.float32)

        def along_ray(ray: tuple[int, Array]) -> Array:
            index, light_set = ray
            directions = cosine_directions(normals, (index + shift[0]) / _IRRADIANCE_RAYS, shift[1] + 0.382 * index)
            return self.arriving(origins, directions, light_set, bounced)

        rays = ((index, rng.choice(light_sets, len(normals))) for index in range(_IRRADIANCE_RAYS))
        for radiance in in_threads(along_ray, rays):
            total += radiance
        return smooth(self.mesh, total * (np.pi / _IRRADIANCE_RAYS), passes=4)

    def reflections(
        self,
        origins: Array,
        normals: Array,
        views: Array,
        microfacet: Array,
        light_set: Array,
        bounced: Array,
        rng: np.random.Generator,
    ) -> Array:
        """(N, 3) what the GGX lobe sees of the object, as a share of what a lobe of that colour reflects."""
        counts = np.where(microfacet[:, 1] > 0.3, 6, np.where(dot(normals, views) < 0.4, 2, 1))
        total, weights = np.zeros((len(origins), 3), np.float32), np.zeros((len(origins), 1), np.float32)
        shift = rng.random((2, len(origins)), np.float32)

        def add_rays(points: Array) -> None:
            for index in range(counts[points].max(initial=0)):
                rows = points[counts[points] > index]
                u = (shift[0, rows] + np.float32(0.618 * index)) % 1
                v = ((index + shift[1, rows]) / counts[rows]).astype(np.float32)
                alpha = bsdf.ggx_alpha(microfacet[rows, 0])
                directions, weight, _ = bsdf.sample_gloss(normals[rows], views[rows], alpha, u, v)
                total[rows] += weight * self.arriving(origins[rows], normalized(directions), light_set[rows], bounced)
                weights[rows] += weight

        list(in_threads(add_rays, np.array_split(np.arange(len(origins)), len(origins) // _RAYS_AT_ONCE + 1)))
        return total / np.maximum(weights, 1e-3)


def smooth(mesh: Mesh, per_vertex: Array, passes: int) -> Array:
    """Average each vertex with those that share a face with it."""
    owners = np.repeat(np.arange(len(mesh.faces)), 3)
    shape = len(mesh.faces), len(mesh.vertices)
    incidence = sparse.csr_array((np.ones(len(owners), np.float32), (owners, mesh.faces.ravel())), shape)
    neighbours = np.maximum(3 * incidence.sum(0), 1)[:, None]
    for _ in range(passes):
        per_vertex = incidence.T @ (incidence @ per_vertex) / neighbours
    return per_vertex.astype(np.float32)
