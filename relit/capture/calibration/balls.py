"""Where the mirror balls are, roughly, from their outlines in several photos."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from relit.capture.placement import nearest_point
from relit.core.arrays import Array, normalized
from relit.core.cameras import Camera

SMALLEST_RADIUS_PX = 5
LEAST_ROUNDNESS = 0.8  # the share of its enclosing circle that a ball's mask fills
MOST_MISS = 0.35  # of a ball's radius, in the place and the size of an outline together
LEAST_PARALLAX_DEGREES = 3


@dataclass(frozen=True, eq=False)
class Ball:
    center: Array
    radius: float


@dataclass(frozen=True, eq=False)
class Outline:
    """The cone from a camera that touches a ball."""

    origin: Array
    axis: Array
    sine: float  # of its half angle
    focal_px: float

    def miss(self, ball: Ball) -> Array:
        """(4,) the errors of its direction and its size, in radians."""
        offset = ball.center - self.origin
        distance = np.linalg.norm(offset)
        return np.append(offset / distance - self.axis, ball.radius / distance - self.sine)


def outline_through(camera: Camera, rim: Array) -> Outline:
    """From (N, 2) picture points on a ball's rim."""
    normal = np.linalg.lstsq(camera.directions(*rim.T), np.ones(len(rim)))[0]
    return Outline(
        camera.position, normalized(normal), float(np.sqrt(max(1 - 1 / float(normal @ normal), 0))), camera.fx
    )


def outlines_in(camera: Camera, mask: Array) -> list[Outline]:
    """Each round, whole piece of a mask. Balls that touch each other or the picture's edge are passed over."""
    count, pieces, boxes, _ = cv2.connectedComponentsWithStats((mask > 0.5).astype(np.uint8))
    outlines = []
    for piece, (left, top, width, height, area) in zip(range(1, count), boxes[1:], strict=True):
        is_whole = min(left, top, camera.width - left - width, camera.height - top - height) > 0
        if not is_whole or area < np.pi * SMALLEST_RADIUS_PX**2:
            continue
        points = np.argwhere(pieces[top : top + height, left : left + width] == piece)[:, ::-1] + (left, top) + 0.5
        if area >= LEAST_ROUNDNESS * np.pi * cv2.minEnclosingCircle(points.astype(np.float32))[1] ** 2:
            rays = camera.directions(*points.T)
            solid_angles = pixel_solid_angles(camera, rays)
            sine = np.sqrt(1 - (1 - solid_angles.sum() / (2 * np.pi)) ** 2)
            outlines.append(Outline(camera.position, normalized(solid_angles @ rays), float(sine), camera.fx))
    return outlines


def pixel_solid_angles(camera: Camera, rays: Array) -> Array:
    return (rays @ -camera.rotation[:, 2]) ** 3 / (camera.fx * camera.fy)


def locate_balls(outlines: Sequence[Outline]) -> dict[Ball, list[Outline]]:
    """Each ball on which two or more cameras agree, with its outlines."""
    found, left = {}, list(outlines)
    while left:
        first, *others = left
        guesses = filter(None, (_meeting([first, other]) for other in others))
        backed = [(guess, [one for one in left if _error(one, guess) < MOST_MISS]) for guess in guesses]
        backed = [(guess, backers) for guess, backers in backed if first in backers]
        scores = [len(backers) - np.mean([_error(one, guess) for one in backers]) for guess, backers in backed]
        backers = backed[int(np.argmax(scores))][1] if backed else [first]
        if ball := _meeting(backers):
            found[ball] = backers
        left = [one for one in left if one not in backers]
    return found


def _meeting(outlines: Sequence[Outline]) -> Ball | None:
    origins, axes = np.array([one.origin for one in outlines]), np.array([one.axis for one in outlines])
    if np.abs(axes @ axes.T).min() > np.cos(np.radians(LEAST_PARALLAX_DEGREES)):
        return None
    center = nearest_point(origins, axes)
    if center is None or not np.ptp(origins, axis=0).any():
        return None
    return Ball(center, float(np.mean([np.linalg.norm(center - one.origin) * one.sine for one in outlines])))


def _error(outline: Outline, ball: Ball) -> float:
    return float(np.linalg.norm(outline.miss(ball))) / outline.sine
