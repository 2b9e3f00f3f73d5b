"""Placing the world: Z up, with the object in the unit sphere. Poses and masks that cannot be right are refused."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from relit.capture.advice import Adviser
from relit.capture.bounds import bounding_hull
from relit.capture.shots import Shot
from relit.capture.stations import ONE_STATION
from relit.capture.upright import rotation_to_z
from relit.core.arrays import Array
from relit.core.cameras import Camera
from relit.core.errors import RelitError
from relit.core.progress import warn
from relit.io.pictures import fitted_size, resized

MASK_PX = 256
MAX_VIEWS = 120  # more add little to a coarse hull
OBJECT_RADIUS = 0.97  # of the hull's bounding sphere in the world, which leaves a little room for what masks cut off
LEAST_EXPLAINED = 0.8  # of the median mask, by the hull; sound captures reach 1
WELL_EXPLAINED = 0.95
FRAMES_REACHED = 4  # through a long lens, a grid that reached the cameras would be too coarse for the object


def nearest_point(origins: Array, directions: Array) -> Array | None:
    """The point nearest to (N, 3) lines, giving little weight to stray ones. None where they are all parallel."""
    middle = origins.mean(0)  # sources can be far from their origin
    across = np.eye(3) - directions[:, :, None] * directions[:, None, :]
    if np.linalg.eigvalsh(across.mean(0))[0] < 1e-5:
        return None
    weights = np.ones(len(origins))
    for _ in range(5):
        weighted = across * weights[:, None, None]
        point = np.linalg.solve(weighted.sum(0), np.einsum("nij,nj->i", weighted, origins - middle))
        misses = np.linalg.norm(np.einsum("nij,nj->ni", across, point + middle - origins), axis=1)
        weights = 1 / np.maximum(misses / max(2 * float(np.median(misses)), 1e-300), 1).clip(max=1e3)
    return point + middle


def check_cameras(cameras: Sequence[Camera], source: Path) -> None:
    """What can be told from the poses alone, before any photo is decoded."""
    positions = np.array([camera.position for camera in cameras])
    if not np.ptp(positions, axis=0).any():
        raise RelitError(f"{source}: {ONE_STATION}")
    forwards = np.array([-camera.rotation[:, 2] for camera in cameras])
    target = nearest_point(positions, forwards)
    converge = np.linalg.norm(forwards.mean(0)) < 0.97  # the axes of a forward-facing capture may meet anywhere
    if target is not None and converge:
        _check_facing(positions, forwards, target, source)


def place_world(shots: Sequence[Shot], up: Array, source: Path, adviser: Adviser) -> Array:
    """The (4, 4) similarity `world_from_source`, from the masks of the photos that are not held out."""
    cameras, masks = zip(*_silhouettes(shots, source), strict=True)
    positions = np.array([camera.position for camera in cameras])
    centroids = (np.argwhere(mask).mean(0)[::-1] + 0.5 for mask in masks)
    rays = np.array([camera.directions(*centroid) for camera, centroid in zip(cameras, centroids, strict=True)])
    target = nearest_point(positions, rays)
    if target is None:
        raise RelitError(f"{source}: the cameras all see the object from one direction. Add photos from around it.")
    if not adviser.posed_here and not adviser.masked_here:
        _check_facing(positions, rays, target, source)
    distance = float(np.quantile(np.linalg.norm(positions - target, axis=1), 0.9))
    # Carving happens in a frame made from the cameras, so that the source's unit and origin play no part.
    rough = _similarity(rotation_to_z(up), target, distance)
    moved = [camera.transformed(rough) for camera in cameras]
    hull = bounding_hull(moved, masks, reach=min(1.2, FRAMES_REACHED * max(map(_frame_radius, moved))))
    sample = list(zip(moved, masks, strict=True))[:: max(1, len(moved) // 24)]
    explained = float(np.median([hull.explains(*pair) for pair in sample])) if hull else 0
    disagreement = (
        f"{source}: the camera poses and the masks do not agree on one object: only {explained:.0%} of a typical mask "
        f"fits the others. {adviser.on_disagreement(_lens_doubt(moved[0]))}"
    )
    if hull is None:
        raise RelitError(disagreement)
    if explained < WELL_EXPLAINED:
        (adviser.refuse if explained < LEAST_EXPLAINED else warn)(disagreement)
    center, radius = hull.bounding_sphere()
    return _similarity(np.eye(3), center, max(radius, hull.grid.voxel_size) / OBJECT_RADIUS) @ rough


def frame_of_cameras(cameras: Sequence[Camera], up: Array) -> Array:
    """A `world_from_source` that is good enough to plot the cameras, where the masks give none."""
    positions = np.array([camera.position for camera in cameras])
    return _similarity(rotation_to_z(up), positions.mean(0), float(np.ptp(positions, axis=0).max()) / 8 or 1)


def _frame_radius(camera: Camera) -> float:
    """From the middle of the picture to a corner, at the origin's distance."""
    return float(np.linalg.norm(camera.position) * np.hypot(camera.width / camera.fx, camera.height / camera.fy) / 2)


def _lens_doubt(camera: Camera) -> str:
    if max(abs(camera.cx / camera.width - 0.5), abs(camera.cy / camera.height - 0.5)) < 0.3:
        return "that the focal length is in pixels"
    return "that the principal point, which is far off centre, is in pixels of photos this size"


def _similarity(rotation: Array, center: Array, radius: float) -> Array:
    matrix = np.eye(4)
    matrix[:3] = np.column_stack([rotation, -rotation @ center]) / radius
    return matrix


def _check_facing(positions: Array, directions: Array, target: Array, source: Path) -> None:
    if np.mean(((target - positions) * directions).sum(1) > 0) < 0.5:
        raise RelitError(
            f"{source}: the cameras look away from each other, so the poses probably have OpenCV's axes. A "
            "transforms.json needs OpenGL's (+Y up, looking down -Z): negate each pose's second and third columns. "
            "It also needs camera-to-world matrices, not their inverses."
        )


def _silhouettes(shots: Sequence[Shot], source: Path) -> list[tuple[Camera, Array]]:
    """A small camera and its bool mask for each place that a fitted photo was taken from."""
    places = list({shot.camera.world_from_camera.tobytes(): shot for shot in shots if shot.is_fitted}.values())
    silhouettes = []
    for shot in places[:: 1 + len(places) // MAX_VIEWS]:
        size = fitted_size(shot.camera.width, shot.camera.height, MASK_PX)
        if (mask := resized(shot.mask(), size) > 0.25).any():
            silhouettes.append((shot.camera.resized(*size), mask))
    if len(silhouettes) < 2:
        raise RelitError(f"{source}: fewer than two views have a mask that shows the object. Mend the masks.")
    return silhouettes
