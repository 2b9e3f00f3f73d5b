"""Data that goes to a fit's device once, and from which each step takes its rows there."""

from typing import Any, TypeVar

import torch
from torch import Tensor

from relit.core.arrays import Array
from relit.core.devices import chosen_device

Columns = TypeVar("Columns", bound=Any)  # a named tuple of tensors that have one row for each item


def step_device(known_lamps: bool = False) -> str:
    """Where a fit keeps its data. numba has no target for Metal, and known lamps are shaded on the host."""
    return "cpu" if known_lamps or chosen_device() == "mps" else chosen_device()


def placed(device: str | torch.device, *arrays: Array) -> list[Tensor]:
    """On the CPU, they share the arrays' memory."""
    return [torch.from_numpy(array).to(device) for array in arrays]


def rows_of(columns: Columns, rows: Array) -> Columns:
    if columns[0].is_cpu:  # NumPy takes a few thousand short rows twice as fast
        return type(columns)(*(torch.from_numpy(column.numpy().take(rows, 0)) for column in columns))
    (index,) = placed(columns[0].device, rows)
    return type(columns)(*(column.index_select(0, index) for column in columns))
