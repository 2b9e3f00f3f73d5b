"""Opening the `neural-rt` model."""

from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import torch

from relit.bundle.assets import load_lights
from relit.core.arrays import Array
from relit.core.lights import EnvironmentLight, KnownLight, maps_in
from relit.core.progress import warn
from relit.io.files import read_json
from relit.models.networks import load_network
from relit.models.protocol import TraceOptions
from relit.models.volume.neural_rt.network import RtNetwork
from relit.models.volume.neural_rt.parts import SdfPart
from relit.models.volume.neural_rt.view import NeuralRtModel
from relit.models.volume.shape import CHOICES_FILE, load_shape
from relit.shading.emitters import FAR, Arrivals


def _tensors(*arrays: Array) -> list[torch.Tensor]:
    return [torch.from_numpy(np.ascontiguousarray(array, np.float32)) for array in arrays]


def _weights(network: RtNetwork, points: Array) -> Array:
    return network.weights(*_tensors(points)).numpy()


def _occlusion(
    network: RtNetwork, points: Array, normals: Array, directions: Array, depth: Array
) -> tuple[Array, Array]:
    seen, fill = network.occlusion(*_tensors(points, normals, directions, depth))
    return seen.numpy(), fill.numpy()


def _lighting(
    network: RtNetwork, maps: list[EnvironmentLight], turning: bool, light: KnownLight, points: Array, normals: Array
) -> Arrivals | None:
    """A recovered map is known by its array. The field holds shadows, so it is of no use once the light is turned."""
    for (group, recovered), sky in product(enumerate(maps), maps_in([light])):
        if sky.radiance is recovered.radiance and (turning or np.allclose(sky.world_from_map, np.eye(3))):
            turn = sky.world_from_map.astype(np.float32)
            directions, irradiance = (
                x.numpy()[:, None] for x in network.lighting(group, *_tensors(points @ turn, normals @ turn))
            )
            return Arrivals(directions @ turn.T, np.full((len(points), 1), FAR), irradiance, np.zeros((len(points), 1)))
    return None


def load(root: Path, folder: Path, options: TraceOptions) -> NeuralRtModel:
    lights = load_lights(folder)
    choices = read_json(folder / CHOICES_FILE, dict)
    network = RtNetwork(len(lights), choices.get("published") is True)
    load_network(folder, network)
    learned = choices.get("occlusion") == "learned"
    if options.shadows == "learned" and not learned:
        warn("This model learned no occlusion, so its shadows are hard. Only known lamps or a recovered map teach one.")
    part = SdfPart(
        load_shape(folder),
        partial(_weights, network.to_device()),
        network.bases.tabulate(),
        occlusion=partial(_occlusion, network) if learned else None,
    )
    return NeuralRtModel(
        (part,), lights, options, partial(_lighting, network, list(lights.values()), choices.get("turning") is True)
    )
