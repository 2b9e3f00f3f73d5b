import threading

import numpy as np
import pytest

from relit.core import machine, workers


@pytest.fixture(params=[1, 3])
def cores(request, monkeypatch):
    monkeypatch.setenv("RELIT_THREADS", str(request.param))
    assert machine.thread_count() == request.param


def threads_used():
    return set(workers.in_threads(lambda _: threading.current_thread(), range(4)))


def test_one_thread_is_the_callers_own(monkeypatch):
    monkeypatch.setenv("RELIT_THREADS", "1")
    assert threads_used() == {threading.current_thread()}


def test_work_within_a_worker_starts_no_more_threads(monkeypatch):
    monkeypatch.setenv("RELIT_THREADS", "2")
    assert threading.current_thread() not in threads_used()
    assert all(workers.in_threads(lambda _: threads_used() == {threading.current_thread()}, range(3)))


@pytest.mark.parametrize("rows", [0, 1, 65_537, 200_000])
def test_work_by_rows_gives_what_it_gives_at_once(cores, rows):
    rng = np.random.default_rng(0)
    first, second, order = rng.random((rows, 3), np.float32), rng.random((rows, 1), np.float32), rng.permutation(rows)
    np.testing.assert_array_equal(workers.by_rows(np.multiply, first, second), first * second, strict=True)
    for array in (first, first[:, ::2]):
        np.testing.assert_array_equal(workers.taken(array, order), array[order], strict=True)


def test_an_error_in_one_run_reaches_the_caller(cores):
    with pytest.raises(IndexError):
        workers.taken(np.zeros(10), np.append(np.zeros(100_000, int), 10))
