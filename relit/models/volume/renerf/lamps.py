"""The strength that training learns for each of the capture's lamps."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from relit.bundle.capture import Photo
from relit.core.arrays import Array
from relit.core.lights import DirectionalLight, KnownLight, PointLight, RectangleLight, scaled
from relit.fit.light.groups import known_lights

_SAME_PLACE = 1e-4


def _place(light: KnownLight) -> Array | None:
    """What a lamp is known by. A distant one takes a place deep in the object, where no near one stands."""
    if isinstance(light, DirectionalLight):
        return light.direction / 8
    if isinstance(light, PointLight):
        return light.position
    return light.center if isinstance(light, RectangleLight) else None


def lamp_places(photos: Sequence[Photo]) -> Array:
    """(L, 3) the distinct lamps."""
    places = np.reshape([p for photo in photos for p in map(_place, known_lights(photo)) if p is not None], (-1, 3))
    return places[np.unique(np.round(places / _SAME_PLACE), axis=0, return_index=True)[1]].astype(np.float32)


def lamp_index(places: Array, light: KnownLight) -> int:
    """The light's row of `places`, or their number if it is none of them."""
    if (place := _place(light)) is None or not len(places):
        return len(places)
    gaps = np.abs(places - place).max(1)
    return int(gaps.argmin()) if gaps.min() < 2 * _SAME_PLACE else len(places)


def as_learned(light: KnownLight, places: Array, gains: Array) -> KnownLight:
    """One of the capture's own lamps at its learned strength; any other light as it is."""
    gain = np.append(gains, 1)[lamp_index(places, light)]
    return cast(KnownLight, scaled(light, gain))
