"""Starting Mitsuba, and moving arrays to and from it."""

import os
from collections.abc import Callable, Iterable
from functools import wraps
from threading import Lock
from typing import Any, ParamSpec, TypeVar

import numpy as np

from relit.core.arrays import Array
from relit.core.devices import chosen_device
from relit.core.errors import RelitError
from relit.tracing.llvm import require_llvm

require_llvm()  # Dr.Jit picks its LLVM as it is imported, and aborts on a wrong one

import drjit  # noqa: E402
import mitsuba  # noqa: E402

# Both build their types at run time, for the chosen variant, so their stubs cannot describe them.
dr: Any = drjit
mi: Any = mitsuba

_VARIANTS = {"cpu": "llvm_ad_rgb", "cuda": "cuda_ad_rgb", "mps": "metal_ad_rgb"}
_THREADS, _TRACER = dr.thread_count(), Lock()

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def start() -> None:
    """On the process's device. Mitsuba has one variant at a time, and what was made under another is unusable."""
    variant = _VARIANTS[chosen_device()]
    if mi.variant() == variant:
        return
    try:
        mi.set_variant(variant)
    except (ImportError, AttributeError) as error:
        raise RelitError(f"Mitsuba cannot start {variant}: {error}. Run `relit doctor` for the fix.") from error
    mi.set_log_level(mi.LogLevel.Error)


def on_all_cores(trace: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Callers take turns. Dr.Jit's threads are ended afterwards, or each would spin on a core for 20 ms, which the
    kernels that follow need."""

    @wraps(trace)
    def in_turn(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with _TRACER:
            dr.set_thread_count(int(os.environ.get("RELIT_THREADS") or _THREADS))
            try:
                return trace(*arguments, **options)
            finally:
                dr.set_thread_count(1)

    return in_turn


def floats(values: Array) -> Any:
    return mi.Float(np.ascontiguousarray(values, np.float32).ravel())


def indices(values: Array) -> Any:
    return mi.UInt32(np.ascontiguousarray(values, np.uint32).ravel())


def vectors(values: Array) -> Any:
    """(N, 3) -> N vectors."""
    return dr.unravel(mi.Vector3f, floats(values))


def constant(values: Iterable[float]) -> Any:
    """(3,) -> one vector that is a kernel's input, so that a new value compiles nothing."""
    return mi.Vector3f(*(dr.opaque(mi.Float, float(value)) for value in values))


def to_rows(values: Any) -> Array:
    """N vectors -> (N, 3)."""
    return dr.ravel(values).numpy().reshape(-1, 3)
