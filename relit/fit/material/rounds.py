"""One round of the material fit: what is traced once, and the noise-free shading that its steps then use."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from relit.core.arrays import Array, dot
from relit.core.mesh import interpolate
from relit.fit.material.bounce import LitMesh
from relit.fit.material.field import Material
from relit.fit.material.lamplight import Lamplight
from relit.fit.material.observations import Observations
from relit.shading import bsdf
from relit.shading.many_lights import Receivers
from relit.shading.many_lights_autograd import gather
from relit.tracing.rays import SURFACE_OFFSET

tensor = torch.from_numpy


@dataclass(frozen=True, eq=False)
class UnknownLighting:
    lit: LitMesh
    irradiance: Array  # (N, 3), bounced
    reflections: Array  # (N, 3)

    @classmethod
    def trace(
        cls, lit: LitMesh, seen: Observations, rng: np.random.Generator, roughness: float | None = None
    ) -> "UnknownLighting":
        """Reflections are those of the mesh's own material, or of paint with this `roughness`."""
        irradiance, reflections = np.zeros((2, len(seen), 3), np.float32)
        for group, bounced in enumerate(lit.bounced):
            rows = np.flatnonzero(lit.photos_of(group)[seen.photo])
            part = seen[rows]
            corners, light_set = lit.mesh.faces.take(part.face, 0), lit.patches.set_of_photo[part.photo]
            irradiance[rows] = interpolate(bounced, corners, part.weights)
            origins, microfacet = part.points + SURFACE_OFFSET * part.normals, lit.microfacet[corners[:, 0]]
            if roughness is not None:
                microfacet[:, :2] = roughness, 0
            reflections[rows] = lit.reflections(origins, part.normals, part.views, microfacet, light_set, bounced, rng)
        return cls(lit, irradiance, reflections)

    def sums(self, rows: Array, batch: Observations, normals: Tensor, alpha: Tensor, radiance: Tensor) -> list[Tensor]:
        """The four (N, 3) of `many_lights_autograd.gather`, with the bounced light in both irradiances."""
        lit = self.lit
        corners, light_set = lit.mesh.faces.take(batch.face, 0), lit.patches.set_of_photo[batch.photo]
        receivers = Receivers(batch.views, corners, batch.weights, light_set)
        sums = gather(receivers, normals, alpha, lit.visibility, lit.patches.lights, lit.patches.power(radiance))
        if not lit.groups.present.all():
            sums = sums * tensor(lit.groups.present[batch.photo, None, None])
        (matte, *glossy, irradiance), bounced = sums.unbind(1), tensor(self.irradiance.take(rows, 0))
        return [matte + bounced, *glossy, irradiance + bounced]


@dataclass(frozen=True, eq=False)
class Round:
    seen: Observations
    unknown: UnknownLighting | None
    known: Lamplight | None

    def shadow_edges(self, rows: Array) -> Tensor | None:
        if self.unknown is None or self.known is not None:
            return None
        lit, face = self.unknown.lit, self.seen.face.take(rows)
        return tensor(lit.shadow_edges.take(lit.mesh.faces[face, 0], 0))

    def shade(self, rows: Array, batch: Observations, material: Material, radiance: Tensor) -> tuple[Tensor, Tensor]:
        """The radiance of some pixels, and their irradiance with gradients for the unknown light alone."""
        views = tensor(batch.views)
        normals = nn.functional.normalize(tensor(batch.normals) + material.normal_offset, dim=-1)
        normals = normals + views * (bsdf.MIN_COS_VIEW - (normals * views).sum(-1, keepdim=True)).relu()
        roughness, metallic, specular = material.microfacet.T.contiguous()
        cos_view = dot(normals.detach().numpy(), batch.views)
        whole, edge = bsdf.lobe_integrals(cos_view, roughness.detach().numpy())
        # torch is several times faster along the pixels than along three channels.
        by_channel = bsdf.lobes(material.base_color.T.contiguous(), metallic, specular, (tensor(whole), tensor(edge)))
        lobes = bsdf.Lobes(*(part.T for part in by_channel))
        alpha, color, irradiance = roughness.square(), torch.zeros_like(views), torch.zeros_like(views)
        if self.unknown is not None:
            *sums, irradiance = self.unknown.sums(rows, batch, normals, alpha, radiance)
            color = lobes.radiance(*sums) + lobes.specular_albedo * tensor(self.unknown.reflections.take(rows, 0))
        if self.known is not None:
            sums = list(self.known.sums(rows, batch, normals, alpha).unbind(1))
            reflected = lobes.specular_albedo * tensor(self.known.bounced.take(rows, 0)) / np.pi
            color, irradiance = color + lobes.radiance(*sums) + reflected, irradiance + sums[0].detach()
        return color, irradiance
