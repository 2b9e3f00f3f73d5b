"""Fitting material, light, poses and shape to the photos.

The first steps go through the differentiable path tracer. The rest run in rounds: visibility and bounced light are
traced once for a round, and each step then shades without noise, which fine textures and normals need.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from relit.bundle.capture import Photo
from relit.capture.pixels import Rig, collect_pixels
from relit.core.arrays import Array
from relit.core.errors import RelitError
from relit.core.mesh import Mesh
from relit.core.settings import MaterialSettings
from relit.fit.lighting import LightGroups, known_emitters
from relit.fit.loop import cosine_decay
from relit.fit.material import priors
from relit.fit.material.field import START_ALBEDO, MaterialField
from relit.fit.material.lamplight import Lamplight
from relit.fit.material.observations import Observations, observe, uv_jacobians
from relit.fit.material.rounds import Round, UnknownLighting
from relit.fit.material.shape import RefinedShape
from relit.fit.material.sharpening import ShadedPixels, shade_pixels
from relit.fit.material.traced import path_traced
from relit.fit.photometry import Photometry, robust
from relit.fit.poses import PoseCorrections
from relit.fit.sky import Skies, as_maps, choose_patches
from relit.geometry.volume import Volume
from relit.kernels.adam import Adam
from relit.tracing.differentiable import DifferentiableTracer, LitRays
from relit.tracing.rays import RayCaster

_TRACED_PIXELS, _TRACED_MAP_HEIGHT, _TRACED_RATE = 4096, 32, 1.5
_MOST_SHARPENING_PIXELS = 4_000_000
_USES_IN_A_ROUND = 3  # how often, on average, a pixel is drawn in the round that traced it
# Shares of the rounds after which each part may move. Fine colour comes last, or it would explain everything.
_POSES_FROM, _TILT_FROM, _SHAPE_FROM, _FINE_COLOR_FROM = 0.1, 0.15, 0.2, 0.25
_FREE_FROM, _FREEING = 0.1, 0.05

tensor = torch.from_numpy


class MaterialFit:
    def __init__(
        self,
        photos: Sequence[Photo],
        mesh: Mesh,
        volume: Volume | None,
        anchors: priors.Anchors | None,
        texture_size: int,
        settings: MaterialSettings,
        seed: int,
        device: str,
    ) -> None:
        torch.manual_seed(seed)
        self.mesh, self.groups = mesh, LightGroups.of(photos)
        self._settings, self._anchors, self._device = settings, anchors, device
        self._emitters = known_emitters(photos, per_lamp=5)
        self._pixels = collect_pixels(photos, "object", seed)
        brightness = max(float(self._pixels.rgba[::16, :3].mean(dtype=float)), 1e-4)
        self.material = MaterialField(texture_size, settings.bsdf == "paper")
        self.skies = Skies(max(len(self.groups.names), 1), brightness / START_ALBEDO)
        self.photometry, self.poses = Photometry(photos), PoseCorrections([photo.camera for photo in photos])
        self.shape = RefinedShape(volume, photos, seed) if volume is not None and settings.refine_shape else None
        per_photo = [(self.photometry.parameters(), 0.004), (self.poses.parameters(), 0.02)]
        self._adams = (
            Adam([*self.material.groups(), *self.skies.groups(), *per_photo]),
            Adam([([self.material.tilt_grid.table], 0.25)], "tilt"),
            Adam([([self.material.tilt_texture.texels], 1.0)], "fine_tilt"),
        )
        self._bounced = np.zeros((len(self.groups.names), len(mesh.vertices), 3), np.float32)
        self._free_from = _FREE_FROM if self._emitters is None else 0
        self._jacobians = uv_jacobians(mesh)
        self._round_steps = max(1, -(-settings.steps // settings.rounds))
        self._round: Round | None = None
        self._traced: tuple[DifferentiableTracer, Observations] | None = None

    @property
    def steps(self) -> int:
        return self._settings.traced_steps + self._settings.steps

    def radiance(self, height: int = 128) -> Tensor:
        return (self.skies.log_radiance(height) - self.material.log_gain[:, None, None]).exp()

    def step(self, index: int, rng: np.random.Generator) -> float:
        index -= self._settings.traced_steps
        progress = max(index, 0) / max(self._settings.steps, 1)
        # At first the light alone may explain brightness, and paint alone hue. Else paint takes shadows for good.
        if self._free_from:
            self.material.contrast = self.skies.saturation = float(
                np.clip((progress - self._free_from) / _FREEING, 0, 1)
            )
        shape = self.shape if progress >= _SHAPE_FROM else None
        if index < 0:
            loss, misfit, rate = self._traced_loss(rng), 0.0, _TRACED_RATE
        else:
            if self._round is None or index % self._round_steps == 0:
                self._round = self._traced = None  # freed before the next is made
                self._round = self._trace_round(self._round_steps * self._settings.pixels // _USES_IN_A_ROUND, rng)
            loss, misfit = self._shaded_loss(self._round, shape, progress, rng)
            rate = cosine_decay(progress, warm_up=1e-9)
        loss = loss + self.skies.prior() + self.photometry.prior()
        loss.backward()
        if self.material.contrast < 1:
            self.material.log_gain.grad = None  # or it would tint the light, and free two channels of every paint
        # Normals move as fast as there is misfit to explain: quickly on embossing, hardly at all on polish.
        tilting = rate * misfit * np.clip((progress - self._free_from) / _TILT_FROM, 0, 1)
        for adam, scale in zip(self._adams, (rate, tilting, tilting * min(1, misfit / 0.04)), strict=True):
            adam.step(scale)
        if shape is not None:
            shape.update(rate)
        return loss.item()

    def _observe(self, caster: RayCaster, count: int, rng: np.random.Generator) -> Observations:
        self._rig, self._twists = Rig(self.poses.cameras()), self.poses.twists().detach()
        pixels = self._pixels.about(count, rng)
        seen = observe(self.mesh, caster, self._rig, pixels)
        if len(seen) < 0.2 * len(pixels) or not len(seen):
            raise RelitError(
                "The mesh does not lie where the photos show the object. If it is your own scan, check that it is in "
                "the source's coordinates, and try `relit reconstruct --mesh FILE --mesh-axes z-up` or `y-up`."
            )
        return seen

    def _traced_loss(self, rng: np.random.Generator) -> Tensor:
        if self._traced is None:
            seen = self._observe(RayCaster(self.mesh, self._device), 50 * _TRACED_PIXELS, rng)
            self._traced = DifferentiableTracer(self.mesh, self._settings.bounces, self._device), seen
        tracer, seen = self._traced
        batch = seen[np.sort(rng.integers(len(seen), size=_TRACED_PIXELS))]
        light = self.groups.of_photo[batch.photo], self.groups.map_from_world[batch.photo]
        lamps = None if self._emitters is None else self._emitters[batch.photo].one_each(len(batch), rng).rows[:, 0]
        rays = LitRays(self._rig.positions[batch.photo], -batch.views, *light, self.groups.present[batch.photo], lamps)
        material = self.material(tensor(self.mesh.vertices), None)
        maps = self.radiance(_TRACED_MAP_HEIGHT).permute(0, 2, 3, 1)
        radiance = path_traced(tracer, rays, int(rng.integers(1 << 30)), material.base_color, material.finish, maps)
        pairs = batch.points.repeat(2, 0) + rng.normal(0, 0.02, (2 * len(batch), 3)).astype(np.float32)
        smoothness = self._settings.smoothness * priors.smoothness(self.material(tensor(pairs), None))
        return 10 * self.photometry.noisy_error(radiance, batch.photo, batch.color).square().mean() + 8 * smoothness

    @torch.no_grad()
    def _trace_round(self, pixels: int, rng: np.random.Generator) -> Round:
        mesh = self.mesh = self._refined_mesh()
        assert mesh.uvs is not None
        caster, radiance = RayCaster(mesh, self._device), self.radiance()
        seen = self._observe(caster, pixels + 1000, rng)
        material, unknown, known = self.material(tensor(mesh.vertices), tensor(mesh.uvs)), None, None
        if self.groups.names:
            sky = choose_patches(as_maps(radiance), self.groups, self._settings.lights, rng), radiance, self.groups
            unknown = UnknownLighting.trace(mesh, caster, seen, material, *sky, self._bounced, rng)
        if self._emitters is not None:
            known = Lamplight.trace(mesh, caster, material.base_color.numpy(), seen, self._emitters, rng)
        return Round(seen, unknown, known)

    def _shaded_loss(
        self, traced: Round, shape: RefinedShape | None, progress: float, rng: np.random.Generator
    ) -> tuple[Tensor, float]:
        """The loss, and the misfit of a typical pixel."""
        rows = traced.seen.draw_fours(self._settings.pixels, rng)
        batch = traced.seen[rows]
        shift, normals = self._locate(batch, shape, posing=self._settings.refine_poses and progress >= _POSES_FROM)
        uvs = tensor(batch.uvs) + (tensor(self._jacobians.take(batch.face, 0)) * shift[:, None]).sum(-1)
        material = self.material(tensor(batch.points) + shift, uvs, fine_color=progress >= _FINE_COLOR_FROM)
        radiance = self.radiance()
        predicted, irradiance = traced.shade(rows, material, material.base_color, normals, radiance)
        error = self.photometry.error(predicted, batch.photo, batch.color)
        misfit = min(robust(error.detach(), 0.02).mean(-1).median().item(), 0.08)

        early = 6 ** max(0, 1 - 1.5 * progress)  # light must explain all that it can before colour does
        loss = robust(error, max(misfit, 0.02)).mean() + self.poses.prior()
        loss = loss + early * self._settings.smoothness * priors.smoothness(material)
        loss = loss + priors.shading_in_color(material, irradiance, progress, early)
        if self._settings.bsdf != "paper":
            loss = loss + priors.plainness(material, progress)
        if shape is not None:
            loss = loss + shape.outline_loss(self._rig, rng)
        if self._emitters is not None:
            return loss, misfit  # a known light leaves no doubt about the split
        if self._anchors is not None:
            return loss + self._anchor_error(self._anchors).square().mean(), misfit
        # The worse the model fits, the less its highlights can be trusted to settle the split.
        return loss + (misfit + 0.004) * priors.split(material.log_color, self.material.log_gain, radiance), misfit

    def _locate(self, batch: Observations, shape: RefinedShape | None, posing: bool) -> tuple[Tensor, Tensor]:
        """How far each pixel's surface point has moved since the round was traced, and the normal there."""
        points, normals, views = tensor(batch.points), tensor(batch.normals), tensor(batch.views)
        shift, outside = torch.zeros_like(points), torch.zeros(len(batch), 1)
        if posing:
            twist = (self.poses.twists() - self._twists).index_select(0, tensor(batch.photo))
            shift = torch.linalg.cross(twist[:, :3], points) + twist[:, 3:]
            outside = (shift * normals).sum(-1, keepdim=True)
        slope = (views * normals).sum(-1, keepdim=True).clamp(min=0.3)
        if shape is not None:
            distance, normals = shape.surface(batch.points)
            outside = outside + distance
        return shift - views * (outside / slope), normals

    def _anchor_error(self, anchors: priors.Anchors) -> Tensor:
        """(3,) by how much the colour's logarithm is too high at the anchors. It moves the split alone."""
        with torch.no_grad():
            fitted = self.material(tensor(anchors.points).flatten(0, 1), tensor(anchors.uvs).flatten(0, 1)).log_color
        excess = (fitted.view(anchors.points.shape).mean(1) - tensor(anchors.colors).log()).mean(0)
        return excess + self.material.log_gain - self.material.log_gain.detach()

    def _refined_mesh(self) -> Mesh:
        return self.mesh if self.shape is None else self.shape.follow(self.mesh)

    @torch.no_grad()
    def finish(self, rng: np.random.Generator) -> tuple[Array, ShadedPixels]:
        """The (groups, H, 2H, 3) maps, and pixels to sharpen the colour by. `self.mesh` is then final."""
        self._round = self._traced = None
        self.material.contrast = self.skies.saturation = 1.0
        if self._anchors is not None:
            self.material.log_gain.data -= self._anchor_error(self._anchors)
        count = min(self._settings.steps * self._settings.pixels // _USES_IN_A_ROUND, _MOST_SHARPENING_PIXELS)
        traced, radiance = self._trace_round(count, rng), self.radiance()
        pixels = shade_pixels(traced, self.material, radiance, self._jacobians, self._rig)
        return as_maps(radiance[: len(self.groups.names)]), pixels

    def state(self) -> dict[str, Array]:
        state = {"vertices": self.mesh.vertices, "normals": self.mesh.normals, "bounced": self._bounced}
        for adam in self._adams:
            state |= adam.state()
        return state if self.shape is None else state | self.shape.field.state()

    def restore(self, state: dict[str, Array]) -> None:
        for adam in self._adams:
            adam.restore(state)
        self.mesh, self._bounced = (
            replace(self.mesh, vertices=state["vertices"], normals=state["normals"]),
            state["bounced"],
        )
        if self.shape is not None:
            self.shape.field = self.shape.field.from_state(state)
