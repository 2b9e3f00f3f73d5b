"""`--masks FOLDER`, and finding the masks that are still missing after it."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import astuple, replace
from functools import partial, reduce
from pathlib import Path

import numpy as np

from relit.bundle.checkpoint import Checkpoints
from relit.capture.mask_search import MaskFinder
from relit.capture.masking import Point, check_model, find_masks
from relit.capture.options import ImportOptions
from relit.capture.parsing import read_json_object
from relit.capture.plans import same_shape
from relit.capture.shots import MaskSource, Shot, find_shot
from relit.capture.source import SourcePhoto
from relit.capture.views import LONGER_SIDE_PX, View
from relit.capture.windows import Window
from relit.core.arrays import Array
from relit.core.errors import RelitError, UsageError
from relit.core.progress import say, warn
from relit.io.pictures import Raster, open_mask, read_picture

MARKER = "masks.json"  # `relit masks` leaves it, since its masks fit the undistorted frames, not the user's photos


def given_files(photos: dict[str, Path], folder: Path | None) -> dict[str, Path]:
    return _in_folder(photos, folder) if folder and not _is_exported(folder) else {}


def with_mask_files(photos: dict[str, SourcePhoto], root: Path, folder: Path | None) -> dict[str, SourcePhoto]:
    """Each photo with its mask: from `folder`, else the one that the source names, else from the usual places."""
    finder, given = MaskFinder(root), given_files({name: photo.path for name, photo in photos.items()}, folder)
    if not folder:
        _explain_unnamed(finder, [photo.path for photo in photos.values() if not photo.mask_path])
    return {
        name: replace(photo, mask_path=given.get(name) or photo.mask_path or finder.mask(photo.path))
        for name, photo in photos.items()
    }


def _explain_unnamed(finder: MaskFinder, photos: Sequence[Path]) -> None:
    if not photos or any(map(finder.named_mask, photos)):
        return
    first = photos[0]
    if mask := finder.mask(first):
        say(f"The masks in {mask.parent} are paired with the photos by name order: {mask.name} with {first.name}.")
    elif unused := next(filter(finder.listing, finder.mask_folders(first)), None):
        warn(f"{unused}: not used, since it has no picture that is named as a photo, such as {first.stem}.png.")


def check_maskable(masks: Mapping[Path, Path | None], options: ImportOptions) -> None:
    """Before the long work of posing, refuse photos whose masks nothing could supply. `masks` has each one's file."""
    if options.masks and _is_exported(options.masks):
        return
    if any(mask is None and read_picture(photo, LONGER_SIDE_PX).alpha is None for photo, mask in masks.items()):
        check_model(options.mask_model)


def complete_masks(shots: Sequence[Shot], options: ImportOptions, device: str, checkpoints: Checkpoints) -> None:
    if options.masks and _is_exported(options.masks):
        _apply_exported(shots, options.masks)
    stations = _by_camera(shots)
    for station in stations:
        if donor := next((shot for shot in station if shot.has_mask), None):
            assert donor.mask_source is not None
            _fill(station, donor.mask_source, donor.mask())
    points = [_point(shots, stations, *point) for point in options.points]
    if all(shot.has_mask for shot in shots):
        if points:
            warn("--point changes nothing, since every photo came with a mask.")
        return
    found = find_masks(list(map(_lit_view, stations)), points, options.mask_model, device, checkpoints)
    for station, mask in zip(stations, found, strict=True):
        _fill(station, partial(Window.cut, raster=Raster(mask, lambda rows: rows / np.float32(255))))


def _by_camera(shots: Sequence[Shot]) -> list[list[Shot]]:
    """Photos from the very same camera share an outline. Held-out ones come last in each group."""
    groups: dict[Hashable, list[Shot]] = {}
    for shot in shots:
        *lens, pose = astuple(shot.camera)
        groups.setdefault((*lens, pose.tobytes()), []).append(shot)
    return [sorted(group, key=lambda shot: shot.held_out) for group in groups.values()]


def _fill(station: Sequence[Shot], source: MaskSource, small: Array | None = None) -> None:
    for shot in station:
        if not shot.has_mask:
            shot.set_mask(source, small)


def _lit_view(station: Sequence[Shot]) -> View:
    """Each pixel at its brightest, since under any one lamp much of the outline is lost in shadow."""
    views = (shot.view() for shot in station if shot.held_out == station[0].held_out)
    return reduce(lambda lit, view: replace(lit, srgb=np.maximum(lit.srgb, view.srgb)), views)


def _is_exported(folder: Path) -> bool:
    return (folder / MARKER).is_file() and read_json_object(folder / MARKER).get("undistorted") is True


def _in_folder(photos: dict[str, Path], folder: Path) -> dict[str, Path]:
    finder = MaskFinder(folder)
    found = {name: path for name, photo in photos.items() if (path := finder.given_mask(name, photo))}
    if not found:
        raise RelitError(
            f"{folder}: no mask there is named as a photo, such as {next(iter(photos))}.png. Check --masks."
        )
    return found


def _apply_exported(shots: Sequence[Shot], folder: Path) -> None:
    paths = _in_folder({shot.name: shot.source.path for shot in shots}, folder)
    for shot in shots:
        if path := paths.get(shot.name):
            mask = open_mask(path)
            if not same_shape(mask.size, shot.window.size):
                raise RelitError(f"{path}: its shape is not that of its photo, {shot.name}. Save it uncropped.")
            shot.set_mask(partial(_cut_from_file, path), shot.window.cut(mask))


def _cut_from_file(path: Path, window: Window) -> Array:
    return window.cut(open_mask(path))


def _point(shots: Sequence[Shot], stations: Sequence[list[Shot]], view: str, x: float, y: float) -> Point:
    shot = find_shot(shots, view, "--point")
    column, row = shot.marked(x, y, "--point")
    if not (0 <= column <= shot.camera.width and 0 <= row <= shot.camera.height):
        raise UsageError(f"--point: {x:g} {y:g} is cut off {shot.name} by undistortion. Mark one nearer the middle.")
    index = next(index for index, station in enumerate(stations) if shot in station)
    return Point(index, column / shot.camera.width, row / shot.camera.height)
