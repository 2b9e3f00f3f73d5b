"""Reading `capture/`: the posed photos, in the world's coordinates. Nothing in it is trusted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np

from relit.bundle.points import SparsePoints, load_points
from relit.core.arrays import Array, similarity_scale
from relit.core.boxes import Box, Size
from relit.core.cameras import Camera
from relit.core.errors import RelitError
from relit.core.light_specs import MapLoader, cached_maps, parse_lights
from relit.core.lights import Light
from relit.core.limits import (
    LENS_NODES,
    MAX_PHOTO_PIXELS,
    MAX_PHOTOS,
    MAX_PICTURE_SIDE,
    MAX_STORED_SIDE,
    SURROUNDINGS_SIDE,
    check_limit,
)
from relit.core.values import Name, Number, Positive
from relit.io.files import damaged, read_json
from relit.io.halves import widened
from relit.io.picture_formats import decode, picture_info
from relit.io.pictures import fitted_size, read_envmap, reframed, resized
from relit.io.spool import Spool

INDEX = "transforms.json"
REIMPORT = "Import the capture again."
_MOST_DECODED_BYTES = 1 << 30

_Row = tuple[Number, Number, Number, Number]
_Matrix = tuple[_Row, _Row, _Row, _Row]
_StoredSide = Annotated[int, msgspec.Meta(ge=1, le=MAX_STORED_SIDE)]
_Side = Annotated[int, msgspec.Meta(ge=1, le=MAX_PICTURE_SIDE)]
_Offset = Annotated[int, msgspec.Meta(ge=0, le=MAX_PICTURE_SIDE)]


@dataclass(frozen=True, eq=False)
class Photo:
    name: str
    path: Path
    camera: Camera  # of the stored picture, which is cropped to the object
    source_size: tuple[int, int]  # width and height of the photo as the user gave it
    lights: tuple[Light, ...]
    held_out: bool
    clip_level: float  # a channel at this value means "at least this bright"; infinite for HDR sources
    exposure: float  # known gain of this photo against the capture's median, not yet divided out; 1 if unknown
    crop: Box | None = None  # the part of the frame that is stored, in pixels of `source_size`; None for all of it
    taken: float | None = None  # seconds, by the camera's clock
    surroundings_path: Path | None = None
    background_path: Path | None = None  # format 1 has this instead: RGB at the stored picture's size
    depth_path: Path | None = None
    lens_path: Path | None = None  # None for a pinhole
    dark_path: Path | None = None  # only in a bundle whose import did not subtract it
    left_out: bool = False  # its mask is too wrong to fit or to score
    coarse_depth: bool = False  # its depth is a phone's, good to a centimetre or two, so stereo may do better
    decoded: Spool | None = None  # a fit reads each photo some twenty times, and decoding would be a tenth of its time

    @property
    def box(self) -> Box:
        return self.crop or Box(0, 0, *self.source_size)

    @property
    def frame_camera(self) -> Camera:
        """Of the whole frame, at the source's size. What it sees outside the stored picture is not the object."""
        return self.camera.resized(*self.box.size).cropped(Box(-self.box.left, -self.box.top, *self.source_size))

    def pixels(self) -> Array:
        """(H, W, 4) float32, linear and premultiplied; alpha is the mask. Any dark frame has been subtracted."""
        pixels = self._read(self.path, 4)
        if self.dark_path:
            pixels[..., :3] = np.maximum(pixels[..., :3] - self._read(self.dark_path, 3), 0)
        return pixels

    def silhouette(self, max_size: int | None = None) -> tuple[Camera, Array]:
        """The whole frame's camera and its (H, W) mask, with a longer side of at most `max_size`."""
        frame = self.frame_camera.resized(*fitted_size(*self.source_size, max_size))
        size = fitted_size(
            self.camera.width, self.camera.height, math.ceil(max(self.box.size) * frame.width / self.source_size[0])
        )
        mask = resized(np.ascontiguousarray(self.pixels()[..., 3]), size)
        return frame, reframed(mask, self.camera.resized(*size), frame)

    def surroundings(self) -> tuple[Camera, Array] | None:
        """The whole frame's camera, small, and (H, W, 4) linear, premultiplied RGBA whose alpha is one minus the mask.

        None for a cut-out.
        """
        size = fitted_size(*self.source_size, SURROUNDINGS_SIDE)
        if self.surroundings_path:
            rgba = self._read(self.surroundings_path, 4, size)
        elif self.background_path:
            rgba = np.dstack([self._read(self.background_path, 3), 1 - self.pixels()[..., 3]])
            rgba = resized(rgba, fitted_size(self.camera.width, self.camera.height, SURROUNDINGS_SIDE))
        else:
            return None
        return self.frame_camera.resized(rgba.shape[1], rgba.shape[0]), rgba

    def depth(self) -> Array | None:
        """(H, W) world lengths along the view axis, zero where unmeasured. None if the source had none."""
        return self._read(self.depth_path, 1)[..., 0] if self.depth_path else None

    def lens_shifts(self) -> Array | None:
        """(N, N, 2) from points of the source photo, evenly spaced from corner to corner, to the same points of the
        undistorted frame, in shares of its width and height."""
        if self.lens_path is None:
            return None
        return np.ascontiguousarray(self._read(self.lens_path, 3, (LENS_NODES, LENS_NODES))[..., :2].clip(-1, 1))

    def directions(self, x: Array, y: Array) -> Array:
        """(N, 3) rays in the world through points of the photo as the user gave it."""
        if (shifts := self.lens_shifts()) is not None:
            from scipy.ndimage import map_coordinates

            nodes = np.array([y, x]) * (LENS_NODES - 1) / np.array(self.source_size)[::-1, None]
            across, down = (map_coordinates(shifts[..., axis], nodes, order=1, mode="nearest") for axis in (0, 1))
            x, y = x + across * self.source_size[0], y + down * self.source_size[1]
        return self.frame_camera.directions(x, y)

    def _read(self, path: Path, channels: int, size: Size | None = None) -> Array:
        if self.decoded is not None and path in self.decoded:
            return widened(self.decoded[path])
        info, (width, height) = picture_info(path), size or (self.camera.width, self.camera.height)
        if (info.width, info.height) != (width, height):
            raise damaged(path, f"its size is not the {width} x {height} of its camera")
        stored = decode(path).values
        is_sound = stored.dtype.kind == "f" and stored.shape[2] == channels
        if not (is_sound and np.isfinite(pixels := widened(stored)).all()):
            raise damaged(path, f"it does not hold {channels} channels of finite numbers")
        if self.decoded is not None and self.decoded.size < _MOST_DECODED_BYTES:
            self.decoded[path] = stored
        return pixels


@dataclass(frozen=True, eq=False)
class Capture:
    photos: tuple[Photo, ...]  # in name order
    source_from_world: Array  # (4, 4) float64 similarity
    scale: float | None = None  # metres to one unit of the camera file, where `--scale` gave them
    turntable_given: bool = True  # the user said whether the light stayed with the camera, so no fit may change it
    groups_given: bool = True  # the same, for which photos share a light
    folder: Path | None = None
    true_up: bool = True  # the source's format states which of its axes is up, and the world's +Z is that axis
    in_metres: bool = False  # the source's unit is the metre, by its format or by `--scale`

    @cached_property
    def points(self) -> SparsePoints:
        """In the world. Their sightings count the `fitting_photos`."""
        return load_points(self.folder, len(self.fitting_photos)) if self.folder else SparsePoints()

    @property
    def fitting_photos(self) -> tuple[Photo, ...]:
        return tuple(photo for photo in self.photos if not (photo.held_out or photo.left_out))

    @property
    def is_relief(self) -> bool:
        """Whether it is one RTI set: several fitted photos, all taken from the same place."""
        places = [photo.camera.position.tobytes() for photo in self.fitting_photos]
        return len(set(places)) == 1 < len(places)

    def for_fitting(self) -> "Capture":
        """With photos that are decoded only once."""
        decoded = Spool()
        return replace(self, photos=tuple(replace(photo, decoded=decoded) for photo in self.photos))

    def with_cameras(self, cameras: Sequence[Camera]) -> "Capture":
        """With other cameras for the fitting photos, in their order."""
        new = dict(zip(self.fitting_photos, cameras, strict=True))
        return replace(self, photos=tuple(replace(p, camera=new.get(p, p.camera)) for p in self.photos))


class StoredCamera(msgspec.Struct):
    w: _StoredSide
    h: _StoredSide
    fl_x: Positive
    fl_y: Positive
    cx: Number
    cy: Number
    transform_matrix: _Matrix

    def camera(self, where: str) -> Camera:
        return Camera(self.w, self.h, self.fl_x, self.fl_y, self.cx, self.cy, stored_pose(self.transform_matrix, where))


class _Frame(StoredCamera):
    name: Name
    file_path: Name
    light: Any = None
    split: str = "train"
    source_size: tuple[_Side, _Side] | None = None
    crop: tuple[_Offset, _Offset, _Side, _Side] | None = None
    clip_level: Positive | None = 1
    exposure: Positive = 1
    taken: Number | None = None
    surroundings_path: Name | None = None
    background_path: Name | None = None
    depth_path: Name | None = None
    dark_path: Name | None = None
    lens_path: Name | None = None


class _Index(msgspec.Struct):
    frames: Annotated[list[_Frame], msgspec.Meta(min_length=1, max_length=MAX_PHOTOS)]
    source_from_world: _Matrix
    scale: Positive | None = None
    turntable_given: bool = True
    groups_given: bool = True
    true_up: bool = True
    in_metres: bool = False
    coarse_depth: bool = False


def load_capture(folder: Path) -> Capture:
    index = read_json(file := folder / INDEX, _Index)
    if len({frame.name for frame in index.frames}) < len(index.frames):
        raise damaged(file, "it lists one name twice")
    load_map = cached_maps(lambda written: read_envmap(_inside(folder, written, str(file))), str(file))
    return Capture(
        tuple(_photo(folder, frame, index.coarse_depth, load_map) for frame in index.frames),
        _similarity(index.source_from_world, f'{file}: "source_from_world"'),
        scale=index.scale,
        turntable_given=index.turntable_given,
        groups_given=index.groups_given,
        folder=folder,
        true_up=index.true_up,
        in_metres=index.in_metres or index.scale is not None,
    )


def camera_to_json(camera: Camera) -> dict[str, Any]:
    """The keys of a `StoredCamera`."""
    lens = {"fl_x": camera.fx, "fl_y": camera.fy, "cx": camera.cx, "cy": camera.cy}
    return {
        "w": camera.width,
        "h": camera.height,
        **{key: float(value) for key, value in lens.items()},
        "transform_matrix": camera.world_from_camera.tolist(),
    }


def _photo(folder: Path, frame: _Frame, coarse_depth: bool, load_map: MapLoader) -> Photo:
    where, source_size = f"{folder / INDEX}: frame {frame.name}", frame.source_size or (frame.w, frame.h)

    def optional_path(written: str | None) -> Path | None:
        return _inside(folder, written, where) if written else None

    if "/" in frame.name or frame.name in (".", ".."):
        raise RelitError(f"{where}: that is a path, not a photo's name. {REIMPORT}")
    if frame.crop and (np.add(frame.crop[:2], frame.crop[2:]) > source_size).any():
        raise RelitError(f'{where}: "crop" is not within the photo. {REIMPORT}')
    check_limit(where, "pixels", math.prod(source_size), MAX_PHOTO_PIXELS, REIMPORT)
    return Photo(
        name=frame.name,
        path=_inside(folder, frame.file_path, where),
        camera=frame.camera(where),
        source_size=source_size,
        lights=parse_lights(frame.light, where, load_map),
        held_out=frame.split == "test",
        left_out=frame.split == "unused",
        clip_level=frame.clip_level or np.inf,
        exposure=frame.exposure,
        crop=Box(*frame.crop) if frame.crop else None,
        taken=frame.taken,
        surroundings_path=optional_path(frame.surroundings_path),
        background_path=optional_path(frame.background_path),
        depth_path=optional_path(frame.depth_path),
        dark_path=optional_path(frame.dark_path),
        coarse_depth=coarse_depth,
        lens_path=optional_path(frame.lens_path),
    )


def stored_pose(rows: _Matrix | Array, where: str) -> Array:
    pose = _similarity(rows, f"{where}: the pose")
    if abs(similarity_scale(pose) - 1) > 1e-3:
        raise RelitError(f"{where}: the pose is not rigid. {REIMPORT}")
    return pose


def _similarity(rows: _Matrix | Array, where: str) -> Array:
    matrix = np.array(rows, np.float64)
    linear = matrix[:3, :3] / max(similarity_scale(matrix), 1e-30)
    is_rotation = np.allclose(linear @ linear.T, np.eye(3), atol=1e-3) and np.linalg.det(linear) > 0
    if not is_rotation or not np.allclose(matrix[3], (0, 0, 0, 1)):
        raise RelitError(f"{where} is not a rotation, a scale and a shift. {REIMPORT}")
    return matrix


def _inside(folder: Path, written: str, where: str) -> Path:
    path = folder / written
    try:
        contained = path.resolve().is_relative_to(folder.resolve())
    except (OSError, RuntimeError):  # a loop of links, or a name too long
        contained = False
    if not contained:
        raise RelitError(f"{where}: {written} leads out of the bundle, so it is not read. {REIMPORT}")
    return path
