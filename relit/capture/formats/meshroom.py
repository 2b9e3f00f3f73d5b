"""Meshroom's `cameras.sfm`, which is AliceVision's JSON. It writes every number as a string."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from relit.bundle.points import SparsePoints
from relit.capture.finding import Finder, listed, report_missing
from relit.capture.lenses import Distortion, Lens
from relit.capture.parsing import check_photo_count, mentions, pose_from_opencv, read_json_object
from relit.capture.photo_search import find_photos
from relit.capture.source import Source, SourcePhoto, SourcePoints
from relit.core import values
from relit.core.arrays import Array
from relit.core.errors import RelitError
from relit.core.progress import warn

Fields = dict[str, Any]

CACHE = "MeshroomCache"
# Older files name the model in "type", and newer ones in "distortionType". Each with its count of parameters.
MODELS = {"pinhole": 0, "none": 0, "radial1": 1, "radialk1": 1, "radial3": 3, "radialk3": 3, "brown": 5}
FISHEYE_MODELS = {"fisheye4": 4, "fisheye": 4}


def find(finder: Finder) -> list[Path]:
    if file := finder.file("cameras.sfm"):
        return [file]
    converted = (path for name, path in finder.listing(finder.root).items() if name.endswith((".sfm", ".json")))
    return sorted(finder.root.glob(f"{CACHE}/StructureFromMotion/*/cameras.sfm")) or list(filter(has_poses, converted))


def has_poses(path: Path) -> bool:
    """The ConvertSfMFormat node writes the same content as sfm.sfm or sfm.json."""
    return mentions(path, "views", "intrinsicId", "poses")


def read(finder: Finder, files: list[Path]) -> Source:
    file = files[0]
    if len(files) > 1:
        raise RelitError(f"{finder.root}: holds several Meshroom results. Name one as the source, such as {file}.")
    if project := next((above.parent for above in finder.root.absolute().parents[:2] if above.name == CACHE), None):
        finder = Finder(project)
    meta = read_json_object(file)
    version = tuple(values.numbers(meta.get("version"), f'{file}: "version"', (3,)))
    views, intrinsics = _by_id(meta, "views", "viewId", file), _by_id(meta, "intrinsics", "intrinsicId", file)
    poses, rigs = _by_id(meta, "poses", "poseId", file), _by_id(meta, "rigs", "rigId", file)
    photos, missing, unposed = [], [], []
    paths = [values.text(view.get("path"), f'{file}: a view\'s "path"') for view in views.values()]
    paths_found = list(find_photos(finder, file, paths))
    for view, written, path in zip(views.values(), paths, paths_found, strict=True):
        name = written.replace("\\", "/").rpartition("/")[2]
        pose, intrinsic = poses.get(str(view.get("poseId"))), intrinsics.get(str(view.get("intrinsicId")))
        if pose is None or intrinsic is None:
            unposed.append(name)
        elif path is None:
            missing.append(name)
        else:
            where = f"{file}: view {name}"
            photos.append(SourcePhoto(path, _lens(intrinsic, version, where), _view_pose(view, pose, rigs, where)))
    if len(unposed) == len(views):
        raise RelitError(f"{file}: no photo has a pose. Give the cameras.sfm of the StructureFromMotion node.")
    if unposed:
        warn(f"{file}: left out {len(unposed)} photos that Meshroom could not pose: {listed(unposed)}")
    report_missing(file, missing, len(photos))
    read_points = partial(_points, file, dict(zip(views, paths_found, strict=True))) if meta.get("structure") else None
    return Source(finder.root, tuple(photos), read_points=read_points)


def _points(file: Path, photos: dict[str, Path | None]) -> SourcePoints:
    """ConvertSfMFormat writes them, and `cameras.sfm` has none. `photos` has each view's by its id."""
    where, numbers = f'{file}: "structure"', {view: index for index, view in enumerate(photos)}
    landmarks = [values.mapping(one, where) for one in values.sequence(read_json_object(file).get("structure"), where)]
    positions = values.numbers([landmark.get("X") for landmark in landmarks], where, (len(landmarks), 3))
    sightings = [
        (row, numbers[view])
        for row, landmark in enumerate(landmarks)
        for observation in values.sequence(landmark.get("observations") or [], where)
        if (view := str(values.mapping(observation, where).get("observationId"))) in numbers
    ]
    return SourcePoints(SparsePoints(positions, np.array(sightings, int).reshape(-1, 2)), tuple(photos.values()))


def _by_id(meta: Fields, section: str, key: str, file: Path) -> dict[str, Fields]:
    entries = values.sequence(meta.get(section) or [], f'{file}: "{section}"')
    check_photo_count(file, len(entries))
    return {str(values.mapping(entry, f'{file}: an entry of "{section}"').get(key)): entry for entry in entries}


def _view_pose(view: Fields, entry: Fields, rigs: dict[str, Fields], where: str) -> Array:
    pose = _pose(values.mapping(entry.get("pose"), f'{where}: "pose"').get("transform"), where)
    if "rigId" in view and str(view.get("isPoseIndependant", "true")).lower() in ("false", "0"):
        mounts = values.sequence(rigs.get(str(view["rigId"]), {}).get("subPoses"), f'{where}: the rig\'s "subPoses"')
        mount = {str(index): mount for index, mount in enumerate(mounts)}.get(str(view.get("subPoseId")))
        pose = pose @ _pose(values.mapping(mount, f"{where}: its place on the rig").get("pose"), where)
    return pose_from_opencv(pose[:3, :3], pose[:3, 3], f"{where}: the pose")


def _pose(entry: Any, where: str) -> Array:
    """The file lists camera-from-world column by column, which is world-from-camera row by row."""
    transform, pose = values.mapping(entry, f"{where}: the pose"), np.eye(4)
    pose[:3, :3] = values.numbers(transform.get("rotation"), f'{where}: the pose\'s "rotation"', (9,)).reshape(3, 3)
    pose[:3, 3] = values.numbers(transform.get("center"), f'{where}: the pose\'s "center"', (3,))
    return pose


def _lens(intrinsic: Fields, version: tuple[float, ...], where: str) -> Lens:
    def get(key: str, default: float | None = None) -> float:
        return values.positive(intrinsic.get(key, default), f'{where}: "{key}"')

    width, height = get("width"), get("height")
    if "pxFocalLength" in intrinsic:
        fx, fy = values.numbers(intrinsic["pxFocalLength"], f'{where}: "pxFocalLength"', (), (2,)) * np.ones(2)
    else:
        focal, ratio = get("focalLength") / get("sensorWidth", 36) * width, get("pixelRatio", 1)
        if version < (1, 2, 5):
            fx, fy = focal, focal / ratio
        else:  # the ratio was fx / fy until then; later the focal length itself came to mean fy
            fx, fy = (focal, focal * ratio) if version < (1, 2, 11) else (focal / ratio, focal)
    center = values.numbers(intrinsic.get("principalPoint"), f'{where}: "principalPoint"', (2,))
    if version >= (1, 2, 1):
        center += (width / 2, height / 2)
    cx, cy = (center + 0.5).tolist()  # AliceVision puts the first pixel's centre at (0, 0)
    return Lens(width, height, float(fx), float(fy), cx, cy, _distortion(intrinsic, where)).checked(where)


def _distortion(intrinsic: Fields, where: str) -> Distortion:
    named = [str(intrinsic.get(key, "none")).lower() for key in ("type", "distortionType", "undistortionType")]
    counts = MODELS | FISHEYE_MODELS
    if unknown := [name for name in named if name not in counts]:
        raise RelitError(f"{where}: the lens model {unknown[0]} is not supported. Choose radial3 or brown in Meshroom.")
    model = max(named, key=counts.__getitem__)
    given = intrinsic.get("distortionParams") or [0] * counts[model]
    k = tuple(values.numbers(given, f'{where}: "distortionParams"', (counts[model],)).tolist())
    return Distortion(k[:3], tangential=k[3:]) if model == "brown" else Distortion(k, fisheye=model in FISHEYE_MODELS)
