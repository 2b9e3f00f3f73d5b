"""What the readers of camera files share: text as people save it, and checked poses."""

import codecs
import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from relit.core import values
from relit.core.arrays import Array
from relit.core.errors import RelitError
from relit.core.limits import MAX_CAMERA_FILE_BYTES, MAX_PHOTOS, check_limit

FLIP_YZ = np.diag([1.0, -1, -1, 1])  # between OpenCV's and OpenGL's camera axes
BYTE_ORDER_MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_TEXT = r'(?P<text>"(?:[^"\\]|\\.)*+"?)'
COMMENT = re.compile(rf"{_TEXT}|//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
LAST_COMMA = re.compile(rf"{_TEXT}|,(?=\s*+[]}}])", re.DOTALL)


def unreadable(path: Path, cause: object) -> RelitError:
    return RelitError(f"{path}: the camera file cannot be read ({cause}). Export it again.")


def check_photo_count(where: Path, count: int) -> None:
    check_limit(where, "photos", count, MAX_PHOTOS, "Keep a few hundred that are spread evenly.")


def read_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise RelitError(f"{path}: no such file. Check the path.")
    if not path.stat().st_size:
        raise unreadable(path, "it is empty")
    check_limit(path, "bytes", path.stat().st_size, MAX_CAMERA_FILE_BYTES, "Export the cameras without the points.")
    try:
        return path.read_bytes()
    except OSError as error:
        raise unreadable(path, error.strerror) from error


def marked_encoding(start: bytes) -> str | None:
    return next((name for mark, name in BYTE_ORDER_MARKS.items() if start.startswith(mark)), None)


def decoded(data: bytes) -> str:
    """UTF-8, or UTF-16 with its mark, or else what Windows writes in Western countries."""
    try:
        return data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def read_json_object(path: Path) -> dict[str, Any]:
    try:
        return values.mapping(_loads(decoded(read_bytes(path))), str(path))
    except RecursionError as error:
        raise unreadable(path, "it is nested too deeply") from error
    except ValueError as error:
        raise unreadable(path, f"it is not whole, valid JSON: {error}") from error


def _loads(text: str) -> Any:
    """instant-ngp allows comments, and deleting a last frame by hand leaves a comma."""
    try:
        return json.loads(text)
    except json.JSONDecodeError:
        for slip in (COMMENT, LAST_COMMA):  # blanked, so that an error keeps its line and column
            text = slip.sub(lambda match: match["text"] or re.sub(".", " ", match[0]), text)
        return json.loads(text)


def mentions(path: Path, *keys: str) -> bool:
    """Whether a JSON file has all these keys, which tells its format without parsing it."""
    if not os.access(path, os.R_OK) or not path.is_file() or path.stat().st_size > MAX_CAMERA_FILE_BYTES:
        return False
    data = path.read_bytes().replace(b"\0", b"")  # so that UTF-16 reads the same
    return all(f'"{key}"'.encode() in data for key in keys)


def rigid_pose(matrix: Any, where: str) -> Array:
    """A (4, 4) pose from 3 or 4 rows, with any uniform scale and rounding taken out of its rotation."""
    rows = values.numbers(matrix, where, (4, 4), (3, 4), (16,), (12,)).reshape(-1, 4)
    left, stretches, right = np.linalg.svd(rows[:3, :3])
    if not stretches[2] > 0.98 * stretches[0]:
        raise RelitError(f"{where} is not a rotation and a position. Export the cameras again.")
    if np.linalg.det(left @ right) < 0:
        raise RelitError(f"{where} is mirrored. Export the cameras with right-handed axes.")
    if len(rows) == 4 and np.abs(rows[3, :3]).max() > 1e-4:
        raise RelitError(f"{where} has numbers in its last row. Write the matrix row by row, not transposed.")
    pose = np.eye(4)
    pose[:3] = np.column_stack([left @ right, rows[:3, 3]])
    return pose


def pose_from_opencv(rotation: Array, position: Array, where: str) -> Array:
    """A pose with OpenGL axes, from a world-from-camera rotation with OpenCV's."""
    return rigid_pose(np.column_stack([rotation, position]), where) @ FLIP_YZ
