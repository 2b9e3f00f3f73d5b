"""Content hashes of stage folders and of the user's sources."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from relit.bundle.layout import MANIFEST, RECORD

# A source can hold far more than photos, such as dense depth maps. Past these, hashing would keep the user waiting.
SOURCE_FILES = 50_000
SOURCE_BYTES = 2**30


def hash_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def hash_value(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def hash_outputs(folder: Path) -> dict[str, str]:
    """Each file of a stage by its relative path, without the record, which holds timings."""
    from relit.core.workers import in_threads  # loads NumPy

    files = sorted(path for path in folder.rglob("*") if path.is_file() and path != folder / RECORD)
    names = (path.relative_to(folder).as_posix() for path in files)
    return dict(zip(names, in_threads(hash_file, files), strict=True))


def hash_source(source: Path) -> str:
    """A file, or all that is in a folder."""
    return hash_files(_source_files(source) if source.is_dir() else [source], source)


def hash_files(files: Iterable[Path], base: Path) -> str:
    """Names and contents, so that a moved or copied source is the same one. Beyond the budget, sizes and dates."""
    entries, budget = [], SOURCE_BYTES
    for path in islice(files, SOURCE_FILES):
        if path.is_file() and os.access(path, os.R_OK):
            stat = path.stat()
            affordable = stat.st_size <= budget
            budget -= stat.st_size * affordable
            content = hash_file(path) if affordable else [stat.st_size, stat.st_mtime_ns]
            entries.append([os.path.relpath(path, base), content])
    return hash_value(entries)


def _source_files(source: Path) -> Iterator[Path]:
    visited = set()
    for parent, folders, names in os.walk(source, followlinks=True):  # `images` is often a link
        real = os.path.realpath(parent)
        if real in visited or MANIFEST in names:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield from (Path(parent, name) for name in sorted(names) if not name.startswith("."))
