"""Photographing the still life: `capture/` for relit, and `truth/` to score the result by."""

import shutil
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from relit.bundle.hashing import hash_outputs
from relit.bundle.rescue import rescue
from relit.core.arrays import Array
from relit.core.cameras import Camera
from relit.core.envmap import texel_directions
from relit.core.errors import RelitError, UsageError
from relit.core.lights import EnvironmentLight, KnownLight, PointLight
from relit.core.limits import MAX_STORED_SIDE
from relit.core.machine import require_memory
from relit.core.mesh import Mesh
from relit.core.progress import track
from relit.io.files import read_json, write_exr, write_json, write_picture
from relit.rendering.cameras import Size, with_size
from relit.rendering.display import Look
from relit.rendering.skies import SKIES, built_in_map, direction_towards, gradient, panel
from relit.sample.still_life import still_life
from relit.tracing.pathtracer import PathTracer

MARKER = "relit-sample.json"
PARTS = ("capture", "truth")
BYTES_PER_PIXEL = 100
TRACER_BYTES = 3e8
FOV_X_RAD = 0.6
DISTANCE = 4.1
TARGET = np.array([0, 0, -0.2])
GOLDEN_DEGREES = 137.50776
FIRST_AZIMUTH = -70  # the still life's best side
LOWEST_DEGREES, HIGHEST_DEGREES = -15, 70
TRUTH_VIEWS = ((-50, 28), (150, 40))  # azimuth and elevation
TRUTH_SAMPLE_FACTOR = 4  # noise in the truth would cap every score
LAMP_DISTANCE = 3.0
LAMP_INTENSITY = 0.7 * np.pi * LAMP_DISTANCE**2  # so that the pale stand seldom clips
LAMP_SWING_DEGREES = 100  # from its camera, to either side
LAMP_ELEVATIONS = (10, 70)
TRUTH_LAMPS = ((-60, 35), (15, 60), (80, 25))  # degrees round from the camera, and elevation


@dataclass(frozen=True, kw_only=True)
class SampleSettings:
    photos: int
    size: Size
    lights: int  # groups of photos, each under its own map
    samples: int  # paths a pixel
    seed: int
    point_lamps: bool = False  # a known lamp for each photo, in place of the maps
    truth: bool = True  # without it, `truth/` holds only the mesh


def write_sample(folder: Path, settings: SampleSettings) -> Path:
    """Returns the capture's folder. An earlier sample is replaced; nothing else is."""
    if settings.lights > settings.photos:
        raise UsageError(f"{settings.photos} photos cannot show {settings.lights} lights. Raise --photos.")
    if settings.point_lamps and settings.lights > 1:
        raise UsageError("--point-lamps gives each photo its own lamp, so it takes no --lights.")
    cameras = capture_cameras(settings.photos, settings.size)
    _check_size(cameras[0])
    _check_free(folder)
    asset = still_life()
    tracer = PathTracer(asset)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
        aside = Path(scratch)
        _write_capture(aside / "capture", tracer, cameras, settings)
        (aside / "truth").mkdir()
        if settings.truth:
            (_write_lamp_truth if settings.point_lamps else _write_truth)(aside / "truth", tracer, settings)
        _write_mesh(aside / "truth" / "mesh.ply", asset.mesh)
        earlier, written = _earlier_hashes(folder), {name: hash_outputs(aside / name) for name in PARTS}
        for name in PARTS:
            rescue(folder / name, [earlier.get(name, {}), written[name]], folder / f"kept-{name}")
        write_json(folder / MARKER, vars(settings) | {"hashes": written})
        for name in PARTS:
            shutil.rmtree(folder / name, ignore_errors=True)
            (aside / name).rename(folder / name)
    return folder / "capture"


def room_map(index: int) -> Array:
    """A room with a window and a lamp, which stand elsewhere for each index."""
    directions, azimuth = texel_directions(64), -120 + GOLDEN_DEGREES * index
    window = direction_towards(azimuth, (38, 25, 55)[index % 3])
    room = gradient(directions, {-1: (0.22, 0.20, 0.18), 0: (0.30, 0.29, 0.28), 1: (0.36, 0.37, 0.39)})
    room += panel(directions, window, (0.6, 0.6), (5.4, 5.6, 6.0))
    room += panel(directions, direction_towards(azimuth + 150, 30), (0.3, 0.3), (6.0, 5.0, 3.8))
    return room.astype(np.float32)


def capture_cameras(count: int, size: Size) -> list[Camera]:
    """A spiral that covers its band of the sphere evenly. It starts half-way up, for a good first view."""
    lowest, highest = np.sin(np.radians([LOWEST_DEGREES, HIGHEST_DEGREES]))
    heights = np.linspace(lowest, highest, count)
    elevations = np.roll(np.degrees(np.arcsin(heights)), -int(0.6 * count))
    return [_camera(FIRST_AZIMUTH + GOLDEN_DEGREES * index, elevations[index], size) for index in range(count)]


def _camera(azimuth: float, elevation: float, size: Size) -> Camera:
    position = TARGET + DISTANCE * direction_towards(azimuth, elevation)
    return with_size(Camera.looking_at(position, TARGET, 400, 300, FOV_X_RAD), size)


def _lamp_beside(camera: Camera, swing: float, elevation: float) -> PointLight:
    azimuth = np.degrees(np.arctan2(camera.position[1], camera.position[0])) + swing
    return PointLight(TARGET + LAMP_DISTANCE * direction_towards(azimuth, elevation), np.full(3, LAMP_INTENSITY))


def _lamp_key(lamp: PointLight) -> dict[str, Any]:
    return {"light": {"type": "point", "position": lamp.position.tolist(), "intensity": LAMP_INTENSITY}}


def _photo_lights(cameras: list[Camera], settings: SampleSettings) -> list[tuple[KnownLight, dict[str, Any]]]:
    """Each photo's light, and what its frame says of it."""
    if settings.point_lamps:
        rng = np.random.default_rng(settings.seed)
        swings = rng.uniform(-LAMP_SWING_DEGREES, LAMP_SWING_DEGREES, len(cameras))
        lamps = map(_lamp_beside, cameras, swings, rng.uniform(*LAMP_ELEVATIONS, len(cameras)))
        return [(lamp, _lamp_key(lamp)) for lamp in lamps]
    count = settings.lights
    rooms = [EnvironmentLight(room_map(group)) for group in range(count)]
    keys = [{"light": {"type": "unknown", "group": f"room{group + 1}"}} if count > 1 else {} for group in range(count)]
    return [(rooms[index % count], keys[index % count]) for index in range(len(cameras))]


def _check_size(camera: Camera) -> None:
    size = f"--size {camera.width}x{camera.height}"
    if max(camera.width, camera.height) > MAX_STORED_SIDE:
        raise UsageError(f"{size}: a bundle keeps at most {MAX_STORED_SIDE} pixels on a side. Choose a smaller one.")
    require_memory(size, TRACER_BYTES + BYTES_PER_PIXEL * camera.width * camera.height, "Choose a smaller one.")


def _earlier_hashes(folder: Path) -> dict[str, dict[str, str]]:
    """Of the files that an earlier sample wrote. Without them, any file may be the user's."""
    with suppress(RelitError, LookupError, TypeError, ValueError):
        return msgspec.convert(read_json(folder / MARKER)["hashes"], dict[str, dict[str, str]])
    return {}


def _check_free(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise RelitError(f"{folder}: is a file. Name a new folder for the sample.")
    for name in PARTS:
        if (folder / name).exists() and not (folder / MARKER).is_file():
            raise RelitError(f"{folder / name}: exists, and is not an earlier sample. Name a new folder.")


def _write_capture(folder: Path, tracer: PathTracer, cameras: list[Camera], settings: SampleSettings) -> None:
    (folder / "train").mkdir(parents=True)
    lights = _photo_lights(cameras, settings)
    digits = max(3, len(str(len(cameras) - 1)))
    frames = []
    for index, camera in enumerate(track(cameras, "Rendering the photos")):
        (light, key), name = lights[index], f"train/{index:0{digits}}.png"
        picture = tracer.render(camera, [light], settings.samples, _seed(settings, index))
        write_picture(folder / name, Look().develop(picture, camera, ()), compress_level=3)
        frames.append(_frame(name, camera) | key)
    write_json(folder / "transforms_train.json", _camera_file(cameras[0], frames))


def _write_truth(folder: Path, tracer: PathTracer, settings: SampleSettings) -> None:
    cameras = {f"{index:03}": _camera(*angles, settings.size) for index, angles in enumerate(TRUTH_VIEWS)}
    maps = {"room1": room_map(0)} | {name: built_in_map(name) for name in SKIES}
    (folder / "envmaps").mkdir(parents=True)
    for light, radiance in track(maps.items(), "Rendering the truth"):
        write_exr(folder / "envmaps" / f"{light}.exr", radiance, half=True)
        (folder / light).mkdir()
        for index, (name, camera) in enumerate(cameras.items()):
            samples, seed = TRUTH_SAMPLE_FACTOR * settings.samples, _seed(settings, -1 - index)
            picture = tracer.render(camera, [EnvironmentLight(radiance)], samples, seed)
            write_exr(folder / light / f"{name}.exr", picture, half=True)
    frames = [_frame(name, camera) for name, camera in cameras.items()]
    write_json(folder / "cameras.json", _camera_file(cameras["000"], frames))
    write_json(folder / "lights.json", {"capture": "room1", "new": list(SKIES)})


def _write_lamp_truth(folder: Path, tracer: PathTracer, settings: SampleSettings) -> None:
    """One picture for each frame, under the frame's own lamp."""
    cameras, frames = [_camera(*angles, settings.size) for angles in TRUTH_VIEWS], []
    pairs = [(camera, _lamp_beside(camera, *angles)) for camera in cameras for angles in TRUTH_LAMPS]
    for index, (camera, lamp) in enumerate(track(pairs, "Rendering the truth")):
        picture = tracer.render(camera, [lamp], TRUTH_SAMPLE_FACTOR * settings.samples, _seed(settings, -1 - index))
        write_exr(folder / f"{index:03}.exr", picture, half=True)
        frames.append(_frame(f"{index:03}.exr", camera) | _lamp_key(lamp))
    write_json(folder / "cameras.json", _camera_file(cameras[0], frames))


def _seed(settings: SampleSettings, picture: int) -> int:
    return (settings.seed * 100_003 + picture) % 2**31


def _frame(file_path: str, camera: Camera) -> dict[str, Any]:
    return {"file_path": file_path, "transform_matrix": camera.world_from_camera.tolist()}


def _camera_file(lens: Camera, frames: list[dict[str, Any]]) -> dict[str, Any]:
    angle = float(2 * np.arctan(lens.width / 2 / lens.fx))
    return {"camera_angle_x": angle, "w": lens.width, "h": lens.height, "frames": frames}


def _write_mesh(path: Path, mesh: Mesh) -> None:
    import trimesh

    trimesh.Trimesh(mesh.vertices, mesh.faces, vertex_normals=mesh.normals, process=False).export(path)
