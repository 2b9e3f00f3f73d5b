"""Sharing work among the cores, as threads: NumPy and the kernels let go of Python's lock."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from relit.core.arrays import Array
from relit.core.machine import thread_count

Item = TypeVar("Item")
Result = TypeVar("Result")

WORKER = "relit worker"
_MOST_WORKERS = 8  # each holds a photo's arrays
_RUN = 1 << 15  # rows, whose temporary arrays stay in a core's cache


def worker_count() -> int:
    """One within a worker, whose fellows have the other cores."""
    return 1 if is_worker() else min(thread_count(), _MOST_WORKERS)


def is_worker() -> bool:
    return threading.current_thread().name.startswith(WORKER)


def in_threads(work: Callable[[Item], Result], items: Iterable[Item], ahead: int = 1) -> Iterator[Result]:
    """`map` on all cores. Only so many results wait for a slow one, so that they do not pile up in memory."""
    if (workers := worker_count()) == 1 or (isinstance(items, Sized) and len(items) == 1):
        yield from map(work, items)
        return
    with ThreadPoolExecutor(workers, WORKER) as pool:
        running: deque[Future[Result]] = deque()
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) >= workers + ahead:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def in_runs(work: Callable[[slice], object], rows: int) -> None:
    """On all cores, for work that treats each of so many rows by itself."""
    list(in_threads(work, [slice(first, min(first + _RUN, rows)) for first in range(0, rows, _RUN)]))


def by_rows(work: Callable[..., Array], *arrays: Array) -> Array:
    """`work(*arrays)`, where each row of the result depends on that row of the arrays alone."""
    if (rows := len(arrays[0])) <= 2 * _RUN:
        return work(*arrays)
    first = work(*(array[:1] for array in arrays))
    result = np.empty((rows, *first.shape[1:]), first.dtype)
    in_runs(lambda run: np.copyto(result[run], work(*(array[run] for array in arrays))), rows)
    return result


def taken(array: Array, rows: Array) -> Array:
    """`array[rows]` for (N,) indices. Rows from all over a large array wait for memory, which cores do side by side."""
    return by_rows(lambda some: array.take(some, 0), rows) if array.flags.c_contiguous else array[rows]
