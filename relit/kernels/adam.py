"""Adam that leaves an entry alone while its gradient is zero, as the rows of a grid need."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from relit.core.arrays import Array
from relit.kernels.compiling import inlined, kernel_threads, prange, prefetch, serial
from relit.kernels.launch import Buffer, kernel, on_gpu, serial_kernel
from relit.kernels.memory import zeros_like

_BETA1, _BETA2, _EPSILON = np.float32(0.9), np.float32(0.99), np.float32(1e-12)
_ONE, _TINY = np.float32(1), np.float32(1e-30)  # the floor keeps squares away from slow denormal numbers
_CHUNK, _PROBED_ROWS, _AHEAD = 1 << 15, 256, 8


@inlined
def adam_entry(values: Array, gradient: Array, mean: Array, square: Array, at: int, rate: np.float32) -> None:
    slope = gradient[at]
    touched = slope != 0
    new_mean = _BETA1 * mean[at] + (_ONE - _BETA1) * slope
    new_square = _BETA2 * square[at] + (_ONE - _BETA2) * slope * slope + _TINY
    values[at] -= rate * new_mean / (np.sqrt(new_square) + _EPSILON) if touched else np.float32(0)
    mean[at], square[at] = new_mean if touched else mean[at], new_square if touched else square[at]
    gradient[at] = 0


@serial_kernel
def _update(values: Array, gradient: Array, mean: Array, square: Array, rate: np.float32) -> None:
    for at in prange(len(values)):
        adam_entry(values, gradient, mean, square, at, rate)


@serial
def _update_touched(values: Array, gradient: Array, mean: Array, square: Array, rate: np.float32) -> bool:
    """Read only the rows of four that have a gradient, unless so many do that a plain pass is faster."""
    pairs, touched, count = gradient.view(np.int64), np.empty(len(values) // 4, np.uint32), 0
    for row in range(len(touched)):
        touched[np.uint64(count)] = 4 * row
        count += (pairs[np.uint64(2 * row)] | pairs[np.uint64(2 * row + 1)]) != 0
        if row == _PROBED_ROWS and 4 * count > row:
            return False
    for index in range(count + _AHEAD):
        if index < count:
            prefetch(values, touched[index], 0)
            prefetch(mean, touched[index], 0)
            prefetch(square, touched[index], 0)
        for column in range(4 if index >= _AHEAD else 0):
            at: Any = np.uint64(touched[index - _AHEAD] + column)
            adam_entry(values, gradient, mean, square, at, rate)
    return True


_update_all = _update.on_cpu


@kernel
def _update_chunks(values: Array, gradient: Array, mean: Array, square: Array, rate: np.float32, lanes: int) -> None:
    """For the CPU alone: a step touches little of a large table, and a pass over all of it waits for memory."""
    for lane in prange(lanes):
        for first in range(np.int64(lane) * _CHUNK, len(values), lanes * _CHUNK):  # some levels are touched far more
            run = slice(first, first + _CHUNK)
            if len(values[run]) % 4 or not _update_touched(values[run], gradient[run], mean[run], square[run], rate):
                _update_all(values[run], gradient[run], mean[run], square[run], rate)


def update_fused(values: Buffer, gradient: Buffer, mean: Buffer, square: Buffer, rate: np.float32) -> None:
    if on_gpu(values) or len(values) <= _CHUNK:
        _update(values, gradient, mean, square, rate)
    else:
        _update_chunks(values, gradient, mean, square, rate, kernel_threads())


def update_plain(values: Tensor, gradient: Tensor, mean: Tensor, square: Tensor, rate: float) -> None:
    touched = gradient != 0
    mean.copy_(torch.where(touched, gradient.lerp(mean, float(_BETA1)), mean))
    square.copy_(torch.where(touched, gradient.square().lerp(square, float(_BETA2)), square))
    values -= touched * float(rate) * mean / (square.sqrt() + float(_EPSILON))
    gradient.zero_()


class Adam:
    """`groups` pairs parameters with their learning rate. A step also clears the gradients."""

    def __init__(self, groups: Iterable[tuple[Iterable[Tensor], float]], name: str = "adam") -> None:
        self._name = name
        self._entries = [
            (parameter, zeros_like(parameter), zeros_like(parameter), rate)
            for parameters, rate in groups
            for parameter in parameters
        ]

    def parameters(self) -> list[Tensor]:
        return [entry[0] for entry in self._entries]

    def step(self, rate_scale: float = 1.0) -> None:
        for parameter, mean, square, rate in self._entries:
            if parameter.grad is None:
                continue
            parameter.grad = parameter.grad.contiguous()
            update: Callable[..., None] = update_plain if parameter.is_mps else update_fused
            tensors = (tensor.detach().view(-1) for tensor in (parameter, parameter.grad, mean, square))
            update(*tensors, np.float32(rate * rate_scale))

    def _tensors(self) -> dict[str, Tensor]:
        return {
            f"{self._name}.{index}.{name}": tensor.detach()
            for index, entry in enumerate(self._entries)
            for name, tensor in zip(("value", "mean", "square"), entry[:3], strict=True)
        }

    def state(self) -> dict[str, Array]:
        """The parameters and their moments."""
        return {name: tensor.cpu().numpy() for name, tensor in self._tensors().items()}

    def restore(self, state: dict[str, Array]) -> None:
        for name, tensor in self._tensors().items():
            tensor.copy_(torch.from_numpy(state[name]))
