"""The losses of the distance field."""

from dataclasses import dataclass

from torch import Tensor

from relit.fit.camera.photometry import Photometry, robust

_COLOR_CEILING = 0.04


@dataclass(frozen=True, eq=False)
class ShapeStep:
    error: Tensor  # (R, 3) perceptual, of each ray
    opacity: Tensor  # (R,)
    mask: Tensor  # (R,)
    gaps: Tensor  # (R,) voxels by which each ray goes past the depth that stereo found; zero where it found none
    at_points: Tensor | None  # (N, 4) the field, in voxels, and its gradient where stereo found the surface
    matched: float  # 1 where stereo found most of the surface
    photometry: Photometry
    unevenness: Tensor  # (R, 3) logarithms of the photos' smooth gains


def photo(step: ShapeStep) -> Tensor:
    """The cost of a pixel levels off, so that a reflection that the colour field cannot draw leaves no dent."""
    cost = _COLOR_CEILING * (robust(step.error, 0.01).mean(-1) / _COLOR_CEILING).log1p()
    return (cost * step.mask * ((step.mask > 0.5) & (step.opacity > 0.3))).mean()


def silhouette(step: ShapeStep) -> Tensor:
    return robust(step.opacity - step.mask, 0.3).mean()


def stereo_distance(step: ShapeStep) -> Tensor | None:
    """Cauchy's loss, under which a false match far from the surface hardly pulls."""
    return None if step.at_points is None else step.matched * (step.at_points[:, 0] / 0.7).square().log1p().mean()


def stereo_depth(step: ShapeStep) -> Tensor:
    """Unlike `stereo_distance`, this reaches a lump or a spike that stands far in front of the matches."""
    return step.matched * (robust(step.gaps, 1.0) / 4).log1p().mean() * 4


def unevenness(step: ShapeStep) -> Tensor:
    return robust(step.unevenness, 0.02).mean()


def exposure_spread(step: ShapeStep) -> Tensor:
    return step.photometry.spread()
