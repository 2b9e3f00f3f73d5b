"""The many-light kernel under autograd, and its plain twin.

Both give (N, 4, 3): the kernel's three sums, and the irradiance once more with gradients for the light alone.
"""

from typing import Any

import torch
from torch import Tensor

from relit.core.arrays import Array
from relit.kernels import many_lights
from relit.kernels.many_lights import Receivers


def gather_plain(
    points: Receivers, normals: Tensor, alpha: Tensor, visibility: Array, lights: Array, power: Tensor
) -> Tensor:
    views, corners, weights, light_set = map(torch.from_numpy, points)
    own = torch.from_numpy(lights).expand(len(power), 4, -1)[light_set.long()]
    directions, spread = own[:, :3], own[:, 3]
    seen = (torch.from_numpy(visibility)[corners.long()] * weights[..., None]).sum(1) / 255
    nl, nv = (normals[..., None] * directions).sum(1).relu(), (normals * views).sum(-1, keepdim=True).clamp(min=1e-4)
    vh = (0.5 + 0.5 * (views[..., None] * directions).sum(1)).clamp(min=1e-4).sqrt()
    alpha2 = alpha[:, None] ** 2
    wide, nh2 = alpha2 + spread / (2 * vh), ((nl + nv) / (2 * vh)).square().clamp(max=1)
    facets = wide / (torch.pi * (1 - nh2 + nh2 * wide) ** 2)
    masking = 0.5 / (nl * (nv**2 * (1 - alpha2) + alpha2).sqrt() + nv * (nl**2 * (1 - alpha2) + alpha2).sqrt())
    shares = seen * nl * torch.stack([torch.ones_like(nl), facets * masking, facets * masking * (1 - vh) ** 5])
    shares = torch.cat([shares, shares[:1].detach()])
    return torch.einsum("snk,nck->nsc", shares, power[light_set.long()])


class _FusedGather(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, points: Receivers, normals: Tensor, alpha: Tensor, visibility: Array, lights: Array, power: Tensor
    ) -> Tensor:
        normal_array, alpha_array, power_array = (t.detach().contiguous().numpy() for t in (normals, alpha, power))
        ctx.arguments = points, normal_array, alpha_array, visibility, lights, power_array
        return torch.from_numpy(many_lights.gather(*ctx.arguments).take([0, 1, 2, 0], 1))

    @staticmethod
    def backward(ctx: Any, *outputs: Tensor) -> tuple[None, Tensor, Tensor, None, None, Tensor]:
        pull = (outputs[0] / 255).contiguous().numpy()
        local, power = map(torch.from_numpy, many_lights.gather_gradient(*ctx.arguments, pull))
        return None, local[:, :3], local[:, 3], None, None, power.sum(0)


gather = _FusedGather.apply
