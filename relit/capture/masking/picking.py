"""Choosing the object by clicks: the marks so far, and the masks that follow from them."""

import shlex
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
from scipy.interpolate import interpn

from relit.capture.masking import Mark
from relit.capture.masking.cutting import cut_out, prompted
from relit.capture.masking.edges import mask_from_logits
from relit.capture.masking.kept import GRID, load_scene
from relit.capture.masking.outlining import deepest_points
from relit.capture.masking.segmenter import LOGITS_PX, Segmenter
from relit.capture.views import shrink
from relit.core.arrays import Array
from relit.core.errors import UsageError

_ANCHORS = 3


class Picking:
    """It starts from the marks of the last import. The masks are worked out in the background."""

    def __init__(self, folder: Path, model: str) -> None:
        self.scene, marks, self._photo_pixels = load_scene(folder)
        self._segmenter, self._worker = Segmenter(model), ThreadPoolExecutor(1)
        self.masks = [view.mask for view in self.scene.views]
        self.revisions = [0] * len(self.masks)  # each counts the changes of its mask
        self._history, self._is_closed = [tuple(marks)], False
        self._job: Future[None] = self._worker.submit(self._follow, self.marks)

    @property
    def marks(self) -> tuple[Mark, ...]:
        return self._history[-1]

    @property
    def is_busy(self) -> bool:
        return not self._job.done()

    @property
    def fault(self) -> str:
        return "" if self.is_busy else str(self._job.exception() or "")

    def flags(self) -> str:
        """Those of `relit import` that give the same masks."""
        words = []
        for mark in self.marks:
            pixel = interpn((GRID[0, :, 0],) * 2, self._photo_pixels[mark.view], [mark.y, mark.x])[0]
            words += [mark.flag, self.scene.views[mark.view].name, *(f"{value:.1f}" for value in pixel.clip(0))]
        return shlex.join(words)

    def click(self, view: int, x: float, y: float, alone: bool = False) -> None:
        """Add the part there, or remove it if it is in the mask. If `alone`, choose that thing in place of all else."""
        if not 0 <= view < len(self.masks):
            raise UsageError(f"There is no photo {view}.")
        if self.scene.views[view].mask is not None:
            raise UsageError(f"{self.scene.views[view].name} came with a mask, which is kept. Click in another photo.")
        self.scene.check([Mark(view, x, y)])
        if alone or (mask := self.masks[view]) is None:
            return self._change([*(() if alone else self.marks), Mark(view, x, y)])
        if mask[tuple((np.array([y, x]) * np.subtract(mask.shape, 1)).round().astype(int))] > 127:
            refusal = Mark(view, x, y, on_object=False)
            part = prompted(self.scene, [refusal], self._segmenter, view).left_out
            others = [mark for mark in self.marks if mark.view != view or not part.holds(np.array([mark.x, mark.y]))]
            return self._change([*others, refusal])
        # A first point chooses the object anew, so what is there already gets points too.
        is_first = not any(mark.on_object for mark in self.marks)
        anchors = deepest_points(shrink(mask, (LOGITS_PX, LOGITS_PX)) > 127, _ANCHORS) if is_first else []
        self._change([*self.marks, *(Mark(view, *spot) for spot in anchors), Mark(view, x, y)])

    def undo(self) -> None:
        if len(self._history) > 1:
            self._history.pop()
            self._job = self._worker.submit(self._follow, self.marks)

    def close(self) -> None:
        self._is_closed = True
        self._worker.shutdown(wait=False, cancel_futures=True)

    def _change(self, marks: Sequence[Mark]) -> None:
        self._history.append(tuple(marks))
        self._job = self._worker.submit(self._follow, self.marks)

    def _follow(self, marks: tuple[Mark, ...]) -> None:
        """The clicked photo first, roughly. It gives up once there are other marks."""
        if marks and (photo := prompted(self.scene, marks, self._segmenter, last := marks[-1].view)).marked:
            self._show(last, mask_from_logits(photo.view.srgb, photo.shown.logits))
        for index, mask in cut_out(self.scene, marks, self._segmenter) if marks is self.marks else ():
            if marks is not self.marks or self._is_closed:
                return
            self._show(index, mask)

    def _show(self, index: int, mask: Array) -> None:
        self.masks[index] = mask
        self.revisions[index] += 1
