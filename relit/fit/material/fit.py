"""Fitting the light, the cameras' response and a coarse material to a sample of the photos' pixels.

The first steps go through the differentiable path tracer. The rest run in rounds: visibility and bounced light are
traced once for a round, and each step then shades without noise, which fine textures and normals need.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from relit.bundle.capture import Photo
from relit.capture.pixels import Rig, collect_pixels
from relit.core.arrays import Array, ramp
from relit.core.errors import RelitError
from relit.core.mesh import Mesh, surface_area
from relit.core.settings import MaterialSettings
from relit.fit.camera.photometry import Photometry, robust
from relit.fit.camera.response import Response
from relit.fit.light.groups import LightGroups, known_emitters
from relit.fit.light.sky import Skies
from relit.fit.light.surroundings import Surroundings
from relit.fit.light.table import find_table
from relit.fit.loop import Phase, Trainer, cosine_decay
from relit.fit.losses import table
from relit.fit.losses.material import MaterialStep
from relit.fit.losses.objective import minimise
from relit.fit.material import metal
from relit.fit.material.baking import bake
from relit.fit.material.bounce import LitMesh
from relit.fit.material.field import START_ALBEDO, MaterialField
from relit.fit.material.lamplight import Lamplight
from relit.fit.material.observations import Observations, observe
from relit.fit.material.rounds import Round
from relit.fit.material.traced import path_traced
from relit.fit.shape.base import WELL_SEEN
from relit.geometry.coverage import count_views
from relit.kernels.adam import Adam
from relit.kernels.resident import placed, step_device
from relit.tracing.differentiable import DifferentiableTracer, LitRays
from relit.tracing.probes import SkyProbes
from relit.tracing.rays import RayCaster

_TRACED_PIXELS, _TRACED_MAP_HEIGHT, _TRACED_RATE = 4096, 32, 1.5
_MAP_HEIGHT, _PRIOR_MAP_HEIGHT = 128, 64
_FINEST_TEXTURE = 768
_USES_IN_A_ROUND = 3  # how often, on average, a pixel is drawn in the round that traced it
# Shares of the rounds after which each part may move. Fine colour comes last, or it would explain everything.
_NORMALS_FROM, _FINE_COLOR_FROM = 0.15, 0.25
_FREE_FROM, _FREEING = 0.1, 0.05
_RESPONSE_FROM = 0.3  # any sooner, the tone curve flattens to hide the paint that is still missing, and stays so
_ALL_LIGHTS_FROM = 0.35  # until then the map is too blurred to need more than half
_METAL_DECIDED = (0.45, 0.65)
_UNEVEN_DOUBT = (1.4, 2.0)  # photos that are lit alike keep even gains, and all their evidence
_METAL_OBJECT = 0.36  # mean metallic. Below it, what is half metal is an error of the light, such as a sunspot.
_METALLIC = {"dielectric": 0.0, "metal": 1.0}

tensor = torch.from_numpy


@dataclass(frozen=True, eq=False)
class Anchors:
    """Surface points whose base colour the user knows."""

    points: Array  # (A, samples, 3)
    uvs: Array  # (A, samples, 2)
    colors: Array  # (A, 3) linear


class MaterialFit:
    def __init__(
        self,
        photos: Sequence[Photo],
        mesh: Mesh,
        anchors: Anchors | None,
        texture_size: int,
        settings: MaterialSettings,
        seed: int,
    ) -> None:
        torch.manual_seed(seed)
        self.mesh, self.groups = mesh, LightGroups.of(photos)
        self._settings, self._anchors = settings, anchors
        self._emitters = known_emitters(photos, per_lamp=5)
        self._device = step_device(known_lamps=self._emitters is not None)
        self._pixels, self._rig = collect_pixels(photos, "object", seed), Rig([photo.camera for photo in photos])
        self._caster = RayCaster(mesh)
        self.views = count_views(mesh, self._caster, self._rig.cameras)  # of each vertex
        self.table = find_table(photos, mesh.vertices[self.views >= WELL_SEEN])
        self._surroundings = Surroundings.of(photos, self.groups, self.table, self._device)
        brightness = max(float(self._pixels.rgba[::16, :3].mean(dtype=float)), 1e-4)
        # Texels that are finer than the pixels would each learn one pixel's noise, as a speckle.
        size = min(texture_size, _FINEST_TEXTURE, max(round(np.sqrt(surface_area(mesh)) / self._rig.pixel_width), 32))
        metallic = _METALLIC.get(settings.kind)
        self.material = MaterialField(size, settings.bsdf == "paper", metallic)
        self.skies = Skies(max(len(self.groups.names), 1), brightness / START_ALBEDO)
        self.response = Response(photos)
        self.photometry = Photometry(photos, self.response)
        self._move_to(self._device)
        cameras = [([self.photometry.log_gain], 0.008), (self.response.parameters(), 0.006)]
        self._adams = (
            Adam([*self.material.groups(), *self.skies.groups(), *cameras]),
            Adam([(self.photometry.unevenness.parameters(), 0.015)], "unevenness"),
            Adam([([self.material.normal_grid.table], 0.25)], "normals"),
            Adam([([self.material.normal_texture.texels], 1.0)], "fine_normals"),
        )
        self._bounced = np.zeros((len(self.groups.names), len(mesh.vertices), 3), np.float32)
        self._free_from = _FREE_FROM if self._emitters is None else 0
        self._round_steps = max(1, -(-settings.steps // settings.rounds))
        self._round: Round | None = None
        self._traced: tuple[DifferentiableTracer, Observations] | None = None

    def _move_to(self, device: str) -> None:
        for part in (self.material, self.skies, self.photometry):
            part.to(device)

    def radiance(self) -> Tensor:
        return self._maps(_MAP_HEIGHT)[0]

    def _maps(self, height: int) -> tuple[Tensor, Tensor]:
        """Radiance, and the logarithms that the priors take."""
        logs, for_priors = self.skies.log_radiance(height, _PRIOR_MAP_HEIGHT)
        return (logs - self.material.log_gain[:, None, None]).exp(), for_priors

    def run(self, trainer: Trainer) -> None:
        trainer.run("traced material", Phase(self._traced_step, self.state, self.restore), self._settings.traced_steps)
        rounds = Phase(self._shaded_step, self.state, self.restore)
        trainer.run("material and light", rounds, self._settings.steps, self._round_steps)
        self._round = self._traced = None
        self._move_to("cpu")
        self._free(1.0)
        self.material.decided = float(self._settings.steps > 0)
        if self._anchors is not None:
            self.material.log_gain.data -= self._anchor_error(self._anchors).detach()
        self.photometry.requires_grad_(False)

    @torch.no_grad()
    def textures(self, size: int, seed: int) -> Array:
        """As `Asset.packed` takes them. Under known lamps, and on a metal object, gradients alone find metal."""
        textures, settings = bake(self.mesh, self.material, self.views, size), self._settings
        free = settings.steps and settings.kind == "auto" and settings.bsdf == "principled"
        if free and self._emitters is None and not self.material.metal_object:
            rng = np.random.default_rng(seed)
            seen = self._observe(min(metal.PIXELS, settings.steps * settings.pixels // 8) + 1000, rng)
            material = self.material(tensor(seen.points), tensor(seen.uvs))
            trial = metal.try_metal(seen, self._lit_mesh(1, rng), material, self.radiance(), self.photometry, rng)
            trial.apply(self.mesh, textures)
        return textures

    def _free(self, share: float) -> None:
        """At first the light alone may explain brightness, and paint alone hue. Else paint takes shadows for good."""
        self.material.contrast = self.skies.saturation = float(np.clip(share, 0, 1)) if self._free_from else 1.0
        self.material.log_gain.requires_grad_(self.material.contrast == 1)  # or it would tint the light

    def _traced_step(self, index: int, rng: np.random.Generator) -> dict[str, float]:
        self._free(0)
        if self._traced is None:
            seen = self._observe(50 * _TRACED_PIXELS, rng)
            self._traced = DifferentiableTracer(self.mesh, self._settings.bounces), seen
        tracer, seen = self._traced
        batch = seen[np.sort(rng.integers(len(seen), size=_TRACED_PIXELS))]
        light = self.groups.of_photo[batch.photo], self.groups.map_from_world[batch.photo]
        lamps = None if self._emitters is None else self._emitters[batch.photo].one_each(len(batch), rng).rows[:, 0]
        rays = LitRays(self._rig.positions[batch.photo], -batch.views, *light, self.groups.present[batch.photo], lamps)
        material = self.material(tensor(self.mesh.vertices).to(self._device), None)
        maps, log_maps = self._maps(_TRACED_MAP_HEIGHT)
        traced = material.base_color, material.microfacet, maps.permute(0, 2, 3, 1)
        radiance = path_traced(tracer, rays, int(rng.integers(1 << 30)), *(part.cpu() for part in traced))
        pairs = batch.points.repeat(2, 0) + rng.normal(0, 0.02, (2 * len(batch), 3)).astype(np.float32)
        error = self.photometry.noisy_error(radiance.to(self._device), batch.photo, batch.color)
        beside = self.material(tensor(pairs).to(self._device), None)
        step = MaterialStep(error, beside, log_maps, self.photometry, 0, self._settings.smoothness)
        losses = minimise(table.TRACED_MATERIAL, step, 0)
        self._update(_TRACED_RATE, 0, 0, 0)
        return losses

    def _shaded_step(self, index: int, rng: np.random.Generator) -> dict[str, float]:
        progress = index / self._settings.steps
        self._free((progress - self._free_from) / _FREEING)
        self.material.decided = float(ramp(np.array(progress), *_METAL_DECIDED))
        self.response.requires_grad_(progress >= _RESPONSE_FROM)
        if self._round is None or index % self._round_steps == 0:
            self._round = self._traced = None  # freed before the next is made
            self._round = self._trace_round(progress, rng)
        step = self._shade(self._round, progress, rng)
        if not self.material.decided:
            self.material.metal_object = step.material.microfacet[:, 1].mean().item() > _METAL_OBJECT
        losses = minimise(table.MATERIAL, step, progress)
        rate = cosine_decay(progress, warm_up=1e-9)
        # Normals move as fast as there is misfit to explain: quickly on embossing, hardly at all on polish.
        normal_rate = rate * step.misfit * float(np.clip((progress - self._free_from) / _NORMALS_FROM, 0, 1))
        uneven = progress >= _FINE_COLOR_FROM and self._emitters is None  # known lamps leave nothing to chance
        self._update(
            rate,
            rate * uneven * float(ramp(np.array(step.doubt), *_UNEVEN_DOUBT)),
            normal_rate,
            normal_rate * min(1, step.misfit / 0.04),
        )
        return losses

    def _update(self, *rates: float) -> None:
        for adam, rate in zip(self._adams, rates, strict=True):
            adam.step(rate)

    def _observe(self, count: int, rng: np.random.Generator) -> Observations:
        pixels = self._pixels.about(count, rng)
        seen = observe(self.mesh, self._caster, self._rig, pixels)
        if len(seen) < 0.2 * len(pixels) or not len(seen):
            raise RelitError(
                "The mesh does not lie where the photos show the object. Check the masks and poses in "
                "capture/preview.png or, if it is your own scan, give it to `relit reconstruct --mesh FILE` again."
            )
        return seen

    @torch.no_grad()
    def _at_vertices(self) -> tuple[Array, Array]:
        """The colour, and roughness, metallic and specular."""
        assert self.mesh.uvs is not None
        material = self.material(*placed(self.material.log_gain.device, self.mesh.vertices, self.mesh.uvs))
        return material.base_color.cpu().numpy(), material.microfacet.cpu().numpy()

    @cached_property
    def _probes(self) -> SkyProbes:
        return SkyProbes(self._caster, self.mesh.vertices, self.mesh.normals)

    def _lit_mesh(self, progress: float, rng: np.random.Generator) -> LitMesh:
        lights = self._settings.lights // (1 if progress >= _ALL_LIGHTS_FROM else 2)
        sky = self.radiance().detach().cpu(), self.groups, lights, self._bounced, self.table
        return LitMesh.trace(self.mesh, self._caster, self._at_vertices(), *sky, rng, self._probes)

    def _trace_round(self, progress: float, rng: np.random.Generator) -> Round:
        pixels = self._round_steps * self._settings.pixels // _USES_IN_A_ROUND
        seen, known = self._observe(pixels + 1000, rng), None
        if self._emitters is not None:
            known = Lamplight.trace(self.mesh, self._caster, self._at_vertices()[0], seen, self._emitters, rng)
        return Round(seen, self._lit_mesh(progress, rng) if self.groups.names else None, known, self._device, rng)

    def _shade(self, traced: Round, progress: float, rng: np.random.Generator) -> MaterialStep:
        rows = traced.seen.draw_fours(self._settings.pixels, rng)
        batch, (radiance, log_maps) = traced.batch(rows), self._maps(_MAP_HEIGHT)
        material = self.material(batch.points, batch.uvs, fine_color=progress >= _FINE_COLOR_FROM)
        predicted, irradiance = traced.shade(rows, batch, material, radiance)
        uneven = self.photometry.unevenness(batch.photo, batch.place)
        error = self.photometry.error(predicted, batch.photo, batch.color, batch.views, uneven)
        unknown_only, background_error = self._emitters is None, None  # a known light settles the split
        if self._surroundings is not None and self.material.contrast == 1:
            room = self._surroundings.draw(self._settings.pixels // 4, rng)
            background_error = self.photometry.error(room.radiance(radiance), room.photo, room.color, room.views)
        return MaterialStep(
            error=error,
            material=material,
            log_maps=log_maps,
            photometry=self.photometry,
            progress=progress,
            smoothness=self._settings.smoothness,
            maps=radiance,
            misfit=min(robust(error.detach()[::4], 0.02).mean(-1).median().item(), 0.08),
            irradiance=irradiance,
            shadow_edges=batch.shadow_edges if traced.has_shadow_edges else None,
            unevenness=uneven,
            metal_object=self.material.metal_object,
            points=batch.points,
            clipped=self.photometry.clipped(batch.photo, batch.color).any(-1),
            background_error=background_error,
            log_gain=self.material.log_gain if unknown_only else None,
            anchor_error=self._anchor_error(self._anchors) if self._anchors is not None and unknown_only else None,
        )

    def _anchor_error(self, anchors: Anchors) -> Tensor:
        """(3,) by how much the colour's logarithm is too high at the anchors. It moves the split alone."""
        points, uvs, colors = placed(self.material.log_gain.device, anchors.points, anchors.uvs, anchors.colors)
        with torch.no_grad():
            fitted = self.material(points.flatten(0, 1), uvs.flatten(0, 1)).log_color
        excess = (fitted.view(points.shape).mean(1) - colors.log()).mean(0)
        return excess + self.material.log_gain - self.material.log_gain.detach()

    def state(self) -> dict[str, Array]:
        kept = {"bounced": self._bounced, "metal_object": np.array([self.material.metal_object])}
        return kept | {name: a for adam in self._adams for name, a in adam.state().items()}

    def restore(self, state: dict[str, Array]) -> None:
        self._bounced, self.material.metal_object = state["bounced"], bool(state["metal_object"][0])
        for adam in self._adams:
            adam.restore(state)
