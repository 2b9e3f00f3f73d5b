"""One round of the material fit: what is traced once, and the noise-free shading that its steps then use."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from relit.core.arrays import Array
from relit.core.mesh import interpolate
from relit.fit.light.sky import Patches
from relit.fit.material.bounce import LitMesh
from relit.fit.material.field import Material
from relit.fit.material.lamplight import Lamplight
from relit.fit.material.observations import Observations
from relit.kernels.resident import placed, rows_of
from relit.shading import lobes_autograd
from relit.shading.many_lights import Receivers
from relit.shading.many_lights_autograd import gather
from relit.tracing.rays import SURFACE_OFFSET


class _LitPixels(NamedTuple):
    views: Tensor  # these four as `Receivers`
    corners: Tensor
    weights: Tensor
    light_set: Tensor
    present: Tensor  # (N, 1, 1) whether the photo has an unknown light
    irradiance: Tensor  # (N, 3), bounced
    reflections: Tensor  # (N, 3)


@dataclass(frozen=True, eq=False)
class UnknownLighting:
    pixels: _LitPixels
    visibility: Tensor
    lights: Tensor
    patches: Patches

    @classmethod
    def trace(
        cls, lit: LitMesh, seen: Observations, rng: np.random.Generator, device: str, roughness: float | None = None
    ) -> "UnknownLighting":
        """Reflections are those of the mesh's own material, or of paint with this `roughness`."""
        irradiance, reflections = np.zeros((2, len(seen), 3), np.float32)
        corners, sets = lit.mesh.faces.take(seen.face, 0), lit.patches.set_of_photo[seen.photo]
        for group, bounced in enumerate(lit.bounced):
            rows = np.flatnonzero(lit.photos_of(group)[seen.photo])
            part, microfacet = seen[rows], lit.microfacet[corners[rows, 0]]
            irradiance[rows] = interpolate(bounced, corners.take(rows, 0), part.weights)
            origins = part.points + SURFACE_OFFSET * part.normals
            if roughness is not None:
                microfacet[:, :2] = roughness, 0
            reflections[rows] = lit.reflections(origins, part.normals, part.views, microfacet, sets[rows], bounced, rng)
        present = lit.groups.present[seen.photo, None, None]
        pixels = _LitPixels(*placed(device, seen.views, corners, seen.weights, sets, present, irradiance, reflections))
        visibility, lights = placed(device, lit.visibility, lit.patches.lights)
        return cls(pixels, visibility, lights, lit.patches.to(device))

    def __getitem__(self, rows: Array) -> "UnknownLighting":
        return replace(self, pixels=rows_of(self.pixels, rows))

    def sums(self, normals: Tensor, alpha: Tensor, radiance: Tensor) -> Tensor:
        """The (N, 4, 3) of `many_lights_autograd.gather`, with the bounced light in both irradiances."""
        receivers, bounced = Receivers(*self.pixels[:4]), self.pixels.irradiance
        sums = gather(receivers, normals, alpha, self.visibility, self.lights, self.patches.power(radiance))
        nothing = torch.zeros_like(bounced)
        return torch.stack([bounced, nothing, nothing, bounced], 1).addcmul(sums, self.pixels.present)


class Batch(NamedTuple):
    """Columns of `Observations`, and of `LitMesh.shadow_edges`."""

    photo: Tensor
    color: Tensor
    points: Tensor
    normals: Tensor
    views: Tensor
    uvs: Tensor
    place: Tensor
    shadow_edges: Tensor


class Round:
    def __init__(
        self, seen: Observations, lit: LitMesh | None, known: Lamplight | None, device: str, rng: np.random.Generator
    ) -> None:
        self.seen, self._known, edges = seen, known, np.zeros((len(seen), 1), np.float32)
        self._unknown = UnknownLighting.trace(lit, seen, rng, device) if lit else None
        if lit and not known:
            edges = lit.shadow_edges.take(lit.mesh.faces[seen.face, 0], 0)
        self.has_shadow_edges = bool(edges.any())
        surface = seen.points, seen.normals, seen.views, seen.uvs
        self._pixels = Batch(*placed(device, seen.photo, seen.color, *surface, seen.place.astype(np.float32), edges))

    def batch(self, rows: Array) -> Batch:
        return rows_of(self._pixels, rows)

    def shade(self, rows: Array, batch: Batch, material: Material, radiance: Tensor) -> tuple[Tensor, Tensor]:
        """The radiance of some pixels, and their irradiance with gradients for the unknown light alone."""
        normals = lobes_autograd.facing_viewer(batch.normals + material.normal_offset, batch.views)
        alpha, parts = material.microfacet[:, 0].square(), []
        if self._unknown is not None:
            unknown = self._unknown[rows]
            sums, irradiance = unknown.sums(normals, alpha, radiance).split([3, 1], 1)
            parts.append((sums, unknown.pixels.reflections, irradiance[:, 0]))
        if self._known is not None:
            sums = self._known.sums(rows, self.seen[rows], normals, alpha)
            parts.append((sums, torch.from_numpy(self._known.bounced.take(rows, 0)) / np.pi, sums[:, 0].detach()))
        sums, reflected, irradiance = (reduce(torch.add, kind) for kind in zip(*parts, strict=True))
        textures = material.base_color, material.microfacet
        return lobes_autograd.radiance(*textures, sums, reflected, normals, batch.views), irradiance
