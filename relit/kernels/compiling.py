"""How kernels are compiled, and the vector operations that LLVM does not find by itself."""

import os
import sys
import threading
import zlib
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, is_jitted

from relit.core.workers import is_worker

if sys.platform == "darwin":  # numba's OpenMP would be a second runtime beside torch's, which aborts the process
    numba.config.THREADING_LAYER = os.environ.setdefault("NUMBA_THREADING_LAYER", "workqueue")

# Reassociation lets sums vectorise. NaN keeps its meaning, so a fit that diverges is still noticed.
_OPTIONS: dict[str, Any] = {
    "cache": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"},
}

_ALL_CORES = threading.Lock()

Kernel = Callable[..., Any]
prange: Callable[..., range] = numba.prange


def _compiled(function: Kernel, **options: Any) -> Kernel:
    """numba's cache watches only a function's own file. So its name there also stands for what that file imports:
    helpers, with the names that they got here, and constants."""
    files, values = {__file__}, []
    for name, value in function.__globals__.items():
        if is_jitted(value) and value.__module__ != function.__module__:
            files.add(value.py_func.__code__.co_filename)
            values.append(value.py_func.__qualname__)
        elif isinstance(value, ModuleType) and value.__name__.startswith("relit."):
            files.add(str(value.__file__))
        elif isinstance(value, int | float | np.number):
            values.append(f"{name}={value}")
    digest = zlib.crc32(b"".join([*(Path(file).read_bytes() for file in sorted(files)), repr(values).encode()]))
    function.__qualname__ = f"{function.__name__}_{digest:08x}"
    return numba.njit(**_OPTIONS, **options)(function)


def serial(function: Kernel) -> Kernel:
    return _compiled(function, nogil=True)


def inlined(function: Kernel) -> Kernel:
    return _compiled(function, forceinline=True)


def threaded(function: Kernel) -> Kernel:
    """For Python to call. It takes all cores, or one in a worker thread. numba's own pool, which macOS gets, aborts if
    two threads launch at once, so there the workers take turns too."""
    compiled = _compiled(function, parallel=True, nogil=True)

    @wraps(function)
    def in_turn(*arguments: Any) -> Any:
        if _runs_alone():
            return compiled(*arguments)
        with _ALL_CORES:
            return compiled(*arguments)

    return in_turn


def kernel_threads() -> int:
    """How many the next `threaded` kernel from this thread gets."""
    return 1 if _runs_alone() else numba.get_num_threads()


def _runs_alone() -> bool:
    if alone := is_worker() and _launches_at_once():
        numba.set_num_threads(1)  # of this thread alone
    return alone


@cache
def _launches_at_once() -> bool:
    numba.get_num_threads()  # starts the pool
    return numba.threading_layer() != "workqueue"


def spread(builder: Any, scalar: Any, lanes: int) -> Any:
    """For intrinsics: a vector with `scalar` in every lane."""
    first = builder.insert_element(ir.VectorType(scalar.type, lanes)(None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes)(None))


def row_adder(width: int) -> Kernel:
    """target[target_row] += weight * source[source_row], for contiguous float32 arrays seen as rows of this width."""
    vector = ir.VectorType(ir.FloatType(), width)

    def pointer(context: Any, builder: Any, array_type: Any, array: Any, row: Any) -> Any:
        data = context.make_array(array_type)(context, builder, array).data
        return builder.bitcast(builder.gep(data, [builder.mul(row, row.type(width))]), vector.as_pointer())

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        into = pointer(context, builder, signature.args[0], values[0], values[1])
        row = builder.load(pointer(context, builder, signature.args[2], values[2], values[3]), align=4)
        product = builder.fmul(row, spread(builder, values[4], width), flags=["contract"])
        builder.store(builder.fadd(builder.load(into, align=4), product, flags=["contract"]), into, align=4)
        return context.get_dummy_value()

    def add_row(_: Any, target: Any, target_row: Any, source: Any, source_row: Any, weight: Any) -> Any:
        return numba.void(target, numba.int64, source, numba.int64, numba.float32), build

    return intrinsic(add_row)


def _prefetch_type(_: Any, table: Any, row: Any, column: Any) -> Any:
    """Start to load `table[row, column]`, or a flat `table[row]`, into the cache."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, word = context.make_array(table)(context, builder, values[0]), ir.IntType(32)
        address = cgutils.get_item_pointer(context, builder, table, array, values[1 : 1 + table.ndim])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [builder.bitcast(address, cgutils.voidptr_t), word(0), word(3), word(1)])  # read, keep, data
        return context.get_dummy_value()

    return numba.void(table, numba.int64, numba.int64), build


add_scaled = row_adder(4)
prefetch: Kernel = intrinsic(_prefetch_type)
