"""The distance field of a volume model: how it is trained, stored and opened."""

from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from torch import nn

from relit.bundle.assets import load_mesh, save_mesh
from relit.core.lights import EnvironmentLight
from relit.core.mesh import Mesh
from relit.geometry.sdf import DistanceField
from relit.geometry.volume import Volume, load_volume, save_volume
from relit.io.files import damaged
from relit.models.networks import load_network

CHOICES_FILE = "choices.json"
FACES = 100_000


class ShapeTraining(NamedTuple):
    """The weights are those of means over the surface, in each step."""

    rate: float
    eikonal: float
    bending: float


def save_shape(folder: Path, volume: Volume) -> None:
    """The field, and its surface as a mesh for the tools that need triangles."""
    from relit.geometry.meshing import extract_mesh

    volume = volume.without_debris()
    save_volume(folder, volume)
    save_mesh(folder, extract_mesh(volume, FACES))


def load_shape(folder: Path) -> Volume:
    if (volume := load_volume(folder)) is None:
        raise damaged(folder, "its distance field is missing")
    return volume


class DensityModel:
    """A stored density and the network that colours it, fitted under known lights."""

    def __init__(self, folder: Path, network: nn.Module) -> None:
        self._folder, self.field = folder, DistanceField(load_shape(folder))
        self.recovered_lights: dict[str, EnvironmentLight] = {}
        load_network(folder, network)

    @cached_property
    def mesh(self) -> Mesh:
        return load_mesh(self._folder)
