"""Masks for a whole capture: the model outlines each photo, and a hull voted by all of them keeps it on the object."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from torch import Tensor

from relit.capture.masking import Mark, MaskingScene
from relit.capture.masking.appearance import PatchClassifier, patch_features
from relit.capture.masking.choosing import choose_object, vote
from relit.capture.masking.edges import mask_from_logits
from relit.capture.masking.kept import embedding_key
from relit.capture.masking.outlining import PromptedPhoto, reconciled
from relit.capture.masking.segmenter import LOGITS_PX, Segmenter, each, unpacked
from relit.capture.masking.surround import with_attached_parts
from relit.capture.views import Thumbnail, spread_out
from relit.core.arrays import Array
from relit.core.errors import RelitError
from relit.core.progress import track
from relit.geometry.carving import VisualHull, carve, judge

_VOTERS = 24  # more add little to a hull, and each keeps some megabytes of features
_FEWEST_VOTES = 3
_ROUNDS = ((64, 0.8), (96, 0.87))  # the grid's resolution, and the share of the photos that must agree


def cut_out(scene: MaskingScene, marks: Sequence[Mark], segmenter: Segmenter) -> Iterator[tuple[int, Array]]:
    """The index and (H, W) uint8 mask of each view that has none. Held-out ones have no say in the others'."""
    read, chosen = partial(prompted, scene, marks, segmenter), _choose_voters(scene.views, marks)
    voters = dict(zip(chosen, track(each(read, chosen), "Looking for the object", len(chosen)), strict=True))
    *hulls, appearance = _agree(list(voters.values()), scene.points)
    outlines, allowed = (hull.outlines([view.camera for view in scene.views], LOGITS_PX) for hull in hulls)
    wanted = [index for index, view in enumerate(scene.views) if view.mask is None]
    masks = each(
        lambda k: _final_mask(voters.get(k) or read(k), outlines[k], outlines[k] | allowed[k], appearance), wanted
    )
    return zip(wanted, track(masks, "Cutting it out", len(wanted)), strict=True)


def prompted(scene: MaskingScene, marks: Sequence[Mark], segmenter: Segmenter, index: int) -> PromptedPhoto:
    view, name = scene.views[index], f"embedding-{index}"
    key, saved = embedding_key(segmenter.fingerprint, view.srgb), scene.kept and scene.kept.load(name)
    if not (saved and np.array_equal(saved.get("key", ()), key) and (embedding := unpacked(saved))):
        embedding = unpacked(saved := segmenter.embed(view.srgb))
        if scene.kept:
            scene.kept.save(name, saved | {"key": key})
    own = [mark for mark in marks if mark.view == index]
    marked, refused = ([np.array([m.x, m.y]) for m in own if m.on_object == kind] for kind in (True, False))
    return PromptedPhoto(view, segmenter, embedding, marked, refused)


def _choose_voters(views: Sequence[Thumbnail], marks: Sequence[Mark]) -> list[int]:
    fitting = [index for index, view in enumerate(views) if not view.held_out and view.on_object.any()]
    masked = [index for index in fitting if views[index].mask is not None]
    chosen = {mark.view for mark in marks}
    for indices, count in ((fitting, _VOTERS), (masked, _VOTERS // 3)):
        chosen.update(indices[k] for k in spread_out([views[index].camera for index in indices], count))
    return sorted(chosen)


def _agree(voters: Sequence[PromptedPhoto], scene_points: Array) -> tuple[VisualHull, VisualHull, PatchClassifier]:
    """The hull; a wider one with the parts that only a few photos frame, such as a statue's feet; and its looks."""
    features = [patch_features(voter.view.srgb, voter.embedding) for voter in voters]
    hull, masks = _voted(_as_marked(choose_object(voters, scene_points), voters), voters, features)
    if not any(voter.is_shown or voter.refused for voter in voters) and (
        whole := with_attached_parts(hull, voters, masks)
    ):
        hull, masks = _voted(whole, voters, features)
    grid, cameras = hull.tightened(_ROUNDS[0][0], margin=0.6), [voter.view.camera for voter in voters]
    wider = VisualHull(grid, carve(grid, cameras, masks, _ROUNDS[-1][1]) >= _FEWEST_VOTES)
    return hull, _as_marked(wider, voters) if wider.solid.any() else hull, PatchClassifier(features, masks)


def _voted(
    hull: VisualHull, voters: Sequence[PromptedPhoto], features: Sequence[Tensor]
) -> tuple[VisualHull, list[Array]]:
    cameras = [voter.view.camera for voter in voters]
    masks = hull.outlines(cameras, LOGITS_PX)
    for resolution, agreement in track(_ROUNDS, "Making the photos agree"):
        appearance = PatchClassifier(features, masks)
        jobs = zip(voters, hull.outlines(cameras, LOGITS_PX), map(appearance.background, features), strict=True)
        masks = list(each(lambda job: job[0].trace(*job[1:]).mask, jobs))
        hull = _as_marked(vote(hull.tightened(resolution), voters, masks, agreement), voters)
    return hull, masks


def _as_marked(hull: VisualHull, voters: Sequence[PromptedPhoto]) -> VisualHull:
    """A part that the user refused in one photo is carved away, whatever the others say."""
    for voter in (voter for voter in voters if voter.refused):
        refused, _ = judge(hull.grid, hull.grid.offsets(), voter.view.camera, voter.left_out.mask, slack=1)
        hull = VisualHull(hull.grid, hull.solid & ~refused.reshape(hull.solid.shape))
    if not hull.solid.any():
        raise RelitError(
            "No object was found on which the photos agree. Mark it with `relit masks --pick` or `--point VIEW X Y`, "
            "or supply masks with `--masks FOLDER`. If it fails again, the photos were probably posed wrongly."
        )
    return hull


def _final_mask(photo: PromptedPhoto, outline: Array, allowed: Array, appearance: PatchClassifier) -> Array:
    background = appearance.background(patch_features(photo.view.srgb, photo.embedding))
    logits = photo.trimmed(photo.trace(outline, background), allowed).logits
    if not photo.marked:  # the user's word outweighs the hull's
        logits = reconciled(logits, allowed, outline & ~background)
    return mask_from_logits(photo.view.srgb, logits)
