"""Depth maps: their stored numbers, and whether their unit puts them on the object."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from relit.capture.shots import Shot
from relit.core.arrays import Array
from relit.core.errors import RelitError
from relit.core.limits import MAX_FLOAT_PIXELS, check_limit
from relit.core.progress import warn
from relit.io.files import open_exr
from relit.io.picture_formats import decode, picture_info

MILLIMETRE = 0.001  # the step of integer depth pictures, where nothing says otherwise
ARRAY_SUFFIX = ".npy"
DEPTH_CHANNEL = re.compile(r"z|(.*\.)?depth(\.[zvyr])?")  # of an EXR that holds colours as well
FARTHEST = 1e9  # renderers write more than this where a ray hit nothing
OBJECT_REACH = 1.3  # in the world, with room for noise
SURFACE_RADIUS = 0.4  # roughly how much nearer the seen surface is than the object's centre


def read_depth(path: Path, integer_step: float, float_step: float) -> Array:
    """(H, W) lengths; zero where there is no measurement."""
    stored = _array(path) if path.suffix.lower() == ARRAY_SUFFIX else _picture(path)
    step, beyond = (float_step, FARTHEST) if stored.dtype.kind == "f" else (integer_step, np.iinfo(stored.dtype).max)
    depth = np.where((stored > 0) & (stored < np.float64(beyond)), stored, 0)
    return depth.astype(np.float32) * np.float32(step)


def _array(path: Path) -> Array:
    try:
        stored = np.lib.format.open_memmap(path, "r").squeeze()
    except Exception as error:  # the header is a Python literal, and fails in as many ways as Python can
        raise RelitError(f"{path}: it is not a whole NumPy array of numbers. Save the depth map again.") from error
    if stored.ndim != 2 or stored.dtype.kind not in "fiu" or not stored.size:
        raise RelitError(f"{path}: {stored.dtype} of shape {stored.shape} is no depth map. Save one number a pixel.")
    check_limit(path, "pixels", stored.size, MAX_FLOAT_PIXELS, "Scale the map down.")
    return stored


def _picture(path: Path) -> Array:
    picture_info(path)  # refuses an oversized file
    if path.suffix.lower() == ".exr" and (plane := _depth_channel(path)) is not None:
        return plane
    stored = decode(path).values
    if stored.dtype == np.uint8:
        raise RelitError(
            f"{path}: with 8 bits it is a picture of depth, not lengths. Save a 16-bit PNG, an EXR or a .npy file."
        )
    return stored[..., 0]


def _depth_channel(path: Path) -> Array | None:
    """A render's passes may hold other channels named Z, such as the normal's."""
    try:
        parts = open_exr(path, separate_channels=True).parts
    except (RuntimeError, ValueError):
        return None  # `decode` says what is wrong
    planes = {name.lower(): channel.pixels for part in parts for name, channel in part.channels.items()}
    return next((plane for name, plane in planes.items() if DEPTH_CHANNEL.fullmatch(name)), None)


def settle_depth(shots: Sequence[Shot], world_lengths: float, given: Path | None) -> None:
    """Turn the depth into world lengths. Maps that miss the object are refused if `given`, else dropped."""
    measured = [shot for shot in shots if shot.has("depth")]
    for shot in measured:
        shot.save("depth", shot.load("depth") * np.float32(world_lengths))
    judged = [found for shot in measured if shot.is_fitted and (found := _reach_and_factor(shot))]
    if not judged:
        return
    reach, factor = np.median(judged, axis=0)
    if reach <= OBJECT_REACH:
        return
    fault = (
        f"{given or measured[0].source.depth_path}: the depth maps miss the object, and would meet it at about "
        f"{factor:.3g} times their lengths. Give the length of one stored step with --depth-unit."
    )
    if given:
        raise RelitError(fault)
    warn(f"{fault} They are left out.")
    for shot in measured:
        shot.drop("depth")


def _reach_and_factor(shot: Shot) -> tuple[float, float] | None:
    """How far the object's measured points lie from its centre, and the factor that would bring them to it."""
    depth, camera = shot.load("depth"), shot.camera
    rows, columns = np.nonzero((depth > 0) & (shot.mask() > 0.5))
    if not len(rows):
        return None
    rays, lengths = camera.directions(columns + 0.5, rows + 0.5), depth[rows, columns]
    points = camera.position + rays * (lengths / (rays @ -camera.rotation[:, 2]))[:, None]
    expected = camera.project(np.zeros(3))[2] - SURFACE_RADIUS
    return float(np.median(np.linalg.norm(points, axis=1))), float(expected / np.median(lengths))
