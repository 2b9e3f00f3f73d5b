"""One photo's mask: of the model's candidates, those that best fit what the other photos predict."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import cv2
import numpy as np
from scipy import ndimage

from relit.capture.masking.segmenter import LOGITS_PX, Candidate, Embedding, Prompt, Segmenter
from relit.capture.views import Thumbnail, border_share, overlap, share, shrink
from relit.core.arrays import Array, grow

CERTAIN = 10.0  # a logit that leaves no doubt
_LEANING = 1.5
_SLACK = 0.06  # of the picture: how far a predicted outline may be from the true one
_TRUSTED_OVERLAP = 0.6  # a candidate that fits worse than this has missed the object
_SETTLED_OVERLAP = 0.9  # with one that fits this well, the model is not asked again
_MOST_PARTS = 3
_PART_DEPTH_PX = 2.5  # a thinner difference from a predicted outline is the prediction's fault
_PART_QUALITY, _PART_WITHIN = 0.4, 0.85
NOTHING = Candidate(np.full((LOGITS_PX, LOGITS_PX), -CERTAIN, np.float32), confidence=0.0)


@dataclass(eq=False)
class PromptedPhoto:
    """A photo, and the ways in which the model has read it so far. Masks here are (LOGITS_PX, LOGITS_PX) bool."""

    view: Thumbnail
    segmenter: Segmenter
    embedding: Embedding
    marked: Sequence[Array] = ()  # the user's points on the object, as fractions of the picture
    refused: Sequence[Array] = ()  # and those on parts to leave out
    candidates: list[Candidate] = field(init=False, default_factory=list)
    _asked_in_vain: Array = field(init=False, default_factory=lambda: NOTHING.mask)  # no prompt found this outline

    def __post_init__(self) -> None:
        if self.is_shown:
            self.candidates.append(self.shown)

    @property
    def is_shown(self) -> bool:
        """Whether the user has shown the object in this photo."""
        return self.view.mask is not None or bool(self.marked)

    @cached_property
    def shown(self) -> Candidate:
        if self.view.mask is not None:
            return Candidate(CERTAIN * (shrink(self.view.mask, (LOGITS_PX, LOGITS_PX)) / 127.5 - 1), confidence=1.0)
        return self.as_marked(max(self._ask(Prompt(self.marked, self.refused)), key=lambda found: found.quality))

    @cached_property
    def left_out(self) -> Candidate:
        """The parts that the user refused. Each is the clearest thing there that holds no marked point."""
        whole = NOTHING
        for spot in self.refused:
            parts = [part for part in self._ask(Prompt([spot])) if not any(map(part.holds, self.marked))]
            if not self.marked:  # the largest may be the object itself
                parts = sorted(parts, key=lambda part: part.mask.sum())[:2]
            whole = _joined(whole, max(parts, key=lambda part: part.quality, default=NOTHING))
        return whole

    def as_marked(self, found: Candidate) -> Candidate:
        """With each marked part, and without each refused one."""
        for spot in self.marked:
            if not found.holds(spot):
                found = _joined(found, max(self._ask(Prompt([spot], self.refused)), key=lambda part: part.quality))
        return _without(found, self.left_out) if self.refused else found

    def read(self, prompt: Prompt) -> None:
        if self.view.mask is None:
            with_marks = Prompt([*self.marked, *prompt.inside], [*self.refused, *prompt.outside], prompt.box)
            self.candidates += self._ask(with_marks)

    def trace(self, outline: Array, background: Array | None = None) -> Candidate:
        """The thing in a rough outline, less what looks like background."""
        expected = outline if background is None else outline & ~background
        best = self.best_candidate(expected)
        if not (_is_like(best.mask, expected) or _is_like(self._asked_in_vain, expected)):
            for prompt in _prompts_for(expected, outline):
                self.read(prompt)
                if _is_like((best := self.best_candidate(expected)).mask, expected):
                    break
            else:
                self._asked_in_vain = expected
        return self.completed(best, expected, grow(expected))

    def trace_among(self, spots: Array, outline: Array) -> Candidate:
        """The thing that (N, 2) spots lie on, asked for by those nearest the middle parts of its convex outline."""
        if len(spots) and (middles := deepest_points(outline, 4)):
            inside = [spots[np.linalg.norm(spots - middle, axis=1).argmin()] for middle in middles]
            for prompt in (Prompt(inside[:1]), Prompt(inside), Prompt(inside, box=_bounding_box(outline))):
                self.read(prompt)
        dotted = np.zeros_like(outline)
        dotted[tuple((spots[:, ::-1] * LOGITS_PX).astype(int).T)] = True
        crowded = ndimage.binary_closing(dotted, np.ones((7, 7)))
        return self.completed(self.best_candidate(outline), crowded, ndimage.binary_dilation(outline, iterations=4))

    def best_candidate(self, expected: Array) -> Candidate:
        return best_fit(self.candidates, expected)

    def completed(self, found: Candidate, wanted: Array, allowed: Array) -> Candidate:
        """The model sees a helmet and its stand as two things, so it is asked for each part that is missing."""
        if self.view.mask is not None:
            return found
        for _ in range(_MOST_PARTS):
            if not (spots := deepest_points(missing := wanted & ~found.mask, 1, _PART_DEPTH_PX)):
                break
            part = self._part_at(spots, missing, allowed | found.mask)
            # The ground, where a close-up's hull bulges, runs out along more of the frame than a part that it cuts.
            added = part.mask & ~grow(found.mask)
            if 4 * LOGITS_PX * border_share(added) <= np.sqrt(added.sum()):
                found = _joined(found, part)
            pieces = ndimage.label(wanted & ~found.mask)[0]
            wanted = wanted & (pieces != pieces[_cell(spots[0])])
        return self.as_marked(found)

    def trimmed(self, found: Candidate, outline: Array) -> Candidate:
        """Without a thing that the model took in, but that the other photos do not have."""
        spots = deepest_points(excess := found.mask & ~grow(outline), 1, 2 * _PART_DEPTH_PX)
        return self.as_marked(_without(found, self._part_at(spots, excess, ~outline))) if spots else found

    def _part_at(self, spots: Sequence[Array], wanted: Array, allowed: Array) -> Candidate:
        parts = [
            part
            for part in self._ask(Prompt(spots))
            if part.quality > _PART_QUALITY and share(part.mask & allowed, part.mask) > _PART_WITHIN
        ]
        return max(parts, key=lambda part: part.quality * (part.mask & wanted).sum(), default=NOTHING)

    def _ask(self, prompt: Prompt) -> list[Candidate]:
        return self.segmenter.propose(self.embedding, prompt)


def best_fit(candidates: Sequence[Candidate], expected: Array) -> Candidate:
    return max(
        candidates, key=lambda candidate: overlap(candidate.mask, expected) * candidate.quality**0.25, default=NOTHING
    )


def reconciled(logits: Array, outline: Array, expected: Array) -> Array:
    """Keep the model's edges, but not what lies far outside the hull's outline. Where it is lost, the hull leads."""
    # Where the model is in two minds its logits dither about zero, and what is expected settles it.
    leaning = _LEANING * cv2.GaussianBlur(np.where(expected, 1.0, -1.0), (0, 0), 2)
    smooth = cv2.GaussianBlur(np.clip(logits, -CERTAIN, CERTAIN), (0, 0), 0.7)
    logits = smooth + leaning - _objection(_distance_inside(~outline))
    if overlap(logits > 0, expected) < _TRUSTED_OVERLAP:
        logits = logits + _objection(_distance_inside(expected))
    return _without_specks(logits.astype(np.float32), expected)


def _is_like(mask: Array, other: Array) -> bool:
    return overlap(mask, other) > _SETTLED_OVERLAP


def _prompts_for(expected: Array, outline: Array) -> list[Prompt]:
    """Points let the model find a thing's own edges; a box makes it follow the box, right or wrong."""
    if not (inside := deepest_points(expected, 4)):
        return []
    holes = deepest_points(ndimage.binary_fill_holes(outline) & ~expected, 3, least_depth=4)
    return [Prompt(inside, holes), Prompt(inside[:1]), Prompt(inside, holes, _bounding_box(expected))]


def _joined(whole: Candidate, part: Candidate) -> Candidate:
    """The model leaves a seam between two things that touch."""
    logits = np.maximum(whole.logits, part.logits)
    seam = grow(whole.mask) & grow(part.mask & ~grow(whole.mask)) | grow(part.mask) & grow(
        whole.mask & ~grow(part.mask)
    )
    closed = cv2.morphologyEx(logits.astype(np.float32), cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8))
    return Candidate(np.where(grow(seam), closed, logits), whole.confidence or part.confidence)


def _without(whole: Candidate, part: Candidate) -> Candidate:
    """The part is grown a little, or a rim of it would stay."""
    return Candidate(np.minimum(whole.logits, -cv2.dilate(part.logits, np.ones((3, 3), np.uint8))), whole.confidence)


def _cell(spot: Array) -> tuple[int, int]:
    return int(spot[1] * LOGITS_PX), int(spot[0] * LOGITS_PX)


def _objection(distance_px: Array) -> Array:
    return 2 * CERTAIN * np.maximum(distance_px / (_SLACK * LOGITS_PX) - 0.5, 0)


def _without_specks(logits: Array, expected: Array) -> Array:
    """Flip each small island or hole that mostly goes against what is expected. Its colours may open a hole again."""
    cleaned = logits.copy()
    for found, wanted, flipped in ((logits > 0, expected, -CERTAIN), (logits <= 0, ~expected, _LEANING)):
        labels, count = ndimage.label(found)
        sizes = np.bincount(labels.ravel(), minlength=count + 1)
        speck = (np.bincount(labels[wanted], minlength=count + 1) <= sizes / 2) & (sizes < 0.002 * logits.size)
        cleaned[speck[labels] & found] = flipped
    return cleaned


def _bounding_box(mask: Array) -> Array:
    x, y, width, height = cv2.boundingRect(mask.astype(np.uint8))
    return np.array([[x, y], [x + width, y + height]]) / LOGITS_PX


def deepest_points(region: Array, count: int, least_depth: float = 1) -> list[Array]:
    """Up to `count` points well inside the region and far from each other, as fractions of the picture."""
    left, points = np.pad(region, 1), []
    for _ in range(count):
        depth = _distance_inside(left)
        row, column = np.unravel_index(depth.argmax(), depth.shape)
        if depth[row, column] < least_depth:
            break
        points.append((np.array([column, row]) - 0.5) / LOGITS_PX)
        left[row, column] = False
    return points


def _distance_inside(region: Array) -> Array:
    return np.minimum(cv2.distanceTransform(region.astype(np.uint8), cv2.DIST_L2, 5), LOGITS_PX)
