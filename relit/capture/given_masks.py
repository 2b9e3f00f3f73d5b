"""`--masks FOLDER`, and finding the masks that are still missing after it."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple, replace
from functools import partial, reduce
from pathlib import Path

import numpy as np

from relit.bundle.checkpoint import Checkpoints
from relit.capture.depth import depth_points
from relit.capture.ignore_masks import mark_what_to_ignore
from relit.capture.mask_search import MaskFinder
from relit.capture.masking import NO_POINTS, Mark, MaskingScene, check_model, find_masks
from relit.capture.masking.kept import GRID, forget_scene, save_scene
from relit.capture.options import ImportOptions
from relit.capture.parsing import read_json
from relit.capture.plans import same_shape
from relit.capture.shots import MaskSource, Shot, find_shot
from relit.capture.source import Source, SourcePhoto
from relit.capture.stations import find_stations
from relit.capture.views import LONGER_SIDE_PX, Thumbnail
from relit.capture.windows import Window
from relit.core.arrays import Array
from relit.core.errors import RelitError
from relit.core.progress import say, warn
from relit.core.values import LARGEST
from relit.core.workers import in_threads
from relit.io.pictures import Raster, open_mask, read_mask, read_picture

JUDGED_PX = 128
DEPTH_STEP = 397  # pixels; a prime, so that the sample lies in no column
NOT_USED = "so they are not used. `--force` takes them as the object's masks."
MARKER = "masks.json"  # `relit masks` leaves it, since its masks fit the undistorted frames, not the user's photos


def mask_files(photos: dict[str, Path], root: Path, folder: Path | None) -> dict[str, Path | None]:
    """By each photo's name: from `folder`, else from the usual places."""
    finder, given = MaskFinder(root), _given_files(photos, folder)
    return {name: given.get(name) or finder.mask(path) for name, path in photos.items()}


def with_mask_files(
    photos: dict[str, SourcePhoto], root: Path, folder: Path | None, force: bool = False
) -> dict[str, SourcePhoto]:
    """Each photo with its mask: from `folder`, else the one that the source names, else from the usual places."""
    finder, given = MaskFinder(root), _given_files({name: photo.path for name, photo in photos.items()}, folder)
    if not folder:
        _explain_unnamed(finder, [photo.path for photo in photos.values() if not photo.mask_path])
    files = {name: given.get(name) or photo.mask_path or finder.mask(photo.path) for name, photo in photos.items()}
    if not force:
        unfit = _unfit_files(files, photos)
        files = {name: None if path in unfit else path for name, path in files.items()}
    return {name: replace(photo, mask_path=files[name]) for name, photo in photos.items()}


def ignore_mask_files(files: Iterable[Path | None]) -> list[Path]:
    """All of them if they mark what to ignore, else none."""
    found = sorted(set(filter(None, files)))
    return found if mark_what_to_ignore(found, partial(read_mask, max_size=JUDGED_PX)) else []


def _unfit_files(files: dict[str, Path | None], photos: dict[str, SourcePhoto]) -> set[Path]:
    served: dict[Path, list[SourcePhoto]] = {}
    for name, path in files.items():
        if path:
            served.setdefault(path, []).append(photos[name])
    if shared := [path for path, own in served.items() if len(own) > 1 and len(find_stations(own)) > 1]:
        warn(f"{shared[0]}: masks that serve photos from several places cannot outline the object, {NOT_USED}")
    if ignoring := ignore_mask_files(served.keys() - shared):
        warn(f"{ignoring[0].parent}: these masks mark what to ignore, not the object, {NOT_USED}")
    return {*shared, *ignoring}


def _given_files(photos: dict[str, Path], folder: Path | None) -> dict[str, Path]:
    return _in_folder(photos, folder) if folder and not _is_exported(folder) else {}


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


def complete_masks(shots: Sequence[Shot], source: Source, options: ImportOptions, kept: Checkpoints) -> bool:
    """Returns whether most of them had to be found here."""
    by_alpha = [shot for shot in shots if shot.has_mask and not shot.source.mask_path]
    if not options.force and mark_what_to_ignore(by_alpha, Shot.mask):
        warn(f"{by_alpha[0].source.path.parent}: these photos' alphas mark a border, not the object, {NOT_USED}")
        for shot in by_alpha:
            shot.mask_source = None
    if options.masks and _is_exported(options.masks):
        _apply_exported(shots, options.masks)
    stations = _by_camera(shots)
    for station in stations:
        if donor := next((shot for shot in station if shot.has_mask), None):
            assert donor.mask_source is not None
            _fill(station, donor.mask_source, donor.mask())
    given = ((options.points, True), (options.not_points, False))
    marks = [_mark(shots, stations, *point, on_object) for points, on_object in given for point in points]
    if all(shot.has_mask for shot in shots):
        forget_scene(kept)
        if marks:
            warn(f"{marks[0].flag} changes nothing, since every photo came with a mask.")
        return False
    is_most = sum(not shot.has_mask for shot in shots) > len(shots) / 2
    scene = MaskingScene(list(in_threads(_lit_view, stations)), _scene_points(shots, source), kept)
    scene.check(marks)
    save_scene(scene, marks, [station[0].plan.to_photo(GRID) for station in stations])
    for index, mask in find_masks(scene, marks, options.mask_model).items():
        _fill(stations[index], partial(Window.cut, raster=Raster(mask, lambda rows: rows / np.float32(255))))
        # Under any one lamp of several, much of the outline is lost in shadow.
        stations[index][0].mask_is_rough = len(stations[index]) == 1
    return is_most


def _scene_points(shots: Sequence[Shot], source: Source) -> Array:
    """Those that posing left, and a sample of the depth maps'."""
    parts = [NO_POINTS]
    with suppress(RelitError, OSError):  # storing the points warns of it
        parts += [source.read_points().points.positions] if source.read_points else []
    for shot in (shot for shot in shots if shot.is_fitted and shot.has("depth")):
        parts.append(depth_points(shot, shot.load("depth") > 0)[::DEPTH_STEP])
    points = np.concatenate(parts)
    return points[np.abs(points).max(1) < LARGEST]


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


def _lit_view(station: Sequence[Shot]) -> Thumbnail:
    """Each pixel at its brightest, since under any one lamp much of the outline is lost in shadow."""
    views = (shot.view() for shot in station if shot.held_out == station[0].held_out)
    return reduce(lambda lit, view: replace(lit, srgb=np.maximum(lit.srgb, view.srgb)), views)


def _is_exported(folder: Path) -> bool:
    return (folder / MARKER).is_file() and read_json(folder / MARKER, dict).get("undistorted") is True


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


def _mark(
    shots: Sequence[Shot], stations: Sequence[list[Shot]], view: str, x: float, y: float, on_object: bool
) -> Mark:
    shot = find_shot(shots, view, flag := "--point" if on_object else "--not-point")
    column, row = shot.marked(x, y, flag)
    index = next(index for index, station in enumerate(stations) if shot in station)
    return Mark(index, column / shot.camera.width, row / shot.camera.height, on_object)
