"""Photos that live in memory, for tests that need many of them."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from relit.bundle.capture import Photo
from relit.core.lights import UnknownLight


@dataclass(frozen=True, eq=False)
class DrawnPhoto(Photo):
    draw: Callable | None = None

    def pixels(self):
        assert not self.held_out, "a held-out photo was read"
        return self.draw().astype(np.float32)


def drawn_photo(index, camera, draw, held_out=False, taken=None):
    name, size = f"IMG_{index:03}", (camera.width, camera.height)
    return DrawnPhoto(name, Path(name), camera, size, (UnknownLight(),), held_out, np.inf, 1, taken=taken, draw=draw)
