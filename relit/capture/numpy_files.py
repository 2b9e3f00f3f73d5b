"""Matrices in NumPy's `.npy` form, read without pickle and without trusting the size that the header claims."""

import warnings
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from relit.capture.parsing import unreadable
from relit.core.arrays import Array


def read_matrix(stream: IO[bytes], file: Path, most: int) -> Array:
    """A two-dimensional float64 array. `file` is for messages."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of headers written by Python 2, which NumPy still reads
            read_header = npy.read_array_header_1_0 if npy.read_magic(stream)[0] == 1 else npy.read_array_header_2_0
            shape, by_columns, dtype = read_header(stream)
    except Exception as error:  # the header is a Python literal, and fails in as many ways as Python can
        raise unreadable(file, "it is not a NumPy array") from error
    if dtype.kind not in "fiu":
        raise unreadable(file, "it holds pickled objects or text, not numbers")
    if len(shape) != 2 or min(shape) < 1 or shape[0] * shape[1] > most:
        raise unreadable(file, f"an array of shape {shape} is not a table of at most {most:,} numbers")
    size = shape[0] * shape[1] * dtype.itemsize
    data = stream.read(size)
    if len(data) < size:
        raise unreadable(file, "it is cut short")
    with np.errstate(all="ignore"):
        return np.frombuffer(data, dtype).reshape(shape, order="F" if by_columns else "C").astype(np.float64)
