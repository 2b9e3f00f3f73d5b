"""What one photo does that its pinhole camera does not: a smooth warp, a blur, and patches of its own light."""

import cv2
import numpy as np

from relit.core.arrays import Array
from relit.core.cameras import PIXEL_FILTER_SIGMA

BLURS = PIXEL_FILTER_SIGMA * 1.45 ** np.arange(6)  # pixels
_POWERS = np.array([(i, j) for i in range(4) for j in range(4 - i)])  # a cubic, as lenses and rolling shutters need
NO_WARP = np.zeros((2, len(_POWERS)))
_BANDS = ((2.0, 6.0), (1.0, 3.0), (0.8, 2.0))  # of the matched detail, coarse to fine
_SAMPLES = 12_000
_STIFFNESS = 2e-3  # against the mean pixel's evidence
_PATCH = 0.02  # of the object's width in the photo
_EVENED, _FAINT = 0.8, 0.02  # the share that is taken out, and the difference below which it fades


def blurred(picture: Array, known: Array, sigma: float) -> Array:
    """A Gaussian mean over the pixels that are `known`, which is (H, W) zeros and ones."""
    share: Array = cv2.GaussianBlur(known, (0, 0), sigma) + np.float32(1e-6)
    if picture.ndim == 3:
        known, share = cv2.merge([known] * 3), cv2.merge([share] * 3)
    return cv2.GaussianBlur(picture * known, (0, 0), sigma) / share


def evened(photo: Array, render: Array, known: Array, object_pixels: int | None = None) -> Array:
    """A photo with most of the broad, strong differences from its render taken out. They are a passing light or
    shadow, and would drown the detail that the photo shares with the others. `object_pixels` is needed if
    `known` holds only some of them."""
    height, width = known.shape
    shrink = max(_PATCH * np.sqrt(object_pixels or known.sum()) / 2, 1)
    size = max(1, round(width / shrink)), max(1, round(height / shrink))
    seen, drawn = (
        cv2.GaussianBlur(cv2.resize(picture * known[..., None], size, interpolation=cv2.INTER_AREA), (0, 0), 2) + 1e-6
        for picture in (photo, render)
    )
    excess = np.log(np.maximum(seen, 1e-6) / drawn)
    strength = np.square(excess).mean(-1, keepdims=True)
    return photo * cv2.resize(np.exp(-_EVENED * excess * strength / (strength + _FAINT**2)), (width, height))


def find_warp(photo: Array, render: Array, known: Array, start: Array = NO_WARP) -> Array:
    """(2, 10) coefficients with which `warped` lays a grey photo over its render, by Lucas and Kanade's method.

    One that was found before is only refined.
    """
    warp, (y, x) = start.copy(), _samples(known)
    if len(x) < 500:
        return warp
    across, down = np.vander(2 * x / known.shape[1] - 1, 4, True), np.vander(2 * y / known.shape[0] - 1, 4, True)
    terms = across[:, _POWERS[:, 0]] * down[:, _POWERS[:, 1]]
    for fine, coarse in _BANDS[-1:] if start.any() else _BANDS:
        seen, wanted = (blurred(p, known, fine) - blurred(p, known, coarse) for p in (photo, render))
        gradients = [cv2.Sobel(seen, -1, *axis, ksize=1) / 2 for axis in ((1, 0), (0, 1))]
        layers, target = cv2.merge([seen, *gradients]), wanted[y, x]
        for _ in range(3):
            u, v = ((axis + terms @ shift).astype(np.float32)[None] for axis, shift in zip((x, y), warp, strict=True))
            value, across, down = cv2.remap(layers, u, v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)[0].T
            residuals = value - target * (value @ target) / (target @ target + 1e-12)
            weights = 1 / (1 + np.square(residuals / (2 * np.median(np.abs(residuals)) + 1e-9)))
            jacobian = np.hstack([terms * across[:, None], terms * down[:, None]])
            hessian = jacobian.T * weights @ jacobian
            stiffness = _STIFFNESS * (hessian[0, 0] + hessian[10, 10]) + 1e-12
            slope = jacobian.T @ (weights * residuals) + stiffness * warp.ravel()
            warp -= np.linalg.solve(hessian + stiffness * np.eye(20), slope).reshape(2, -1)
    return warp


def warped(picture: Array, warp: Array, rows: slice = slice(None)) -> Array:
    height, width = picture.shape[:2]
    across, down = (
        (2 * np.arange(side) / side - 1)[:, None] ** power
        for side, power in zip((width, height), _POWERS.T, strict=True)
    )
    x, y = ((down[rows] * shift).astype(np.float32) @ across.T.astype(np.float32) for shift in warp)
    x += np.arange(width, dtype=np.float32)
    y += np.arange(height, dtype=np.float32)[rows, None]
    return cv2.remap(picture, x, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)


def find_blur(photo: Array, render: Array, known: Array) -> float:
    """The one of `BLURS` under which a grey render's fine detail is most like the photo's."""
    y, x = _samples(known)
    if len(x) < 500:
        return float(BLURS[0])

    def detail(picture: Array) -> Array:
        values = (picture - cv2.GaussianBlur(picture, (0, 0), 3))[y, x]
        return values / (np.linalg.norm(values) + 1e-12)

    seen = detail(photo)
    return float(BLURS[np.argmax([seen @ detail(cv2.GaussianBlur(render, (0, 0), sigma)) for sigma in BLURS])])


def _samples(known: Array) -> tuple[Array, Array]:
    inside = np.flatnonzero(cv2.erode(known, np.ones((9, 9), np.uint8)))
    return np.divmod(inside[:: 1 + len(inside) // _SAMPLES], known.shape[1])
