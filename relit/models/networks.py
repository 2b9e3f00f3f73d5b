"""What the models' torch networks share: their file, their grids, and their learning rates."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from relit.bundle.assets import load_checked
from relit.core.devices import chosen_device
from relit.io.files import write_arrays
from relit.kernels.grid_kernels import unit_cube

WEIGHTS_FILE = "weights.safetensors"

Rates = list[tuple[list[Tensor], float]]  # parameters with their learning rate, as `Adam` takes them


def encode(grid: nn.Module, points: Any) -> Tensor:
    """A hash grid's features at a tensor of (N, 3) points in the world."""
    return grid(unit_cube(points))


def learning_rates(network: nn.Module, grids: float, layers: float) -> Rates:
    named = list(network.named_parameters())
    return [
        ([parameter for name, parameter in named if name.endswith("table")], grids),
        ([parameter for name, parameter in named if not name.endswith("table")], layers),
    ]


def save_network(folder: Path, network: nn.Module, file: str = WEIGHTS_FILE) -> None:
    write_arrays(folder / file, {name: value.cpu().numpy() for name, value in network.state_dict().items()})


def load_network(folder: Path, network: nn.Module) -> None:
    shapes = {name: tuple(value.shape) for name, value in network.state_dict().items()}
    arrays = load_checked(folder / WEIGHTS_FILE, shapes)
    network.load_state_dict({name: torch.from_numpy(array) for name, array in arrays.items()})
    network.to(chosen_device()).requires_grad_(False)
