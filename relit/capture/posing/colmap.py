"""Structure from motion by pycolmap. Photos are known by their index."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from relit.bundle.checkpoint import Checkpoints
from relit.capture.posing.features import WIDEST, Features, LensGroup, match
from relit.capture.posing.pairs import Pair, SpotTest
from relit.core.arrays import Array
from relit.core.cameras import Camera
from relit.core.extras import require
from relit.core.progress import say, track
from relit.core.workers import in_threads

_USUAL_FOCAL = 1.2  # of a photo's longer side
# Behind a turntable the room stands still, and would outvote the object.
_VERIFYING = {"filter_stationary_matches": True, "stationary_matches_max_error": 1.5}
_PAIR_BATCH = 200
_TOLERANCE = 0.002  # of a photo's side. COLMAP's 4 px lets sliding outlines and highlights bend the poses
# Bundle adjustment less often and less long than COLMAP's defaults, which suit whole streets.
_MAPPING = {
    "ba_global_frames_ratio": 1.4,
    "ba_global_points_ratio": 1.4,
    "ba_global_max_refinements": 2,
    "ba_global_max_num_iterations": 30,
    "ba_local_max_refinements": 1,
    "ba_local_max_num_iterations": 12,
    "extract_colors": False,
    "min_model_size": 3,
    "init_num_trials": 50,
    "num_threads": 1,  # with more, the same photos give different poses each time
}


@dataclass(frozen=True, eq=False)
class PosedPhoto:
    camera: Camera  # of the upright photo, which may have been scaled
    k1: float  # radial distortion, as OpenCV has it
    points: Array  # (K, 3) that it saw; other photos that saw one have the very same numbers

    def transformed(self, similarity: Array) -> "PosedPhoto":
        # Not by a matrix product, whose rounding may depend on a point's row.
        points = (self.points[:, None] * similarity[:3, :3]).sum(-1) + similarity[:3, 3]
        return replace(self, camera=self.camera.transformed(similarity), points=points)


class Colmap:
    def __init__(self, features: Sequence[Features], folder: Path, seed: int, checkpoints: Checkpoints) -> None:
        self._api = require("pycolmap", "posing")
        self._api.logging.logtostderr = True  # or it leaves log files behind
        self._api.logging.minloglevel = int(self._api.logging.FATAL)
        self._api.set_random_seed(seed)
        self._features, self._folder, self._seed = features, folder, seed
        self._checkpoints, self._batch_numbers = checkpoints, count()
        lenses = dict.fromkeys(photo.lens for photo in features)
        self._cameras = {lens: self._camera(lens, number) for number, lens in enumerate(lenses, 1)}
        self._matches: dict[Pair, Array] = {}
        self._geometries: dict[Pair, Any] = {}  # of the pairs whose matches have been verified
        self._largest: dict[int, PosedPhoto] = {}

    def match(self, pairs: set[Pair], label: str = "Matching photos", thorough: bool = False) -> None:
        """By the photos' widest features, unless `thorough`."""
        ordered = sorted(pairs - self._matches.keys())
        for start in track(range(0, len(ordered), _PAIR_BATCH), label):
            self._match_or_restore(ordered[start : start + _PAIR_BATCH], None if thorough else WIDEST)

    def matched_spots(self, pairs: set[Pair]) -> dict[Pair, Array]:
        """For each pair, (M, 2, 2): each match's place in the first photo and the second, as picture fractions."""
        spots = [photo.fractions for photo in self._features]
        matches = {pair: self._matches[pair] for pair in sorted(pairs)}
        return {(a, b): np.stack([spots[a][m[:, 0]], spots[b][m[:, 1]]], 1) for (a, b), m in matches.items()}

    def matched_across(self, passes: Array) -> set[Pair]:
        """The pairs of photos from two passes that have been matched so far."""
        return {(first, second) for first, second in self._matches if passes[first] != passes[second]}

    def keep_matches(self, pairs: set[Pair], wanted: SpotTest) -> None:
        """Drop these pairs' matches, except those that are wanted at both ends."""
        self.filter_matches(pairs, lambda pair, ends: wanted(pair[0], ends[:, 0]) & wanted(pair[1], ends[:, 1]))

    def filter_matches(self, pairs: set[Pair], wanted: Callable[[Pair, Array], Array]) -> None:
        """`wanted` takes a pair's matches as `matched_spots` gives them."""
        for pair, ends in self.matched_spots(pairs).items():
            self._matches[pair] = self._matches[pair][wanted(pair, ends)]
            self._geometries.pop(pair, None)

    def forget(self, pairs: set[Pair]) -> None:
        for pair in pairs:
            self._matches.pop(pair, None)
            self._geometries.pop(pair, None)

    def forget_poses(self) -> None:
        self._largest = {}

    def solve(self, least_inliers: int = 30) -> dict[int, PosedPhoto]:
        """The largest set of photos that could be posed together, from a fresh start or before."""
        return self._map(least_inliers, "")

    def extend(self, least_inliers: int) -> dict[int, PosedPhoto]:
        """The largest set so far, with the photos that can be added to it."""
        return self._map(least_inliers, self._folder / "largest") if self._largest else {}

    def _map(self, least_inliers: int, start: Path | str) -> dict[int, PosedPhoto]:
        new = sorted(self._matches.keys() - self._geometries.keys())
        self._geometries.update(
            zip(new, track(in_threads(self._verify, new, ahead=_PAIR_BATCH), "Checking matches", len(new)), strict=True)
        )
        say("Solving for the cameras")
        tolerance_px = max(1, *(_TOLERANCE * max(lens.width, lens.height) for lens in self._cameras))
        mapper = {"filter_max_reproj_error": tolerance_px, "abs_pose_min_num_inliers": least_inliers}
        options = _MAPPING | {"random_seed": self._seed, "mapper": mapper}
        models = self._api.incremental_mapping(self._database(), self._folder, self._folder / "models", options, start)
        best = max(models.values(), key=lambda model: model.num_reg_images(), default=None)
        if best and best.num_reg_images() > len(self._largest):
            (kept := self._folder / "largest").mkdir(exist_ok=True)
            best.write(kept)
            self._largest = {int(image.name): _posed(image, best) for image in map(best.image, best.reg_image_ids())}
        return self._largest

    def _camera(self, lens: LensGroup, number: int) -> Any:
        focal = lens.focal_px or _USUAL_FOCAL * max(lens.width, lens.height)
        camera = self._api.Camera.create_from_model_name(number, "SIMPLE_RADIAL", focal, lens.width, lens.height)
        camera.has_prior_focal_length = lens.focal_px > 0
        return camera

    def _match_or_restore(self, pairs: list[Pair], features: int | None) -> None:
        name = f"pairs-{next(self._batch_numbers)}"
        saved = self._checkpoints.load(name) or {}

        def matches_of(pair: Pair) -> Array:
            rows, ends = saved.get(str(pair), np.zeros(0)), [self._features[photo] for photo in pair]
            is_sound = (
                rows.dtype == np.uint32 and rows.shape[1:] == (2,) and (rows < [len(e.spots) for e in ends]).all()
            )
            return rows if is_sound else match(ends[0], ends[1], features)

        with threadpool_limits(1, "blas"):
            self._matches.update(zip(pairs, in_threads(matches_of, pairs), strict=True))
        self._checkpoints.save(name, {str(pair): self._matches[pair] for pair in pairs})

    def _verify(self, pair: Pair) -> Any:
        ends = (self._features[photo] for photo in pair)
        views = [part for end in ends for part in (self._cameras[end.lens], end.spots.astype(float))]
        options = _VERIFYING | {"ransac": {"random_seed": self._seed}}
        return self._api.estimate_two_view_geometry(*views, self._matches[pair], options)

    def _database(self) -> Path:
        """Its ids count from one."""
        self._folder.mkdir(parents=True, exist_ok=True)
        (path := self._folder / "database.db").unlink(missing_ok=True)
        with self._api.Database.open(path) as database, self._api.DatabaseTransaction(database):
            for camera in self._cameras.values():
                database.write_camera(camera, use_camera_id=True)
            for index, photo in enumerate(self._features):
                image = self._api.Image(str(index), camera_id=self._cameras[photo.lens].camera_id, image_id=index + 1)
                database.write_keypoints(database.write_image(image, use_image_id=True), photo.spots)
            for (first, second), geometry in sorted(self._geometries.items()):
                database.write_two_view_geometry(first + 1, second + 1, geometry)
        return path


def _posed(image: Any, model: Any) -> PosedPhoto:
    pose = np.eye(4)
    pose[:3] = image.cam_from_world().inverse().matrix() * (1, -1, -1, 1)  # COLMAP has +Y down and looks along +Z
    focal, cx, cy, k1 = map(float, image.camera.params)
    points = np.reshape([model.point3D(spot.point3D_id).xyz for spot in image.get_observation_points2D()], (-1, 3))
    return PosedPhoto(Camera(image.camera.width, image.camera.height, focal, focal, cx, cy, pose), k1, points)
