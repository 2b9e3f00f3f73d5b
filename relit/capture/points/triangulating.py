"""Sparse points from photos whose cameras are known: SIFT on the object, matched along epipolar lines."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from relit.bundle.capture import Photo
from relit.bundle.points import SparsePoints
from relit.capture.views import spread_out, to_display
from relit.core.arrays import Array, normalized
from relit.core.cameras import Camera
from relit.core.color import luminance
from relit.core.progress import track
from relit.core.workers import in_threads
from relit.io.pictures import fitted_size, resized

MOST_PHOTOS = 100
SIDE_PX = 360  # SIFT takes time by the pixel; the other lengths here are pixels at this size
FEATURES = 1000  # in a photo; matching takes time by their square
FAINTEST = 0.01  # SIFT's contrast threshold; a quarter of the usual, for clay and plaster
OUTLINE_PX = 3  # an outline slides over the surface from one photo to the next
NEIGHBOURS = 4
LEAST_DEGREES, MOST_DEGREES = 2, 50  # between two photos: nearer ones give no depth, and farther ones look different
EPIPOLAR_PX = 2
RATIO = 0.8  # Lowe's, of the best distance to the next best on the line
FARTHEST_LOOK = 0.55  # between two unit descriptors that may match
LEAST_VIEWS = 3
LARGEST_MISS_PX = 1


@dataclass(frozen=True, eq=False)
class Features:
    camera: Camera
    rays: Array  # (F, 3) unit, in the world
    looks: Array  # (F, 128) unit RootSIFT descriptors


def triangulate(photos: Sequence[Photo]) -> SparsePoints:
    """Photos are known by their index."""
    chosen = _distinct(photos)
    if len(chosen) < LEAST_VIEWS:
        return SparsePoints()
    found = in_threads(_features, (photos[index] for index in chosen))
    features = list(track(found, "Finding points on the object", len(chosen)))
    counts = [len(one.rays) for one in features]
    starts, total = np.cumsum([0, *counts]), sum(counts)
    pairs = _neighbours([one.camera for one in features])
    links = list(in_threads(lambda pair: _matches(features[pair[0]], features[pair[1]]) + starts[list(pair)], pairs))
    if not sum(map(len, links)):
        return SparsePoints()
    ends = np.concatenate(links).T
    _, tracks = connected_components(coo_array((np.ones(ends.shape[1]), tuple(ends)), (total, total)), directed=False)
    points = _solve(features, tracks, np.repeat(np.arange(len(features)), counts))
    rows, views = points.sightings.T
    return SparsePoints(points.positions, np.column_stack([rows, np.array(chosen)[views]]))


def _degrees_apart(cameras: Sequence[Camera]) -> Array:
    """(C, C), as seen from the object."""
    directions = normalized(np.array([camera.position for camera in cameras]))
    return np.degrees(np.arccos(np.clip(directions @ directions.T, -1, 1)))


def _distinct(photos: Sequence[Photo]) -> list[int]:
    """One photo for each direction, since a light stage takes many from each."""
    spread = spread_out([photo.camera for photo in photos], MOST_PHOTOS)
    repeats = np.tril(_degrees_apart([photos[index].camera for index in spread]) < LEAST_DEGREES / 2, -1)
    return [index for index, earlier in zip(spread, repeats, strict=True) if not earlier.any()]


def _neighbours(cameras: Sequence[Camera]) -> list[tuple[int, int]]:
    pairs = set()
    for first, angles in enumerate(_degrees_apart(cameras)):
        usable = [int(other) for other in np.argsort(angles) if LEAST_DEGREES < angles[other] < MOST_DEGREES]
        pairs |= {(min(first, other), max(first, other)) for other in usable[:NEIGHBOURS]}
    return sorted(pairs)


def _features(photo: Photo) -> Features:
    camera = photo.camera.resized(*fitted_size(photo.camera.width, photo.camera.height, SIDE_PX))
    rgba = resized(photo.pixels(), (camera.width, camera.height))
    inside = cv2.erode((rgba[..., 3] > 0.98).astype(np.uint8), np.ones((2 * OUTLINE_PX + 1,) * 2, np.uint8))
    # Without precise upscaling, every keypoint is a quarter of a pixel off.
    sift = cv2.SIFT.create(FEATURES, contrastThreshold=FAINTEST, enable_precise_upscale=True)
    keypoints, looks = sift.detectAndCompute(to_display(luminance(rgba[..., :3]), np.inf), inside)
    if not keypoints:
        return Features(camera, np.zeros((0, 3)), np.zeros((0, 128), np.float32))
    # A spot with two orientations is listed twice, and would fail the ratio test against itself.
    spots, first = np.unique([keypoint.pt for keypoint in keypoints], axis=0, return_index=True)
    return Features(camera, camera.directions(*(spots + 0.5).T), normalized(np.sqrt(looks[first])))


def _matches(a: Features, b: Features) -> Array:
    """(M, 2) features that lie on each other's epipolar lines and are each other's clear choice there."""
    planes = normalized(np.cross(a.rays, b.camera.position - a.camera.position))
    misses = np.abs(planes.astype(np.float32) @ b.rays.T.astype(np.float32))
    if min(misses.shape) < 2:
        return np.zeros((0, 2), int)
    likeness = (a.looks @ b.looks.T) * (misses < EPIPOLAR_PX / min(a.camera.fx, b.camera.fx))
    rows, best = np.arange(len(likeness)), likeness.argmax(1)
    top = likeness[rows, best]
    mutual = top >= likeness.max(0)[best]
    likeness[rows, best] = 0
    nearest, second = (np.sqrt(np.maximum(2 - 2 * cosine, 0)) for cosine in (top, likeness.max(1)))
    return np.column_stack([rows, best])[mutual & (nearest < FARTHEST_LOOK) & (nearest < RATIO * second)]


def _solve(features: Sequence[Features], tracks: Array, views: Array) -> SparsePoints:
    """From each feature's track and view. Features that miss their point are dropped, the worst first."""
    rays = np.concatenate([one.rays for one in features])
    origins = np.array([one.camera.position for one in features])[views]
    focals = np.array([one.camera.fx for one in features])[views]
    kept = np.arange(len(tracks))
    while True:
        seen_tracks = np.unique(tracks[kept] * np.int64(len(features)) + views[kept]) // len(features)
        kept = kept[np.bincount(seen_tracks, minlength=len(tracks))[tracks[kept]] >= LEAST_VIEWS]
        if not len(kept):
            return SparsePoints()
        _, rows = np.unique(tracks[kept], return_inverse=True)
        positions = _nearest_points(origins[kept], rays[kept], rows)
        misses = np.linalg.norm(normalized(positions[rows] - origins[kept]) - rays[kept], axis=1) * focals[kept]
        if misses.max() <= LARGEST_MISS_PX:
            return SparsePoints(positions, np.unique(np.column_stack([rows, views[kept]]), axis=0))
        worst = np.full(len(positions), float(LARGEST_MISS_PX))
        np.maximum.at(worst, rows, misses)
        kept = kept[misses < worst[rows]]


def _nearest_points(origins: Array, rays: Array, rows: Array) -> Array:
    """For each row, the point nearest to its lines."""
    across = np.eye(3) - rays[:, :, None] * rays[:, None, :]
    sums = np.zeros((rows.max() + 1, 3, 4))
    np.add.at(sums, rows, np.concatenate([across, across @ origins[..., None]], -1))
    return np.linalg.solve(sums[..., :3] + 1e-12 * np.eye(3), sums[..., 3:])[..., 0]
