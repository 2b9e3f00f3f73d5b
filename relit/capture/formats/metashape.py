"""The XML of Agisoft Metashape's and PhotoScan's Export Cameras, in the coordinates of the chunk's exported model."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from relit.capture.finding import Finder, listed, report_missing
from relit.capture.lenses import Distortion, Lens
from relit.capture.parsing import FLIP_YZ, check_photo_count, decoded, read_bytes, rigid_pose, unreadable
from relit.capture.photo_search import find_photos
from relit.capture.source import Source, SourcePhoto
from relit.core import values
from relit.core.arrays import Array
from relit.core.errors import RelitError
from relit.core.progress import warn

FISHEYE_TYPES = ("fisheye", "equidistant_fisheye")


def find(finder: Finder) -> list[Path]:
    candidates = (path for name, path in finder.listing(finder.root).items() if name.endswith(".xml"))
    return [path for path in candidates if path.is_file() and (path.stem.lower() == "cameras" or _has_chunk(path))]


def read(finder: Finder, files: list[Path]) -> Source:
    file = files[0]
    if len(files) > 1:
        raise RelitError(f"{finder.root}: holds several Metashape exports. Name one as the source, such as {file}.")
    chunk = _chunk(file)
    cameras = _aligned_cameras(chunk, file)
    sensors = {sensor.get("id"): sensor for sensor in chunk.iterfind("sensors/sensor")}
    photos, missing = [], []
    labels = [camera.get("label", "") for camera in cameras]
    for camera, label, path in zip(cameras, labels, find_photos(finder, file, labels), strict=True):
        if path is None:
            missing.append(label)
            continue
        where = f"{file}: camera {label}"
        if camera.get("sensor_id") not in sensors:
            raise RelitError(f"{where} has a sensor that the file lacks. Export the cameras again.")
        in_chunk = _numbers(camera, "transform", where, 16).reshape(4, 4)
        pose = rigid_pose(_source_from_chunk(chunk, camera, file) @ in_chunk @ FLIP_YZ, f"{where}: the pose")
        photos.append(SourcePhoto(path, _lens(sensors[camera.get("sensor_id")], file), pose))
    report_missing(file, missing, len(photos))
    return Source(finder.root, tuple(photos))


def _has_chunk(path: Path) -> bool:
    with path.open("rb") as file:
        return b"<chunk" in file.read(4096).replace(b"\0", b"")


def _chunk(file: Path) -> Element:
    text = decoded(read_bytes(file)).strip()
    if "<!DOCTYPE" in text:  # its entities could expand without bound
        raise unreadable(file, "it has a DOCTYPE, which Metashape never writes")
    try:
        chunk = fromstring(text).find("chunk")
    except (ParseError, ValueError) as error:
        raise unreadable(file, f"it is not whole, valid XML: {error}") from error
    if chunk is None:
        raise RelitError(f"{file}: not a Metashape camera file. Use File > Export > Export Cameras, as Agisoft XML.")
    return chunk


def _aligned_cameras(chunk: Element, file: Path) -> list[Element]:
    """Those of the largest component, since separate components share no coordinates."""
    enabled = [camera for camera in chunk.iterfind("cameras//camera") if camera.get("enabled") not in ("0", "false")]
    check_photo_count(file, len(enabled))
    components = Counter(camera.get("component_id") for camera in enabled if camera.find("transform") is not None)
    if not components:
        raise RelitError(f"{file}: no photo is aligned. Run Align Photos, then export the cameras again.")
    largest = components.most_common(1)[0][0]
    aligned, left_out = [], []
    for camera in enabled:
        if camera.find("transform") is not None and camera.get("component_id") == largest:
            aligned.append(camera)
        else:
            left_out.append(camera.get("label", ""))
    if left_out:
        warn(f"{file}: left out {len(left_out)} photos that are not aligned with the rest: {listed(left_out)}")
    return aligned


def _source_from_chunk(chunk: Element, camera: Element, file: Path) -> Array:
    components = (one for one in chunk.iterfind("components/component") if one.get("id") == camera.get("component_id"))
    candidates = (owner.find("transform") for owner in (*components, chunk))
    transform, matrix = next((one for one in candidates if one is not None), Element("transform")), np.eye(4)
    where = f"{file}: the chunk's transform"
    if transform.find("rotation") is not None:
        matrix[:3, :3] = _numbers(transform, "rotation", where, 9).reshape(3, 3)
    if transform.find("translation") is not None:
        matrix[:3, 3] = _numbers(transform, "translation", where, 3)
    matrix[:3, :3] *= values.positive(transform.findtext("scale", "1"), f"{where}: <scale>")
    return matrix


def _lens(sensor: Element, file: Path) -> Lens:
    where = f"{file}: sensor {sensor.get('label', sensor.get('id'))}"
    kind = sensor.get("type", "frame")
    if kind not in ("frame", *FISHEYE_TYPES):
        raise RelitError(f"{where}: the lens model {kind} is not supported. Use photos from a frame camera.")
    calibrations = sorted(sensor.iterfind("calibration"), key=lambda one: one.get("class") != "adjusted")
    resolutions = [*sensor.iterfind("calibration/resolution"), *sensor.iterfind("resolution")]
    if not calibrations or not resolutions:
        raise RelitError(f"{where} has no calibration. Run Align Photos, then export the cameras again.")

    def get(tag: str, default: str | None = "0") -> float:
        return values.number(calibrations[0].findtext(tag, default), f"{where}: <{tag}>")

    width, height = (values.number(resolutions[0].get(key), f"{where}: the {key}") for key in ("width", "height"))
    radial, growth = tuple(map(get, ("k1", "k2", "k3", "k4"))), (get("p3"), get("p4"))
    bend = Distortion(radial, tangential=(get("p2"), get("p1")), fisheye=kind != "frame", tangential_growth=growth)
    if calibrations[0].find("f") is not None:
        cx, cy = width / 2 + get("cx"), height / 2 + get("cy")
        return Lens(width, height, get("f") + get("b1"), get("f"), cx, cy, bend, get("b2")).checked(where)
    # PhotoScan's older form counts the principal point from the corner, and has OpenCV's order of p1 and p2
    # (Agisoft Lens manual 0.4).
    bend = replace(bend, tangential=(get("p1"), get("p2")))
    fx, fy, cx, cy = (get(tag, None) for tag in ("fx", "fy", "cx", "cy"))
    return Lens(width, height, fx, fy, cx, cy, bend, get("skew")).checked(where)


def _numbers(parent: Element, tag: str, where: str, count: int) -> Array:
    return values.numbers(parent.findtext(tag, "").split(), f"{where}: <{tag}>", (count,))
