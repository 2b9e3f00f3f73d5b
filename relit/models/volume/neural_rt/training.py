"""Training the `neural-rt` model, with direct light alone (eq. 3)."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from relit.bundle.assets import save_lights
from relit.core.arrays import Array, normalized
from relit.core.lights import EnvironmentLight
from relit.core.settings import TrainSettings
from relit.fit.camera.photometry import robust
from relit.fit.light.groups import LightGroups, known_emitters, known_lights
from relit.fit.loop import Trainer, cosine_decay
from relit.geometry.sdf_tracing import ray_starts, trace_density, trace_surface
from relit.geometry.soft_shadows import soft_visibility
from relit.io.files import write_arrays, write_json
from relit.kernels.adam import Adam
from relit.models.registry import BASES
from relit.models.volume.direct import DirectFit, DirectInputs, PhotoRays
from relit.models.volume.neural_rt.maps import map_giving
from relit.models.volume.neural_rt.network import RtNetwork
from relit.models.volume.neural_rt.sketch import Sketch, SketchFit
from relit.models.volume.stored import CHOICES_FILE, save_network, save_shape
from relit.shading.lamp_shading import Cosines

_RAYS = 2048
_OUTLINE_WIDTH = 0.25  # voxels
_SKETCH_EVERY = 400  # steps between bakes of the moved spheres into the grid
_TYPICAL_ALBEDO = 0.5

tensor = torch.from_numpy


class RayTracingFit(DirectFit):
    """The field's grid holds the sum of eq. 5, so that tracing reads one grid; the residual is it less the sketch."""

    shape_rate, eikonal, bending = 0.025, 0.004, 0.006

    def __init__(self, inputs: DirectInputs, sketch: Sketch, settings: TrainSettings, seed: int, device: str) -> None:
        super().__init__(inputs, known_emitters(inputs.photos, 3, 24), settings.volume_steps * 2 // 3 + 1, seed)
        self.groups = LightGroups.of(inputs.photos)
        self.network, self._hard = RtNetwork(len(self.groups.names)).to_device(device), settings.occlusion == "hard"
        if self.emitters is None:
            self.shape_rate /= 5  # under one light, a bump and a patch of paint look alike
        self._sketch, named = sketch, dict(self.network.named_parameters())
        grids = [p for name, p in named.items() if name.endswith("table")]
        layers = [p for name, p in named.items() if not name.endswith("table")]
        self.adam, self._sketch_adam = (
            Adam([(grids, 0.015), (list(layers), 0.006)]),
            Adam([(sketch.parameters(), 2e-4)], "sketch"),
        )
        self.photometry.requires_grad_(bool(self.groups.names))
        self._gain_adam = Adam([(self.photometry.parameters(), 0.002)], "gain")
        self._start_colors(np.random.default_rng(seed))

    def _start_colors(self, rng: np.random.Generator) -> None:
        """Bases start as colours of the photos that lie far apart."""
        rgba = self.pixels.draw(4000, rng).rgba.astype(np.float32)
        colors = rgba[rgba[:, 3] >= 0.98 * rgba[:, 3].max(), :3] + 1e-4
        self.network.log_brightness.fill_(float(np.log(colors.max(1).mean() * np.pi / _TYPICAL_ALBEDO)))
        colors = (
            np.minimum(colors[colors.max(1) >= np.quantile(colors.max(1), 0.3)] / np.quantile(colors, 0.97), 1) * 0.8
        )
        chosen = [colors[0]]
        for _ in range(BASES - 1):
            gaps = np.linalg.norm(colors[:, None] ** 0.5 - np.array(chosen) ** 0.5, axis=-1).min(1)
            chosen.append(colors[np.argsort(gaps)[int(0.98 * (len(gaps) - 1))]])
        self.network.bases.log_colors.data[:] = tensor(np.log(np.array(chosen) + 0.01))

    def step(self, index: int, rng: np.random.Generator) -> float:
        loss = super().step(index, rng)
        self._gain_adam.step(cosine_decay(index / self.steps))
        if index % _SKETCH_EVERY == _SKETCH_EVERY - 1:
            volume = self.field.volume
            nodes = np.flatnonzero(np.abs(volume.values) < 3)
            before = self._sketch.at_nodes(volume, nodes)
            self._sketch_adam.step(cosine_decay(index / self.steps, floor=0))
            volume.values.ravel()[nodes] += self._sketch.at_nodes(volume, nodes) - before
        return loss

    def _field_at(self, points: Array, with_sketch: bool) -> Tensor:
        sampled = self.field.sample(self.field.volume.to_grid(points))
        if not with_sketch:
            return sampled
        spheres = self._sketch(tensor(points)) / self.field.volume.voxel
        return sampled + nn.functional.pad((spheres - spheres.detach())[:, None], (0, 3))

    def loss(self, progress: float, rng: np.random.Generator) -> Tensor:
        rays, volume, with_sketch = self.draw(_RAYS, 4, rng), self.field.volume, rng.random() < 0.1
        length, nearest = trace_surface(volume, rays.origins, rays.directions, depth=1.5)
        loss = 0.1 * self._silhouette_loss(rays, length, nearest, with_sketch) + 0.005 * self.photometry.spread()
        rows = np.flatnonzero(np.isfinite(length) & (rays.mask.numpy() > 0.9))
        if not len(rows):
            return loss
        places, views, photo = (
            rays.origins[rows] + length[rows, None] * rays.directions[rows],
            tensor(-rays.directions[rows]),
            rays.pixels.photo[rows],
        )
        distance, slope = self._field_at(places, with_sketch).split([1, 3], -1)
        # The hit slides along its ray as the field changes, which gives the gradient through the hit point.
        points = tensor(places) - views * distance * volume.voxel / (slope.detach() * views).sum(
            -1, keepdim=True
        ).clamp(min=0.3)
        normals, weights = nn.functional.normalize(slope, dim=-1, eps=1e-3), self.network.weights(points)
        radiance = torch.zeros(len(rows), 3)
        if self.emitters is not None:
            radiance = self._under_lamps(points, normals, views, weights, photo)
        if self.groups.names:
            directions, irradiance = self._unknown_light(tensor(places), normals.detach(), photo)
            radiance = radiance + self._reflectance(normals, views, weights, directions[:, None])[:, 0] * irradiance
            level = (irradiance + 1e-9).log()[
                tensor(self.groups.present[photo] > 0)
            ] - self.network.log_brightness.cpu()
            # The field could paint the object itself, so it is held near white, and near the photos' brightness.
            loss = loss + (
                0.05 * robust(level - level.mean(-1, keepdim=True), 0.05).sum() + 0.002 * level.square().sum()
            ) / (3 * len(rows))
        error = self.photometry.error(radiance, photo, rays.color[rows])
        squared = error.square().mean()
        loss = loss + (robust(error, 0.003).mean() + squared + (squared + 1e-8).sqrt()) / 3
        return loss + self._priors(points.detach(), weights, rng)

    def _silhouette_loss(self, rays: PhotoRays, length: Array, nearest: Array, with_sketch: bool) -> Tensor:
        """Cross entropy at the point of each ray where the field is least, wherever the mask is in doubt."""
        rows = np.flatnonzero(np.isfinite(nearest) & ~(np.isfinite(length) & (rays.mask.numpy() > 0.98)))
        least = self._field_at(rays.origins[rows] + nearest[rows, None] * rays.directions[rows], with_sketch)[:, 0]
        entropy = nn.functional.binary_cross_entropy_with_logits(
            -least / _OUTLINE_WIDTH, rays.mask[rows], reduction="sum"
        )
        return entropy / len(rays)

    def _reflectance(self, normals: Tensor, views: Tensor, weights: Tensor, directions: Tensor) -> Tensor:
        """(N, K, 3) eq. 8, times the cosine."""
        light, view, half, difference = Cosines.of(normals, views, directions)
        with torch.no_grad():
            azimuth = ((light - view).abs() / (2 * ((1 - half**2) * (1 - difference**2)).relu().sqrt() + 1e-4)).clamp(
                max=1
            )
        values = self.network.bases(half.ravel(), difference.ravel(), azimuth.ravel()).view(BASES, *half.shape, 3)
        return (values * weights.T[..., None, None]).sum(0) * light.relu()[..., None]

    def _under_lamps(self, points: Tensor, normals: Tensor, views: Tensor, weights: Tensor, photo: Array) -> Tensor:
        assert self.emitters is not None
        places, volume = points.detach().numpy(), self.field.volume
        arrivals = self.emitters[photo].arriving(places)
        starts = ray_starts(volume, places, normals.detach().numpy(), arrivals.directions)
        values = self._reflectance(normals, views, weights, tensor(arrivals.directions))
        if self._hard:
            values = values * tensor(np.isinf(trace_surface(volume, starts, *arrivals[:2])[0]))[..., None]
        else:
            depth = tensor(trace_density(volume, starts, *arrivals[:2])[0])
            seen, fill = self.network.occlusion(tensor(places), normals.detach(), tensor(arrivals.directions), depth)
            soft = soft_visibility(
                self.field, points, normals, arrivals
            )  # lends its gradient, so shadows move the shape
            values = values * (seen + soft - soft.detach())[..., None]
            values = values + (weights @ self.network.bases.albedos())[:, None] * fill
        return (values * tensor(arrivals.irradiance)).sum(1)

    def _unknown_light(self, points: Tensor, normals: Tensor, photo: Array) -> tuple[Tensor, Tensor]:
        turn, groups = tensor(self.groups.map_from_world[photo]), self.groups
        points, normals = ((turn * vectors[:, None]).sum(-1) for vectors in (points, normals))
        light = torch.zeros(len(photo), 6)
        for group in np.unique(groups.of_photo[photo]):
            rows = tensor(np.flatnonzero(groups.of_photo[photo] == group))
            light = light.index_add(0, rows, torch.cat(self.network.lighting(group, points[rows], normals[rows]), -1))
        return (turn * light[:, :3, None]).sum(1), light[:, 3:] * tensor(groups.present[photo, None])

    def _priors(self, points: Tensor, weights: Tensor, rng: np.random.Generator) -> Tensor:
        """Weights change seldom. Bases reflect no more than they get, and stay plain at angles that no photo has."""
        some = slice(None, None, 4)
        beside = self.network.weights(points[some] + 0.015 * tensor(rng.standard_normal(points[some].shape, "f")))
        shapes = self.network.bases.shapes(*tensor(rng.random((3, 64), np.float32)))
        excess = (self.network.bases.albedos() - 0.95).relu().square().sum()
        return (
            0.005 * robust(weights[some] - beside, 0.01).sum(-1).mean() + 0.002 * shapes.square().mean() + 0.1 * excess
        )

    @torch.no_grad()
    def recovered_maps(self) -> dict[str, EnvironmentLight]:
        """Coarse maps that light the object about as its lighting fields do, for export and for edited scenes."""
        pixels, volume, maps = self.pixels.draw(20_000, np.random.default_rng(0)), self.field.volume, {}
        (origins, rays), photo = self.rig.rays(pixels), pixels.photo
        length, _ = trace_surface(volume, origins, rays)
        for group, name in enumerate(self.groups.names):
            rows = np.flatnonzero(
                np.isfinite(length) & (self.groups.of_photo[photo] == group) & (self.groups.present[photo] > 0)
            )
            points = origins[rows] + length[rows, None] * rays[rows]
            normals = normalized(volume.sample(points)[:, 1:])
            directions, irradiance = self._unknown_light(tensor(points), tensor(normals), photo[rows])
            received = (irradiance * (directions * tensor(normals)).sum(-1, keepdim=True)).numpy()
            maps[name] = map_giving(np.einsum("nij,nj->ni", self.groups.map_from_world[photo[rows]], normals), received)
        return maps

    def state(self) -> dict[str, Array]:
        return super().state() | self._sketch_adam.state() | self._gain_adam.state()

    def restore(self, state: dict[str, Array]) -> None:
        super().restore(state)
        self._sketch_adam.restore(state)
        self._gain_adam.restore(state)


def fit(inputs: DirectInputs, settings: TrainSettings, trainer: Trainer, out: Path) -> None:
    torch.manual_seed(trainer.seed)
    sketch, steps = Sketch(), settings.volume_steps // 10 + 1
    trainer.run("spheres", SketchFit(sketch, inputs.volume, steps, trainer.seed), steps)
    fitted = RayTracingFit(inputs, sketch, settings, trainer.seed, trainer.device)
    trainer.run("shape and reflectance", fitted, fitted.steps)
    save_shape(out, fitted.field.volume)
    save_network(out, fitted.network)
    save_lights(out, fitted.recovered_maps())
    write_arrays(out / "spheres.safetensors", {name: value.numpy() for name, value in sketch.state_dict().items()})
    occluding = settings.occlusion == "learned" and any(map(known_lights, inputs.photos))
    write_json(out / CHOICES_FILE, {"occlusion": "learned" if occluding else "hard", "turning": fitted.groups.turning})
