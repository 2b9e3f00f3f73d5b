"""The losses of the transfer fields, `field` and `nrtf`, and their weights. Equations are those of the NRTF paper."""

from dataclasses import dataclass

from torch import Tensor

from relit.core.settings import TrainSettings
from relit.fit.camera.photometry import robust
from relit.fit.losses.objective import Term


@dataclass(frozen=True, eq=False)
class TransferStep:
    olat_error: Tensor | None = None  # (N, lights, 3), from `relative_error`
    log_gains: Tensor | None = None  # `field`: (N, 9) on diffuse and on glossy direct light, and on bounced light
    lobe_shares: Tensor | None = None  # `field`: (N, 4) of the extra lobes
    photo_error: Tensor | None = None  # (N, 3) perceptual or, as published, linear over the photos' mean
    light_gains: Tensor | None = None  # (texels, 3) on the recovered maps
    light_levels: Tensor | None = None  # (texels, 3) their radiance over its mean


def relative_error(predicted: Tensor, wanted: Tensor, floor: float) -> Tensor:
    """Dividing by the prediction, not by the noisy sample, keeps the mean unbiased."""
    return (predicted - wanted) / (predicted.detach().abs() + floor)


def olat(step: TransferStep) -> Tensor | None:
    """Eq. 8."""
    return None if step.olat_error is None else step.olat_error.square().mean()


def photo(step: TransferStep) -> Tensor | None:
    return None if step.photo_error is None else robust(step.photo_error, 0.1).mean()


def light_drift(step: TransferStep) -> Tensor | None:
    """As eq. 11, but relative to each texel's light."""
    return None if step.light_gains is None else (step.light_gains - 1).square().mean()


def squared_photo(step: TransferStep) -> Tensor | None:
    """Eq. 10."""
    return None if step.photo_error is None else step.photo_error.square().mean()


def light_change(step: TransferStep) -> Tensor | None:
    """Eq. 11."""
    if step.light_gains is None or step.light_levels is None:
        return None
    return ((step.light_gains - 1) * step.light_levels).square().mean()


def diffuse_gain(step: TransferStep) -> Tensor | None:
    return None if step.log_gains is None else step.log_gains[:, :3].square().mean()


def gloss_gain(step: TransferStep) -> Tensor | None:
    return None if step.log_gains is None else step.log_gains[:, 3:6].square().mean()


def bounce_gain(step: TransferStep) -> Tensor | None:
    return None if step.log_gains is None else step.log_gains[:, 6:].square().mean()


def extra_lobes(step: TransferStep) -> Tensor | None:
    return None if step.lobe_shares is None else step.lobe_shares.sum(1).mean()


OLAT_PHASE = (Term(olat, 1),)


def photo_phase(settings: TrainSettings) -> tuple[Term[TransferStep], ...]:
    return (
        Term(photo, 10),
        Term(light_drift, settings.light_weight),  # or the light would take what the transfer should learn
        Term(olat, 10 * settings.olat_weight),  # the photos show few lights, and this keeps all the others
    )


def published_photo_phase(settings: TrainSettings) -> tuple[Term[TransferStep], ...]:
    """Eq. 9. The paper's text gives no weights."""
    return Term(squared_photo, 10), Term(light_change, settings.light_weight), Term(olat, settings.olat_weight)


def field_photo_phase(settings: TrainSettings) -> tuple[Term[TransferStep], ...]:
    """`field` traces direct light exactly, so that light's OLAT error is just its gain's distance from one."""
    return (
        Term(photo, 10),
        Term(diffuse_gain, 0.3 * settings.olat_weight),
        Term(gloss_gain, 0.1 * settings.olat_weight),  # freer, since the material's gloss is less certain
        Term(bounce_gain, 0.04 * settings.olat_weight),  # much of it comes from places that no photo shows
        Term(extra_lobes, 0.001 * settings.olat_weight),  # a lobe that the photos do not show fades away
    )
