"""The object among a scene's sparse points: what the cameras circle, and what stands off its support."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from relit.core.arrays import Array, normalized
from relit.core.cameras import Camera

_MOST_POINTS = 4000
_LEAST_POINTS = 30
_LEAST_FRAMED = 0.4  # of the photos; the room behind the object is in fewer
_PLANE_TRIALS = 400
_FLATNESS = 0.012  # of the frame's width at the object, as are the next two; a mat is no thicker
_CLEARANCE = 0.03
_GAP = (0.06, 0.2)
_SPARSE_GAP = 1.6  # over the root of the number of points
_LEAST_SUPPORT = 0.1  # of the points
_MOST_BELOW = 0.15  # of the plane's own count of points. The top of a box has more under it
_LEAST_ABOVE = 0.9  # of the cameras


@dataclass(frozen=True, eq=False)
class Foreground:
    points: Array  # (N, 3) on the object
    feet: Array  # (N, 3) straight below those, on the support's plane
    support: Array  # (M, 3) on the support


def find_standing(points: Array, cameras: Sequence[Camera], target: Array) -> Foreground | None:
    """`target` is where the cameras' axes meet. None where the points show no support, or nothing on it."""
    width = float(
        np.median([np.linalg.norm(c.position - target) * min(c.width / c.fx, c.height / c.fy) for c in cameras])
    )
    points = points[np.linalg.norm(points - target, axis=1) < 2 * width]
    framed = np.mean([in_frame(camera, points)[1] for camera in cameras], axis=0)
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(framed >= _LEAST_FRAMED))
    if len(chosen) < 2 * _LEAST_POINTS:
        return None
    local, positions = (points[chosen] - target) / width, (np.array([c.position for c in cameras]) - target) / width
    if (plane := _support_plane(local[:_MOST_POINTS], positions)) is None:
        return None
    heights = local @ plane[:3] + plane[3]
    raised = np.flatnonzero(heights > _CLEARANCE)[:_MOST_POINTS]
    if len(raised) < _LEAST_POINTS:
        return None
    # A patterned table takes most of the features, and leaves the object's few points far apart.
    tree, gap = KDTree(local[raised]), np.clip(_SPARSE_GAP / np.sqrt(len(raised)), *_GAP)
    _, pieces = connected_components(tree.sparse_distance_matrix(tree, gap, output_type="coo_matrix"), directed=False)
    # By the space that it fills, not by its count of points, which says only how much texture it has.
    crowding = tree.query_ball_point(local[raised], gap, return_length=True)
    centrality = framed[chosen][raised] ** 2 / (0.25**2 + (local[raised] ** 2).sum(1))
    main = int(np.bincount(pieces, centrality / crowding * (crowding > 2)).argmax())
    feet = local - heights[:, None] * plane[:3]
    members = raised[np.isin(pieces, [main, *_pieces_above(main, pieces, feet[raised], heights[raised])])]
    if len(members) < _LEAST_POINTS:
        return None
    support = local[np.abs(heights) < _FLATNESS][:_MOST_POINTS]
    return Foreground(*(target + width * part for part in (local[members], feet[members], support)))


def in_frame(camera: Camera, points: Array) -> tuple[Array, Array]:
    """(N, 2) fractions of the picture, and whether each point lies in it."""
    x, y, depth = camera.project(points)
    spots = np.column_stack([x / camera.width, y / camera.height])
    return spots, (depth > 0) & ((spots >= 0) & (spots < 1)).all(1)


def _pieces_above(main: int, pieces: Array, plan: Array, heights: Array) -> list[int]:
    """Those that the main one must be holding up, as a pot's foot does its rim, across a wall that has no points."""
    middle, level = plan[pieces == main].mean(0), np.median(heights[pieces == main])

    def rests_on_it(piece: Array) -> bool:
        spread = np.linalg.norm(plan[piece] - plan[piece].mean(0), axis=1).max()
        return np.quantile(heights[piece], 0.1) > level and np.linalg.norm(plan[piece].mean(0) - middle) < spread

    return [int(k) for k in np.flatnonzero(np.bincount(pieces) >= _LEAST_POINTS) if rests_on_it(pieces == k)]


def _support_plane(points: Array, positions: Array) -> Array | None:
    """By RANSAC: the fullest plane with the cameras above it and little below, as its unit normal and its offset."""
    first, second, third = points[np.random.default_rng(0).integers(len(points), size=(3, _PLANE_TRIALS))]
    normals = normalized(np.cross(second - first, third - first))
    planes = np.column_stack([normals, -(normals * first).sum(1)])
    planes *= np.sign(planes @ (*np.median(positions, axis=0), 1))[:, None]
    heights, camera_heights = (part @ planes[:, :3].T + planes[:, 3] for part in (points, positions))
    counts = (np.abs(heights) < _FLATNESS).sum(0)
    counts *= (heights < -_CLEARANCE).sum(0) < _MOST_BELOW * counts
    counts *= (camera_heights > 0).mean(0) >= _LEAST_ABOVE
    return planes[counts.argmax()] if counts.max() >= max(_LEAST_POINTS, _LEAST_SUPPORT * len(points)) else None
