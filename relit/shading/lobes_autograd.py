"""The material's side of shading under autograd, fused: from its normals and textures to radiance. With plain twins."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from relit.core.arrays import Array
from relit.kernels.compiling import prange
from relit.kernels.launch import beside, contiguous, empty, kernel
from relit.shading import bsdf
from relit.shading.bsdf_numba import ONE, TWO, ZERO, lobe_integral
from relit.shading.many_lights import triple

_LEAST_COS, _F0, _INVERSE_PI = map(np.float32, (bsdf.MIN_COS_VIEW, 2 * bsdf.DIELECTRIC_F0, 1 / np.pi))


def facing_viewer_plain(normals: Tensor, views: Tensor) -> Tensor:
    """Unit normals, then moved towards the viewer where they would face away."""
    normals = nn.functional.normalize(normals, dim=-1)
    return normals + views * (bsdf.MIN_COS_VIEW - (normals * views).sum(-1, keepdim=True)).relu()


def radiance_plain(
    color: Tensor, microfacet: Tensor, sums: Tensor, reflected: Tensor, normals: Tensor, views: Tensor
) -> Tensor:
    """Under `many_lights.gather`'s (N, 3, 3) sums, and the (N, 3) light that the gloss sees of the object itself.

    The lobe's albedo changes slowly with the roughness and the normal, and gives them no gradient.
    """
    roughness, metallic, specular = microfacet.split(1, 1)
    integrals = bsdf.lobe_integrals((normals * views).sum(-1, keepdim=True).detach(), roughness.detach())
    lobes = bsdf.lobes(color, metallic, specular, integrals)
    return lobes.radiance(*sums.unbind(1)) + lobes.specular_albedo * reflected


@kernel
def _face_viewer(normals: Array, views: Array, upstream: Array, out: Array, back: bool) -> None:
    for n in prange(len(normals)):
        (x, y, z), (vx, vy, vz), (gx, gy, gz) = triple(normals, n), triple(views, n), triple(upstream, n)
        inverse = ONE / max(np.sqrt(x * x + y * y + z * z), np.float32(1e-12))
        x, y, z = x * inverse, y * inverse, z * inverse
        lack = max(_LEAST_COS - (x * vx + y * vy + z * vz), ZERO)
        out[n, 0], out[n, 1], out[n, 2] = x + lack * vx, y + lack * vy, z + lack * vz
        if back:
            held = gx * vx + gy * vy + gz * vz if lack > 0 else ZERO
            gx, gy, gz = inverse * (gx - held * vx), inverse * (gy - held * vy), inverse * (gz - held * vz)
            along = gx * x + gy * y + gz * z
            out[n, 0], out[n, 1], out[n, 2] = gx - along * x, gy - along * y, gz - along * z


class _FacingViewer(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, normals: Tensor, views: Tensor) -> Tensor:
        ctx.arguments = contiguous(normals), contiguous(views)
        _face_viewer(*ctx.arguments, ctx.arguments[0], out := empty(normals, normals.shape), False)
        return out

    @staticmethod
    def backward(ctx: Any, *outputs: Tensor) -> tuple[Tensor, None]:
        _face_viewer(*ctx.arguments, contiguous(outputs[0]), out := empty(outputs[0], outputs[0].shape), True)
        return out, None


@kernel
def _reflect(
    color: Array, microfacet: Array, sums: Array, reflected: Array, normals: Array, views: Array, polynomials: Array,
    out: Array, slopes: Array,
) -> None:  # fmt: skip
    """`slopes` is (N, 3, 6): each channel's by its colour, metallic, specular, and its three sums."""
    for n in prange(len(color)):
        (roughness, metallic, specular), (x, y, z) = triple(microfacet, n), triple(normals, n)
        cos_view = x * views[n, 0] + y * views[n, 1] + z * views[n, 2]
        whole = np.float32(lobe_integral(polynomials[0], cos_view, roughness))
        edge = np.float32(abs(lobe_integral(polynomials[1], cos_view, roughness)))
        paint, lost = ONE - metallic, ONE / whole - ONE
        coat_facing, coat_grazing = _F0 * specular, min(TWO * specular, ONE)
        rise = TWO if coat_grazing < 1 else ONE if TWO * specular == 1 else ZERO
        through = (ONE - coat_facing * (whole - edge) - coat_grazing * edge) * _INVERSE_PI
        grazing = coat_grazing * paint + metallic
        for c in range(3):
            facing, lit = coat_facing * paint + color[n, c] * metallic, color[n, c] * sums[n, 0, c]
            kept = ONE / (ONE + (ONE - facing) * (ONE - whole))
            regained = ONE + facing * facing * lost * kept
            on_facing = sums[n, 1, c] - sums[n, 2, c] + (whole - edge) * reflected[n, c]
            on_grazing = sums[n, 2, c] + edge * reflected[n, c]
            gloss, by_grazing = facing * on_facing + grazing * on_grazing, regained * on_grazing
            by_facing = regained * on_facing + gloss * lost * kept * facing * (TWO + facing * (ONE - whole) * kept)
            out[n, c] = paint * through * lit + regained * gloss
            slopes[n, c, 0] = paint * through * sums[n, 0, c] + by_facing * metallic
            slopes[n, c, 1] = (
                by_facing * (color[n, c] - coat_facing) + by_grazing * (ONE - coat_grazing) - through * lit
            )
            dimmed = lit * _INVERSE_PI * (_F0 * (whole - edge) + rise * edge)
            slopes[n, c, 2] = paint * (_F0 * by_facing + rise * by_grazing - dimmed)
            slopes[n, c, 3] = paint * through * color[n, c]
            slopes[n, c, 4], slopes[n, c, 5] = regained * facing, regained * (grazing - facing)


@kernel
def _gradients(slopes: Array, upstream: Array, by_color: Array, by_microfacet: Array, by_sums: Array) -> None:
    for n in prange(len(slopes)):
        by_microfacet[n, 0] = by_microfacet[n, 1] = by_microfacet[n, 2] = ZERO
        for c in range(3):
            by_color[n, c] = upstream[n, c] * slopes[n, c, 0]
            by_microfacet[n, 1] += upstream[n, c] * slopes[n, c, 1]
            by_microfacet[n, 2] += upstream[n, c] * slopes[n, c, 2]
            for part in range(3):
                by_sums[n, part, c] = upstream[n, c] * slopes[n, c, 3 + part]


class _Radiance(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, *inputs: Tensor) -> Tensor:
        color, polynomials = inputs[0], np.array(bsdf.albedo_polynomials(), np.float32)
        out, ctx.slopes = empty(color, color.shape), empty(color, (len(color), 3, 6))
        _reflect(*map(contiguous, inputs), beside(color, polynomials), out, ctx.slopes)
        return out

    @staticmethod
    def backward(ctx: Any, *outputs: Tensor) -> tuple[Tensor | None, ...]:
        upstream = contiguous(outputs[0])
        gradients = *empty(upstream, (2, *upstream.shape)), empty(upstream, (len(upstream), 3, 3))
        _gradients(ctx.slopes, upstream, *gradients)
        return *gradients, None, None, None


facing_viewer, radiance = _FacingViewer.apply, _Radiance.apply
