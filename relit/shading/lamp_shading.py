"""Shading under emitters that each point sees along directions of its own."""

from typing import NamedTuple

import torch
from torch import Tensor

from relit.shading.emitters import Arrivals


class Cosines(NamedTuple):
    """Each is (N, K), or (N, 1) for the view."""

    light: Tensor  # n . l, negative behind the surface
    view: Tensor  # n . v
    half: Tensor  # n . h
    difference: Tensor  # v . h

    @classmethod
    def of(cls, normals: Tensor, views: Tensor, directions: Tensor) -> "Cosines":
        light, view = (directions * normals[:, None]).sum(-1), (normals * views).sum(-1, keepdim=True).clamp(min=1e-3)
        difference = (0.5 + 0.5 * (directions * views[:, None]).sum(-1)).clamp(min=1e-4).sqrt()
        return cls(light, view, ((light + view) / (2 * difference)).clamp(0, 1), difference)


def facets(cosines: Cosines, alpha2: Tensor | float, variance: Tensor) -> Tensor:
    """GGX's D, widened by the spread of the light's directions."""
    wide, square = alpha2 + variance / (2 * cosines.difference), cosines.half.square()
    return wide / (torch.pi * (1 - square + square * wide).square())


def lamp_sums(normals: Tensor, views: Tensor, alpha: Tensor, arrivals: Arrivals) -> Tensor:
    """(N, 3, 3), as `many_lights.gather` gives them. Shadows must already be in the irradiance."""
    cosines, alpha2 = Cosines.of(normals, views, torch.from_numpy(arrivals.directions)), alpha[:, None].square()
    light, view = cosines.light.relu(), cosines.view
    at_light, at_view = ((c.square() * (1 - alpha2) + alpha2).sqrt() for c in (light, view))
    gloss = (
        light * facets(cosines, alpha2, torch.from_numpy(arrivals.variance)) / (2 * (light * at_view + view * at_light))
    )
    shares = torch.stack([light, gloss, gloss * (1 - cosines.difference) ** 5], 1)
    return (shares[..., None] * torch.from_numpy(arrivals.irradiance)[:, None]).sum(2)
