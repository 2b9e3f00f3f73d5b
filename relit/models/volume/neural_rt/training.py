"""Training the `neural-rt` model, with direct light alone (eq. 3)."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from relit.bundle.assets import save_lights
from relit.core.arrays import Array, normalized
from relit.core.lights import EnvironmentLight
from relit.core.settings import TrainSettings
from relit.fit.light.groups import LightGroups, known_emitters, lights_of
from relit.fit.loop import Trainer, cosine_decay
from relit.fit.losses.objective import minimise
from relit.geometry.sdf_tracing import ray_starts, trace_density, trace_surface
from relit.geometry.soft_shadows import soft_visibility
from relit.io.files import write_json
from relit.kernels.adam import Adam
from relit.models.networks import learning_rates, save_network
from relit.models.registry import BASES
from relit.models.volume.neural_rt import losses, tables
from relit.models.volume.neural_rt.maps import map_giving
from relit.models.volume.neural_rt.network import RtNetwork
from relit.models.volume.neural_rt.spheres import SphereUnion, fit_spheres
from relit.models.volume.shape import CHOICES_FILE
from relit.models.volume.training import OlatPoints, VolumeFit, VolumeInputs, nearby
from relit.shading.emitters import FAR, Arrivals
from relit.shading.lamp_shading import Cosines

_RAYS, _OLAT_POINTS = 2048, 1024  # with OLAT points, a third as many rays
_BRIGHTEST_OLAT = 2.0
_SPHERES_EVERY = 400  # steps between bakes of the moved spheres into the grid
_SPHERE_SHARE = 0.1  # of the steps, whose gradient reaches the spheres
_TYPICAL_ALBEDO = 0.5

tensor = torch.from_numpy


class RayTracingFit(VolumeFit[losses.RayTracingStep]):
    """The field's grid holds the sum of eq. 5, so that tracing reads one grid; the residual is it less the spheres."""

    network: RtNetwork

    def __init__(
        self, inputs: VolumeInputs, network: RtNetwork, spheres: SphereUnion, settings: TrainSettings, seed: int
    ) -> None:
        super().__init__(inputs, known_emitters(inputs.photos, 3, 24), settings.volume_steps * 2 // 3 + 1, seed)
        self.groups, self._spheres = LightGroups.of(inputs.photos), spheres
        self.network, self._hard = network, settings.occlusion == "hard"
        self._olat, one_light = inputs.olat, self.emitters is None or inputs.lights
        self.terms, self.shape = losses.TERMS, losses.UNKNOWN_LIGHT_SHAPE if one_light else losses.SHAPE
        self.photometry.requires_grad_(bool(self.groups.names))
        self.adam = Adam(learning_rates(self.network, grids=0.015, layers=0.006))
        self._spheres_adam = Adam([(spheres.parameters(), 2e-4)], "spheres")
        self._gain_adam = Adam([(self.photometry.parameters(), 0.002)], "gain")

    def start_colors(self, rng: np.random.Generator) -> None:
        """Bases start as colours of the photos that lie far apart."""
        rgba = self.pixels.draw(4000, rng).rgba.astype(np.float32)
        colors = rgba[rgba[:, 3] >= 0.98 * rgba[:, 3].max(), :3] + 1e-4
        self.network.log_brightness.fill_(float(np.log(colors.max(1).mean() * np.pi / _TYPICAL_ALBEDO)))
        bright = colors[colors.max(1) >= np.quantile(colors.max(1), 0.3)]
        colors = np.minimum(bright / np.quantile(colors, 0.97), 1) * 0.8
        chosen = [colors[0]]
        for _ in range(BASES - 1):
            gaps = np.linalg.norm(colors[:, None] ** 0.5 - np.array(chosen) ** 0.5, axis=-1).min(1)
            chosen.append(colors[np.argsort(gaps)[int(0.98 * (len(gaps) - 1))]])
        self.network.bases.log_colors.data[:] = tensor(np.log(np.array(chosen) + 0.01))

    def step(self, index: int, rng: np.random.Generator) -> dict[str, float]:
        logged = super().step(index, rng)
        self._gain_adam.step(cosine_decay(index / self.steps))
        if index % _SPHERES_EVERY == _SPHERES_EVERY - 1:
            volume = self.field.volume
            nodes = np.flatnonzero(np.abs(volume.values) < 3)
            before = self._spheres.at_nodes(volume, nodes)
            self._spheres_adam.step(cosine_decay(index / self.steps, floor=0))
            volume.values.ravel()[nodes] += self._spheres.at_nodes(volume, nodes) - before
        return logged

    def _field_at(self, points: Array, with_spheres: bool) -> Tensor:
        """The grid already holds the spheres' value, so they add only their gradient."""
        sampled = self.field.sample(self.field.volume.to_grid(points))
        if not with_spheres:
            return sampled
        union = self._spheres(tensor(points)) / self.field.volume.voxel
        return sampled + nn.functional.pad((union - union.detach())[:, None], (0, 3))

    def render(self, progress: float, rng: np.random.Generator) -> losses.RayTracingStep | None:
        rays = self.draw(_RAYS if self._olat is None else _RAYS // 3, 4, rng)
        network, with_spheres = self.network, rng.random() < _SPHERE_SHARE
        length, nearest = trace_surface(self.field.volume, rays.origins, rays.directions, depth=1.5)
        if not len(hit := np.flatnonzero(np.isfinite(length) & (rays.mask.numpy() > 0.9))):
            return None
        doubtful = np.flatnonzero(np.isfinite(nearest) & ~(np.isfinite(length) & (rays.mask.numpy() > 0.98)))
        clearance = self._field_at(rays.along(doubtful, nearest), with_spheres)[:, 0]
        places, views, photo = rays.along(hit, length), tensor(-rays.directions[hit]), rays.pixels.photo[hit]
        points, normals = self._surface(places, views, with_spheres)
        weights, log_light = network.weights(points), None
        radiance = self._under_lamps(points, normals, views, weights, photo)
        if self.groups.names:
            directions, irradiance = self._unknown_light(tensor(places), normals.detach(), photo)
            radiance = radiance + self._reflectance(normals, views, weights, directions[:, None])[:, 0] * irradiance
            log_light = (irradiance[tensor(self.groups.present[photo] > 0)] + 1e-9).log() - network.log_brightness.cpu()
        return losses.RayTracingStep(
            rays=len(rays),
            clearance=clearance,
            mask=rays.mask[doubtful],
            error=self.photometry.error(radiance, photo, rays.color[hit]),
            log_light=log_light,
            weight_change=weights[::4] - network.weights(nearby(points[::4].detach(), rng)),
            basis_outputs=network.bases.shapes(*tensor(rng.random((3, 64), np.float32))),
            basis_albedos=network.bases.albedos(),
            photometry=self.photometry,
            olat_error=None if self._olat is None else self._olat_error(self._olat, rng),
        )

    def _olat_error(self, olat: OlatPoints, rng: np.random.Generator) -> Tensor:
        rows = np.sort(rng.integers(len(olat.points), size=_OLAT_POINTS))
        places, views, directions, radiance = (part.take(rows, 0).astype(np.float32) for part in olat)
        points, normals = self._surface(places, tensor(views), with_spheres=False)
        each = np.ones(directions.shape[:2], np.float32)
        arrivals = Arrivals(directions, FAR * each, np.ones_like(directions), 0 * each)
        predicted = self._transfer(points, normals, tensor(views), self.network.weights(points), arrivals)
        error = predicted.clamp(max=_BRIGHTEST_OLAT) - tensor(radiance).clamp(max=_BRIGHTEST_OLAT)
        return error / (predicted.detach() + 0.02).sqrt()

    def _surface(self, places: Array, views: Tensor, with_spheres: bool) -> tuple[Tensor, Tensor]:
        """Points and normals. A hit slides along its ray as the field changes, which gives its gradient."""
        distance, slope = self._field_at(places, with_spheres).split([1, 3], -1)
        approach = (slope.detach() * views).sum(-1, keepdim=True).clamp(min=0.3)
        points = tensor(places) - views * distance * self.field.volume.voxel / approach
        return points, nn.functional.normalize(slope, dim=-1, eps=1e-3)

    def _reflectance(
        self, normals: Tensor, views: Tensor, weights: Tensor, directions: Tensor, variance: Tensor | None = None
    ) -> Tensor:
        """(N, K, 3) eq. 8, times the cosine."""
        light, view, half, difference = Cosines.of(normals, views, directions)
        azimuth = tensor(tables.azimuth_cosine(*(part.detach().numpy() for part in (light, view, half, difference))))
        values = self.network.bases(half.ravel(), difference.ravel(), azimuth.ravel(), variance).view(
            BASES, *half.shape, 3
        )
        return (values * weights.T[..., None, None]).sum(0) * light.relu()[..., None]

    def _under_lamps(self, points: Tensor, normals: Tensor, views: Tensor, weights: Tensor, photo: Array) -> Tensor:
        if self.emitters is None:
            return torch.zeros(len(photo), 3)
        arrivals = self.emitters[photo].arriving(points.detach().numpy())
        return (self._transfer(points, normals, views, weights, arrivals) * tensor(arrivals.irradiance)).sum(1)

    def _transfer(self, points: Tensor, normals: Tensor, views: Tensor, weights: Tensor, arrivals: Arrivals) -> Tensor:
        """(N, K, 3) radiance under unit irradiance, with shadows."""
        places, volume = points.detach().numpy(), self.field.volume
        starts = ray_starts(volume, places, normals.detach().numpy(), arrivals.directions)
        values = self._reflectance(
            normals, views, weights, tensor(arrivals.directions), tensor(arrivals.variance).ravel()
        )
        if self._hard:
            return values * tensor(np.isinf(trace_surface(volume, starts, *arrivals[:2])[0]))[..., None]
        depth = tensor(trace_density(volume, starts, *arrivals[:2])[0])
        seen, fill = self.network.occlusion(tensor(places), normals.detach(), tensor(arrivals.directions), depth)
        if self._olat is None:  # the soft shadow adds only its gradient, so that a lamp's shadows move the shape
            soft = soft_visibility(self.field, points, normals, arrivals)
            seen = seen + soft - soft.detach()
        return values * seen[..., None] + (weights @ self.network.bases.albedos())[:, None] * fill

    def _unknown_light(self, points: Tensor, normals: Tensor, photo: Array) -> tuple[Tensor, Tensor]:
        turn, groups = tensor(self.groups.map_from_world[photo]), self.groups
        points, normals = ((turn * vectors[:, None]).sum(-1) for vectors in (points, normals))
        light = torch.zeros(len(photo), 6)
        for group in np.unique(groups.of_photo[photo]):
            rows = tensor(np.flatnonzero(groups.of_photo[photo] == group))
            light = light.index_add(0, rows, torch.cat(self.network.lighting(group, points[rows], normals[rows]), -1))
        return (turn * light[:, :3, None]).sum(1), light[:, 3:] * tensor(groups.present[photo, None])

    @torch.no_grad()
    def recovered_maps(self) -> dict[str, EnvironmentLight]:
        """Coarse maps that light the object about as its lighting fields do, for export and for edited scenes."""
        pixels, volume, maps = self.pixels.draw(20_000, np.random.default_rng(0)), self.field.volume, {}
        (origins, rays), photo = self.rig.rays(pixels), pixels.photo
        length, _ = trace_surface(volume, origins, rays)
        lit = np.isfinite(length) & (self.groups.present[photo] > 0)
        for group, name in enumerate(self.groups.names):
            rows = np.flatnonzero(lit & (self.groups.of_photo[photo] == group))
            points = origins[rows] + length[rows, None] * rays[rows]
            normals = normalized(volume.sample(points)[:, 1:])
            directions, irradiance = self._unknown_light(tensor(points), tensor(normals), photo[rows])
            received = (irradiance * (directions * tensor(normals)).sum(-1, keepdim=True)).numpy()
            maps[name] = map_giving(np.einsum("nij,nj->ni", self.groups.map_from_world[photo[rows]], normals), received)
        return maps

    def state(self) -> dict[str, Array]:
        return super().state() | self._spheres_adam.state() | self._gain_adam.state()

    def restore(self, state: dict[str, Array]) -> None:
        super().restore(state)
        self._spheres_adam.restore(state)
        self._gain_adam.restore(state)


class LightingFit(RayTracingFit):
    """The lighting fields alone, with all else held still. They draw the capture's light better than its map."""

    def step(self, index: int, rng: np.random.Generator) -> dict[str, float]:
        logged = {term.loss.__name__: 0.0 for term in losses.LIGHTING_TERMS}
        if (rendered := self.render(index / self.steps, rng)) is not None:
            logged = minimise(losses.LIGHTING_TERMS, rendered, index / self.steps)
        self.adam.step(cosine_decay(index / self.steps))
        return logged


def fit(inputs: VolumeInputs, settings: TrainSettings, trainer: Trainer, out: Path) -> None:
    torch.manual_seed(trainer.seed)
    spheres = fit_spheres(inputs.volume, settings.volume_steps // 10 + 1, trainer)
    groups, photos = LightGroups.of(inputs.photos), inputs.photos
    if inputs.lights:
        photos = [replace(photo, lights=tuple(lights_of(photo, inputs.lights))) for photo in photos]
    network = RtNetwork(len(groups.names), settings.published).to_device()
    fitted = RayTracingFit(replace(inputs, photos=photos), network, spheres, settings, trainer.seed)
    fitted.start_colors(np.random.default_rng(trainer.seed))
    fitted.run("shape and reflectance", trainer, out)
    occlusion = "hard" if fitted.emitters is None else settings.occlusion
    if inputs.lights:
        inputs, shorter = (
            replace(inputs, volume=fitted.field.volume, olat=None),
            replace(settings, volume_steps=settings.volume_steps // 3),
        )
        del fitted
        for name, parameter in network.named_parameters():
            parameter.requires_grad_(name.startswith("lighting"))
        lighting = LightingFit(inputs, network, spheres.requires_grad_(False), shorter, trainer.seed)
        trainer.run("lighting field", lighting, lighting.steps)
        save_network(out, network)
        save_lights(out, {name: inputs.lights[name] for name in groups.names})
    else:
        save_lights(out, fitted.recovered_maps())
    save_network(out, spheres, "spheres.safetensors")
    write_json(out / CHOICES_FILE, {"occlusion": occlusion, "turning": groups.turning, "published": settings.published})
