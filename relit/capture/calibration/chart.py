"""A colour matrix from a photo of a 24-patch ColorChecker Classic."""

from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from scipy.optimize import least_squares
from skimage.color import lab2xyz, xyz2lab

from relit.capture.corrections import CLIPPED
from relit.capture.views import to_display
from relit.core.arrays import Array
from relit.core.errors import RelitError
from relit.io.picture_formats import picture_info
from relit.io.pictures import read_picture

# X-Rite's L*a*b* under D50 for charts made since November 2014, row by row from dark skin to black.
CHART_LAB = np.array([
    (37.54, 14.37, 14.92), (64.66, 19.27, 17.5), (49.32, -3.82, -22.54),
    (43.46, -12.74, 22.72), (54.94, 9.61, -24.79), (70.48, -32.26, -0.37),
    (62.73, 35.83, 56.5), (39.43, 10.75, -45.17), (50.57, 48.64, 16.67),
    (30.1, 22.54, -20.87), (71.77, -24.13, 58.19), (71.51, 18.24, 67.37),
    (28.37, 15.42, -49.8), (54.38, -39.72, 32.27), (42.43, 51.05, 28.62),
    (81.8, 2.67, 80.41), (50.63, 51.28, -14.12), (49.57, -29.71, -28.32),
    (95.19, -1.03, 2.93), (81.29, -0.57, 0.44), (66.89, -0.75, -0.06),
    (50.76, -0.13, 0.14), (35.63, -0.46, -0.48), (20.64, 0.07, -0.46),
])  # fmt: skip
XYZ_D50_FROM_RGB = np.array([(0.43607, 0.38506, 0.14308), (0.22250, 0.71688, 0.06062), (0.01393, 0.09710, 0.71417)])
CHART_RGB = lab2xyz(CHART_LAB, "D50") @ np.linalg.inv(XYZ_D50_FROM_RGB).T

PATCHES = np.indices((4, 6)).reshape(2, -1).T[:, ::-1].astype(float)  # each one's column and row
CORNER_PATCHES = np.array([(0, 0), (5, 0), (5, 3), (0, 3)], np.float32)
SPOTS = np.indices((9, 9)).reshape(2, -1).T / 20 - 0.2  # the middle of a patch, in patch spacings
READING_PX = 2048
FEWEST_PATCHES = 16
MOST_ERROR = 10  # mean delta E; past it, what was read is not the chart


@dataclass(frozen=True, eq=False)
class ColorFit:
    matrix: Array  # (3, 3); its rows' sums average 1
    error_before: float  # mean delta E (1976), at the best exposure
    error_after: float


def fit_chart(photo: Path, corners: Array | None) -> ColorFit:
    """`corners` are (4, 2) pixels: the middles of the four corner patches, in any order. None: look for the chart."""
    picture = read_picture(photo, READING_PX)
    width, height = picture_info(photo).upright_size
    if corners is None:
        corners = _detect(to_display(picture.rgb, picture.clip_level), photo)
    elif (corners < 0).any() or (corners > (width, height)).any():
        raise RelitError(f"{photo}: --chart-corners lie outside its {width} x {height} pixels. Correct them.")
    else:
        corners = corners * picture.rgb.shape[1] / width
    offsets = corners - corners.mean(0)
    clockwise = corners[np.arctan2(offsets[:, 1], offsets[:, 0]).argsort()]
    readings = [_read_patches(picture.rgb, np.roll(clockwise, turn, 0)) for turn in range(4)]
    colors = max(readings, key=_likeness)
    usable = (colors.max(1) < CLIPPED * picture.clip_level) & (colors.max(1) > 0)
    if usable.sum() < FEWEST_PATCHES:
        raise RelitError(f"{photo}: {(~usable).sum()} of the chart's patches are clipped or black. Expose it anew.")
    fit = _fit(colors, usable)
    if fit.error_after > MOST_ERROR or fit.matrix.sum(1).min() < 0.05:
        raise RelitError(
            f"{photo}: its patches are not those of a ColorChecker Classic (delta E {fit.error_after:.0f}). "
            "Give the middles of the four corner patches with --chart-corners, and light the chart evenly."
        )
    return fit


def _detect(srgb: Array, photo: Path) -> Array:
    """OpenCV's detector is part of its usual build from version 5."""
    if hasattr(cv2, "mcc") and hasattr(cv2.mcc.CCheckerDetector, "setColorChartType"):
        detector = cv2.mcc.CCheckerDetector.create()
        detector.setColorChartType(cv2.mcc.MCC24)
        if detector.process(np.ascontiguousarray(srgb[..., ::-1])):
            middles = np.reshape(detector.getBestColorChecker().getColorCharts(), (24, 4, 2)).mean(1)
            return middles[[0, 5, 23, 18]] + 0.5
    raise RelitError(f"{photo}: no chart was found. Give the middles of its four corner patches with --chart-corners.")


def _read_patches(rgb: Array, corners: Array) -> Array:
    to_photo = cv2.getPerspectiveTransform(CORNER_PATCHES, corners.astype(np.float32))
    columns, rows = np.moveaxis(cv2.perspectiveTransform(PATCHES[:, None] + SPOTS, to_photo), -1, 0)
    pixels = rgb[rows.clip(0, rgb.shape[0] - 1).astype(int), columns.clip(0, rgb.shape[1] - 1).astype(int)]
    return np.median(pixels, axis=1).astype(float)


def _likeness(colors: Array) -> float:
    """The correlation with the chart, whatever the white balance."""
    ours, true = (np.sqrt(np.abs(one)) - np.sqrt(np.abs(one)).mean(0) for one in (colors, CHART_RGB))
    return float(((ours * true).sum(0) / (np.linalg.norm(ours, axis=0) + 1e-30)).sum())


def _fit(colors: Array, usable: Array) -> ColorFit:
    """The light may fall off across the chart, so two slopes are fitted along with the matrix."""
    places, wanted = (PATCHES - PATCHES.mean(0))[usable], CHART_LAB[usable]
    colors = colors[usable] * CHART_RGB[usable].mean() / colors[usable].mean()

    def errors(matrix: Array, slopes: Array) -> Array:
        even = colors * np.exp(places @ slopes)[:, None]
        return xyz2lab(even @ matrix.T @ XYZ_D50_FROM_RGB.T, "D50") - wanted

    plain = least_squares(lambda x: errors(x[0] * np.eye(3), x[1:]).ravel(), (1, 0, 0))
    full = least_squares(lambda x: errors(x[:9].reshape(3, 3), x[9:]).ravel(), (*np.eye(3).ravel(), 0, 0))
    before, after = (float(np.linalg.norm(fit.fun.reshape(-1, 3), axis=1).mean()) for fit in (plain, full))
    matrix = full.x[:9].reshape(3, 3)
    return ColorFit(matrix / matrix.sum(1).mean(), before, after)
