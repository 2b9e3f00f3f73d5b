"""Two gradient steps at once, each on half of the cores.

Threads inside each kernel alone would leave all that lies between the kernels to one core, and halves of one step would
each repeat it. The gradients are added afterwards and in their order, so a fit is repeatable.
"""

import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Generic, TypeVar

import numpy as np
import torch
from torch import Tensor

from relit.core.devices import chosen_device
from relit.core.machine import thread_count
from relit.core.workers import WORKER, allow_cores, worker_count
from relit.kernels.memory import zeros_like

Result = TypeVar("Result")
Scatter = Callable[[], None]

_thread = threading.local()


@dataclass
class _Gradients:
    """What one step has to add."""

    parameters: list[Tensor]
    dense: list[tuple[Tensor, Tensor]] = field(default_factory=list)
    scatters: dict[int, list[Scatter]] = field(default_factory=dict)  # by their tables


def gradient_buffer(parameter: Tensor) -> Tensor:
    """Kernels add straight into `.grad`, which spares autograd a table-sized tensor at every step."""
    if parameter.grad is None:
        parameter.grad = zeros_like(parameter)
    return parameter.grad


def scatter_into(table: object, scatter: Scatter) -> None:
    """Run a kernel that adds to the gradient of a table: now, or when its step is taken."""
    if (kept := getattr(_thread, "gradients", None)) is None:
        scatter()
    else:
        kept.scatters.setdefault(id(table), []).append(scatter)


def backward(loss: Tensor) -> None:
    if (kept := getattr(_thread, "gradients", None)) is None:
        loss.backward()
        return
    found = torch.autograd.grad(loss, kept.parameters, allow_unused=True)
    kept.dense += [pair for pair in zip(kept.parameters, found, strict=True) if pair[1] is not None]


class PairedSteps(Generic[Result]):
    """Two steps are worked out at once, and then taken in turn.

    So every second gradient is one step old, which only gentle rates bear: the light's would swing. One core does the
    same, and a GPU takes plain steps. Only `parameters` are sure to get their gradients.
    """

    def __init__(self, parameters: Iterable[Tensor]) -> None:
        self._parameters, self._waiting = list(parameters), list[tuple[Result, _Gradients]]()

    def next(self, work: Callable[[int, np.random.Generator], Result], left: range, rng: np.random.Generator) -> Result:
        """Add the gradient of the first step that is `left`. `work` calls `backward` on the loss of one of them."""
        if chosen_device() != "cpu":
            return work(left[0], rng)
        if not self._waiting:
            learned = [parameter for parameter in self._parameters if parameter.requires_grad]
            self._waiting = _on_halves(partial(_kept_apart, work, learned), left[:2], rng.spawn(2))
        result, kept = self._waiting.pop(0)
        for parameter, gradient in kept.dense:
            gradient_buffer(parameter).add_(gradient)
        _on_halves(_in_order, sorted(kept.scatters.values(), key=len, reverse=True))
        return result


def _kept_apart(
    work: Callable[[int, np.random.Generator], Result], learned: list[Tensor], index: int, rng: np.random.Generator
) -> tuple[Result, _Gradients]:
    _thread.gradients = kept = _Gradients(learned)
    try:
        return work(index, rng), kept
    finally:
        _thread.gradients = None


def _in_order(scatters: list[Scatter]) -> None:
    for scatter in scatters:
        scatter()


def _on_halves(work: Callable[..., Result], items: Sequence[object], *more: Iterable[object]) -> list[Result]:
    """`map`, on two threads that have half of the cores each."""
    if min(worker_count(), len(items)) < 2:
        return list(map(work, items, *more))
    return list(_pool(thread_count() // 2).map(work, items, *more))


@cache
def _pool(cores_each: int) -> ThreadPoolExecutor:
    """Kept, since oneDNN compiles its kernels anew for each thread."""

    def start() -> None:
        torch.get_num_threads()
        torch.set_num_threads(cores_each)
        allow_cores(cores_each)

    torch.get_num_threads()  # a thread takes the process's count on first use, and each worker changes that
    return ThreadPoolExecutor(2, WORKER, start)
