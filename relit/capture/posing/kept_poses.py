"""Poses as arrays, under a name that changes with all that they depend on."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from relit import __version__
from relit.bundle.checkpoint import Checkpoints
from relit.bundle.hashing import hash_file, hash_value
from relit.capture.lenses import Lens
from relit.capture.parsing import rigid_pose
from relit.capture.posing.colmap import PosedPhoto
from relit.core.cameras import Camera
from relit.core.errors import RelitError


def name_for(files: Sequence[Path | None], choices: object) -> str:
    return hash_value([__version__, [file and hash_file(file) for file in files], choices])[:32]


def save(store: Checkpoints, name: str, posed: Mapping[int, PosedPhoto]) -> None:
    rows = {}
    for index, photo in posed.items():
        c = photo.camera
        rows[str(index)] = np.array([c.width, c.height, c.fx, c.fy, c.cx, c.cy, photo.k1, *c.world_from_camera.flat])
        rows[f"points-{index}"] = photo.points
    store.save(name, rows)


def load(store: Checkpoints, name: str, count: int) -> dict[int, PosedPhoto]:
    """Empty where there are none, or none that are sound: the bundle may be a stranger's."""
    rows, posed = store.load(name) or {}, {}
    try:
        for index in (index for index in range(count) if str(index) in rows):
            width, height, fx, fy, cx, cy, k1, *matrix = rows[str(index)].reshape(23).tolist()
            Lens(width, height, fx, fy, cx, cy).checked(name)
            rigid_pose(matrix, name)
            camera = Camera(int(width), int(height), fx, fy, cx, cy, np.reshape(matrix, (4, 4)))
            posed[index] = PosedPhoto(camera, k1, rows.get(f"points-{index}", np.zeros(0)).reshape(-1, 3))
    except (RelitError, ValueError):
        return {}
    return posed
