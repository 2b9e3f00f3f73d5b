"""Structure from motion by pycolmap. Photos are known by their index."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, count
from pathlib import Path
from typing import Any

import numpy as np

from relit.bundle.checkpoint import Checkpoints
from relit.capture.posing.copies import LensGroup, copy_name
from relit.capture.posing.pairs import Pair, SpotTest
from relit.core.arrays import Array
from relit.core.cameras import Camera
from relit.core.extras import require
from relit.core.machine import thread_count
from relit.core.progress import say, track

# Matching takes time by the square of the features' number. COLMAP would also double each picture first, and then
# drop most of the small features that it found so.
_SIFT = {"max_num_features": 2048, "first_octave": 0, "peak_threshold": 0.005}
_FAINT = {"peak_threshold": 0.0015}  # where that finds less than two thirds of the most
_BATCH = 8  # photos between updates of the progress bar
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
    def __init__(self, folder: Path, seed: int, checkpoints: Checkpoints) -> None:
        self._api = require("pycolmap", "posing")
        self._api.logging.logtostderr = True  # or it leaves log files behind
        self._api.logging.minloglevel = int(self._api.logging.FATAL)
        self._api.set_random_seed(seed)
        self._folder, self._seed = folder, seed
        self._threads = min(thread_count(), _BATCH)  # each takes about half a gigabyte
        self._checkpoints, self._batch_numbers = checkpoints, count()
        self._tolerance_px, self._sift = 1.0, _SIFT
        self._feature_counts: list[int] = []
        self._ids: list[int] = []  # the database's, for each photo
        self._database = folder / "database.db"
        self.images = folder / "images"

    def find_features(self, groups: Mapping[LensGroup, list[str]]) -> list[Array]:
        """Each photo's (M, 128) uint8 descriptors."""
        self._tolerance_px = max(1, *(_TOLERANCE * max(lens.width, lens.height) for lens in groups))
        self._api.Database.open(self._database).close()
        for lens, names in groups.items():
            known = f"{lens.focal_px},{lens.width / 2},{lens.height / 2},0" if lens.focal_px > 0 else ""
            reader = {"camera_model": "SIMPLE_RADIAL", "camera_params": known}
            self._api.import_images(self._database, self.images, self._api.CameraMode.SINGLE, names, reader)
        names = sorted(name for group in groups.values() for name in group)
        with self._api.Database.open(self._database) as database:
            self._ids = [database.read_image_with_name(name).image_id for name in names]
        if self._feature_count(names[len(names) // 2]) < 2 / 3 * _SIFT["max_num_features"]:
            self._sift = _SIFT | _FAINT
        descriptors = []
        for start in track(range(0, len(names), _BATCH), "Finding features"):
            descriptors += self._extract(range(start, min(start + _BATCH, len(names))))
        self._feature_counts = list(map(len, descriptors))
        return descriptors

    def match(self, pairs: set[Pair], label: str = "Matching photos") -> None:
        ordered = sorted(pairs)
        for start in track(range(0, len(ordered), _PAIR_BATCH), label):
            self._match_or_restore(ordered[start : start + _PAIR_BATCH])

    def matched_spots(self, pairs: set[Pair]) -> dict[Pair, Array]:
        """For each pair, (M, 2, 2): each match's place in the first photo and the second, as picture fractions."""
        with self._api.Database.open(self._database) as database:
            spots = cache(lambda photo: _spots(database, self._ids[photo]))
            matches = {(a, b): database.read_matches(self._ids[a], self._ids[b]) for a, b in sorted(pairs)}
            return {(a, b): np.stack([spots(a)[m[:, 0]], spots(b)[m[:, 1]]], 1) for (a, b), m in matches.items()}

    def matched_across(self, passes: Array) -> set[Pair]:
        """The pairs of photos from two passes that have been matched so far."""
        with self._api.Database.open(self._database) as database:
            pairs = ((a, b) for a, b in combinations(range(len(passes)), 2) if passes[a] != passes[b])
            return {(a, b) for a, b in pairs if database.exists_matches(self._ids[a], self._ids[b])}

    def keep_matches(self, pairs: set[Pair], wanted: SpotTest) -> None:
        """Drop these pairs' matches, except those that are wanted at both ends."""
        self.filter_matches(pairs, lambda pair, ends: wanted(pair[0], ends[:, 0]) & wanted(pair[1], ends[:, 1]))

    def filter_matches(self, pairs: set[Pair], wanted: Callable[[Pair, Array], Array]) -> None:
        """`wanted` takes a pair's matches as `matched_spots` gives them."""
        kept = {pair: wanted(pair, ends) for pair, ends in self.matched_spots(pairs).items()}
        with self._api.Database.open(self._database) as database:
            for (first, second), rows in kept.items():
                ids = self._ids[first], self._ids[second]
                matches = database.read_matches(*ids)
                database.delete_matches(*ids)
                database.delete_two_view_geometry(*ids)
                database.write_matches(*ids, matches[rows])
        self._match(sorted(pairs))  # only verifies, as the matches exist

    def forget(self, pairs: set[Pair]) -> None:
        with self._api.Database.open(self._database) as database:
            for first, second in pairs:
                database.delete_matches(self._ids[first], self._ids[second])
                database.delete_two_view_geometry(self._ids[first], self._ids[second])

    def solve(self, least_inliers: int = 30) -> dict[int, PosedPhoto]:
        """The largest set of photos that could be posed together."""
        say("Solving for the cameras")
        mapper = {"filter_max_reproj_error": self._tolerance_px, "abs_pose_min_num_inliers": least_inliers}
        options = _MAPPING | {"random_seed": self._seed, "mapper": mapper}
        models = self._api.incremental_mapping(self._database, self.images, self._folder / "models", options)
        largest = max(models.values(), key=lambda model: model.num_reg_images(), default=None)
        images = [largest.image(image) for image in largest.reg_image_ids()] if largest else []
        return {int(Path(image.name).stem): _posed(image, largest) for image in images}

    def _feature_count(self, name: str) -> int:
        trial, options = self._folder / "trial.db", {"sift": _SIFT, "num_threads": 1}
        self._api.extract_features(trial, self.images, [name], extraction_options=options, device="cpu")
        with self._api.Database.open(trial) as database:
            return int(database.num_keypoints())

    def _extract(self, photos: range) -> list[Array]:
        """COLMAP skips the photos whose features a checkpoint has put in its database."""
        name = f"features-{photos[0]}"
        saved = self._checkpoints.load(name) or {}
        with self._api.Database.open(self._database) as database:
            for photo in photos:
                spots, looks = (saved.get(f"{kind}-{photo}", np.zeros(0)) for kind in ("spots", "looks"))
                if spots.shape[1:] == (6,) and looks.shape == (len(spots), 128) and np.isfinite(spots).all():
                    sift = self._api.FeatureDescriptors(self._api.FeatureExtractorType.SIFT, looks)
                    database.write_keypoints(self._ids[photo], spots)
                    database.write_descriptors(self._ids[photo], sift)
        options = {"sift": self._sift, "num_threads": self._threads}
        names = list(map(copy_name, photos))
        self._api.extract_features(self._database, self.images, names, extraction_options=options, device="cpu")
        with self._api.Database.open(self._database) as database:
            for photo in photos:
                saved[f"spots-{photo}"] = np.array(database.read_keypoints(self._ids[photo]))
                saved[f"looks-{photo}"] = np.array(database.read_descriptors(self._ids[photo]).data)
        self._checkpoints.save(name, saved)
        return [saved[f"looks-{photo}"] for photo in photos]

    def _match_or_restore(self, pairs: list[Pair]) -> None:
        name = f"matches-{next(self._batch_numbers)}"
        saved = self._checkpoints.load(name) or {}
        ids = {pair: (self._ids[pair[0]], self._ids[pair[1]]) for pair in pairs}
        with self._api.Database.open(self._database) as database:
            for pair in pairs:
                matches, counts = saved.get(str(pair), np.zeros(0)), [self._feature_counts[photo] for photo in pair]
                is_sound = matches.dtype == np.uint32 and matches.shape[1:] == (2,) and (matches < counts).all()
                if is_sound and not database.exists_matches(*ids[pair]):
                    database.write_matches(*ids[pair], matches)
        self._match(pairs)
        with self._api.Database.open(self._database) as database:
            self._checkpoints.save(name, {str(pair): database.read_matches(*ids[pair]) for pair in pairs})

    def _match(self, pairs: list[Pair]) -> None:
        listing = self._folder / "pairs.txt"
        listing.write_text("".join(f"{copy_name(first)} {copy_name(second)}\n" for first, second in pairs))
        self._api.match_image_pairs(
            self._database,
            matching_options={"num_threads": self._threads},
            pairing_options={"match_list_path": listing},
            # Behind a turntable the room stands still, and would outvote the object.
            verification_options={
                "filter_stationary_matches": True,
                "stationary_matches_max_error": 1.5,
                "ransac": {"random_seed": self._seed},
            },
            device="cpu",
        )


def _spots(database: Any, image: int) -> Array:
    lens = database.read_camera(database.read_image(image).camera_id)
    keypoints = database.read_keypoints(image)
    return keypoints[:, :2] / (lens.width, lens.height) if len(keypoints) else np.zeros((0, 2))


def _posed(image: Any, model: Any) -> PosedPhoto:
    pose = np.eye(4)
    pose[:3] = image.cam_from_world().inverse().matrix() * (1, -1, -1, 1)  # COLMAP has +Y down and looks along +Z
    focal, cx, cy, k1 = map(float, image.camera.params)
    points = np.reshape([model.point3D(spot.point3D_id).xyz for spot in image.get_observation_points2D()], (-1, 3))
    return PosedPhoto(Camera(image.camera.width, image.camera.height, focal, focal, cx, cy, pose), k1, points)
