"""Solving every texel against every pixel, under the light that the coarse fit found.

A pass streams the photos from disk, sums each texel's normal equations, and solves them with the priors. Between
passes the normal map's relief moves into the mesh. Large textures are taken a band of rows at a time, and
large photos a strip at a time.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import cv2
import numpy as np
import torch

from relit.bundle.capture import Photo
from relit.core.arrays import Array, normalized
from relit.core.cameras import pixel_width_of
from relit.core.machine import in_threads
from relit.core.mesh import Asset, Mesh, sample_texture, surface_area
from relit.core.settings import MaterialSettings
from relit.fit.camera.photometry import Photometry
from relit.fit.camera.registration import NO_WARP
from relit.fit.camera.target import Target
from relit.fit.light.groups import LightGroups, known_emitters
from relit.fit.light.table import Table
from relit.fit.losses.table import texel_priors
from relit.fit.material import texel_kernels
from relit.fit.material.bounce import LitMesh
from relit.fit.material.comparison import Comparison, Flaws, compare, trace_photo
from relit.fit.material.texel_kernels import DARKEST
from relit.fit.shape.relief import Relief, with_shaded_normals
from relit.geometry.surface import Scene
from relit.geometry.texels import Texels, bands_of, texel_widths
from relit.shading.bsdf import MIN_ROUGHNESS

_METAL_EDGE = 0.006  # of the texture's side: how far the coarse fit may be wrong about where metal ends
_PIXELS_A_TEXEL = 8  # that a pass reads at most, on average; the last reads three times as many
_LEAST_PIXELS = 10_000_000
_LARGE_PHOTO, _STRIP_PIXELS = 5_000_000, 1_500_000  # comparing takes some 300 bytes for each pixel
_LONGEST_STEPS = np.array([1.5, 1.5, 1.5, 0.12, 0.3, 0.35, 0.35, 0.35], np.float32)
_UNKNOWNS = [0, 1, 2, 3, 4, 6, 7, 8]  # among the textures' channels


class TexelFit:
    """`textures` is (S, S, 9), as `Asset.packed` takes them, and is changed in place."""

    def __init__(
        self,
        photos: Sequence[Photo],
        mesh: Mesh,
        textures: Array,
        photometry: Photometry,
        radiance: torch.Tensor,
        relief: Relief | None,
        settings: MaterialSettings,
        table: Table | None = None,
    ) -> None:
        self.mesh, self.textures = mesh, textures
        self._warps, self._blur = np.stack([NO_WARP] * len(photos)), np.full(len(photos), np.nan)
        self._photos, self._photometry, self._radiance, self._relief = photos, photometry, radiance, relief
        self._settings, self._table = settings, table
        self._groups, self._emitters = LightGroups.of(photos), known_emitters(photos, per_lamp=5)
        self._texel_width = float(np.quantile(texel_widths(mesh, len(textures)), 0.2))
        self._coarse_microfacet = textures[..., 3:5].astype(np.float16)
        self._misfit = 0.0
        self._one_kind = far_from_metal_edges(textures)
        self._bounced = np.zeros((len(self._groups.names), 0, 3), np.float32)

    def step(self, index: int, rng: np.random.Generator) -> float:
        """One pass. Returns the misfit of a typical pixel."""
        if index and self._relief is not None:
            self.mesh = self._relief.carved(self.mesh, self.textures[..., 6:], index == 1, self._misfit)
        mesh, last = self.mesh, index == self._settings.passes - 1
        assert mesh.uvs is not None
        scene, lit = Scene(Asset.packed(mesh, self.textures)), None
        color, microfacet, _ = (
            np.ascontiguousarray(a) for a in np.split(sample_texture(self.textures, mesh.uvs), 3, 1)
        )
        if self._groups.names:
            if self._bounced.shape[1] != len(color):
                self._bounced = np.zeros((len(self._bounced), len(color), 3), np.float32)
            sky = self._radiance, self._groups, self._settings.lights // (1 if last else 2)
            lit = LitMesh.trace(mesh, scene.caster, (color, microfacet), *sky, self._bounced, self._table, rng)
        lamps = None if self._emitters is None else (self._emitters, color)
        widths = texel_widths(mesh, len(self.textures))
        chosen, misfits = self._choose_photos(3 if last else 1, rng), []
        rngs, found = rng.spawn(len(self._photos)), self._blur[np.isfinite(self._blur)]
        sharp = float(np.quantile(found, 0.3)) if len(found) else np.nan
        warps, blurs = self._warps.copy(), self._blur.copy()  # every band starts from the same
        size, is_warped = len(self.textures), index > 0 and self._settings.refine_poses

        def compared(at: int, target: Target, rows: range, flaws: Flaws) -> list[Comparison]:
            traced = trace_photo(at, target, scene, rows, lit, lamps, rngs[at])
            return [compare(traced, lit, widths, flaws)] if traced else []

        def warp_of_large(at: int) -> Array:
            """Found on a smaller copy, since it is one for all strips."""
            shrink = self._strips(at) ** -0.5
            target = Target.of(self._photos[at], at, self._photometry, shrink * self._scale(at))
            found = compared(at, target, range(size), Flaws(shrink * warps[at], None, sharp))
            return found[0].warp / shrink if found else warps[at]

        def in_band(rows: range, at: int) -> list[Comparison]:
            seen, blur = (self._photos[at], at, self._photometry, self._scale(at)), blurs[at] if index else None
            if self._strips(at) == 1:
                target = Target.of(*seen)
                whole = None if len(rows) == size else int(target.solid.sum())
                return compared(at, target, rows, Flaws(warps[at] if is_warped else None, blur, sharp, whole))
            return [
                replace(part, warp=warps[at])
                for strip, whole in Target.strips(*seen, warps[at], self._strips(at))
                for part in compared(at, strip, rows, Flaws(None, blur, sharp, whole))
            ]

        if is_warped and (large := [at for at in chosen if self._strips(at) > 1]):
            warps[large] = list(in_threads(warp_of_large, large))
        for texels in bands_of(mesh, size):
            equations = np.zeros((len(texels.face), texel_kernels.TERMS), np.float32)
            for at, parts in zip(chosen, in_threads(partial(in_band, texels.rows), chosen), strict=True):
                for part in parts:
                    texel_kernels.add_equations(equations, texels.slots, texels.rows.start, size, *part.equations)
                    misfits.append(part.misfit)
                if parts:
                    largest = max(parts, key=lambda part: len(part.equations[0]))
                    self._warps[at], self._blur[at] = largest.warp, largest.blur
            self._solve(texels, equations, float(np.median(misfits or [1])))
            del equations
        self._misfit = float(np.median(misfits or [0]))
        if last and self._relief is not None:
            self.mesh = with_shaded_normals(mesh, self.textures[..., 6:])
        return self._misfit

    def _scale(self, photo: int) -> float:
        """Pixels that are much finer than the texels are merged."""
        scale = pixel_width_of(self._photos[photo].camera) / (0.7 * self._texel_width)
        return scale if scale < 0.85 else 1

    def _strips(self, photo: int) -> int:
        camera = self._photos[photo].camera
        pixels = camera.width * camera.height * self._scale(photo) ** 2
        return 1 if pixels < _LARGE_PHOTO else math.ceil(pixels / _STRIP_PIXELS)

    def _choose_photos(self, effort: int, rng: np.random.Generator) -> list[int]:
        """All, or an even share of them, so that time does not grow with the capture."""
        widths = np.array([max(pixel_width_of(photo.camera), 0.7 * self._texel_width) for photo in self._photos])
        area, framed = surface_area(self.mesh), [p.camera.width * p.camera.height for p in self._photos]
        pixels = np.minimum(0.2 * area / widths**2, framed).sum()
        share = min(1, effort * max(_PIXELS_A_TEXEL * 0.6 * len(self.textures) ** 2, _LEAST_PIXELS) / pixels)
        count = min(len(widths), max(24, round(share * len(widths))))
        return ((np.arange(count) + rng.random()) * len(widths) / count).astype(int).tolist()

    def _solve(self, texels: Texels, equations: Array, misfit: float) -> None:
        band, covered = self.textures[texels.rows.start : texels.rows.stop], texels.slots >= 0
        start = np.ascontiguousarray(band[covered][:, _UNKNOWNS])
        start[:, :3] = np.log(start[:, :3] + np.float32(DARKEST))
        anchors, values = start.copy(), start.copy()
        anchors[:, 3:5] = self._coarse_microfacet[texels.rows.start : texels.rows.stop][covered]
        anchors[:, 5:] = normalized(texels.interpolate(self.mesh, self.mesh.normals))
        priors = texel_priors(misfit, self._settings.smoothness)
        fixed = [2, 3] if self._settings.bsdf == "paper" else [] if self._settings.kind == "auto" else [3]
        priors[:2, fixed] = 1e6
        _hold_metallic(
            equations, start[:, 4] - anchors[:, 4], self._one_kind[texels.rows.start : texels.rows.stop][covered]
        )
        for sweep in range(2 * self._settings.sharpening_steps):
            texel_kernels.relax(values, start, anchors, equations, texels.slots, priors, sweep % 2)
        # Beyond these steps the linear model does not hold.
        values -= start
        values = start + values / np.maximum((np.abs(values) / _LONGEST_STEPS).max(1, keepdims=True), 1)
        solved = band[covered]
        solved[:, :3] = np.clip(np.exp(values[:, :3]) - np.float32(DARKEST), 0, 1)
        solved[:, 6:] = normalized(values[:, 5:])
        for group in {2, 3} - set(fixed):
            solved[:, group + 1] = np.clip(values[:, group + 1], MIN_ROUGHNESS * (group == 2), 1)
        band[covered] = solved

    def state(self) -> dict[str, Array]:
        fitted = {
            "textures": self.textures,
            "warps": self._warps,
            "blur": np.nan_to_num(self._blur),
            "bounced": self._bounced,
            "misfit": np.array([self._misfit]),
        }
        return vars(self.mesh) | fitted | (self._relief.state() if self._relief else {})

    def restore(self, state: dict[str, Array]) -> None:
        self.mesh = replace(self.mesh, **{name: state[name] for name in vars(self.mesh)})
        self.textures[:], self._bounced = state["textures"], state["bounced"]
        self._misfit = float(state["misfit"][0])
        self._warps, self._blur = state["warps"], np.where(state["blur"] > 0, state["blur"], np.nan)
        if self._relief:
            self._relief.restore(state)


def far_from_metal_edges(textures: Array) -> Array:
    """(S, S) bool. The gaps between charts, which have no roughness, are neither metal nor paint."""
    window = np.ones((2 * round(_METAL_EDGE * len(textures)) + 3,) * 2, np.uint8)
    is_metal, is_charted = textures[..., 4] > 0.3, textures[..., 3] > 0
    near_metal, near_paint = (cv2.dilate(kind.view(np.uint8), window) for kind in (is_metal, is_charted & ~is_metal))
    return ~np.logical_and(near_metal, near_paint)


def _hold_metallic(equations: Array, excess: Array, held: Array) -> None:
    """One texel has too few pixels to tell metal from paint, and would turn a little metallic to hide any error."""
    diagonal = texel_kernels.diagonal_term(4)
    firmness = held * (100 * equations[:, diagonal] + 1)
    equations[:, diagonal] += firmness
    equations[:, texel_kernels.RIGHT_SIDE + 4] += firmness * excess
