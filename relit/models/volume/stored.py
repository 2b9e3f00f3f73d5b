"""The files of a model that is a distance field and some networks."""

from pathlib import Path

import torch
from torch import nn

from relit.bundle.assets import load_checked, save_mesh
from relit.geometry.volume import Volume, load_volume, save_volume
from relit.io.files import damaged, write_arrays

WEIGHTS_FILE, CHOICES_FILE = "weights.safetensors", "choices.json"
_FACES = 100_000


def save_network(folder: Path, network: nn.Module) -> None:
    write_arrays(folder / WEIGHTS_FILE, {name: value.cpu().numpy() for name, value in network.state_dict().items()})


def load_network(folder: Path, network: nn.Module, device: str) -> None:
    shapes = {name: tuple(value.shape) for name, value in network.state_dict().items()}
    arrays = load_checked(folder / WEIGHTS_FILE, shapes)
    network.load_state_dict({name: torch.from_numpy(array) for name, array in arrays.items()})
    network.to(device).requires_grad_(False)


def save_shape(folder: Path, volume: Volume) -> None:
    """The field, and its surface as a mesh for the tools that need triangles."""
    from relit.geometry.meshing import extract_mesh

    volume = volume.without_debris()
    save_volume(folder, volume)
    save_mesh(folder, extract_mesh(volume, _FACES))


def load_shape(folder: Path) -> Volume:
    if (volume := load_volume(folder)) is None:
        raise damaged(folder, "its distance field is missing")
    return volume
