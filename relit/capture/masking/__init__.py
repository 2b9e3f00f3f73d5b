"""Finding the object in posed photos that came without masks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from relit.bundle.checkpoint import Checkpoints
from relit.capture.views import Thumbnail
from relit.core.arrays import Array
from relit.core.errors import UsageError
from relit.core.progress import warn

DEFAULT_MODEL = "facebook/sam2.1-hiera-tiny"
NO_POINTS = np.zeros((0, 3))


@dataclass(frozen=True)
class Mark:
    """A spot that the user says is on the object, or on a part to leave out."""

    view: int
    x: float  # fractions of the undistorted picture, from its top left corner
    y: float
    on_object: bool = True

    @property
    def flag(self) -> str:
        return "--point" if self.on_object else "--not-point"


@dataclass(frozen=True, eq=False)
class MaskingScene:
    """What the object is looked for in. Views that have a mask show what it is; failing that, the points do."""

    views: Sequence[Thumbnail]
    points: Array = field(default_factory=lambda: NO_POINTS)  # (N, 3) sparse ones, of the room too
    kept: Checkpoints | None = None  # for the model's slow reading of each view

    def check(self, marks: Sequence[Mark]) -> None:
        for mark in marks:
            where = f"{mark.flag} {self.views[mark.view].name}"
            if not (0 <= mark.x <= 1 and 0 <= mark.y <= 1):
                raise UsageError(f"{where}: undistortion cuts this point off. Mark one nearer the middle.")
            if self.views[mark.view].held_out:
                raise UsageError(f"{where}: this photo is held out, so it has no say. Mark another one.")
            if self.views[mark.view].mask is not None:
                warn(f"{where}: this photo came with a mask, which is kept as it is.")


def find_masks(scene: MaskingScene, marks: Sequence[Mark] = (), model: str = DEFAULT_MODEL) -> dict[int, Array]:
    """An (H, W) uint8 mask for each view that has none, by its index."""
    from relit.capture.masking.cutting import cut_out  # loads torch
    from relit.capture.masking.segmenter import Segmenter

    return dict(cut_out(scene, marks, Segmenter(model)))


def check_model(model: str) -> None:
    """Raise now what `find_masks` would raise for want of its extra or its model."""
    from relit.capture.masking.segmenter import Segmenter

    Segmenter(model)


def object_guesser(model: str = DEFAULT_MODEL) -> Callable[[Array], Array]:
    """For photos that have no cameras yet: (H, W, 3) uint8 -> a rough, square bool mask of the thing in the middle."""
    from relit.capture.masking.choosing import guess_alone
    from relit.capture.masking.segmenter import Segmenter

    segmenter = Segmenter(model)
    return lambda srgb: guess_alone(segmenter, srgb)
