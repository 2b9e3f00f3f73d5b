"""The checks of an import. A fault in a few photos is a warning that names them; in most, a refusal."""

from collections.abc import Sequence
from itertools import compress

from relit.capture.diagnosis import coverage, masks, photos
from relit.capture.diagnosis.report import Fault, Report
from relit.capture.finding import listed
from relit.capture.views import View
from relit.core.errors import RelitError
from relit.core.progress import say

_MOST_LISTED = 20
_GROSS = 3  # times the disagreement that earns a warning

BLANK = Fault("blank mask", "the mask is blank", "A mask must be white on the object.", unusable=True)
INVERTED = Fault("inverted mask", "the mask is inverted", "A mask must be white on the object.", unusable=True)
FULL = Fault("full mask", "the mask covers everything", "A mask must be black around the object.")
_CHECK_MASKS = "Check the masks and the camera poses, and that the object did not move."
WRONG = Fault("wrong mask", "the mask disagrees badly with the other photos", _CHECK_MASKS, unusable=True)
STRAY = Fault("mask disagrees", "the mask disagrees with the other photos", _CHECK_MASKS)
BLURRED = Fault("blurred", "the object is blurred", "Remove such photos, or retake them with a shorter exposure.")
CLIPPED = Fault("clipped", "much of the object is clipped to white", "Retake such photos with less exposure.")


def check_masks(views: Sequence[View]) -> set[str]:
    """The names of the photos whose masks are wrong on their face. Needs no placed world, and warns of nothing."""
    faults = _plain_mask_faults(views)
    for fault, names in [*faults.items(), (FULL, [view.name for view in views if masks.is_full(view)])]:
        _refuse_most(fault, names, len(views))
    return {name for names in faults.values() for name in names}


def diagnose(views: Sequence[View], light_stage: bool = False) -> Report:
    """Warn of every fault, or refuse. The cameras are in the world, where the object fills the unit sphere.

    A light stage has few cameras, often all in front, and makes up for that with many known lamps.
    """
    report = Report()
    for fault, names in _plain_mask_faults(views).items():
        _note(report, fault, names, len(views))
    _fitting(views, report)
    masked = [view for view in views if view.name not in report.faults]
    disagreement = masks.disagreement(masked)
    found = {WRONG: disagreement > _GROSS, STRAY: disagreement > 1}
    found |= {CLIPPED: photos.clipped(masked), BLURRED: photos.blurred(masked, light_stage)}
    for fault, flags in found.items():
        _note(report, fault, [v.name for v in compress(masked, flags) if v.name not in report.faults], len(views))
    fitting = _fitting(views, report)
    few, unseen = coverage.too_few_views(fitting, light_stage), coverage.unseen_side(fitting)
    if light_stage and unseen:
        say("The cameras do not go all round, so the result holds for the sides that they see.")
    for message in filter(None, (few, None if light_stage else unseen)):
        report.warn(message)
    return report


def _fitting(views: Sequence[View], report: Report) -> list[View]:
    unusable = report.unusable
    fitting = [view for view in views if not view.held_out and view.name not in unusable]
    if len(fitting) < 2:
        raise RelitError("Fewer than two photos with sound masks are left to fit. Add photos, or mend the masks.")
    return fitting


def _plain_mask_faults(views: Sequence[View]) -> dict[Fault, list[str]]:
    return {
        BLANK: [view.name for view in views if not view.on_object.any()],
        INVERTED: [view.name for view in views if masks.is_inverted(view)],
    }


def _note(report: Report, fault: Fault, names: list[str], total: int) -> None:
    if not names:
        return
    _refuse_most(fault, names, total)
    report.faults |= dict.fromkeys(names, fault)
    if len(report.unusable) > total / 2:
        raise RelitError(f"Most masks are blank, inverted or at odds: {listed(sorted(report.unusable))}. {fault.fix}")
    report.warn(f"{_finding(fault, names, total)} {'Left out. ' if fault.unusable else ''}{fault.fix}")


def _refuse_most(fault: Fault, names: list[str], total: int) -> None:
    if len(names) > total / 2:
        raise RelitError(f"{_finding(fault, names, total)} {fault.fix}")


def _finding(fault: Fault, names: list[str], total: int) -> str:
    return f"In {len(names)} of {total} photos {fault.cause}: {listed(names, _MOST_LISTED)}."
