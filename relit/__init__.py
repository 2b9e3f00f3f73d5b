"""Turn photos of an object into an asset that can be seen from anywhere under any light."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from relit.core.errors import RelitError, UsageError

if TYPE_CHECKING:
    from relit.api import Bundle, Model, Options, import_capture, run, to_srgb

# Idle threads of OpenBLAS and OpenMP would spin for 100 and 10 ms, on cores that the next library needs. Each reads
# its variable as it loads.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")  # the logarithm of processor cycles
os.environ.setdefault("GOMP_SPINCOUNT", "10000")

__version__ = "0.1.0"
__all__ = ["Bundle", "Model", "Options", "RelitError", "UsageError", "import_capture", "run", "to_srgb"]


def __getattr__(name: str) -> Any:
    """The interface loads on first use, so that `relit --help` does not wait for numpy."""
    if name in __all__:
        return getattr(import_module("relit.api"), name)
    raise AttributeError(f"module 'relit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
