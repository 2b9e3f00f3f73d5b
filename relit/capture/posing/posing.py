"""From a set of photos to their cameras."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from relit.capture.finding import listed, unique_names
from relit.capture.masking import DEFAULT_MODEL, object_guesser
from relit.capture.posing import kept_poses
from relit.capture.posing.colmap import Colmap, PosedPhoto
from relit.capture.posing.earlier_frame import earlier_from_posed
from relit.capture.posing.features import find_features
from relit.capture.posing.moved_object import moved, passes_of, share_only_a_plane
from relit.capture.posing.pairs import Pair, SpotTest, crossing_pairs, further_pairs, likely_pairs, likeness
from relit.capture.posing.still_room import distant_pairs, turning_test
from relit.capture.views import LONGER_SIDE_PX, to_display
from relit.capture.workspace import Workspace
from relit.core.allocator import keep_freed_memory
from relit.core.arrays import Array
from relit.core.errors import RelitError
from relit.core.extras import require
from relit.core.machine import apart_from_torch
from relit.core.progress import say, track, warn
from relit.core.workers import in_threads
from relit.io.picture_formats import picture_info
from relit.io.pictures import oriented, read_mask, read_picture

FEWEST_PHOTOS = 3
_LEAST_POSED_SHARE = 0.3  # with less, the cameras found are more likely wrong than a useful part
_NEARLY_ALL = 0.9  # of the photos
_FEW_INLIERS = 15
_MOST_LISTED = 200
_ADVICE = "Take sharp photos, each overlapping the last by two thirds, of an object or surroundings with some texture."


def pose_photos(
    photos: Sequence[Path],
    workspace: Workspace,
    *,
    seed: int = 0,
    masks: Mapping[Path, Path | None] | None = None,
    mask_model: str = DEFAULT_MODEL,
    one_pass: bool = False,
) -> dict[Path, PosedPhoto]:
    """Cameras for the photos that can be posed together, with a warning that lists the rest.

    Each folder is a pass, unless `one_pass`. Masks, or the model in their place, are needed only to join passes.
    """
    where = photos[0].parent if photos else "The source"
    if len(photos) < FEWEST_PHOTOS:
        raise RelitError(f"{where}: too few photos to pose: only {len(photos)}. Take 40 or more, from all around.")
    passes = np.unique(["" if one_pass else str(path.parent) for path in photos], return_inverse=True)[1]
    joining = list((masks or {}).values()) if passes.any() else []
    name = kept_poses.name_for([*photos, *joining], [seed, passes.tolist(), mask_model])
    if posed := kept_poses.load(workspace.poses, name, len(photos)):
        say("Using the poses that an earlier import found for these photos.")
    else:
        outlines = _rough_masks(photos, masks or {}, mask_model) if passes.any() else []
        posed = apart_from_torch(_search, photos, passes, outlines, workspace, seed, one_pass)
        names = unique_names(photos)
        frame = earlier_from_posed({names[index]: photo for index, photo in posed.items()}, workspace.earlier)
        posed = {index: photo.transformed(frame) for index, photo in posed.items()}
        kept_poses.save(workspace.poses, name, posed)
    if len(posed) < max(FEWEST_PHOTOS, _LEAST_POSED_SHARE * len(photos)):
        raise RelitError(f"{where}: only {len(posed)} of {len(photos)} photos could be posed together. {_ADVICE}")
    say(f"Posed {len(posed)} of {len(photos)} photos.")
    if left_out := [name for index, name in enumerate(unique_names(photos)) if index not in posed]:
        warn(f"Left out the photos that could not be posed: {listed(left_out, _MOST_LISTED)}. {_ADVICE}")
    return {photos[index]: posed[index] for index in sorted(posed)}


def _search(
    photos: Sequence[Path], passes: Array, masks: Sequence[Array], workspace: Workspace, seed: int, one_pass: bool
) -> dict[int, PosedPhoto]:
    def on_object(index: int, spots: Array) -> Array:
        columns, rows = (spots.clip(0, 0.9999) * masks[index].shape[::-1]).astype(int).T
        return masks[index][rows, columns]

    require("pycolmap", "posing")  # before the long work
    keep_freed_memory()
    each = in_threads(lambda k: find_features(photos[k], workspace.checkpoints, f"features-{k}"), range(len(photos)))
    features = list(track(each, "Finding features", len(photos)))
    colmap = Colmap(features, workspace.scratch / "posing", seed, workspace.checkpoints)
    alike = likeness(features, seed)
    posed = _Search(colmap, alike, passes, on_object, _turning(colmap, passes)).run()
    if one_pass or passes.any() or not (found := passes_of(posed, len(photos))).any():
        return posed
    colmap.match(crossing := crossing_pairs(alike, found), thorough=True)
    colmap.filter_matches(crossing | colmap.matched_across(found), partial(moved, posed))
    colmap.forget_poses()
    again = colmap.solve(_FEW_INLIERS)
    if len(again) < _NEARLY_ALL * len(posed) and not share_only_a_plane(posed, found):  # then the light changed
        return posed
    say(f"The object was moved on its mat before {photos[int(found.argmax())].name}, so it is posed by itself.")
    return again


@dataclass(frozen=True, eq=False)
class _Search:
    colmap: Colmap
    alike: Array
    passes: Array  # each photo's
    on_object: SpotTest
    turns: SpotTest | None  # for a turntable

    def run(self) -> dict[int, PosedPhoto]:
        pairs = likely_pairs(self.alike, self.passes)
        self._match(pairs)
        posed = self.colmap.solve()
        if more := further_pairs(self.alike, set(range(len(self.alike))) - set(posed)):
            self.colmap.forget(more)
            self._match(more, thorough=True)
            if len(posed) < _NEARLY_ALL * len(self.alike):  # so few may have been a bad start
                posed = self.colmap.solve()
            if len(posed) < len(self.alike):
                posed = self.colmap.extend(_FEW_INLIERS)
        if len(set(self.passes[list(posed)])) < len(set(self.passes)) > 1:
            say("The object alone does not join the passes. Trying its surroundings too, as if it had not been moved.")
            self.colmap.forget(crossing := self._crossing(pairs | more))
            self.colmap.match(crossing)
            posed = self.colmap.solve()
        return posed

    def _match(self, pairs: set[Pair], thorough: bool = False) -> None:
        self.colmap.match(pairs, thorough=thorough)
        if self.turns:
            self.colmap.keep_matches(pairs, self.turns)
        if crossing := self._crossing(pairs):  # the object may have been turned over, while the room was not
            self.colmap.keep_matches(crossing, self.on_object)

    def _crossing(self, pairs: set[Pair]) -> set[Pair]:
        return {(first, second) for first, second in pairs if self.passes[first] != self.passes[second]}


def _turning(colmap: Colmap, passes: Array) -> SpotTest | None:
    pairs = distant_pairs(passes)
    colmap.match(pairs, "Comparing distant photos")
    turns = turning_test(colmap.matched_spots(pairs))
    if turns:
        say("The background stays still, so the photos are posed by what turns.")
        colmap.keep_matches(pairs, turns)
    return turns


def _rough_masks(photos: Sequence[Path], masks: Mapping[Path, Path | None], model: str) -> list[Array]:
    """Small bool pictures, each stretched over its upright photo."""
    guesser = cache(lambda: object_guesser(model))

    def mask_of(index: int) -> Array:
        picture = read_picture(photos[index], LONGER_SIDE_PX)
        if path := masks.get(photos[index]):
            mask = read_mask(path, LONGER_SIDE_PX)
            is_upright = (mask.shape[0] > mask.shape[1]) == (picture.rgb.shape[0] > picture.rgb.shape[1])
            return oriented(mask, 1 if is_upright else picture_info(photos[index]).orientation) > 0.5
        return guesser()(to_display(picture.rgb, picture.clip_level)) if picture.alpha is None else picture.alpha > 0.5

    return list(map(mask_of, track(range(len(photos)), "Finding the object, to join the passes")))
