"""Rectangles of whole pixels. Rows run downwards."""

import math
from typing import NamedTuple

Size = tuple[int, int]  # width and height


class Box(NamedTuple):
    left: int
    top: int
    width: int
    height: int

    @classmethod
    def covering(cls, left: float, top: float, right: float, bottom: float, frame: Size) -> "Box":
        """The pixels of a frame that a rectangle touches; at least one."""
        x, y = min(max(math.floor(left), 0), frame[0] - 1), min(max(math.floor(top), 0), frame[1] - 1)
        return cls(x, y, max(min(math.ceil(right), frame[0]) - x, 1), max(min(math.ceil(bottom), frame[1]) - y, 1))

    @property
    def size(self) -> Size:
        return self.width, self.height

    @property
    def slices(self) -> tuple[slice, slice]:
        """Its rows and its columns."""
        return slice(self.top, self.top + self.height), slice(self.left, self.left + self.width)
