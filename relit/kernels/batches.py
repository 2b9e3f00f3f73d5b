"""The batches of one gradient step, each on a core of its own.

Threads inside each kernel would leave all that lies between the kernels to one core, and pass every array from cache to
cache. The batches' gradients are summed afterwards and in their order, so a step is repeatable.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from relit.core.devices import chosen_device
from relit.core.workers import WORKER, worker_count
from relit.kernels.memory import zeros_like

Item = TypeVar("Item")
Result = TypeVar("Result")
Scatter = Callable[[], None]

_thread = threading.local()


@dataclass
class _Gradients:
    """What one batch has to add."""

    parameters: list[Tensor]
    dense: list[tuple[Tensor, Tensor]] = field(default_factory=list)
    scatters: list[tuple[object, Scatter]] = field(default_factory=list)


def gradient_buffer(parameter: Tensor) -> Tensor:
    """Kernels add straight into `.grad`, which spares autograd a table-sized tensor at every step."""
    if parameter.grad is None:
        parameter.grad = zeros_like(parameter)
    return parameter.grad


def scatter_into(table: object, scatter: Scatter) -> None:
    """Run a kernel that adds to the gradient of a table: now, or after the step's other batches."""
    if (kept := getattr(_thread, "gradients", None)) is None:
        scatter()
    else:
        kept.scatters.append((table, scatter))


def backward(loss: Tensor) -> None:
    if (kept := getattr(_thread, "gradients", None)) is None:
        loss.backward()
        return
    found = torch.autograd.grad(loss, kept.parameters, allow_unused=True)
    kept.dense += [pair for pair in zip(kept.parameters, found, strict=True) if pair[1] is not None]


def batch_count(most: int) -> int:
    """One for each core, up to `most`: a small batch spends its time in Python, which one thread runs at a time."""
    return min(most, _cores())


def in_batches(
    work: Callable[[Item, np.random.Generator], Result],
    batches: Sequence[Item],
    parameters: Iterable[Tensor],
    rng: np.random.Generator,
) -> list[Result]:
    """`work` calls `backward` on one batch's loss. Only `parameters` are sure to get their gradients."""
    if min(_cores(), len(batches)) == 1:
        return [work(batch, rng) for batch in batches]
    learned, pool = [parameter for parameter in parameters if parameter.requires_grad], _pool(_cores())

    def kept_apart(batch: Item, own_rng: np.random.Generator) -> tuple[Result, _Gradients]:
        _thread.gradients = kept = _Gradients(learned)
        try:
            return work(batch, own_rng), kept
        finally:
            _thread.gradients = None

    done, by_table = list(pool.map(kept_apart, batches, rng.spawn(len(batches)))), defaultdict(list)
    for _, kept in done:
        for parameter, gradient in kept.dense:
            gradient_buffer(parameter).add_(gradient)
        for table, scatter in kept.scatters:
            by_table[id(table)].append(scatter)
    list(pool.map(_in_order, sorted(by_table.values(), key=len, reverse=True)))
    return [result for result, _ in done]


def _in_order(scatters: list[Scatter]) -> None:
    for scatter in scatters:
        scatter()


def _cores() -> int:
    return worker_count() if chosen_device() == "cpu" else 1


@cache
def _pool(workers: int) -> ThreadPoolExecutor:
    """Kept, since oneDNN compiles its kernels anew for each thread."""
    torch.get_num_threads()  # a thread takes the process's count on first use, and the workers set that to one
    return ThreadPoolExecutor(workers, WORKER, torch.set_num_threads, (1,))
