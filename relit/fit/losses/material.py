"""The losses of the material, the light and the cameras' response."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor, nn

from relit.fit.camera.photometry import Photometry, robust
from relit.fit.light.sky import texel_energy
from relit.fit.material.field import Material
from relit.kernels.near_mean import near_mean

BRIGHT_ALBEDO = 0.85  # of the strongest channel, where the brightest 3% of the object begin
WHITE_ALBEDO = 0.92
USUAL_WARMTH = 0.12  # the logarithm of the light's red over its blue
_LOOKS_COMPARED = 128
_CLIPPED_FIRMNESS = 14
_DARKEST_TARNISH = np.log(0.07)  # in its strongest channel
_SUN_REACH = 4  # texels
_SUN_SHARE = (0.06, 0.15)  # of a map's energy within that reach, from which it is taken for a small source
_CLEAN_ERROR = 0.011  # mean, of photos that the model explains


@dataclass(frozen=True, eq=False)
class MaterialStep:
    """Rows come in fours, as `Observations.draw_fours` gives them."""

    error: Tensor  # (N, 3) perceptual
    material: Material
    log_maps: Tensor  # (groups, 3, H, 2H)
    photometry: Photometry
    progress: float
    smoothness: float  # the user's factor on the material's total variation
    maps: Tensor | None = None  # (groups, 3, H, 2H) radiance, as fine as it is fitted
    misfit: float = 0  # the error of a typical pixel
    irradiance: Tensor | None = None  # (N, 3), with gradients for the unknown light alone
    shadow_edges: Tensor | None = None  # (N, 1) as `LitMesh` gives them
    background_error: Tensor | None = None  # (M, 3) perceptual, of the map against the photos' surroundings
    log_gain: Tensor | None = None  # (3,) moves brightness from the light to the colour; None under known light
    anchor_error: Tensor | None = None  # (3,) by how much the colour's logarithm exceeds what the user gave
    metal_object: bool = False  # whether much of the object is metal
    unevenness: Tensor | None = None  # (N, 3) logarithms of the photos' smooth gains
    points: Tensor | None = None  # (N, 3)
    clipped: Tensor | None = None  # (N,) whether the photo is clipped in any channel

    @cached_property
    def doubt(self) -> float:
        """A factor on priors. What the model cannot draw, such as the photographer's shadow, is false evidence."""
        return float(np.clip(robust(self.error.detach(), 0.02).mean().item() / _CLEAN_ERROR, 1, 4))

    @cached_property
    def energy(self) -> Tensor | None:
        """(groups, H, 2H) of each texel of the maps."""
        return None if self.maps is None else texel_energy(self.maps.mean(1))

    @cached_property
    def map_steps(self) -> Tensor:
        """Between neighbours in `log_maps`."""
        return torch.cat([self.log_maps - self.log_maps.roll(1, -1), self.log_maps.diff(dim=-2)], -2)

    @cached_property
    def standing_out(self) -> Tensor:
        """(N, 3) how far each colour is from those like it or near it, with a mean of zero."""
        log_color, width = self.material.log_color.detach(), 0.1 * 2 ** max(0, 1 - 2 * self.progress)
        from_alike = (log_color[::2] - _mean_of_alike(log_color, log_color, width)).clamp(-0.1, 0.1)
        signs = from_alike.repeat_interleave(2, 0) + 0.1 * _from_nearby(log_color)
        weight = (1 - self.material.microfacet.detach()[:, 1:2]) * _telling(log_color)  # metal shows no diffuse shading
        return weight * (signs - (signs * weight).sum(0) / (weight.sum(0) + 1))


def photo(step: MaterialStep) -> Tensor:
    return robust(step.error, max(step.misfit, 0.02)).mean()


def traced_photo(step: MaterialStep) -> Tensor:
    """Squared, since any other loss would be biased by the path tracer's noise."""
    return step.error.square().mean()


def background(step: MaterialStep) -> Tensor | None:
    return None if step.background_error is None else robust(step.background_error, 0.05).mean()


def _telling(log_color: Tensor) -> Tensor:
    """Photos say little about the logarithm of a dark channel, so priors must be as gentle there."""
    return (0.8 * (log_color.detach() + 1)).clamp(max=0).exp()


def albedo_variation(step: MaterialStep) -> Tensor:
    """NRTF's eq. 7 on the logarithm, or a dark object under a bright light would be cheaper. A change of hue costs
    less than one of brightness alone, as a fold gives."""
    here, beside = step.material.log_color[0::2], step.material.log_color[1::2]
    change = (here - beside).detach()
    grey = change.mean(-1, keepdim=True)
    same_paint = 1 / (1 + 10 * (change - grey).abs().sum(-1, keepdim=True) + 3 * grey.abs())
    return step.smoothness * (robust(here - beside, 0.005) * same_paint * _telling(here)).mean()


def albedo_at_shadow_edges(step: MaterialStep) -> Tensor | None:
    """A shadow that is drawn a little out of place must not leave a line of brightness. Hue stays free."""
    if step.shadow_edges is None:
        return None
    log_color, edges = step.material.log_color.view(-1, 2, 2, 3), step.shadow_edges.view(-1, 4).mean(1)
    change = log_color[:, 0] - log_color[:, 1]
    grey = change.mean(-1, keepdim=True)
    same_paint = (-((change - grey).detach() / 0.35).square().sum(-1, keepdim=True)).exp()
    weight = same_paint * _telling(log_color[:, 0]) * edges[:, None, None].square() / step.doubt**2
    return (robust(change, 0.01) * weight).mean()


def microfacet_variation(step: MaterialStep) -> Tensor:
    return step.smoothness * robust(step.material.microfacet[0::2] - step.material.microfacet[1::2], 0.005).mean()


def normal_variation(step: MaterialStep) -> Tensor:
    return step.smoothness * robust(step.material.normal_offset[0::2] - step.material.normal_offset[1::2], 0.01).mean()


def normal_deviation(step: MaterialStep) -> Tensor:
    cost = robust(step.material.normal_offset, 0.02)
    if step.clipped is not None:  # paint that is burnt out says little of its normal, and would lean to get brighter
        cost = cost * (1 + _CLIPPED_FIRMNESS * (step.clipped & (step.material.microfacet[:, 1] < 0.3)))[:, None]
    return step.doubt * cost.mean()


def normal_drift(step: MaterialStep) -> Tensor:
    """The offset that points some way apart have in common. The mesh already holds all that is so wide."""
    normal_offset = step.material.normal_offset.view(-1, 2, 2, 3).mean(2)
    return (step.doubt - 1) * (normal_offset[:, 0] * normal_offset[:, 1]).sum(-1).mean()


def albedo_outliers(step: MaterialStep) -> Tensor:
    """Objects have few colours."""
    return (step.standing_out * step.material.log_color).mean()


def clipped_hue(step: MaterialStep) -> Tensor | None:
    """A clipped pixel has lost its hue, so it takes that of the nearest ones that are not clipped."""
    if step.points is None or step.clipped is None or not step.clipped.any() or step.clipped.all():
        return None
    hue, others = step.material.log_color - step.material.log_color.mean(-1, keepdim=True), (~step.clipped).nonzero()
    others = others[:: len(others) // (4 * _LOOKS_COMPARED) | 1, 0]
    rows = step.clipped.nonzero()[:, 0]
    own, points = hue.index_select(0, rows), torch.cat([hue.detach() * (2**0.5 / 0.3), step.points / 0.1], 1)
    wanted = near_mean(points.index_select(0, rows), points.index_select(0, others), hue.index_select(0, others))
    return robust(own - wanted, 0.02).sum() / hue.numel()


def shadows_in_albedo(step: MaterialStep) -> Tensor | None:
    """The same for the colour that the photos imply under the present light, whose gradient moves the light.

    Left to pass through the photo loss, that would take thousands of steps.
    """
    if step.irradiance is None:
        return None
    shading = (step.irradiance + 0.02 * step.irradiance.detach().mean() + 1e-12).log()
    return (step.standing_out * (step.material.log_color.detach() + shading.detach() - shading)).mean()


def _mean_of_alike(values: Tensor, log_color: Tensor, width: float) -> Tensor:
    """(N / 2, 3) over the points that look like the first of each pair."""
    looks = (log_color - 0.5 * log_color.mean(-1, keepdim=True)) / width  # shading changes brightness most
    points, stride = nn.functional.pad(looks, (0, 3)), len(looks) // _LOOKS_COMPARED | 1
    return near_mean(points[::2], points[::stride], values[::stride])


def _from_nearby(log_color: Tensor) -> Tensor:
    steps = torch.stack([log_color - log_color.view(-1, 2, 2, 3).flip(axis).view(-1, 3) for axis in (1, 2)])
    some_way_off, beside = (steps / 0.03).clamp(-1, 1) / (1 + 2 * steps.square().sum(-1, keepdim=True))
    return some_way_off + 2 * beside


def half_metal(step: MaterialStep) -> Tensor:
    metallic = step.material.microfacet[:, 1]
    return (0.3 if step.metal_object else step.doubt) * (metallic * (1 - metallic)).mean()


def paint_like_metal(step: MaterialStep) -> Tensor | None:
    """On a metal object, what has the metal's colour is metal. Else paint takes each place that the light misfits."""
    if not step.metal_object:
        return None
    metallic, log_color = step.material.microfacet[:, 1], step.material.log_color.detach()
    of_alike = _mean_of_alike(metallic[:, None].expand(-1, 3), log_color, 0.2)[:, 0].repeat_interleave(2)
    is_bright = ((log_color.amax(-1) - _DARKEST_TARNISH) / 0.7).clamp(0, 1)
    return (((of_alike - 0.2) / 0.2).clamp(0, 1) * is_bright * (1 - metallic).square()).mean()


def dark_metal(step: MaterialStep) -> Tensor:
    darkness = (-1.2 - step.material.log_color.detach().amax(-1)).clamp(0, 1)
    return (0.1 if step.metal_object else 1) * (step.material.microfacet[:, 1] * darkness).mean()


def matte_metal(step: MaterialStep) -> Tensor:
    """A rough enough metal looks like clay, and can soak up errors of the light that clay cannot."""
    roughness, metallic, _ = step.material.microfacet.unbind(-1)
    return (metallic * ((roughness.detach() - 0.4) / 0.2).clamp(0.02, 1)).mean()


def unusual_specular(step: MaterialStep) -> Tensor | None:
    """Nearly all that is not metal reflects 4%, and next to nothing reflects more. The paper's material uses this
    channel otherwise."""
    excess = step.material.microfacet[:, 2] - 0.5
    return None if step.material.uniform else (excess.square() + 2 * excess.relu()).mean()


def white_albedo(step: MaterialStep) -> Tensor:
    return (step.material.log_color + 0.1).relu().square().mean()


def map_variation(step: MaterialStep) -> Tensor:
    return robust(step.map_steps.mean(1), 0.05).mean()


def map_hue_variation(step: MaterialStep) -> Tensor:
    return step.doubt * robust(step.map_steps - step.map_steps.mean(1, keepdim=True), 0.02).mean()


def sun_spread(step: MaterialStep) -> Tensor | None:
    """The entropy of the light around a sun or a spot lamp. Any error of the shape favours a blurred sun, whose
    wide penumbra would then stay in the albedo as a pair of lines."""
    if step.energy is None:
        return None
    with torch.no_grad():  # so that one source takes nothing from another
        share = _around(step.energy) / step.energy.sum((1, 2), keepdim=True)
    rows = (share.amax((0, 2)) > _SUN_SHARE[0]).nonzero()
    if not len(rows):
        return None
    band = slice(max(int(rows[0]) - _SUN_REACH, 0), int(rows[-1]) + _SUN_REACH + 1)
    energy, share = step.energy[:, band], share[:, band]
    nearby, weight = _around(energy), share * ((share - _SUN_SHARE[0]) / (_SUN_SHARE[1] - _SUN_SHARE[0])).clamp(0, 1)
    return (weight * energy / nearby * (nearby / energy).log()).sum((1, 2)).mean()


def unseen_light(step: MaterialStep) -> Tensor | None:
    """The map's energy over what reaches the object. Light that the object's own base hides would grow unchecked."""
    if step.energy is None or step.irradiance is None or step.log_gain is None:
        return None
    return (step.energy.sum((1, 2)).mean() / (step.irradiance.mean() + 1e-20)).log1p()


def _around(maps: Tensor) -> Tensor:
    """Sums over the texels within `_SUN_REACH`."""
    side = 2 * _SUN_REACH + 1
    across = nn.functional.pad(maps, (_SUN_REACH, _SUN_REACH), "circular").unfold(2, side, 1).sum(-1)
    return nn.functional.pad(across, (0, 0, _SUN_REACH, _SUN_REACH)).unfold(1, side, 1).sum(-1)


def anchors(step: MaterialStep) -> Tensor | None:
    return None if step.anchor_error is None else step.anchor_error.square().mean()


def light_cast(step: MaterialStep) -> Tensor | None:
    """Light and colour trade freely. Real lights are more often warm than cool, and seldom green or purple.

    The worse the model fits, the less its highlights can be trusted to settle the split.
    """
    if step.log_gain is None or step.anchor_error is not None:
        return None
    red, green, blue = texel_energy(step.log_maps.detach().exp()).sum((2, 3)).log().mean(0) - step.log_gain
    warmth, tint = red - blue, green - (red + blue) / 2
    return (step.misfit + 0.004) * (0.3 * (warmth - USUAL_WARMTH).square() + 2 * (tint.abs() - 0.1).relu().square())


def albedo_level(step: MaterialStep) -> Tensor | None:
    """Prefer an object whose brightest parts are light, or, if much of it is metal, most of that."""
    if step.log_gain is None or step.anchor_error is not None:
        return None
    brightness, metal = step.material.log_color.detach()[::4].amax(-1), step.material.microfacet[::4, 1] > 0.9
    bright = (brightness[metal].quantile(0.8) if metal.float().mean() > 0.25 else brightness.quantile(0.97)).item()
    moved = (step.log_gain - step.log_gain.detach()).mean()
    return (step.misfit + 0.004) * (bright + moved - np.log(BRIGHT_ALBEDO)) ** 2


def channel_level(step: MaterialStep) -> Tensor | None:
    """Where even a small part would be brighter than white in some channel, the light has more of that colour."""
    if step.log_gain is None or step.anchor_error is not None:
        return None
    brightest = step.material.log_color.detach()[::4].quantile(0.99, 0) + step.log_gain - step.log_gain.detach()
    return (step.misfit + 0.004) * (brightest - np.log(WHITE_ALBEDO)).relu().square().sum()


def exposure_spread(step: MaterialStep) -> Tensor:
    return step.photometry.spread()


def unevenness(step: MaterialStep) -> Tensor | None:
    return None if step.unevenness is None else robust(step.unevenness, 0.03).mean() / step.doubt


def tone_curve(step: MaterialStep) -> Tensor | None:
    """A flat stretch of the curve would hide every error that falls on it. Only a change of exposure shows the
    curve itself; without one it trades with the colour and the light."""
    if (response := step.photometry.response) is None:
        return None
    unseen = np.interp(step.photometry.gains().detach().log().mean(-1).std(correction=0).item(), (0.03, 0.12), (15, 1))
    return float(unseen) * step.doubt**2 * robust(response.curve, 0.02).mean()


def vignetting(step: MaterialStep) -> Tensor | None:
    """No lens is brighter at its rim."""
    if (response := step.photometry.response) is None:
        return None
    return step.doubt * (robust(response.vignetting, 0.05) + 20 * (-response.vignetting).relu()).mean()
