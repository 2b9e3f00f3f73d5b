"""Measuring a lamp's reflection in a mirror ball."""

from dataclasses import dataclass

import cv2
import numpy as np

from relit.capture.calibration.balls import Ball, pixel_solid_angles
from relit.capture.corrections import CLIPPED
from relit.core.arrays import Array, normalized, tangents
from relit.core.cameras import Camera

INNER = 0.92  # of the radius; nearer the rim a reflection is too squeezed to tell anything
LEAST_CONTRAST = 8  # of a highlight over the rest of its ball
DIMMEST = 0.02  # of the clipping level; below it a peak is noise
BLOB_LEVEL = 0.1  # of the peak
BLOB_MARGIN_PX = 2


@dataclass(frozen=True, eq=False)
class Highlight:
    origin: Array  # the camera's position
    to_pixels: Array  # (3, 3): a ray -> homogeneous pixels of a picture that is aimed at the ball
    mean: Array  # (2,) in those pixels
    covariance: Array  # (2, 2)
    irradiance: Array  # RGB, that the reflection casts on the camera
    clipped: bool


def find_highlight(camera: Camera, rgb: Array, clip_level: float, ball: Ball) -> Highlight | None:
    x, y, depth = camera.project(ball.center)
    distance = float(np.linalg.norm(ball.center - camera.position))
    if depth <= ball.radius:
        return None
    reach = 1.1 * max(camera.fx, camera.fy) * ball.radius * distance / depth**2
    left, top, right, bottom = (round(float(edge)) for edge in (x - reach, y - reach, x + reach, y + reach))
    if not (0 <= x < camera.width and 0 <= y < camera.height) or reach < 1:
        return None
    window = np.s_[max(top, 0) : min(bottom, camera.height), max(left, 0) : min(right, camera.width)]
    rows, columns = np.mgrid[window] + 0.5
    rays, axis, pixels = camera.directions(columns, rows), normalized(ball.center - camera.position), rgb[window]
    on_ball = np.linalg.norm(np.cross(rays, axis), axis=-1) < INNER * ball.radius / distance
    if not on_ball.any():
        return None
    rest = np.median(pixels[on_ball], axis=0)
    blob = _brightest_blob((pixels - rest).max(-1) * on_ball, max(LEAST_CONTRAST * rest.max(), _floor(clip_level)))
    if blob is None or not on_ball[blob].all() or blob[[0, -1]].any() or blob[:, [0, -1]].any():
        return None
    blob = cv2.dilate(blob.astype(np.uint8), np.ones((2 * BLOB_MARGIN_PX + 1,) * 2, np.uint8)) > 0
    light = np.maximum(pixels[blob] - rest, 0) * pixel_solid_angles(camera, rays[blob])[:, None]
    to_pixels = np.array([*tangents(axis), axis / camera.fx])
    mean, covariance = moments(rays[blob] @ to_pixels.T, light.sum(1))
    is_clipped = bool(pixels[blob].max() >= CLIPPED * clip_level)
    return Highlight(camera.position, to_pixels, mean, covariance, light.sum(0), is_clipped)


def moments(homogeneous: Array, weights: Array) -> tuple[Array, Array]:
    """(..., N, 3) picture points and (..., N) weights -> their (..., 2) mean and (..., 2, 2) covariance."""
    points, shares = homogeneous[..., :2] / homogeneous[..., 2:], weights / weights.sum(-1, keepdims=True)
    mean = np.einsum("...n,...ni->...i", shares, points)
    offsets = points - mean[..., None, :]
    return mean, np.einsum("...n,...ni,...nj->...ij", shares, offsets, offsets)


def _floor(clip_level: float) -> float:
    return DIMMEST * clip_level if np.isfinite(clip_level) else 0


def _brightest_blob(brightness: Array, least_peak: float) -> Array | None:
    """Of the bright patches, the one with the most light: a glint on the stand may clip just as well."""
    if brightness.max() <= least_peak:
        return None
    _, pieces = cv2.connectedComponents((brightness > BLOB_LEVEL * brightness.max()).astype(np.uint8))
    return pieces == 1 + np.bincount(pieces.ravel(), brightness.ravel())[1:].argmax()
