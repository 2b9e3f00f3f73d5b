"""How a photo's pixels reach its upright, undistorted frame, worked out from its header alone."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from relit.capture.lenses import Lens
from relit.capture.source import SourcePhoto
from relit.capture.windows import Window
from relit.core.arrays import Array, rotation_about_z
from relit.core.boxes import Size
from relit.core.cameras import Camera
from relit.core.errors import RelitError
from relit.core.limits import LENS_NODES
from relit.io.picture_formats import picture_info
from relit.io.pictures import Raster
from relit.io.samples import PictureInfo

QUARTER_TURNS = {3: 2, 6: 3, 8: 1}  # EXIF orientation -> anticlockwise quarter turns that make the photo upright

_undistorted = lru_cache(maxsize=16)(Lens.undistorted)


@dataclass(frozen=True, eq=False)
class Plan:
    photo: SourcePhoto
    info: PictureInfo
    posed_upright: bool
    lens: Lens  # at the photo's own size, in the orientation in which it was posed
    pinhole: Lens

    @property
    def turns(self) -> int:
        return 0 if self.posed_upright else QUARTER_TURNS.get(self.info.orientation, 0)

    @property
    def posed_size(self) -> Size:
        return round(self.lens.width), round(self.lens.height)

    @property
    def source_size(self) -> Size:
        return self.posed_size[::-1] if self.turns % 2 else self.posed_size

    @property
    def camera(self) -> Camera:
        """Of the whole frame at the photo's size, in the source's coordinates."""
        return self._camera(self.photo.source_from_camera)

    def cut(self, raster: Raster, window: Window, sharp: bool = False) -> Array:
        """A raster as posed, at any size -> a window of the upright frame."""
        posed = window.turned(-self.turns)
        lens, pinhole = self.lens.resized(*posed.frame), self.pinhole.resized(*posed.frame)

        def bend(x: Array, y: Array) -> tuple[Array, Array]:
            return lens.to_pixels((x - pinhole.cx) / pinhole.fx, (y - pinhole.cy) / pinhole.fy)

        pixels = posed.cut(raster, None if self.lens.is_pinhole else bend, sharp)
        return np.ascontiguousarray(np.rot90(pixels, self.turns))

    def from_photo(self, column: float, row: float, window: Window) -> tuple[float, float]:
        """A point of the photo as a viewer shows it -> the same point of a window."""
        across, down = self._undistorted(np.array([column], float), np.array([row], float), window)
        return across.item(), down.item()

    def lens_shifts(self) -> Array:
        """As `Photo.lens_shifts` gives them."""
        size = np.array(self.source_size)
        nodes = np.stack(np.meshgrid(*[np.linspace(0, 1, LENS_NODES)] * 2), -1).reshape(-1, 2)
        columns, rows = (nodes * size).T
        moved = np.column_stack(self._undistorted(columns, rows, Window.whole(self.source_size, size.max())))
        return np.clip(moved / size - nodes, -1, 1).reshape(LENS_NODES, LENS_NODES, 2).astype(np.float32)

    def _undistorted(self, column: Array, row: Array, window: Window) -> tuple[Array, Array]:
        x, y = self.lens.from_pixels(*_turned(column, row, self.source_size, -self.turns % 4))
        return window.camera(self._camera(np.eye(4))).project(np.column_stack([x, -y, -np.ones_like(x)]))[:2]

    def to_photo(self, spots: Array) -> Array:
        """(..., 2) fractions of the upright frame -> pixels of the photo as a viewer shows it."""
        x, y, z = np.moveaxis(self._camera(np.eye(4)).directions(*(spots * self.source_size).T), -1, 0)
        return np.stack(_turned(*self.lens.to_pixels(x / -z, y / z), self.posed_size, self.turns)).T

    def _camera(self, pose: Array) -> Camera:
        camera = self.pinhole.camera(pose)
        for _ in range(self.turns):
            camera = quarter_turned(camera)
        return camera


def _turned(column: Array, row: Array, size: Size, turns: int) -> tuple[Array, Array]:
    """Where points go as their picture is turned anticlockwise."""
    width, height = size
    for _ in range(turns):
        column, row, width, height = row, width - column, height, width
    return column, row


def plan_photos(photos: dict[str, SourcePhoto]) -> dict[str, Plan]:
    """Where the photos whose shapes can tell were all posed upright, so were those that are stored upside down."""
    plans = {name: plan_photo(photo) for name, photo in photos.items()}
    telling = [plan for plan in plans.values() if plan.info.orientation > 4 and plan.info.width != plan.info.height]
    if telling and all(plan.posed_upright for plan in telling):
        return {name: plan_photo(replace(photo, posed_upright=True)) for name, photo in photos.items()}
    return plans


def plan_photo(photo: SourcePhoto) -> Plan:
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
    return Plan(photo, info, upright, lens, pinhole)


def quarter_turned(camera: Camera) -> Camera:
    """The camera of the picture turned anticlockwise, as by `np.rot90`."""
    pose = camera.world_from_camera.copy()
    pose[:3, :3] = camera.rotation @ rotation_about_z(-90).round()
    return Camera(camera.height, camera.width, camera.fy, camera.fx, camera.cy, camera.width - camera.cx, pose)


def same_shape(first: tuple[float, float], second: tuple[float, float]) -> bool:
    """Within the rounding of a resize."""
    tolerance = 0.002 + 1.5 / min(*first, *second)
    return abs(np.log(first[0] * second[1] / (first[1] * second[0]))) <= tolerance
