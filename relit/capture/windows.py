"""Which part of a photo's frame is kept, at what size, and cutting that part out of a picture."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from relit.core.arrays import Array
from relit.core.boxes import Box, Size
from relit.core.cameras import Camera
from relit.core.limits import MAX_STORED_SIDE
from relit.core.settings import CaptureSettings
from relit.io.pictures import Raster, fitted_size, resized

FAINTEST = 0.02  # coverage; less is the haze that matting leaves over a background
MARGIN, LEAST_MARGIN_PX = 0.04, 4  # of the object's longer side; the fit learns the outline from the pixels outside it
OVERSAMPLING = 2  # interpolating at twice the stored size costs no sharpness
GRID_NODES = 128  # along the longer side; a lens bends so smoothly that the pixels between are interpolated
KERNEL_REACH_PX = 5

Bend = Callable[[Array, Array], tuple[Array, Array]]  # x and y in the frame -> in the photo, both in the frame's pixels


@dataclass(frozen=True)
class Window:
    frame: Size
    box: Box  # in the frame's pixels
    size: Size  # to which the box is scaled
    is_overview: bool = False  # it only shows where things are, so it may lose a little sharpness

    @classmethod
    def whole(cls, frame: Size, max_size: int) -> "Window":
        return cls(frame, Box(0, 0, *frame), fitted_size(*frame, max_size), is_overview=True)

    @classmethod
    def around(cls, mask: Array, frame: Size, settings: CaptureSettings) -> "Window":
        """The object and a margin, from a mask of the whole frame at any size. A blank mask gives the whole frame."""
        (left, right, width), (top, bottom, height) = (_extent(mask.max(axis), frame[axis]) for axis in (0, 1))
        span = max(width, height, 1)
        scale = min(1, settings.max_size / max(frame) if settings.max_size else settings.object_pixels / span)
        margin = max(MARGIN * span, LEAST_MARGIN_PX / scale)
        box = Box.covering(left - margin, top - margin, right + margin, bottom + margin, frame)
        return cls(frame, box, fitted_size(*box.size, min(round(scale * max(box.size)), MAX_STORED_SIDE)))

    def camera(self, frame_camera: Camera) -> Camera:
        return frame_camera.cropped(self.box).resized(*self.size)

    def turned(self, quarter_turns: int) -> "Window":
        """The same pixels once the frame is turned anticlockwise, as by `np.rot90`."""
        if quarter_turns % 4 == 0:
            return self
        left, top, width, height = self.box
        box = Box(top, self.frame[0] - left - width, height, width)
        return Window(self.frame[::-1], box, self.size[::-1], self.is_overview).turned(quarter_turns - 1)

    def cut(self, raster: Raster, bend: Bend | None = None, sharp: bool = False) -> Array:
        """This window of a raster that shows the whole frame at any size. Pixels that line up are left as they are."""
        if bend is None and raster.size == self.frame:
            return raster.part(self.box, self.size)
        if bend is None and self.box.size == self.frame:
            return raster.whole(self.size)
        working = self.size if self.is_overview else fitted_size(*self.box.size, OVERSAMPLING * max(self.size))
        x, y = self._grid(working, bend)
        across, down = raster.size[0] / self.frame[0], raster.size[1] / self.frame[1]
        shrink = min(1, working[0] / self.box.width / across)
        reach = KERNEL_REACH_PX / shrink
        low, high = (np.array([end(x) * across, end(y) * down]) for end in (np.min, np.max))
        region = Box.covering(low[0] - reach, low[1] - reach, high[0] + reach, high[1] + reach, raster.size)
        part = raster.part(region, fitted_size(*region.size, round(shrink * max(region.size))))
        # OpenCV puts the first pixel's centre at 0.
        columns = (x * across - region.left) * (part.shape[1] / region.width) - 0.5
        rows = (y * down - region.top) * (part.shape[0] / region.height) - 0.5
        blur_shows = not self.is_overview and working[0] <= 1.25 * self.size[0]
        sharpest = cv2.INTER_LANCZOS4 if blur_shows else cv2.INTER_CUBIC  # which is four times as quick
        warped = cv2.remap(part, columns, rows, sharpest if sharp else cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
        return resized(np.clip(warped, 0, part.max(), out=warped), self.size)

    def _grid(self, size: Size, bend: Bend | None) -> tuple[Array, Array]:
        """Where the photo shows each pixel of the box, scaled to `size`."""
        step = max(1, max(size) // GRID_NODES)
        nodes = (
            start + (np.arange(-1, count // step + 2) + 0.5) * step * length / count
            for start, length, count in zip(self.box[:2], self.box.size, size, strict=True)
        )
        x, y = np.meshgrid(*nodes)
        x, y = (
            cv2.resize(coarse.astype(np.float32), None, fx=step, fy=step)[Box(step, step, *size).slices]
            for coarse in (bend(x, y) if bend else (x, y))
        )
        return x, y


def _extent(coverage: Array, length: int) -> tuple[float, float, float]:
    """Along one axis of the frame: bounds that surely hold the object, and its own length."""
    covered, pixel = np.flatnonzero(coverage > FAINTEST), length / len(coverage)
    if not len(covered):
        return 0, length, length
    first, last = int(covered[0]), int(covered[-1])
    return first * pixel, (last + 1) * pixel, (last - first - 1 + float(coverage[first] + coverage[last])) * pixel
