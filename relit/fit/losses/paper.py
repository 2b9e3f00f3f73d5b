"""The losses of the NRTF paper's own fit of material and light (eq. 5 to 7)."""

from typing import NamedTuple

from torch import Tensor


class PaperStep(NamedTuple):
    """Radiance is over the photos' mean."""

    error: Tensor  # (N, 3)
    maps: Tensor  # (groups, 3, H, 2H)
    albedo: Tensor  # (3, S, S)


def photo(step: PaperStep) -> Tensor:
    return step.error.square().mean()


def map_variation(step: PaperStep) -> Tensor:
    return _total_variation(step.maps)


def albedo_variation(step: PaperStep) -> Tensor:
    return _total_variation(step.albedo)


def _total_variation(pictures: Tensor) -> Tensor:
    return pictures.diff(dim=-1).abs().mean() + pictures.diff(dim=-2).abs().mean()
