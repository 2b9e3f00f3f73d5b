"""Writing `capture/` from developed shots. `relit.bundle.capture` reads it."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from relit.bundle.capture import INDEX
from relit.capture.develop import compact
from relit.capture.pipeline import Imported
from relit.capture.shots import Shot, relative_exposures
from relit.core.arrays import Array
from relit.core.light_specs import lights_to_json
from relit.core.progress import track
from relit.io.files import write_exr, write_json

LONGEST_STEM = 200  # bytes; most file systems allow a name 255


def write_capture(imported: Imported, folder: Path) -> None:
    shots, map_files = imported.shots, dict[int, str]()

    def save_map(radiance: Array) -> str:
        if id(radiance) not in map_files:
            map_files[id(radiance)] = _write(folder, f"maps/{len(map_files):03}.exr", radiance)
        return map_files[id(radiance)]

    frames = [
        _describe(shot, exposure) | _write_layers(shot, folder) | {"light": lights_to_json(shot.lights, save_map)}
        for shot, exposure in zip(track(shots, "Storing photos"), relative_exposures(shots), strict=True)
    ]
    scale = {"scale": imported.scale} if imported.scale else {}
    write_json(folder / INDEX, {"source_from_world": imported.source_from_world.tolist(), **scale, "frames": frames})


def _describe(shot: Shot, exposure: float) -> dict[str, Any]:
    camera = shot.camera
    return {
        "name": shot.name,
        "w": camera.width,
        "h": camera.height,
        "fl_x": camera.fx,
        "fl_y": camera.fy,
        "cx": camera.cx,
        "cy": camera.cy,
        "transform_matrix": camera.world_from_camera.tolist(),
        "split": "test" if shot.held_out else "unused" if shot.left_out else "train",
        "source_size": shot.source_size,
        "clip_level": shot.clip_level if np.isfinite(shot.clip_level) else None,
        "exposure": exposure,
    }


def _write_layers(shot: Shot, folder: Path) -> dict[str, str]:
    rgb, mask = shot.rgb(), shot.mask()[..., None]
    weight = mask
    if shot.is_cutout:  # its colours are already multiplied by its own alpha
        weight = mask / np.maximum(shot.load("alpha")[..., None], 1e-4)
    layers = {"file_path": ("images", compact(np.dstack([np.minimum(rgb * weight, shot.clip_level), mask]), rgb))}
    if not shot.is_cutout:
        layers["background_path"] = "backgrounds", compact(rgb * (1 - mask), rgb)
    if shot.has("depth"):
        layers["depth_path"] = "depth", shot.load("depth")
    stem = shot.name if len(shot.name.encode()) <= LONGEST_STEM else hashlib.sha256(shot.name.encode()).hexdigest()
    return {key: _write(folder, f"{kind}/{stem}.exr", pixels) for key, (kind, pixels) in layers.items()}


def _write(folder: Path, relative: str, pixels: Array) -> str:
    (folder / relative).parent.mkdir(exist_ok=True)
    write_exr(folder / relative, pixels, half=pixels.dtype == np.float16)
    return relative
