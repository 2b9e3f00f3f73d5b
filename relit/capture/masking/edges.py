"""Finding an outline again in the photo's own pixels. The model's is only about a hundred cells across."""

import cv2
import numpy as np
from scipy import ndimage

from relit.capture.views import to_bytes
from relit.core.arrays import Array, grow
from relit.core.boxes import Box

_COLORS = 40
_COLOR_SPREAD = 5.0  # in OpenCV's 8-bit Lab; colours this near count for each other
_CELL_PX = 12  # colours are counted in cells, and compared with those of the cells around
_SURE = 1.5  # a logit beyond which a pixel is a sample of its side
_MOST_EVIDENCE = 3.0
_EVIDENCE_WEIGHT = 1.5
_MOST_AGAINST = -2.3  # of evidence: a glossy top that mirrors the table must not become a hole
_BENEFIT = 1.2  # of the doubt, as a logit: what one mask lacks is carved away, but what it adds does no harm
_LARGEST_GLINT = 40  # pixels; a highlight has the colour of the room, but is no hole
_WIRE_PX = 11  # the widest, and the least length
_WIRE_CONTRAST = 12  # of 255, against both its sides, which tells it from an edge
_WIRE_EVIDENCE, _WIRE_MEAN_EVIDENCE, _WIRE_RIDGE = -1, -0.3, 1.2  # low, since it was counted as background
_LARGEST_WIRE = 900  # pixels; more is a tree, or a pattern on the table
_ROOM_PX = 72  # around the object, in which its wires are looked for and the background's colours counted
_FLAT = 1e-3  # a variance of colour below which no edge is seen


def mask_from_logits(srgb: Array, logits: Array) -> Array:
    """(H, W) uint8. Where the model is in doubt, as along edges, each pixel's colour decides."""
    prior = cv2.resize(logits, srgb.shape[1::-1], interpolation=cv2.INTER_CUBIC)
    left, top, width, height = cv2.boundingRect((prior > -_MOST_EVIDENCE).view(np.uint8))
    near = Box.covering(
        left - _ROOM_PX, top - _ROOM_PX, left + width + _ROOM_PX, top + height + _ROOM_PX, prior.shape[::-1]
    ).slices
    mask = np.zeros(prior.shape, np.uint8)
    mask[near] = _by_colors(srgb[near], prior[near])
    return mask


def _by_colors(srgb: Array, prior: Array) -> Array:
    labels, palette = _quantised(cv2.cvtColor(srgb, cv2.COLOR_RGB2LAB), np.abs(prior) < 2 * _MOST_EVIDENCE)
    level = prior
    for _ in range(2):  # the second time, the samples of each side are cleaner
        evidence = cv2.GaussianBlur(_color_evidence(labels, palette, level), (0, 0), 0.7)
        level = prior + _EVIDENCE_WEIGHT * np.maximum(evidence, _MOST_AGAINST) + _BENEFIT
    _, holes, sizes, _ = cv2.connectedComponentsWithStats((level <= 0).astype(np.uint8), connectivity=4)
    glints = (sizes[:, cv2.CC_STAT_AREA] < _LARGEST_GLINT)[holes.astype(int)] & (prior > 0)
    level = np.where(grow(glints), np.maximum(level, prior), level)
    wires = cv2.GaussianBlur(_wires(srgb, evidence, level > 0).astype(np.float32), (0, 0), 0.5)
    return to_bytes(np.maximum(_coverage(level), wires))


def sharpened(srgb: Array, rough: Array, enlargement: float) -> Array:
    """(H, W) coverage that was found at a smaller size, with the detail of these (H, W, 3) colours from 0 to 1.

    As in the guided filter (He et al., 2010), coverage is a linear function of colour in each small window. That
    function is applied only to what the smaller picture lacked, so a wire that shows no edge stays as it was.
    """
    size = rough.shape[::-1]
    small = cv2.resize(
        np.dstack([srgb, rough]), [max(1, round(n / enlargement)) for n in size], interpolation=cv2.INTER_AREA
    )
    means = cv2.blur(small, (5, 5))
    edge = (means[..., 3] > 0.01) & (means[..., 3] < 0.99)
    products = np.stack([cv2.blur(small * small[..., [k]], (5, 5))[edge] for k in range(3)], 1)
    covariances = products - means[edge][:, :3, None] * means[edge][:, None]
    slopes = np.zeros_like(small[..., :3])
    slopes[edge] = np.linalg.solve(covariances[..., :3] + _FLAT * np.eye(3), covariances[..., 3:])[..., 0]
    detail = srgb - cv2.resize(small[..., :3], size)
    moved = rough + np.einsum("hwc,hwc->hw", cv2.resize(slopes, size), detail).clip(-0.5, 0.5)
    return np.where((rough > 0.01) & (rough < 0.99), _coverage(moved - 0.5), rough.round())


def _wires(srgb: Array, evidence: Array, mask: Array) -> Array:
    """Thin lines of the object's colours that lead away from it. The model does not see them at all."""
    disc, smooth = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (_WIRE_PX,) * 2), cv2.GaussianBlur(srgb, (0, 0), 0.7)
    contrast = np.max([cv2.morphologyEx(smooth, kind, disc) for kind in (cv2.MORPH_TOPHAT, cv2.MORPH_BLACKHAT)], 0)
    gap = cv2.distanceTransform((~mask).astype(np.uint8), cv2.DIST_L2, 3)
    thin = (
        (cv2.morphologyEx(evidence, cv2.MORPH_TOPHAT, disc) > _WIRE_RIDGE) & (evidence > _WIRE_EVIDENCE) & (gap > 1.5)
    )
    thin[thin] = contrast[thin].max(-1) > _WIRE_CONTRAST
    pieces, count = ndimage.label(grow(thin), np.ones((3, 3)))

    def total(values: Array) -> Array:
        return np.bincount(pieces[thin], values[thin], count + 1)

    leads_away = (total(gap < 4) > 0) & (total(gap >= _WIRE_PX) > 0) & (total(thin) < _LARGEST_WIRE)
    leads_away[pieces[[0, -1]]] = leads_away[pieces[:, [0, -1]]] = False  # it leaves the picture
    wires = thin & (leads_away & (total(evidence - _WIRE_MEAN_EVIDENCE) > 0))[pieces]
    return wires | (grow(grow(wires)) & (gap <= 1.5))


def _color_evidence(labels: Array, palette: Array, prior: Array) -> Array:
    """The log of how much commoner each pixel's colour is on the object nearby than on the background nearby."""
    kinship = np.exp(-((palette[:, None] - palette) ** 2).sum(-1) / (2 * _COLOR_SPREAD**2))
    rows, columns = (np.arange(length) // _CELL_PX for length in prior.shape)
    bins = (rows[:, None] * (columns[-1] + 1) + columns) * _COLORS + labels
    shape, shares = (rows[-1] + 1, columns[-1] + 1, _COLORS), []
    for side in (prior > _SURE, prior < -_SURE):
        counts = np.bincount(bins[side], minlength=np.prod(shape)).reshape(shape).astype(np.float32) @ kinship
        near = cv2.GaussianBlur(counts, (0, 0), 1) + 0.05 * cv2.GaussianBlur(counts, (0, 0), 5) + 1e-4
        shares.append(near / near.sum(-1, keepdims=True) + 0.002)
    return np.log(shares[0] / shares[1]).clip(-_MOST_EVIDENCE, _MOST_EVIDENCE).ravel()[bins]


def _quantised(colors: Array, wanted: Array) -> tuple[Array, Array]:
    """Each pixel's nearest in a palette, and that palette, which k-means fits to the wanted pixels."""
    flat = colors.reshape(-1, 3).astype(np.float32)
    pool = flat[wanted.ravel()] if wanted.any() else flat
    samples = pool[np.random.default_rng(0).integers(len(pool), size=3000)]

    def nearest(pixels: Array) -> Array:
        return (pixels @ palette.T - (palette**2).sum(1) / 2).argmax(1)

    palette = samples[:_COLORS].copy()
    for _ in range(6):
        members = np.eye(_COLORS, dtype=np.float32)[nearest(samples)]
        palette = (members.T @ samples + 1e-3 * palette) / (members.sum(0)[:, None] + 1e-3)
    labels = np.concatenate([nearest(block) for block in np.array_split(flat, 1 + len(flat) // 4096)])
    return labels.reshape(colors.shape[:2]), palette


def _coverage(level: Array) -> Array:
    """Of where the level is positive, with an edge that is one pixel soft."""
    slope = cv2.magnitude(cv2.Sobel(level, -1, 1, 0, scale=1 / 8), cv2.Sobel(level, -1, 0, 1, scale=1 / 8))
    return (0.5 + level / np.maximum(slope, 1e-6)).clip(0, 1)
