"""From a user's photo to a shot: linear light, its mask, no lens distortion, upright, and no larger than asked."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import cv2
import numpy as np

from relit.capture.corrections import color_corrected, less_dark
from relit.capture.depth import MILLIMETRE, read_depth
from relit.capture.lenses import Lens
from relit.capture.shots import Shot
from relit.capture.source import SourcePhoto
from relit.core.arrays import Array, rotation_about_z
from relit.core.cameras import Camera
from relit.core.errors import RelitError
from relit.io.picture_formats import PictureInfo, oriented, picture_info, unoriented
from relit.io.pictures import fitted_size, read_mask, read_picture, resized

QUARTER_TURNS = {3: 2, 6: 3, 8: 1}  # EXIF orientation -> anticlockwise quarter turns that make the photo upright
UNDISTORTION_OVERSAMPLING = 2  # interpolating at twice the stored size costs no sharpness
EDGE_SIZE_PX, CLEARLY_BETTER = 256, 1.25

_undistorted = lru_cache(maxsize=16)(Lens.undistorted)


@dataclass(frozen=True, eq=False)
class Treatment:
    """What holds for all the photos of a capture."""

    integer_depth_step: float = MILLIMETRE
    float_depth_step: float = 1
    color_matrix: Array | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """How one photo's pixels reach the stored picture, worked out from its header alone."""

    photo: SourcePhoto
    info: PictureInfo
    posed_upright: bool
    lens: Lens  # at the photo's own size, in the orientation in which it was posed
    pinhole: Lens
    size: tuple[int, int]  # of the stored picture, before it is turned upright

    @property
    def turns(self) -> int:
        return 0 if self.posed_upright else QUARTER_TURNS.get(self.info.orientation, 0)

    @property
    def posed_size(self) -> tuple[int, int]:
        return round(self.lens.width), round(self.lens.height)

    @property
    def source_size(self) -> tuple[int, int]:
        return (self.posed_size[1], self.posed_size[0]) if self.turns % 2 else self.posed_size

    @property
    def working_size(self) -> tuple[int, int]:
        return fitted_size(
            *self.posed_size, max(self.size) * (1 if self.lens.is_pinhole else UNDISTORTION_OVERSAMPLING)
        )

    def camera(self, pose: Array) -> Camera:
        """The stored picture's camera, given the photo's pose."""
        camera = self.pinhole.camera(pose).resized(*self.size)
        for _ in range(self.turns):
            camera = quarter_turned(camera)
        return camera

    def warp(self, pixels: Array, interpolation: int) -> Array:
        """Pixels as posed, at any size -> the stored picture. A pinhole photo that is small enough is untouched."""
        if not self.lens.is_pinhole:
            columns, rows = _sampling_grid(self.lens, self.pinhole, self.working_size)
            pixels = resized(pixels, self.working_size)
            warped = cv2.remap(pixels, columns, rows, interpolation, borderMode=cv2.BORDER_REPLICATE)
            pixels = np.clip(warped, 0, pixels.max())
        return np.ascontiguousarray(np.rot90(resized(pixels, self.size), self.turns))

    def from_photo(self, column: float, row: float) -> tuple[float, float]:
        """A point of the photo as a viewer shows it -> the same point of the stored picture."""
        width, height = self.source_size
        for _ in range(-self.turns % 4):
            column, row, width, height = row, width - column, height, width
        x, y = self.lens.from_pixel(column, row)
        stored_column, stored_row, _ = self.camera(np.eye(4)).project(np.array([x, -y, -1]))
        return float(stored_column), float(stored_row)


def plan_photos(photos: dict[str, SourcePhoto], max_size: int) -> dict[str, Plan]:
    """Where the photos whose shapes can tell were all posed upright, so were those that are stored upside down."""
    plans = {name: plan_photo(photo, max_size) for name, photo in photos.items()}
    telling = [plan for plan in plans.values() if plan.info.orientation > 4 and plan.info.width != plan.info.height]
    if telling and all(plan.posed_upright for plan in telling):
        return {name: plan_photo(replace(photo, posed_upright=True), max_size) for name, photo in photos.items()}
    return plans


def plan_photo(photo: SourcePhoto, max_size: int) -> Plan:
    """Raises for a photo that is too large or does not fit its camera, before any photo is decoded."""
    info, posed = picture_info(photo.path), (photo.lens.width, photo.lens.height)
    stored = info.width, info.height
    upright = same_shape(info.upright_size, posed) and (photo.posed_upright or not same_shape(stored, posed))
    if not upright and not same_shape(stored, posed):
        raise RelitError(
            f"{photo.path}: the photo is {info.width} x {info.height}, but its camera is {posed[0]:g} x {posed[1]:g}. "
            "It was cropped or turned after posing: restore it, or pose the photos again."
        )
    size = info.upright_size if upright else stored
    lens = photo.lens.resized(*size)
    pinhole = _undistorted(lens)
    if pinhole is None:
        raise RelitError(f"{photo.path}: its lens distortion is too strong to be real. Calibrate the camera again.")
    return Plan(photo, info, upright, lens, pinhole, fitted_size(*size, max_size))


def develop(plan: Plan, name: str, folder: Path, treatment: Treatment) -> Shot:
    photo, working = plan.photo, max(plan.working_size)
    picture = read_picture(photo.path, working, plan.posed_upright)
    shot = Shot(
        name=name,
        source=photo,
        camera=plan.camera(photo.source_from_camera),
        lights=photo.lights,
        held_out=photo.held_out,
        source_size=plan.source_size,
        clip_level=picture.clip_level,
        exposure=plan.info.exposure,
        is_cutout=picture.alpha is not None,
        from_photo=plan.from_photo,
        folder=folder,
        turns=QUARTER_TURNS.get(plan.info.orientation, 0),
    )
    if picture.alpha is not None:
        shot.save("alpha", plan.warp(picture.alpha, cv2.INTER_LANCZOS4).astype(np.float16))
        shot.set_mask(shot.load("alpha"))
    if photo.mask_path:
        mask = _as_posed(read_mask(photo.mask_path, working), photo.mask_path, plan)
        mask = _on_its_edges(mask, picture.rgb, plan)
        shot.set_mask(plan.warp(mask, cv2.INTER_LINEAR))
    rgb = plan.warp(picture.rgb, cv2.INTER_LANCZOS4)
    if photo.dark_path:
        dark = _dark(photo.dark_path, plan) * (shot.load("alpha")[..., None] if shot.is_cutout else 1)
        on_object = shot.mask() > 0.5 if shot.has_mask else np.ones(rgb.shape[:2], bool)
        rgb, shot.clip_level = less_dark(rgb, dark, shot.clip_level, on_object)
    if treatment.color_matrix is not None:
        rgb = color_corrected(rgb, treatment.color_matrix, shot.clip_level)
    shot.save("rgb", compact(rgb, picture.rgb))
    if photo.depth_path:
        shot.save("depth", _depth(photo.depth_path, plan, treatment))
    return shot


def compact(pixels: Array, photo: Array) -> Array:
    """A photo's layer as half floats, unless the photo is too bright or too dim for them."""
    return pixels.astype(np.float16) if photo.max() > 1e-2 and pixels.max() < 6e4 else pixels


def quarter_turned(camera: Camera) -> Camera:
    """The camera of the picture turned anticlockwise, as by `np.rot90`."""
    pose = camera.world_from_camera.copy()
    pose[:3, :3] = camera.rotation @ rotation_about_z(-90).round()
    return Camera(camera.height, camera.width, camera.fy, camera.fx, camera.cy, camera.width - camera.cx, pose)


def same_shape(first: tuple[float, float], second: tuple[float, float]) -> bool:
    """Within the rounding of a resize."""
    tolerance = 0.002 + 1.5 / min(*first, *second)
    return abs(np.log(first[0] * second[1] / (first[1] * second[0]))) <= tolerance


def _as_posed(pixels: Array, path: Path, plan: Plan) -> Array:
    """Tools save a mask either as the photo is stored or as it is shown, and only its shape tells which."""
    shape = pixels.shape[1], pixels.shape[0]
    if same_shape(shape, plan.posed_size):
        return pixels
    if plan.info.orientation > 4 and same_shape(shape[::-1], plan.posed_size):
        return (oriented if plan.posed_upright else unoriented)(pixels, plan.info.orientation)
    raise RelitError(f"{path}: its shape is not that of its photo, {plan.photo.path.name}. Save it uncropped.")


def _on_its_edges(mask: Array, rgb: Array, plan: Plan) -> Array:
    """Where the shape cannot tell, as for a photo taken upside down, the outline that follows its edges wins."""
    if plan.info.orientation == 1:
        return mask
    other = (oriented if plan.posed_upright else unoriented)(mask, plan.info.orientation)
    if not same_shape(other.shape[1::-1], plan.posed_size):
        return mask
    size = fitted_size(*plan.posed_size, EDGE_SIZE_PX)
    edges = _slope(np.sqrt(resized(rgb, size))).sum(-1)
    outlines = (_slope(resized(candidate, size)) for candidate in (mask, other))
    as_given, turned = (float((edges * outline).sum()) for outline in outlines)
    return other if turned > CLEARLY_BETTER * as_given else mask


def _slope(pixels: Array) -> Array:
    return np.hypot(*(np.roll(pixels, 1, axis) - np.roll(pixels, -1, axis) for axis in (0, 1)))


def _dark(path: Path, plan: Plan) -> Array:
    """Not premultiplied, and at the photo's own exposure."""
    picture, exposure = read_picture(path, max(plan.working_size), plan.posed_upright), picture_info(path).exposure
    rgb = picture.rgb if picture.alpha is None else picture.rgb / np.maximum(picture.alpha[..., None], 1e-4)
    gain = plan.info.exposure / exposure if exposure and plan.info.exposure else 1
    return plan.warp(_as_posed(rgb, path, plan), cv2.INTER_LANCZOS4) * np.float32(gain)


def _depth(path: Path, plan: Plan, treatment: Treatment) -> Array:
    """Lengths along the view axis; zero where there is no measurement, or a pixel lies next to none."""
    depth = _as_posed(read_depth(path, treatment.integer_depth_step, treatment.float_depth_step), path, plan)
    whole = plan.warp((depth > 0).astype(np.float32), cv2.INTER_NEAREST) > 0.999
    return plan.warp(depth, cv2.INTER_NEAREST) * whole


@lru_cache(maxsize=2)
def _sampling_grid(lens: Lens, pinhole: Lens, size: tuple[int, int]) -> tuple[Array, Array]:
    lens, pinhole = lens.resized(*size), pinhole.resized(*size)
    rows, columns = np.indices(size[::-1], np.float32) + 0.5
    x, y = lens.to_pixels((columns - pinhole.cx) / pinhole.fx, (rows - pinhole.cy) / pinhole.fy)
    return (x - 0.5).astype(np.float32), (y - 0.5).astype(np.float32)
