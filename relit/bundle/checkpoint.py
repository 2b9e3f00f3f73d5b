"""State that lets a long stage go on after it was stopped."""

import os
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from relit.core.arrays import Array
from relit.core.errors import RelitError
from relit.core.progress import warn
from relit.io.files import read_arrays, write_arrays

INTERVAL_SECONDS = 20.0
_CHECKSUM = "crc32"  # one more array, which a file of format 1 lacks


class Checkpoints:
    """Named sets of arrays, in a folder that belongs to one stage with one set of settings and inputs."""

    def __init__(self, folder: Path, interval_seconds: float = INTERVAL_SECONDS) -> None:
        self._folder, self._interval_seconds = folder, interval_seconds
        self._due = time.monotonic() + interval_seconds

    def load(self, name: str) -> dict[str, Array] | None:
        path = self._folder / f"{name}.safetensors"
        if not path.exists():
            return None
        with suppress(RelitError):
            arrays = read_arrays(path)
            if (stored := arrays.pop(_CHECKSUM, None)) is None or np.array_equal(stored, _checksum(arrays)):
                return arrays
        warn(f"{path} is damaged, so this part starts again.")
        return None

    def save(self, name: str, arrays: dict[str, Array]) -> None:
        started = time.monotonic()
        self._folder.mkdir(parents=True, exist_ok=True)
        aside = self._folder / f"{name}.partial"
        write_arrays(aside, arrays | {_CHECKSUM: _checksum(arrays)})
        os.replace(aside, self._folder / f"{name}.safetensors")
        seconds = time.monotonic() - started
        self._due = started + self._interval_seconds * (1 + 2 * seconds)  # a large state is saved less often

    def save_if_due(self, name: str, state: Callable[[], dict[str, Array]]) -> None:
        if time.monotonic() >= self._due:
            self.save(name, state())

    def remember(self, name: str, compute: Callable[[], dict[str, Array]]) -> dict[str, Array]:
        """The result of a whole step, computed at most once."""
        arrays = self.load(name)
        if arrays is None:
            arrays = compute()
            self.save(name, arrays)
        return arrays


def _checksum(arrays: dict[str, Array]) -> Array:
    """Of each array. A crash or a broken copy can leave a file that reads well, but ends in zeros."""
    return np.array([zlib.crc32(np.ascontiguousarray(arrays[name]).data) for name in sorted(arrays)], np.int64)
