"""One round of the material fit: what is traced once, and the noise-free shading that its steps then use."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from relit.core.arrays import Array, dot
from relit.core.mesh import Mesh, interpolate
from relit.fit.lighting import LightGroups
from relit.fit.material.bounce import LitMesh, smooth
from relit.fit.material.field import Material
from relit.fit.material.lamplight import Lamplight
from relit.fit.material.observations import Observations
from relit.fit.sky import FixedPatches, TurningPatches
from relit.kernels.many_lights import Receivers
from relit.kernels.many_lights_autograd import gather
from relit.shading import bsdf
from relit.tracing.rays import SURFACE_OFFSET, RayCaster

tensor = torch.from_numpy


@dataclass(frozen=True, eq=False)
class UnknownLighting:
    mesh: Mesh
    patches: FixedPatches | TurningPatches
    present: Array  # (P,) as in LightGroups
    visibility: Array  # (V, K)
    irradiance: Array  # (N, 3), bounced
    reflections: Array  # (N, 3)

    @classmethod
    def trace(
        cls,
        mesh: Mesh,
        caster: RayCaster,
        seen: Observations,
        at_vertices: Material,
        patches: FixedPatches | TurningPatches,
        radiance: Tensor,
        groups: LightGroups,
        bounced: Array,
        rng: np.random.Generator,
    ) -> "UnknownLighting":
        """`bounced` is each group's (V, 3) bounced irradiance from the round before, and is brought up to date."""
        visible = caster.visibility(mesh.vertices, mesh.normals, patches.lights[:3].T)
        visibility = np.multiply(visible.T, np.uint8(255), order="C")
        color, finish = at_vertices.base_color.numpy(), at_vertices.finish.numpy()
        lit = LitMesh(mesh, caster, color, finish, visibility, patches.lights, patches.power(radiance).numpy())
        irradiance, reflections = np.zeros((2, len(seen), 3), np.float32)
        for group, kept in enumerate(bounced):
            in_group = (groups.of_photo == group) & (groups.present > 0)
            fresh = lit.irradiance(patches.set_of_photo[in_group], kept, rng)
            kept[:] = (fresh + kept) / 2 if kept.any() else fresh
            rows = np.flatnonzero(in_group[seen.photo])
            part = seen[rows]
            corners, light_set = mesh.faces.take(part.face, 0), patches.set_of_photo[part.photo]
            irradiance[rows] = interpolate(kept, corners, part.weights)
            origins = part.points + SURFACE_OFFSET * part.normals
            reflections[rows] = lit.reflections(
                origins, part.normals, part.views, finish[corners[:, 0]], light_set, kept, rng
            )
        return cls(mesh, patches, groups.present, visibility, irradiance, reflections)

    def unevenness(self, seen: Observations, radiance: Tensor) -> Array:
        """(N,) the deviation of the direct irradiance's logarithm around each pixel: high at shadows' edges."""
        lit = np.maximum(self.mesh.normals @ self.patches.lights[:3], 0) * self.visibility
        irradiance = lit @ self.patches.power(radiance).sum(1).numpy().T
        level = np.log(irradiance + 0.1 * irradiance.mean(0) + 1e-30)
        level -= level.mean(0)
        mean, square = (smooth(self.mesh, values, passes=2) for values in (level, level**2))
        at_vertices, light_set = np.sqrt(np.maximum(square - mean**2, 0)), self.patches.set_of_photo[seen.photo, None]
        return dot(at_vertices[self.mesh.faces.take(seen.face, 0), light_set], seen.weights) * self.present[seen.photo]

    def sums(self, rows: Array, batch: Observations, normals: Tensor, alpha: Tensor, radiance: Tensor) -> Tensor:
        """(N, 4, 3) as `many_lights_autograd.gather` gives them, with the bounced light in both irradiances."""
        corners, light_set = self.mesh.faces.take(batch.face, 0), self.patches.set_of_photo[batch.photo]
        receivers = Receivers(batch.views, corners, batch.weights, light_set)
        sums = gather(receivers, normals, alpha, self.visibility, self.patches.lights, self.patches.power(radiance))
        bounced = tensor(self.irradiance[rows, None]) * torch.tensor([[1.0], [0], [0], [1]])
        return sums * tensor(self.present[batch.photo, None, None]) + bounced


@dataclass(frozen=True, eq=False)
class Round:
    seen: Observations
    unknown: UnknownLighting | None
    known: Lamplight | None

    def shade(
        self, rows: Array, material: Material, base_color: Tensor, normals: Tensor, radiance: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The radiance of some pixels, and their irradiance with gradients for the unknown light alone."""
        batch = self.seen[rows]
        views = tensor(batch.views)
        normals = nn.functional.normalize(normals + material.tilt, dim=-1)
        normals = normals + views * (bsdf.MIN_COS_VIEW - (normals * views).sum(-1, keepdim=True)).relu()
        roughness, metallic, specular = material.finish.split(1, -1)
        cos_view = dot(normals.detach().numpy(), batch.views)[:, None]
        whole, edge = bsdf.lobe_integrals(cos_view, roughness.detach().contiguous().numpy())
        lobes = bsdf.lobes(base_color, metallic, specular, (tensor(whole), tensor(edge)))
        alpha, color, irradiance = roughness[:, 0].square(), torch.zeros_like(views), torch.zeros_like(views)
        if self.unknown is not None:
            *sums, irradiance = self.unknown.sums(rows, batch, normals, alpha, radiance).unbind(1)
            color = lobes.radiance(*sums) + lobes.specular_albedo * tensor(self.unknown.reflections.take(rows, 0))
        if self.known is not None:
            sums = list(self.known.sums(rows, batch, normals, alpha).unbind(1))
            reflected = lobes.specular_albedo * tensor(self.known.bounced.take(rows, 0)) / np.pi
            color, irradiance = color + lobes.radiance(*sums) + reflected, irradiance + sums[0].detach()
        return color, irradiance
