"""The colour of each small patch of the surface in each photo that sees it: all that is needed to compare lights."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial import KDTree

from relit.bundle.capture import Photo
from relit.core.arrays import Array, dot, normalized
from relit.core.mesh import Mesh, face_normals, interpolate, surface_area
from relit.core.workers import in_threads
from relit.io.pictures import fitted_size, resized
from relit.tracing.rays import SURFACE_OFFSET, RayCaster

_PATCHES = 1500
_POINTS_IN_PATCH = 12
_NEIGHBOURS = 8
_LEAST_COS_VIEW = 0.25
_LEAST_SHARE_SEEN = 0.85  # of a patch; a smaller part of a patterned one has another colour
_DARK = 0.05  # of a photo's median, added before the logarithm so that noise in the shadows does not count


@dataclass(frozen=True, eq=False)
class PatchColors:
    positions: Array  # (N, 3)
    normals: Array  # (N, 3)
    log_colors: Array  # (P, N, 3); zero where not seen
    seen: Array  # (P, N) bool
    poses: Array  # (P, 4, 4) world from camera

    def of_photos(self, rows: Array) -> "PatchColors":
        return PatchColors(self.positions, self.normals, self.log_colors[rows], self.seen[rows], self.poses[rows])


def measure_patches(photos: Sequence[Photo], mesh: Mesh) -> PatchColors:
    points, normals = surface_points(mesh, _PATCHES * _POINTS_IN_PATCH)
    width = np.sqrt(surface_area(mesh) / _PATCHES)
    places = np.hstack([points, 2 * width * normals])  # so that no patch takes in both sides of a wall
    patch = KDTree(places[:_PATCHES]).query(places)[1]

    def means(values: Array, weights: Array) -> Array:
        sums = np.column_stack([np.bincount(patch, weights * column, _PATCHES) for column in values.T])
        return sums / np.maximum(np.bincount(patch, weights, _PATCHES), 1)[:, None]

    caster, everywhere = RayCaster(mesh), np.ones(len(points))
    log_colors, seen = np.zeros((len(photos), _PATCHES, 3), np.float32), np.zeros((len(photos), _PATCHES), bool)
    pictures = in_threads(lambda photo: _scaled(photo, points, width / 3), photos)
    for index, (photo, picture) in enumerate(zip(photos, pictures, strict=True)):
        colors, usable = _colors_at(photo, picture, points, normals, caster)
        seen[index] = means(usable[:, None], everywhere)[:, 0] >= _LEAST_SHARE_SEEN
        if seen[index].any():
            colors = np.maximum(means(colors, usable)[seen[index]], 0)
            log_colors[index, seen[index]] = np.log(colors + _DARK * np.median(colors) + 1e-12)
    poses = np.array([photo.camera.world_from_camera for photo in photos])
    centres, facing = means(points, everywhere), means(normals, everywhere)
    # A coarse mesh is lumpy where the object is shiny.
    facing += facing[KDTree(centres).query(centres, _NEIGHBOURS)[1]].sum(1)
    return PatchColors(centres, normalized(facing), log_colors, seen, poses)


def surface_points(mesh: Mesh, count: int) -> tuple[Array, Array]:
    """Points spread at random by area, always the same ones, and their normals."""
    rng, areas = np.random.default_rng(0), np.linalg.norm(face_normals(mesh.vertices, mesh.faces).astype(float), axis=1)
    corners, weights = mesh.faces[rng.choice(len(areas), count, p=areas / areas.sum())], rng.dirichlet((1, 1, 1), count)
    points, normals = (interpolate(values, corners, weights) for values in (mesh.vertices, mesh.normals))
    return points.astype(np.float32), normalized(normals).astype(np.float32)


def _scaled(photo: Photo, points: Array, pixel: float) -> Array:
    """Near and far photos are scaled to one `pixel` width on the object."""
    camera = photo.camera
    distance = np.median(np.linalg.norm(camera.position - points, axis=1))
    side = max(camera.width, camera.height) * distance / (camera.fx * pixel)
    return resized(photo.pixels(), fitted_size(camera.width, camera.height, max(round(side), 1)))


def _colors_at(photo: Photo, picture: Array, points: Array, normals: Array, caster: RayCaster) -> tuple[Array, Array]:
    """(N, 3) colours, and whether each was seen."""
    camera = photo.camera.resized(picture.shape[1], picture.shape[0])
    offsets = camera.position - points
    distances = np.linalg.norm(offsets, axis=1)
    x, y, depth = camera.project(points)
    across, down = (axis[None].astype(np.float32) - 0.5 for axis in (x, y))
    rgba = cv2.remap(picture, across, down, cv2.INTER_LINEAR)[0]
    views = normalized(offsets)
    usable = (depth > 0) & (rgba[:, 3] > 0.98) & (dot(views, normals) > _LEAST_COS_VIEW)
    usable &= rgba[:, :3].max(1) < 0.95 * photo.clip_level
    rows = np.flatnonzero(usable)
    usable[rows] = ~caster.occluded(points[rows] + SURFACE_OFFSET * normals[rows], views[rows], distances[rows])
    return rgba[:, :3], usable
