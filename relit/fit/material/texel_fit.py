"""Solving every texel against every pixel, under the light that the coarse fit found.

A pass streams the photos from disk, sums each texel's normal equations, and solves them with the priors. Between
passes the normal map's relief moves into the mesh. Large textures are taken a band of rows at a time.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import cv2
import numpy as np
import torch

from relit.bundle.capture import Photo
from relit.core.arrays import Array, normalized
from relit.core.cameras import pixel_width_of
from relit.core.mesh import Asset, Mesh, sample_texture, surface_area
from relit.core.settings import MaterialSettings
from relit.core.workers import in_runs, in_threads
from relit.fit.camera.photometry import Photometry
from relit.fit.camera.registration import NO_WARP
from relit.fit.light.groups import LightGroups, known_emitters
from relit.fit.light.table import Table
from relit.fit.losses.table import texel_priors
from relit.fit.material import texel_kernels
from relit.fit.material.bounce import LitMesh
from relit.fit.material.comparison import Flaws
from relit.fit.material.texel_kernels import DARKEST
from relit.fit.material.texel_pass import TexelPass
from relit.fit.shape.relief import Relief, with_shaded_normals
from relit.geometry.surface import Scene
from relit.geometry.texels import Texels, bands_of, texel_widths
from relit.shading.bsdf import MIN_ROUGHNESS

_METAL_EDGE = 0.006  # of the texture's side: how far the coarse fit may be wrong about where metal ends
_PIXELS_A_TEXEL = 8  # that a pass reads at most, on average; the last reads three times as many
_LEAST_PIXELS = 10_000_000
_LONGEST_STEPS = np.array([1.5, 1.5, 1.5, 0.12, 0.3, 0.35, 0.35, 0.35], np.float32)  # the linear model holds so far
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
        self._finest_pixel = 0.7 * float(np.quantile(texel_widths(mesh, len(textures)), 0.2))
        self._coarse_microfacet = textures[..., 3:5].astype(np.float16)
        self._misfit = 0.0
        self._one_kind = far_from_metal_edges(textures)
        self._bounced = np.zeros((len(self._groups.names), 0, 3), np.float32)

    def step(self, index: int, rng: np.random.Generator) -> float:
        """One pass. Returns the misfit of a typical pixel."""
        if index and self._relief is not None:
            self.mesh = self._relief.carved(self.mesh, self.textures[..., 6:], index == 1, self._misfit)
        mesh, size, last = self.mesh, len(self.textures), index == self._settings.passes - 1
        photos = self._pass(self._settings.lights // (1 if last else 2), rng)
        chosen, misfits = self._choose_photos(3 if last else 1, rng), []
        known = self._flaws(index)
        flaws = dict(in_threads(lambda at: (at, photos.settled(at, known[at])), chosen))
        for texels in bands_of(mesh, size):
            equations = np.zeros((len(texels), texel_kernels.TERMS), np.float32)
            compared = in_threads(partial(photos.in_band, texels.rows, flaws), chosen)
            for at, parts in zip(chosen, compared, strict=True):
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

    def _pass(self, lights: int, rng: np.random.Generator) -> TexelPass:
        mesh, lit = self.mesh, None
        assert mesh.uvs is not None
        scene = Scene(Asset.packed(mesh, self.textures))
        color, microfacet, _ = map(np.ascontiguousarray, np.hsplit(sample_texture(self.textures, mesh.uvs), 3))
        if self._groups.names:
            if self._bounced.shape[1] != len(color):
                self._bounced = np.zeros((len(self._bounced), len(color), 3), np.float32)
            sky = self._radiance, self._groups, lights, self._bounced, self._table
            lit = LitMesh.trace(mesh, scene.caster, (color, microfacet), *sky, rng)
        lamps = None if self._emitters is None else (self._emitters, color)
        widths = texel_widths(mesh, len(self.textures)), self._finest_pixel
        return TexelPass(self._photos, self._photometry, scene, lit, lamps, *widths, rng.spawn(len(self._photos)))

    def _flaws(self, passes_done: int) -> list[Flaws]:
        """Of each photo. They are copies, since every band starts from the same."""
        found, is_warped = self._blur[np.isfinite(self._blur)], passes_done and self._settings.refine_poses
        sharp = float(np.quantile(found, 0.3)) if len(found) else np.nan
        return [
            Flaws(warp if is_warped else None, blur if passes_done else None, sharp)
            for warp, blur in zip(self._warps.copy(), self._blur, strict=True)
        ]

    def _choose_photos(self, effort: int, rng: np.random.Generator) -> list[int]:
        """All, or an even share of them, so that time does not grow with the capture."""
        widths = np.array([max(pixel_width_of(photo.camera), self._finest_pixel) for photo in self._photos])
        area, framed = surface_area(self.mesh), [p.camera.width * p.camera.height for p in self._photos]
        pixels = np.minimum(0.2 * area / widths**2, framed).sum()
        share = min(1, effort * max(_PIXELS_A_TEXEL * 0.6 * len(self.textures) ** 2, _LEAST_PIXELS) / pixels)
        count = min(len(widths), max(24, round(share * len(widths))))
        return ((np.arange(count) + rng.random()) * len(widths) / count).astype(int).tolist()

    def _solve(self, texels: Texels, equations: Array, misfit: float) -> None:
        flat, (start, anchors, values) = self.textures.reshape(-1, 9, copy=False), np.empty((3, len(texels), 8), "f")
        priors = texel_priors(misfit, self._settings.smoothness)
        fixed = [2, 3] if self._settings.bsdf == "paper" else [] if self._settings.kind == "auto" else [3]
        priors[:2, fixed] = 1e6

        def read(run: slice) -> None:
            places = texels.places[run]
            start[run] = flat.take(places, 0)[:, _UNKNOWNS]
            start[run, :3] = np.log(start[run, :3] + np.float32(DARKEST))
            anchors[run] = values[run] = start[run]
            anchors[run, 3:5] = self._coarse_microfacet.reshape(-1, 2).take(places, 0)
            anchors[run, 5:] = normalized(texels.interpolate(self.mesh, self.mesh.normals, run))
            _hold_metallic(equations[run], start[run, 4] - anchors[run, 4], self._one_kind.take(places))

        def write(run: slice) -> None:
            steps, solved = values[run] - start[run], flat.take(texels.places[run], 0)
            excess = np.ascontiguousarray(np.abs(steps / _LONGEST_STEPS).T).max(0, initial=1)
            reached = start[run] + steps / excess[:, None]
            solved[:, :3] = np.clip(np.exp(reached[:, :3]) - np.float32(DARKEST), 0, 1)
            solved[:, 6:] = normalized(reached[:, 5:])
            for group in {2, 3} - set(fixed):
                solved[:, group + 1] = np.clip(reached[:, group + 1], MIN_ROUGHNESS * (group == 2), 1)
            flat[texels.places[run]] = solved

        in_runs(read, len(texels))
        for sweep in range(2 * self._settings.sharpening_steps):
            texel_kernels.relax(values, start, anchors, equations, texels.slots, priors, sweep % 2)
        in_runs(write, len(texels))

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
