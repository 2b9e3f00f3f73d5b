"""What the fit believes where the photos cannot decide. Weights are against a mean error in perceptual units."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from relit.core import envmap
from relit.core.arrays import Array
from relit.fit.material.field import Material
from relit.fit.photometry import robust

BRIGHT_ALBEDO = 0.85  # of the strongest channel, where the brightest tenth of the object begins
USUAL_WARMTH = 0.12  # the logarithm of the light's red over its blue
_LOOKS_COMPARED = 128


@dataclass(frozen=True, eq=False)
class Anchors:
    """Surface points whose base colour the user knows."""

    points: Array  # (A, samples, 3)
    uvs: Array  # (A, samples, 2)
    colors: Array  # (A, 3) linear


def _telling(log_color: Tensor) -> Tensor:
    """Photos say little about the logarithm of a dark channel, so priors must be as gentle there."""
    return (0.8 * (log_color.detach() + 1)).clamp(max=0).exp()


def _same_paint(step: Tensor) -> Tensor:
    """Near one for a small change of brightness alone, as a fold gives; small for a change of hue."""
    grey = step.mean(-1, keepdim=True)
    return 1 / (1 + 10 * (step - grey).abs().sum(-1, keepdim=True) + 3 * grey.abs())


def smoothness(material: Material) -> Tensor:
    """The paper's eq. 7, between the rows of each pair.

    It is taken on the colour's logarithm, or a dark object under a bright light would be cheaper.
    """
    color, finish, tilt = (values[0::2] - values[1::2] for values in material)
    color = robust(color, 0.005) * _same_paint(color.detach()) * _telling(material.log_color[0::2])
    return 0.01 * color.mean() + 0.02 * robust(finish, 0.005).mean() + 0.012 * robust(tilt, 0.01).mean()


def shading_in_color(material: Material, irradiance: Tensor, progress: float, color_weight: float) -> Tensor:
    """Objects have few colours, so where a colour differs from those like it or near it, suspect the light.

    The pull acts on the light directly. Left to pass through the photo loss, it would take thousands of steps.
    The rows come in fours, as `Observations.draw_fours` gives them.
    """
    with torch.no_grad():
        log_color = material.log_color
        signs = _from_alike(log_color, width=0.1 * 2 ** max(0, 1 - 2 * progress)) + 0.1 * _from_nearby(log_color)
        weight = (1 - material.finish[:, 1:2]) * _telling(log_color)  # metal shows no diffuse shading
        signs = weight * (signs - (signs * weight).sum(0) / (weight.sum(0) + 1))
    shading = (irradiance + 0.02 * irradiance.detach().mean() + 1e-12).log()
    pull = (signs * (0.005 * color_weight * material.log_color - 0.5 * (1 - progress) * shading)).mean()
    return pull - pull.detach()  # a gradient with no meaningful value


def _from_alike(log_color: Tensor, width: float) -> Tensor:
    looks = (log_color - 0.5 * log_color.mean(-1, keepdim=True)) / width  # shading changes brightness most
    stride = len(looks) // _LOOKS_COMPARED | 1
    others = looks[::stride]
    likeness = torch.addmm(-0.5 * others.square().sum(-1), looks[::2], others.T).softmax(-1)
    return (log_color[::2] - likeness @ log_color[::stride]).clamp(-0.1, 0.1).repeat_interleave(2, 0)


def _from_nearby(log_color: Tensor) -> Tensor:
    steps = torch.stack([log_color - log_color.view(-1, 2, 2, 3).flip(axis).view(-1, 3) for axis in (1, 2)])
    some_way_off, beside = (steps / 0.03).clamp(-1, 1) / (1 + 2 * steps.square().sum(-1, keepdim=True))
    return some_way_off + 2 * beside


def plainness(material: Material, progress: float) -> Tensor:
    """Surfaces are metal or not, metals are bright, coats reflect 4%, normals follow the shape, nothing is white."""
    _, metallic, specular = material.finish.unbind(-1)
    darkness = (-1.2 - material.log_color.detach().amax(-1)).clamp(0, 1)
    metal = 0.003 * min(1, 2 * progress) * metallic * (1 - metallic) + 0.02 * metallic * darkness
    finish = (metal + 0.003 * (specular - 0.5).square()).mean()
    return (
        finish + 0.003 * robust(material.tilt, 0.02).mean() + 0.02 * (material.log_color + 0.1).relu().square().mean()
    )


def split(log_color: Tensor, log_gain: Tensor, radiance: Tensor) -> Tensor:
    """Light and colour trade freely. Prefer an object whose brightest parts are light, under a nearly white light.

    Real lights are more often warm than cool, and seldom green or purple. Highlights and bounced light also speak
    to the split, and outweigh this where they are clear.
    """
    solid_angles = torch.from_numpy(envmap.texel_solid_angles(radiance.shape[2])).float()
    moved = log_gain - log_gain.detach()
    red, green, blue = (radiance.detach() * solid_angles).sum((2, 3)).log().mean(0) - moved
    warmth, tint = red - blue, green - (red + blue) / 2
    cast = 0.3 * (warmth - USUAL_WARMTH).square() + 2 * (tint.abs() - 0.1).relu().square()
    bright = float(np.quantile(log_color.detach().amax(-1).numpy(), 0.9)) + moved.mean()
    return cast + 0.6 * (bright - np.log(BRIGHT_ALBEDO)) ** 2
