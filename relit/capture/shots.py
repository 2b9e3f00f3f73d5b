"""A photo on its way into a bundle: its whole frame, upright, undistorted and small, in a scratch folder."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from relit.capture.plans import Plan
from relit.capture.source import SourcePhoto
from relit.capture.views import Thumbnail
from relit.capture.windows import Window
from relit.core.arrays import Array
from relit.core.cameras import Camera
from relit.core.errors import UsageError
from relit.core.lights import Light
from relit.io.halves import narrowed, widened

MaskSource = Callable[[Window], Array]  # the mask in any window of the frame, as fine as it was given


@dataclass(eq=False)
class Shot:
    name: str
    plan: Plan
    window: Window  # the whole frame, at the size of this shot's pixels
    camera: Camera  # of those pixels; in the source's coordinates until the world is placed
    lights: tuple[Light, ...]
    held_out: bool
    clip_level: float
    is_cutout: bool  # the file had alpha, so it shows no background
    folder: Path
    turns: int = 0  # anticlockwise quarter turns from the sensor's picture to this one
    left_out: bool = False  # its mask is too wrong to fit; it stays in the bundle so that the mask can be mended
    mask_source: MaskSource | None = None
    mask_is_rough: bool = False  # it was found in a small copy, so its edges are found again in the stored pixels
    exposure: float | None = field(init=False)  # in no particular unit

    def __post_init__(self) -> None:
        self.exposure = self.plan.info.exposure

    @property
    def source(self) -> SourcePhoto:
        return self.plan.photo

    @property
    def is_fitted(self) -> bool:
        return not (self.held_out or self.left_out)

    def rgb(self) -> Array:
        """(H, W, 3) linear float32 of the whole photo. A cut-out lies on black."""
        return self.load("rgb")

    @property
    def has_mask(self) -> bool:
        return self.mask_source is not None

    def mask(self) -> Array:
        """(H, W) float32 coverage."""
        return self.load("mask")

    def set_mask(self, source: MaskSource, small: Array | None = None) -> None:
        """`small` is the mask at this shot's size, where that is at hand."""
        self.mask_source = source
        self.save("mask", narrowed(source(self.window) if small is None else small))

    def view(self) -> Thumbnail:
        """The small copy that masking and diagnosis work on."""
        rgb, mask = self.rgb(), self.mask() if self.has_mask else None
        return Thumbnail.of(self.name, self.camera, rgb, mask, self.held_out, self.clip_level)

    def marked(self, x: float, y: float, flag: str) -> tuple[float, float]:
        """Where this shot shows a point that the user marked in the photo."""
        width, height = self.plan.source_size
        if not (0 <= x <= width and 0 <= y <= height):
            raise UsageError(f"{flag}: {x:g} {y:g} is outside {self.name}, which is {width} x {height}.")
        return self.plan.from_photo(x, y, self.window)

    def has(self, layer: str) -> bool:
        return (self.folder / f"{layer}.npy").exists()

    def drop(self, layer: str) -> None:
        (self.folder / f"{layer}.npy").unlink()

    def load(self, layer: str) -> Array:
        return widened(np.load(self.folder / f"{layer}.npy"))

    def save(self, layer: str, pixels: Array) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        np.save(buffer := io.BytesIO(), pixels)  # writing to a file itself, NumPy hides that the disk is full
        (self.folder / f"{layer}.npy").write_bytes(buffer.getbuffer())


def find_shot(shots: Sequence[Shot], view: str, flag: str) -> Shot:
    """A photo by its exact name, else its file's name, else its index in name order."""
    matches = [shot for shot in shots if shot.name == view] or [shot for shot in shots if shot.source.path.name == view]
    if len(matches) == 1:
        return matches[0]
    if view.isdecimal() and int(view) < len(shots):
        return shots[int(view)]
    raise UsageError(f"{flag}: no photo is {view}. Give a name such as {shots[0].name}, or 0 to {len(shots) - 1}.")
