"""Working out from the photos whether the light stayed with the camera, and which photos shared a light."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from relit.bundle.capture import Capture, Photo
from relit.core.arrays import Array
from relit.core.lights import UnknownLight
from relit.core.mesh import Mesh
from relit.core.progress import say
from relit.fit.light import sequence
from relit.fit.light.account import describe_lights
from relit.fit.light.changes import LEAST_PHOTOS, Disagreements, stretches
from relit.fit.light.groups import known_lights, unknown_light
from relit.fit.light.patch_colors import PatchColors, measure_patches
from relit.fit.light.shading_models import attached_light, still_light

_MOST_PHOTOS = 72  # that are read
_LEAST_IN_PASS = 8  # photos
_LEAST_EVIDENCE = 1500  # sightings of a patch
# Differences in the logarithm of the error. An attached light leads by 0.07 to 0.5 on real turntables, else by none.
_CLEARLY_BETTER, _SECOND_LIGHT_BETTER = 0.05, 0.1
# The least excess and certainty of a change. Under one light, a new ring of photos gives up to 0.27 and 12.
_AT_A_TURN, _AT_A_PAUSE, _ELSEWHERE = (0.1, 2), (0.3, 5), (0.35, 15)


@dataclass(frozen=True, eq=False)
class _Shoot:
    """The photos of one light group in shooting order, and what was measured in some of them."""

    photos: list[Photo]
    measured: Array  # (M,) rising indices into `photos`
    colors: PatchColors  # of those

    def part(self, chosen: Array) -> "_Shoot":
        """`chosen` is (len(photos),) bool."""
        kept = chosen[self.measured]
        photos = [photo for photo, it in zip(self.photos, chosen, strict=True) if it]
        return _Shoot(photos, (np.cumsum(chosen) - 1)[self.measured[kept]], self.colors.of_photos(kept))

    def passes(self) -> list["_Shoot"]:
        cuts = sorted({0, *sequence.turns(self.photos), *sequence.pauses(self.photos), len(self.photos)})
        order = np.arange(len(self.photos))
        return [self.part((start <= order) & (order < stop)) for start, stop in pairwise(cuts)]

    def rows_after(self, cuts: Sequence[int]) -> list[int]:
        """The first measured photo from each cut on."""
        return np.searchsorted(self.measured, cuts).tolist()

    def spread_to_all(self, apart: Array, hints: Sequence[int]) -> Array:
        """From (M,) bool to every photo. Between two measured ones, it changes at a hint or else the widest step."""
        everyone = np.full(len(self.photos), apart[0])
        for row in np.flatnonzero(apart[1:] != apart[:-1]):
            last, first = self.measured[row : row + 2]
            widest = last + sequence.widest_step(self.photos[last : first + 1])
            everyone[next((at for at in hints if last < at <= first), widest) :] = apart[row + 1]
        return everyone


def find_lights(capture: Capture, mesh: Mesh) -> Capture:
    """The capture with the unknown lights that explain its photos, where the user has not said. A coarse mesh will do.

    Held-out photos are not read: they take the light of their neighbours in the shooting order.
    """
    if capture.turntable_given and capture.groups_given:
        return capture
    if not (shoots := _measure(capture, mesh)):
        return capture
    attached = None if capture.turntable_given else _is_attached(list(shoots.values()))
    lights: dict[Photo, UnknownLight] = {}
    names = {light.group for light in shoots}
    for light, shoot in shoots.items():
        found = light if attached is None else replace(light, attached_to_camera=attached)
        first, *others = [shoot] if capture.groups_given else _under_one_light(shoot, found.attached_to_camera)
        lights |= dict.fromkeys(first.photos, found)
        for other in others:
            name = f"from-{other.photos[0].name}"
            lights |= dict.fromkeys(other.photos, found if name in names else replace(found, group=name))
    photos = (
        replace(photo, lights=(*known_lights(photo), lights[photo])) if photo in lights else photo
        for photo in capture.photos
    )
    capture = replace(capture, photos=tuple(photos))
    for sentence in describe_lights(capture):
        say(sentence)
    return capture


def _measure(capture: Capture, mesh: Mesh) -> dict[UnknownLight, _Shoot]:
    """A photo with a known lamp as well says little of its unknown light, and is not read."""
    ordered, fitting = sequence.in_shooting_order(capture.photos), set(capture.fitting_photos)
    readable = [photo for photo in ordered if photo in fitting and unknown_light(photo) and not known_lights(photo)]
    if len(readable) < _LEAST_IN_PASS:
        return {}
    read = [
        readable[at] for at in np.linspace(0, len(readable) - 1, min(len(readable), _MOST_PHOTOS)).round().astype(int)
    ]
    everything = _Shoot(ordered, np.flatnonzero([photo in read for photo in ordered]), measure_patches(read, mesh))
    lights = [unknown_light(photo) for photo in ordered]
    return {
        light: everything.part(np.array([it == light for it in lights])) for light in dict.fromkeys(lights) if light
    }


def _is_attached(shoots: Sequence[_Shoot]) -> bool | None:
    """None where the photos cannot tell. Each pass is judged alone, since turning over changes a still light too."""
    passes = [one.colors for shoot in shoots for one in shoot.passes() if len(one.measured) >= _LEAST_IN_PASS]
    pairs = [(still_light(colors), attached_light(colors)) for colors in passes]
    if (evidence := sum(still.evidence for still, _ in pairs)) < _LEAST_EVIDENCE:
        return None
    lead = sum(still.evidence * (still.log_error - attached.log_error) for still, attached in pairs) / evidence
    return lead > 0 if abs(lead) > _CLEARLY_BETTER else None


def _under_one_light(shoot: _Shoot, attached: bool) -> list[_Shoot]:
    """The parts of a shoot that each had one light, in the order of their first photos."""
    if len(shoot.measured) < 2 * LEAST_PHOTOS:
        return [shoot]
    turns = sequence.turns(shoot.photos)
    hints = turns + sequence.pauses(shoot.photos)
    if attached:
        # A lamp that stays in the room moves in the camera's axes when the tripod is raised.
        hints += sequence.raises(shoot.photos)
        apart = _second_attached_light(shoot.colors, shoot.rows_after(hints))
    else:
        apart = _second_still_light(shoot.colors, shoot.rows_after(hints), shoot.rows_after(turns))
    if apart is None:
        return [shoot]
    apart = shoot.spread_to_all(apart, hints)
    parts = [part for side in (~apart, apart) for part in _under_one_light(shoot.part(side), attached)]
    return sorted(parts, key=lambda part: shoot.photos.index(part.photos[0]))


def _second_attached_light(colors: PatchColors, hints: list[int]) -> Array | None:
    one, order = attached_light(colors), np.arange(len(colors.seen))
    cuts = [at for at in sorted(set(hints)) if LEAST_PHOTOS <= at <= len(order) - LEAST_PHOTOS]
    if not cuts or one.evidence < _LEAST_EVIDENCE:
        return None
    error, cut = min((attached_light(colors, order >= at).log_error, at) for at in cuts)
    return order >= cut if one.log_error - error > _SECOND_LIGHT_BETTER else None


def _second_still_light(colors: PatchColors, hints: list[int], turns: list[int]) -> Array | None:
    count, disagreements = len(colors.seen), Disagreements(still_light(colors).residuals, colors)
    for apart in stretches(count, turns):
        if not disagreements.changes(apart[None]):  # the two sides share too little to deny what the poses say
            return apart
    for cuts, (excess, certainty) in ((turns, _AT_A_TURN), (hints, _AT_A_PAUSE), ([*range(count)], _ELSEWHERE)):
        for change in disagreements.changes(stretches(count, cuts)):
            if change.excess > excess and change.certainty > certainty:
                return change.apart
    return None
