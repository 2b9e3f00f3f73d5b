"""A point cloud in a PLY file, as nerfstudio's `ply_file_path` names it."""

import io
from pathlib import Path

import numpy as np

from relit.bundle.points import SparsePoints
from relit.capture.source import SourcePoints
from relit.core.errors import RelitError
from relit.core.limits import MAX_POINT_FILE_BYTES, check_limit


def check_point_file(path: Path) -> None:
    if not path.is_file():
        raise RelitError(f"{path}: no such file. Restore it.")
    check_limit(path, "bytes", path.stat().st_size, MAX_POINT_FILE_BYTES, "Export the sparse points alone.")


def read_ply(path: Path) -> SourcePoints:
    from trimesh.exchange.ply import load_ply

    check_point_file(path)
    try:
        vertices = load_ply(io.BytesIO(path.read_bytes()), skip_materials=True).get("vertices", ())
        return SourcePoints(SparsePoints(np.array(vertices, np.float64).reshape(-1, 3)))
    except Exception as error:  # trimesh raises whatever its parsing met
        raise RelitError(f"{path}: this is not a whole PLY file ({error}). Export it again.") from error
