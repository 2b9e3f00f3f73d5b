"""Arrays that wait on disk between passes over the photos, so that memory does not grow with the capture."""

import weakref
from collections.abc import Hashable
from functools import cached_property
from io import BytesIO
from tempfile import TemporaryFile
from threading import Lock
from typing import IO

import numpy as np

from relit.core.arrays import Array


class Spool:
    """One nameless file, which the system removes however the process ends."""

    def __init__(self) -> None:
        self._places: dict[Hashable, int] = {}
        self._lock, self.size = Lock(), 0

    @cached_property
    def _file(self) -> IO[bytes]:
        file = TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file

    def __contains__(self, key: Hashable) -> bool:
        return key in self._places

    def __setitem__(self, key: Hashable, array: Array) -> None:
        np.save(buffer := BytesIO(), array)  # writing to a file itself, NumPy hides that the disk is full
        with self._lock:
            place = self._file.seek(0, 2)
            self.size += self._file.write(buffer.getbuffer())
            self._places[key] = place

    def __getitem__(self, key: Hashable) -> Array:
        with self._lock:
            self._file.seek(self._places[key])
            return np.load(self._file)
