"""Writing `capture/` from developed shots. `relit.bundle.capture` reads it."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from relit.bundle.capture import INDEX, camera_to_json
from relit.capture.develop import Treatment, compact, develop_closeup
from relit.capture.exposures import relative_exposures
from relit.capture.pipeline import Imported
from relit.capture.plans import Plan
from relit.capture.shots import Shot
from relit.capture.threads import each_photo
from relit.capture.windows import Window
from relit.core.arrays import Array
from relit.core.light_specs import lights_to_json
from relit.core.settings import CaptureSettings
from relit.io.files import write_exr, write_json

LONGEST_STEM = 200  # bytes; most file systems allow a name 255


def write_capture(imported: Imported, settings: CaptureSettings, folder: Path) -> None:
    shots, map_files = imported.shots, dict[int, str]()

    def save_map(radiance: Array) -> str:
        if id(radiance) not in map_files:
            map_files[id(radiance)] = _write(folder, f"maps/{len(map_files):03}.exr", radiance)
        return map_files[id(radiance)]

    lens_files = dict[tuple[object, ...], str]()

    def save_lens(plan: Plan) -> dict[str, str]:
        if plan.lens.is_pinhole:
            return {}
        if (key := (plan.lens, plan.turns)) not in lens_files:
            shifts = np.pad(plan.lens_shifts(), ((0, 0), (0, 0), (0, 1)))
            lens_files[key] = _write(folder, f"lenses/{len(lens_files):03}.exr", shifts)
        return {"lens_path": lens_files[key]}

    windows = [Window.around(shot.mask(), shot.plan.source_size, settings) for shot in shots]
    pictures = each_photo(
        lambda index: _write_pictures(shots[index], windows[index], imported.treatment, folder),
        [shot.plan for shot in shots],
        "Storing photos",
        kept_pixels=max(window.size[0] * window.size[1] for window in windows),
    )
    frames = [
        _describe(shot, exposure) | stored | save_lens(shot.plan) | {"light": lights_to_json(shot.lights, save_map)}
        for shot, exposure, stored in zip(shots, relative_exposures(shots), pictures, strict=True)
    ]
    index = {
        "source_from_world": imported.source_from_world.tolist(),
        **({"scale": imported.scale} if imported.scale else {}),
        "true_up": imported.true_up,
        "in_metres": imported.in_metres,
        "coarse_depth": imported.coarse_depth,
        "turntable_given": imported.turntable_given,
        "groups_given": imported.groups_given,
        "frames": frames,
    }
    write_json(folder / INDEX, index)


def _describe(shot: Shot, exposure: float) -> dict[str, Any]:
    return {
        "name": shot.name,
        "split": "test" if shot.held_out else "unused" if shot.left_out else "train",
        "source_size": shot.plan.source_size,
        "exposure": exposure,
        "taken": shot.plan.info.taken,
    }


def _write_pictures(shot: Shot, window: Window, treatment: Treatment, folder: Path) -> dict[str, Any]:
    """Returns the keys of the photo's frame that describe them."""
    closeup = develop_closeup(shot, window, treatment)
    layers = {"file_path": ("images", closeup.rgba)}
    if not shot.is_cutout:
        rgb, clear = shot.rgb(), 1 - shot.mask()
        rgba = cv2.cvtColor(rgb, cv2.COLOR_RGB2RGBA) * cv2.merge([clear] * 4)  # NumPy is slow along so short an axis
        layers["surroundings_path"] = "surroundings", compact(rgba, rgb)
    if closeup.depth is not None:
        layers["depth_path"] = "depth", closeup.depth
    stem = shot.name if len(shot.name.encode()) <= LONGEST_STEM else hashlib.sha256(shot.name.encode()).hexdigest()
    camera = replace(window.camera(shot.plan.camera), world_from_camera=shot.camera.world_from_camera)
    return {
        **camera_to_json(camera),
        "crop": window.box,
        "clip_level": closeup.clip_level if np.isfinite(closeup.clip_level) else None,
        **{key: _write(folder, f"{kind}/{stem}.exr", pixels) for key, (kind, pixels) in layers.items()},
    }


def _write(folder: Path, relative: str, pixels: Array) -> str:
    (folder / relative).parent.mkdir(exist_ok=True)
    write_exr(folder / relative, pixels, half=pixels.dtype == np.float16, grainy=True)
    return relative
