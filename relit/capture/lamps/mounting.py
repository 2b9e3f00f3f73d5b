"""Lamps that were given in the camera's axes, put into the world."""

from collections.abc import Sequence

import numpy as np

from relit.capture.shots import Shot
from relit.core.arrays import rotation_about_z
from relit.core.errors import RelitError
from relit.core.light_specs import transform_light
from relit.core.lights import DirectionalLight, Light, PointLight
from relit.core.progress import warn

NEAREST_LAMP = 1.0  # to the object's centre, in the world; any nearer may be inside it


def mount_lamps(shots: Sequence[Shot], world_lengths: float, lp_distance: float | None) -> None:
    """`world_lengths` go to one of the user's. The axes are the sensor's, which stay with a camera held on its side."""
    mounted = [shot for shot in shots if shot.source.lamps_on_camera]
    distance = None if lp_distance is None else lp_distance * world_lengths
    if distance is not None and not any(isinstance(shot.source.lights[0], DirectionalLight) for shot in mounted):
        warn("--lp-distance changes nothing, since no photo has a lamp from an .lp file.")
    elif distance is not None and distance < NEAREST_LAMP:
        raise RelitError(
            f"--lp-distance {lp_distance:g} puts the lamps within the object, whose radius is {1 / world_lengths:.3g}. "
            "Give it in the source's units."
        )
    _check_offset(mounted, world_lengths)
    for shot in mounted:
        world_from_sensor = shot.camera.world_from_camera.copy()
        world_from_sensor[:3, :3] = shot.camera.rotation @ rotation_about_z(90 * shot.turns) * world_lengths
        lamps = (transform_light(light, world_from_sensor) for light in shot.source.lights)
        shot.lights = tuple(_brought_near(lamp, distance) for lamp in lamps)


def _check_offset(mounted: Sequence[Shot], world_lengths: float) -> None:
    if not mounted or not isinstance(flash := mounted[0].source.lights[0], PointLight):
        return
    offset = float(np.linalg.norm(flash.position))
    away = float(np.median([np.linalg.norm(shot.camera.position) for shot in mounted])) / world_lengths
    if offset > away:
        warn(
            f"--flash-offset puts the flash {offset:.3g} from the lens, but the object is only {away:.3g} away. "
            "Give it in the source's units, or in metres with --scale."
        )


def _brought_near(lamp: Light, distance: float | None) -> Light:
    if distance is None or not isinstance(lamp, DirectionalLight):
        return lamp
    return PointLight(lamp.direction * distance, np.asarray(lamp.irradiance * distance**2))
