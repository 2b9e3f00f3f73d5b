"""A folder of photos or a video, with no cameras: they are posed here."""

from collections.abc import Callable
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from relit.bundle.points import SparsePoints
from relit.capture.companions import without_companions
from relit.capture.finding import Finder, listed, unique_names
from relit.capture.given_masks import check_maskable, ignore_mask_files, mask_files
from relit.capture.lamps.one_station import lone_set
from relit.capture.lamps.rig import posed_by_rig
from relit.capture.lamps.rig_file import LampRig
from relit.capture.lamps.rti import stations_to_pose
from relit.capture.lenses import Distortion, Lens
from relit.capture.masking import check_model
from relit.capture.options import ImportOptions
from relit.capture.parsing import check_photo_count, mentions
from relit.capture.phone_sensors import measured_depth, measured_up
from relit.capture.posing import PosedPhoto, extract_frames, is_video, pose_photos
from relit.capture.posing.posing import FEWEST_PHOTOS
from relit.capture.posing.video import FRAMES_WANTED
from relit.capture.source import Source, SourcePhoto, SourcePoints
from relit.capture.unposed import NO_PHOTO
from relit.capture.workspace import Workspace
from relit.core.arrays import Array
from relit.core.errors import RelitError, UsageError
from relit.core.progress import warn
from relit.io.kinds import RAW_SUFFIXES
from relit.io.picture_formats import picture_info

FRAMES_PER_PASS = 50  # at the least, where each of several videos is a pass
ORIGINAL_SUFFIXES = RAW_SUFFIXES | {".heic", ".heif", ".hif"}
ARCHIVE_SUFFIXES = (".tar", ".gz", ".tgz", ".7z", ".rar")
UNREAD_CAMERAS = {  # by name or suffix
    **dict.fromkeys((".psx", ".psz"), "choose File > Export > Export Cameras in Metashape"),
    **dict.fromkeys((".mg", "sfm.abc"), "put the cameras.sfm of Meshroom's StructureFromMotion node beside the photos"),
    **dict.fromkeys(("images.bin", "cameras.bin"), "put COLMAP's `cameras` and `images` files side by side"),
    **dict.fromkeys(("points3d.txt", "bundle.out"), "export a whole COLMAP model"),
    **dict.fromkeys((".rcproj", ".rsproj"), "export XMP metadata, or Internal/External camera parameters as CSV"),
    "sfm_data.bin": "convert it to sfm_data.json with openMVG_main_ConvertSfM_DataFormat",
}


def pose(options: ImportOptions, rig: LampRig, workspace: Workspace, seed: int) -> Source:
    root, paths = _photos(options, workspace.scratch)
    paths = without_companions(paths, options)
    check_photo_count(options.source, len(paths))
    if options.rig and rig.cameras and rig.lamps:
        return posed_by_rig(root, paths, rig, options.rig)
    rti = stations_to_pose(root, paths, options)
    if rti and (source := lone_set(root, rti)):
        return source
    if options.scale is None and (
        options.lp_distance or options.depth or (options.flash and any(options.flash_offset))
    ):
        raise UsageError(
            f"{options.source}: photos without cameras have no unit of length, which --flash-offset, --lp-distance "
            "and --depth need. Give them one with --scale."
        )
    for path in paths:
        picture_info(path)  # refuses a damaged or oversized photo before the long work
    masks = _masks(root, paths, options)
    if rti:
        masks = {one: next(filter(None, map(masks.get, (one, *others))), None) for one, others in rti.items()}
    check_maskable(masks, options)
    posed = pose_photos(
        list(masks),
        workspace,
        seed=seed,
        masks=masks,
        mask_model=options.mask_model,
        one_pass=bool(rti),
    )
    metres, depths = (None, {}) if options.depth else measured_depth(posed)
    posed = {path: photo.transformed(np.diag([metres] * 3 + [1])) if metres else photo for path, photo in posed.items()}
    return Source(
        root,
        tuple(_source_photo(path, photo, depths.get(path)) for path, photo in posed.items()),
        up=measured_up(posed),
        up_is_measured=True,
        in_metres=metres is not None,
        coarse_depth=True,
        posed_here=True,
        passes_in_folders=not rti and len({path.parent for path in posed}) > 1,
        read_points=partial(_points, posed),
    )


def _points(posed: dict[Path, PosedPhoto]) -> SourcePoints:
    seen = [photo.points for photo in posed.values()]
    positions, rows = np.unique(np.concatenate(seen, dtype=np.float64), axis=0, return_inverse=True)
    sightings = np.column_stack([rows.ravel(), np.repeat(np.arange(len(seen)), list(map(len, seen)))])
    return SourcePoints(SparsePoints(positions, sightings), tuple(posed))


def _masks(root: Path, paths: list[Path], options: ImportOptions) -> dict[Path, Path | None]:
    files = mask_files(dict(zip(unique_names(paths), paths, strict=True)), root, options.masks).values()
    return (
        dict.fromkeys(paths) if not options.force and ignore_mask_files(files) else dict(zip(paths, files, strict=True))
    )


def _photos(options: ImportOptions, scratch: Path) -> tuple[Path, list[Path]]:
    source = options.source
    videos = [source]
    if source.is_dir():
        finder = Finder(source)
        _warn_of_unread_cameras(finder)
        paths, videos = photos_in(finder), _videos(finder)
        if paths and not (videos and len(paths) < FEWEST_PHOTOS):  # so few are a video's thumbnails
            _warn_of_unused(source, paths, [*finder.pictures(source), *videos])
            return source, paths
    videos = list(filter(is_video, videos))
    if not videos:
        fault = "holds no photos, video or camera file" if source.is_dir() else "not a video or a camera file"
        unpack = "Unpack it, and give" if source.suffix.lower() in ARCHIVE_SUFFIXES else "Give"
        raise RelitError(f"{source}: {fault}. {unpack} the folder that holds the photos.")
    if not options.masks:
        check_model(options.mask_model)  # reading a long video takes minutes
    root, count = scratch / "frames", max(FRAMES_PER_PASS, FRAMES_WANTED // len(videos))
    folders = [root / name for name in unique_names(videos)]
    return root, [path for pair in zip(videos, folders, strict=True) for path in extract_frames(*pair, count)]


def photos_in(finder: Finder) -> list[Path]:
    return _without_twins(next(filter(None, map(finder.pictures, (*finder.photo_folders(), finder.root))), []))


def _warn_of_unused(source: Path, used: list[Path], found: list[Path]) -> None:
    """A namesake is a smaller copy, a RAW twin or a Live Photo's film."""
    stems = {path.stem for path in used}
    if unused := [path for path in found if path.stem not in stems and not NO_PHOTO.search(path.stem)]:
        names = listed([str(path.relative_to(source)) for path in unused])
        warn(
            f"{source}: only the photos in {used[0].parent} are posed, not {names}. To use other photos, move them in."
        )


def _without_twins(paths: list[Path]) -> list[Path]:
    """A camera may save each photo as RAW or HEIC, and as a JPEG too."""
    jpegs = {path.with_suffix("") for path in paths if path.suffix.lower() not in ORIGINAL_SUFFIXES}
    return [path for path in paths if path.suffix.lower() not in ORIGINAL_SUFFIXES or path.with_suffix("") not in jpegs]


def _videos(finder: Finder) -> list[Path]:
    """Those of the highest level that has any, since cameras put them in folders of their own."""
    for folders in chain([[finder.root]], finder.levels(finder.root)):
        if videos := [path for folder in folders for path in finder.listing(folder).values() if is_video(path)]:
            return videos
    return []


def _warn_of_unread_cameras(finder: Finder) -> None:
    """Posing again takes minutes, and gives other coordinates than the user's own."""
    for folder in chain([finder.root], *finder.levels(finder.root)):
        for name, path in finder.listing(folder).items():
            fix = UNREAD_CAMERAS.get(name) or UNREAD_CAMERAS.get(path.suffix.lower())
            if name.endswith(".json") and folder == finder.root and mentions(path, '"transform_matrix"'):
                fix = "name it transforms.json"
            if name.endswith((".xml", ".csv", ".json", "metadata")) and path.is_file() and not path.stat().st_size:
                fix = "export them again, since the file is empty"
            if fix:
                warn(f"{path}: its cameras are not read, so the photos are posed here. To use them, {fix}.")
                return


def _source_photo(path: Path, photo: PosedPhoto, depth: Callable[[], Array] | None) -> SourcePhoto:
    camera = photo.camera
    lens = Lens(camera.width, camera.height, camera.fx, camera.fy, camera.cx, camera.cy, Distortion((photo.k1,)))
    return SourcePhoto(
        path, lens, camera.world_from_camera, depth_path=depth and path, decode_depth=depth, posed_upright=True
    )
