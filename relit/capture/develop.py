"""From a user's photo to its layers: linear light, its mask, no lens distortion, and upright.

Each photo is developed twice: its whole frame small, to find and place the object, and then the object's part of it.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from relit.capture.corrections import color_corrected, less_dark
from relit.capture.depth import MILLIMETRE, read_depth
from relit.capture.masking.edges import sharpened
from relit.capture.plans import QUARTER_TURNS, Plan, same_shape
from relit.capture.shots import Shot
from relit.capture.views import LONGER_SIDE_PX, white_level
from relit.capture.windows import Window
from relit.core.arrays import Array
from relit.core.errors import RelitError
from relit.io.halves import narrowed
from relit.io.orientation import inverse_orientation
from relit.io.picture_formats import picture_info
from relit.io.pictures import Raster, fitted_size, open_mask, open_picture

EDGE_SIZE_PX, CLEARLY_BETTER = 256, 1.25
OPAQUE = 0.999


@dataclass(frozen=True, eq=False)
class Treatment:
    """What holds for all the photos of a capture."""

    integer_depth_step: float = MILLIMETRE
    float_depth_step: float = 1
    color_matrix: Array | None = None


@dataclass(frozen=True, eq=False)
class Closeup:
    """A window of a photo, as the bundle stores it."""

    rgba: Array  # premultiplied by the mask
    clip_level: float
    depth: Array | None


def develop(plan: Plan, max_size: int, name: str, folder: Path, treatment: Treatment) -> Shot:
    """The whole frame, with a longer side of at most `max_size`."""
    photo, window = plan.photo, Window.whole(plan.source_size, max_size)
    raster, clip_level = open_picture(photo.path, plan.posed_upright)
    pixels = plan.cut(raster, window, sharp=True)
    alpha = pixels[..., 3] if pixels.shape[2] == 4 and pixels[..., 3].min() < OPAQUE else None
    shot = Shot(
        name=name,
        plan=plan,
        window=window,
        camera=window.camera(plan.camera),
        lights=photo.lights,
        held_out=photo.held_out,
        clip_level=clip_level,
        is_cutout=alpha is not None,
        folder=folder,
        turns=QUARTER_TURNS.get(plan.info.orientation, 0),
    )
    if path := photo.mask_path:
        mask = open_mask(path)
        turn = _mask_orientation(mask, path, raster, plan)
        shot.set_mask(
            lambda part: plan.cut(open_mask(path).oriented(turn), part), plan.cut(mask.oriented(turn), window)
        )
    elif alpha is not None:
        shot.set_mask(_Alpha(plan), alpha)
    on_object = shot.mask() > 0.5 if shot.has_mask else np.ones(pixels.shape[:2], bool)
    rgb, shot.clip_level = _treated(plan, window, pixels, clip_level, on_object, treatment)
    shot.save("rgb", compact(rgb, pixels[..., :3]))
    if photo.depth_path:
        shot.save("depth", _depth(photo.depth_path, plan, window, treatment))
    return shot


def develop_closeup(shot: Shot, window: Window, treatment: Treatment) -> Closeup:
    """From the source's own pixels again, now that the shot has its mask."""
    plan = shot.plan
    raster, clip_level = open_picture(plan.photo.path, plan.posed_upright)
    pixels = plan.cut(raster, window, sharp=True)
    del raster
    assert shot.mask_source is not None
    mask = pixels[..., 3] if shot.mask_source == _Alpha(plan) else shot.mask_source(window)
    if shot.mask_is_rough and (enlargement := _enlargement(window)) > 1.2:
        mask = sharpened(
            np.sqrt((pixels[..., :3] / white_level(pixels[..., :3], clip_level)).clip(0, 1)), mask, enlargement
        )
    rgb, clip_level = _treated(plan, window, pixels, clip_level, mask > 0.5, treatment)
    # A cut-out's colours are already multiplied by its own alpha.
    weight = mask / np.maximum(pixels[..., 3], 1e-4) if shot.is_cutout else mask
    rgba = compact(np.dstack([np.minimum(rgb * weight[..., None], clip_level), mask]), rgb)
    depth_path = plan.photo.depth_path if shot.has("depth") else None
    return Closeup(rgba, clip_level, _depth(depth_path, plan, window, treatment) if depth_path else None)


def _enlargement(window: Window) -> float:
    """Of its pixels, against those of the small copy in which the mask was found."""
    return max(window.size) / max(window.box.size) * max(window.frame) / min(max(window.frame), LONGER_SIDE_PX)


def compact(pixels: Array, photo: Array) -> Array:
    """A photo's layer as half floats, unless the photo is too bright or too dim for them."""
    return narrowed(pixels) if photo.max() > 1e-2 and pixels.max() < 6e4 else pixels


@dataclass(frozen=True)
class _Alpha:
    """A photo's alpha as a `MaskSource`, which other photos from its camera may borrow."""

    plan: Plan

    def __call__(self, window: Window) -> Array:
        raster, _ = open_picture(self.plan.photo.path, self.plan.posed_upright)
        return self.plan.cut(raster, window, sharp=True)[..., 3]


def _treated(
    plan: Plan, window: Window, pixels: Array, clip_level: float, on_object: Array, treatment: Treatment
) -> tuple[Array, float]:
    """The colours of (H, W, 3 or 4) pixels, less any dark frame and corrected, and their new clipping level."""
    rgb = pixels[..., :3]
    if plan.photo.dark_path:
        dark = _dark(plan.photo.dark_path, plan, window) * (pixels[..., 3:] if pixels.shape[2] == 4 else 1)
        rgb, clip_level = less_dark(rgb, dark, clip_level, on_object)
    if treatment.color_matrix is not None:
        rgb = color_corrected(rgb, treatment.color_matrix, clip_level)
    return rgb, clip_level


def _other_orientation(plan: Plan) -> int:
    """What brings a picture to the posed orientation from the other one: as stored, or as shown."""
    return plan.info.orientation if plan.posed_upright else inverse_orientation(plan.info.orientation)


def _orientation_by_shape(raster: Raster, path: Path, plan: Plan) -> int:
    """Tools save a mask either as the photo is stored or as it is shown, and only its shape tells which."""
    if same_shape(raster.size, plan.posed_size):
        return 1
    if plan.info.orientation > 4 and same_shape(raster.size[::-1], plan.posed_size):
        return _other_orientation(plan)
    raise RelitError(f"{path}: its shape is not that of its photo, {plan.photo.path.name}. Save it uncropped.")


def _as_posed(raster: Raster, path: Path, plan: Plan) -> Raster:
    return raster.oriented(_orientation_by_shape(raster, path, plan))


def _mask_orientation(mask: Raster, path: Path, photo: Raster, plan: Plan) -> int:
    """Where the shape cannot tell, as for a photo taken upside down, the outline that follows its edges wins."""
    by_shape, other = _orientation_by_shape(mask, path, plan), _other_orientation(plan)
    if by_shape == other or not same_shape(mask.oriented(other).size, plan.posed_size):
        return by_shape
    size = fitted_size(*plan.posed_size, EDGE_SIZE_PX)
    edges = _slope(np.sqrt(photo.whole(size)[..., :3])).sum(-1)
    as_given, turned = (float((edges * _slope(mask.oriented(turn).whole(size))).sum()) for turn in (1, other))
    return other if turned > CLEARLY_BETTER * as_given else 1


def _slope(pixels: Array) -> Array:
    return np.hypot(*(np.roll(pixels, 1, axis) - np.roll(pixels, -1, axis) for axis in (0, 1)))


def _dark(path: Path, plan: Plan, window: Window) -> Array:
    """Not premultiplied, and at the photo's own exposure."""
    (raster, _), own, lit = open_picture(path, plan.posed_upright), picture_info(path), plan.info
    pixels = plan.cut(_as_posed(raster, path, plan), window, sharp=True)
    rgb = pixels if pixels.shape[2] == 3 else pixels[..., :3] / np.maximum(pixels[..., 3:], 1e-4)
    if not (own.exposure and lit.exposure):
        return rgb
    # Where only one of the two tells its aperture, it is taken to be the same.
    aperture = 1 if own.f_number and lit.f_number else (lit.f_number or 1) / (own.f_number or 1)
    return rgb * np.float32(lit.exposure / own.exposure * aperture**2)


def _depth(path: Path, plan: Plan, window: Window, treatment: Treatment) -> Array:
    """Lengths along the view axis; zero where there is no measurement, or a pixel lies next to none."""
    depth = _as_posed(Raster(read_depth(path, treatment.integer_depth_step, treatment.float_depth_step)), path, plan)
    return plan.cut(depth, window) * (plan.cut(Raster(depth.values > 0), window) > 0.999)
