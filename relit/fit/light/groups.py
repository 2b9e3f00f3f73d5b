"""Which lights each fitting photo was taken under: at most one unknown light, and any known ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from relit.bundle.capture import Photo
from relit.core.arrays import Array
from relit.core.errors import RelitError
from relit.core.lights import EnvironmentLight, KnownLight, UnknownLight, known_in, unknown_in
from relit.shading.emitters import Emitters

_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class LightGroups:
    """The unknown lights."""

    names: list[str]
    of_photo: Array  # (P,) index into `names`; 0 for a photo with none
    present: Array  # (P,) float32: 1 where the photo has an unknown light, else 0
    map_from_world: Array  # (P, 3, 3); the identity unless the light is attached to the camera
    turning: bool  # whether any light is attached

    @classmethod
    def of(cls, photos: Sequence[Photo]) -> "LightGroups":
        lights = [unknown_light(photo) for photo in photos]
        names = list(dict.fromkeys(light.group for light in lights if light))
        attached = [bool(light and light.attached_to_camera) for light in lights]
        turns = [photo.camera.rotation.T if it else np.eye(3) for photo, it in zip(photos, attached, strict=True)]
        of_photo = np.array([names.index(light.group) if light else 0 for light in lights])
        present = np.array([light is not None for light in lights], np.float32)
        return cls(names, of_photo, present, np.array(turns, np.float32), any(attached))


def known_lights(photo: Photo) -> list[KnownLight]:
    return known_in(photo.lights)


def known_emitters(photos: Sequence[Photo], per_lamp: int, per_map: int = 48) -> Emitters | None:
    """A set for each photo, or None if no photo has a known light."""
    if not any(map(known_lights, photos)):
        return None
    return Emitters.stacked([Emitters.of(known_lights(photo), per_lamp, per_map) for photo in photos])


class LampBatches:
    """Draws from photos with about as many emitters each, so that one photo with every lamp on slows no other."""

    def __init__(self, photo_of_pixel: Array, emitters: Emitters | None) -> None:
        counts = np.ones(photo_of_pixel.max() + 1) if emitters is None else np.maximum(emitters.counts, 1)
        widths = 2 ** np.ceil(np.log2(counts)).astype(int)
        rows = {
            width: np.flatnonzero((widths == width)[photo_of_pixel]).astype(np.int32) for width in np.unique(widths)
        }
        self._widths, self._rows = zip(*((width, own) for width, own in rows.items() if len(own)), strict=True)
        self._shares = np.array(list(map(len, self._rows))) / len(photo_of_pixel)

    def draw(self, count: int, emitters_each: int, rng: np.random.Generator, step: int | None = None) -> Array:
        """Sorted rows: `count` of them, or fewer where photos have more than `emitters_each`.

        Given the `step`, they are evenly spaced, and fall between those of the steps before.
        """
        chosen = rng.choice(len(self._rows), p=self._shares) if len(self._rows) > 1 else 0
        count = max(count * emitters_each // max(self._widths[chosen], emitters_each), min(count, 256))
        places = np.sort(rng.random(count)) if step is None else (np.arange(count) + step * _GOLDEN % 1) / count
        return self._rows[chosen][(places * len(self._rows[chosen])).astype(int)]


def lights_of(photo: Photo, recovered: Mapping[str, EnvironmentLight]) -> list[KnownLight]:
    """The photo's known lights, after the recovered map for its unknown one."""
    if (unknown := unknown_light(photo)) is None:
        return known_lights(photo)
    turn = photo.camera.rotation if unknown.attached_to_camera else np.eye(3)
    return [recovered[unknown.group].turned(turn), *known_lights(photo)]


def unknown_light(photo: Photo) -> UnknownLight | None:
    unknown = unknown_in(photo.lights)
    if len(unknown) > 1:
        raise RelitError(
            f"{photo.path}: this photo has {len(unknown)} unknown lights, which no fit can tell apart. "
            "In the source, give it one `unknown` group that stands for them together."
        )
    return unknown[0] if unknown else None
