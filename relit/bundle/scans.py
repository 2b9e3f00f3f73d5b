"""The bundle's own copies of users' scans, so that it never needs the original again."""

import re
import shutil
from pathlib import Path

from relit.bundle.hashing import hash_file
from relit.bundle.layout import MANIFEST, SCANS
from relit.core.errors import RelitError
from relit.io.files import damaged, written_aside

_KEPT_SCAN = re.compile(rf"{SCANS}/[0-9a-f]{{16}}\.\w+")


def check_scan(scan: Path) -> None:
    if not scan.is_file():
        raise RelitError(f"{scan}: there is no such file. --mesh takes a PLY, OBJ or GLB file.")
    if scan.suffix.lower() not in (".ply", ".obj", ".glb"):
        raise RelitError(f"{scan}: --mesh takes a .ply, .obj or .glb file. Export the scan as one of those.")


def keep_scan(root: Path, scan: Path) -> str:
    """Copy a scan into the bundle. Its name there, which is returned, is the hash of its content."""
    name = f"{SCANS}/{hash_file(scan)[:16]}{scan.suffix.lower()}"
    (root / SCANS).mkdir(exist_ok=True)
    with written_aside(root / name) as aside:
        shutil.copyfile(scan, aside)
    return name


def kept_scan(root: Path, name: object) -> Path:
    """The file behind a remembered name, which may come from a stranger."""
    if not isinstance(name, str) or not _KEPT_SCAN.fullmatch(name):
        raise damaged(root / MANIFEST, f"the scan that it names is not in {SCANS}/")
    if not (root / name).is_file():
        raise RelitError(f"{root / name}: the bundle's copy of the scan is missing. Give --mesh FILE again.")
    return root / name
