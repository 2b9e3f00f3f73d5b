"""One pass over the photos, against an asset that is held still. A large photo is compared a strip at a time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from relit.bundle.capture import Photo
from relit.core.arrays import Array
from relit.core.cameras import pixel_width_of
from relit.fit.camera.photometry import Photometry
from relit.fit.camera.registration import NO_WARP
from relit.fit.camera.target import Target
from relit.fit.material.bounce import LitMesh
from relit.fit.material.comparison import Comparison, Flaws, compare, trace_photo
from relit.geometry.surface import Scene
from relit.shading.emitters import Emitters

_LARGE_PHOTO, _STRIP_PIXELS = 5_000_000, 1_500_000  # comparing takes some 300 bytes for each pixel


@dataclass(frozen=True, eq=False)
class TexelPass:
    photos: Sequence[Photo]
    photometry: Photometry
    scene: Scene
    lit: LitMesh | None
    lamps: tuple[Emitters, Array] | None  # as `trace_photo` takes them
    texel_widths: Array  # (F,)
    finest_pixel: float  # any that are much finer are merged
    rngs: Sequence[np.random.Generator]  # one for each photo

    def settled(self, at: int, flaws: Flaws) -> Flaws:
        """A large photo's warp is found first, on a smaller copy, since it is one for all strips."""
        if flaws.warp is None or self._strips(at) == 1:
            return flaws
        shrink = self._strips(at) ** -0.5
        target = Target.of(self.photos[at], at, self.photometry, shrink * self._scale(at))
        found = self._compared(at, target, self._all_rows, Flaws(shrink * flaws.warp, None, flaws.sharp))
        return replace(flaws, warp=found[0].warp / shrink) if found else flaws

    def in_band(self, rows: range, settled: Mapping[int, Flaws], at: int) -> list[Comparison]:
        """The pixels of one photo whose texels lie in these rows of the textures."""
        seen, flaws = (self.photos[at], at, self.photometry, self._scale(at)), settled[at]
        if self._strips(at) == 1:
            target = Target.of(*seen)
            whole = None if rows == self._all_rows else int(target.solid.sum())
            return self._compared(at, target, rows, replace(flaws, object_pixels=whole))
        warp = NO_WARP if flaws.warp is None else flaws.warp
        return [
            replace(part, warp=warp)
            for strip, whole in Target.strips(*seen, warp, self._strips(at))
            for part in self._compared(at, strip, rows, replace(flaws, warp=None, object_pixels=whole))
        ]

    @property
    def _all_rows(self) -> range:
        return range(len(self.scene.asset.base_color))

    def _compared(self, at: int, target: Target, rows: range, flaws: Flaws) -> list[Comparison]:
        traced = trace_photo(at, target, self.scene, rows, self.lit, self.lamps, self.rngs[at])
        return [compare(traced, self.lit, self.texel_widths, flaws)] if traced else []

    def _scale(self, at: int) -> float:
        scale = pixel_width_of(self.photos[at].camera) / self.finest_pixel
        return scale if scale < 0.85 else 1

    def _strips(self, at: int) -> int:
        camera = self.photos[at].camera
        pixels = camera.width * camera.height * self._scale(at) ** 2
        return 1 if pixels < _LARGE_PHOTO else math.ceil(pixels / _STRIP_PIXELS)
