"""The losses of `neural-rt`, and their weights."""

from dataclasses import dataclass

from torch import Tensor, nn

from relit.fit.camera.photometry import Photometry, robust
from relit.fit.losses.objective import Term
from relit.models.volume.shape import ShapeTraining

_OUTLINE_WIDTH = 0.25  # voxels


@dataclass(frozen=True, eq=False)
class RayTracingStep:
    rays: int
    clearance: Tensor  # (M,) the field's least value, in voxels, along each ray whose mask is in doubt
    mask: Tensor  # (M,)
    error: Tensor  # (N, 3) perceptual, of the rays that hit
    log_light: Tensor | None  # (at most N, 3) the lighting field's irradiance, over the photos' level
    weight_change: Tensor  # (N / 4, BASES) the blend, less that at a point nearby
    basis_outputs: Tensor  # what the learned bases' networks give at random angles
    basis_albedos: Tensor  # (BASES, 3)
    photometry: Photometry
    olat_error: Tensor | None  # (M, lights, 3) against the fitted material, about as a perceptual one


def photo(step: RayTracingStep) -> Tensor:
    """The paper's mean of L1, L2 and RMS."""
    squared = step.error.square().mean()
    return (robust(step.error, 0.003).mean() + squared + (squared + 1e-8).sqrt()) / 3


def olat(step: RayTracingStep) -> Tensor | None:
    """Of the square, since the samples' bounced light is noisy."""
    return None if step.olat_error is None else (step.olat_error.square().mean() + 1e-8).sqrt()


def silhouette(step: RayTracingStep) -> Tensor:
    logits = -step.clearance / _OUTLINE_WIDTH
    return nn.functional.binary_cross_entropy_with_logits(logits, step.mask, reduction="sum") / step.rays


def exposure_spread(step: RayTracingStep) -> Tensor:
    return step.photometry.spread()


def light_hue(step: RayTracingStep) -> Tensor | None:
    if step.log_light is None:
        return None
    return robust(step.log_light - step.log_light.mean(-1, keepdim=True), 0.05).sum() / step.error.numel()


def light_level(step: RayTracingStep) -> Tensor | None:
    return None if step.log_light is None else step.log_light.square().sum() / step.error.numel()


def blend_variation(step: RayTracingStep) -> Tensor:
    return robust(step.weight_change, 0.01).sum(-1).mean()


def basis_decay(step: RayTracingStep) -> Tensor:
    return step.basis_outputs.square().mean()


def excess_albedo(step: RayTracingStep) -> Tensor:
    return (step.basis_albedos - 0.95).relu().square().sum()


SHAPE = ShapeTraining(rate=0.025, eikonal=0.001, bending=0.0015)  # firm, since sphere tracing needs true distances
UNKNOWN_LIGHT_SHAPE = SHAPE._replace(rate=0.002)  # under one light, a bump and a patch of paint look alike
LIGHTING_TERMS = (Term(photo, 1),)
TERMS = (
    Term(photo, 1),
    Term(olat, 4),  # one light leaves gloss, shadows and bounces under all others open
    Term(silhouette, 0.1),
    Term(exposure_spread, 0.005),  # most captures have one exposure
    Term(light_hue, 0.05),  # the lighting field could paint the object itself, so it is held near white,
    Term(light_level, 0.002),  # and near the photos' brightness
    Term(blend_variation, 0.005),  # materials come in patches
    Term(basis_decay, 0.002),  # a basis stays simple at angles that no photo has
    Term(excess_albedo, 0.1),  # bounces would multiply a basis that reflects more than it gets
)
