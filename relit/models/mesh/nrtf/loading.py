"""Opening and rendering the `nrtf` model (eq. 4)."""

from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
import torch

from relit.bundle.assets import load_asset, load_lights
from relit.core.arrays import Array
from relit.core.cameras import PIXEL_FILTER_SIGMA, Camera
from relit.core.lights import EnvironmentLight, KnownLight, lamps_in, maps_in
from relit.core.mesh import Asset, Mesh
from relit.core.progress import warn
from relit.geometry.gbuffer import GBuffer
from relit.geometry.surface import Scene
from relit.geometry.texels import texel_widths
from relit.io.files import damaged, read_arrays
from relit.models.mesh.nrtf.network import GUIDED_OUTPUTS, TransferNetwork, describe, encode_lights, map_lights
from relit.models.networks import WEIGHTS_FILE, load_network
from relit.models.protocol import TraceOptions
from relit.shading.emitters import Emitters, chunks

DEFAULT_LIGHTS = 192
_LAMP_POINTS = 9
_PAIRS_AT_ONCE = 1 << 13


@cache
def _warn_of_near_lamps() -> None:
    warn("`nrtf` takes a near lamp as the distant one that each point sees. `--model field` traces it exactly.")


class NrtfModel:
    def __init__(self, asset: Asset, lights: dict[str, EnvironmentLight], network: TransferNetwork) -> None:
        self.asset, self.recovered_lights, self.network, self.scene = asset, lights, network, Scene(asset)
        self._blurred = lru_cache(1)(self.scene.blurred)
        self._texel_width = np.median(texel_widths(asset.mesh, len(asset.base_color)))

    @property
    def mesh(self) -> Mesh:
        return self.asset.mesh

    def prepare(self, camera: Camera, samples: int | None = None) -> "NrtfView":
        """`samples` is the number of lights that stand for a map."""
        # One point stands for a pixel, so the textures are filtered as the pixel would filter them.
        texels_in_a_pixel = np.linalg.norm(camera.position) / camera.fx / self._texel_width
        blur = min(round(4 * PIXEL_FILTER_SIGMA * texels_in_a_pixel) / 4, 1)
        scene = self._blurred(blur) if blur > 0.25 else self.scene
        return NrtfView(self.network, GBuffer(scene, camera), min(samples or DEFAULT_LIGHTS, 4096))


class NrtfView:
    @torch.no_grad()
    def __init__(self, network: TransferNetwork, gbuffer: GBuffer, light_count: int) -> None:
        self._network, self._gbuffer, self._light_count = network, gbuffer, light_count
        self._points = network.points(torch.from_numpy(describe(gbuffer.surface)))

    @torch.no_grad()
    def shade(self, lights: Sequence[KnownLight]) -> Array:
        radiance = torch.zeros(len(self._points), 3)
        for light in maps_in(lights):
            directions, power = map_lights(light.radiance, self._light_count)
            directions = (directions @ light.world_from_map.T).astype(np.float32)
            codes = self._network.from_light(encode_lights(directions))[None], torch.from_numpy(directions)[None]
            for rows in chunks(len(radiance), len(power), _PAIRS_AT_ONCE):
                radiance[rows] += (self._network(self._points[rows], *codes) * torch.from_numpy(power)).sum(1)
        if any(lamp.emitter().near for lamp in lamps_in(lights)):
            _warn_of_near_lamps()
        emitters = Emitters.of(lamps_in(lights), _LAMP_POINTS, 0)
        for rows in chunks(len(radiance), len(emitters), _PAIRS_AT_ONCE):
            arrivals = emitters.arriving(self._gbuffer.surface.points[rows])
            radiance[rows] += self._network.under(self._points[rows], arrivals)
        return self._gbuffer.resolve(radiance.numpy())

    def render_pass(self, name: str, lights: Sequence[KnownLight]) -> Array:
        return self._gbuffer.surface_pass(name)


def load(root: Path, folder: Path, options: TraceOptions) -> NrtfModel:
    path = folder / WEIGHTS_FILE
    arrays = read_arrays(path)
    first, last = (arrays.get(f"rest.layers.{name}", np.zeros(0)) for name in ("0.weight", "2.bias"))
    if first.ndim != 2 or not first.size or first.shape[0] != first.shape[1] // 2:
        raise damaged(path, "it holds no transfer network")
    network = TransferNetwork(first.shape[1], guided=last.size == GUIDED_OUTPUTS)
    load_network(folder, network)
    return NrtfModel(load_asset(root / "material"), load_lights(folder), network)
