"""Threads, processes and memory. Libraries that are not loaded yet stay unloaded."""

import ctypes
import gc
import math
import os
import platform
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from functools import cache
from itertools import product
from pathlib import Path
from types import TracebackType
from typing import TypeVar

from relit.core.errors import RelitError, UsageError

Result = TypeVar("Result")

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_THREAD_VARIABLES = (
    "RELIT_THREADS",  # read by the tracer
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "OPENCV_FOR_THREADS_NUM",
)


@cache
def usable_cores() -> int:
    """Those that this process may use: a container or a job often has fewer than its machine."""
    from loky import cpu_count

    quotas = (limit.split() for limit in _cgroup_limits("cpu.max"))  # loky reads only that of the topmost group
    return min([cpu_count(), *(math.ceil(int(share) / int(period)) for share, period in quotas if share != "max")])


def _cgroup_limits(*names: str) -> Iterator[str]:
    """These files' values, in this process's control groups and those above them: SLURM and systemd nest them."""
    for line in _OWN_CGROUPS.read_text(errors="replace").splitlines() if _OWN_CGROUPS.exists() else ():
        _, controllers, group = line.split(":", 2)
        for folder, name in product((Path(group), *Path(group).parents), names):
            if os.access(file := _CGROUPS / controllers / folder.relative_to("/") / name, os.R_OK):
                yield file.read_text().strip()


def limit_threads(count: int | None) -> None:
    """Cap every thread pool of this process, whether its library is loaded now or later, at the usable cores or less.

    With None, pools that would start a thread for each of the machine's cores are capped, unless a variable does so.
    """
    if count is not None and count < 1:
        raise UsageError(f"--threads {count}: give 1 or more.")
    if count is None and (usable_cores() == os.cpu_count() or os.environ.keys() & set(_THREAD_VARIABLES)):
        return
    count = min(count or usable_cores(), usable_cores())
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(count)))
    if numba := sys.modules.get("numba"):  # once loaded, it refuses a change of its variable
        numba.set_num_threads(min(count, numba.config.NUMBA_NUM_THREADS))
    else:
        os.environ["NUMBA_NUM_THREADS"] = str(count)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(count)
    if cv2 := sys.modules.get("cv2"):
        cv2.setNumThreads(count)
    if "numpy" in sys.modules:
        from threadpoolctl import threadpool_limits

        threadpool_limits(count, user_api="blas")


def thread_count() -> int:
    count = os.environ.get("RELIT_THREADS", "")
    return int(count) if count.isdecimal() and int(count) else usable_cores()


def apart_from_torch(work: Callable[..., Result], *arguments: object) -> Result:
    """Call a function whose library brings its own OpenMP runtime. On macOS a second one aborts the process."""
    if platform.system() != "Darwin":
        return work(*arguments)
    from loky import ProcessPoolExecutor

    with ProcessPoolExecutor(1) as process:
        return process.submit(work, *arguments).result()


def exit_cause(code: int) -> str:
    """How a child process ended, to follow its name."""
    if code >= 0:
        return f"ended with exit code {code:#x}" if code > 255 else f"ended with exit code {code}"  # as Windows has it
    name = signal.Signals(-code).name
    return f"was killed by {name}, perhaps for lack of memory" if was_killed(code) else f"crashed with {name}"


def was_killed(code: int) -> bool:
    """From outside: by a job's time limit, or by a system short of memory."""
    return code < 0 and signal.Signals(-code).name in ("SIGKILL", "SIGTERM", "SIGHUP")


def free_memory() -> int:
    """The bytes that this process may still take, within its container's limit and its `ulimit`."""
    import psutil

    process, free = psutil.Process(), [psutil.virtual_memory().available]
    if sys.platform == "linux":
        used = process.memory_info()
        limits = _cgroup_limits("memory.max", "memory.limit_in_bytes")
        free += [int(limit) - used.rss for limit in limits if limit.isdecimal()]
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                free.append(limit - taken)
    return max(0, min(free))


def require_memory(what: str, size: float, fix: str) -> None:
    """Refuse beforehand, since compiled libraries crash when memory runs out, or blame their input."""
    if size > (free := free_memory()):
        raise RelitError(f"{what} needs {size / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free. {fix}")


def release_memory() -> None:
    """Hand back to the system what the libraries' allocators keep for reuse."""
    gc.collect()
    if drjit := sys.modules.get("drjit"):
        drjit.flush_malloc_cache()
    if torch := sys.modules.get("torch"):
        torch.cuda.empty_cache()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


class PeakMemory:
    """The most resident memory seen inside a `with` block. The system's own peak covers a process's whole life."""

    INTERVAL_SECONDS = 0.05

    def __init__(self) -> None:
        import psutil

        self.bytes = 0
        self._process = psutil.Process()
        self._done = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> "PeakMemory":
        self._sample()
        self._watcher.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._done.set()
        self._watcher.join()
        self._sample()

    def _watch(self) -> None:
        while not self._done.wait(self.INTERVAL_SECONDS):
            self._sample()

    def _sample(self) -> None:
        self.bytes = max(self.bytes, self._process.memory_info().rss)
