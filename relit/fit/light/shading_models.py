"""Two accounts of why a patch's colour differs between photos: the light stayed in the world, or with the camera.

Both are linear in the logarithm of the colour. Each patch has a colour of its own, which holds its paint and all the
diffuse shading of a still light, and each photo has a gain, which holds its exposure and white balance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from relit.core.arrays import Array, dot, normalized
from relit.fit.light.patch_colors import PatchColors
from relit.shading.harmonics import spherical_harmonics

_BANDS = 7
_FOLDS = 4
_REWEIGHTINGS = 2
_RIDGE = 1e-3
_LEAST_VIEWS = 4  # of a patch; with fewer, its own colour explains nearly anything
_NOISE = 0.015  # in log colour; smaller errors are no reason to prefer a model


@dataclass(frozen=True, eq=False)
class Explanation:
    residuals: Array  # (P, N, 3), each photo's under a light that was fitted to other photos
    log_error: float  # the mean logarithm of each patch's error, so that those where the shape is wrong do not drown it
    evidence: int  # sightings of a patch that this mean is over


def still_light(colors: PatchColors) -> Explanation:
    """What changes is gloss, which mirrors the room, and the brightness towards the outline."""
    normals, views = _normals_and_views(colors)
    grazing = 3 * (1 - dot(normals, views)[:, None]) ** 2
    return _explain(colors, np.hstack([_gloss(normals, views), grazing]))


def attached_light(colors: PatchColors, apart: Array | None = None) -> Explanation:
    """Shading and gloss both follow the camera's axes. The photos marked in (P,) `apart` have a second light."""
    photo = np.nonzero(colors.seen)[0]
    normals, views = (np.einsum("ni,nij->nj", it, colors.poses[photo, :3, :3]) for it in _normals_and_views(colors))
    basis = np.hstack([_gloss(normals, views), normals])
    if apart is not None:
        basis = np.hstack([basis * apart[photo, None], basis * ~apart[photo, None]])
    return _explain(colors, basis)


def _normals_and_views(colors: PatchColors) -> tuple[Array, Array]:
    photo, patch = np.nonzero(colors.seen)
    return colors.normals[patch], normalized(colors.poses[photo, :3, 3] - colors.positions[patch])


def _gloss(normals: Array, views: Array) -> Array:
    return spherical_harmonics(2 * dot(normals, views)[:, None] * normals - views, _BANDS)[:, 1:]


def _explain(colors: PatchColors, basis: Array) -> Explanation:
    """Robust least squares, with a row of the basis for each sighting."""
    (photo, patch), residuals = np.nonzero(colors.seen), np.zeros_like(colors.log_colors)
    views = colors.seen.sum(0)
    if not (telling := views >= _LEAST_VIEWS).any():
        return Explanation(residuals, 0, 0)
    # Vignetting stays with the camera under any light, and must not pass for a lamp beside the lens.
    off_axis = 1 - dot(_normals_and_views(colors)[1], colors.poses[photo, :3, 2])
    columns = np.column_stack([colors.log_colors[photo, patch], basis, off_axis / (off_axis.mean() + 1e-9)])
    trust = np.ones(len(photo))
    for _ in range(_REWEIGHTINGS):
        wanted, terms = np.hsplit(_less_patch_and_gain(columns, colors.seen, trust), [3])
        errors = _cross_validated(terms, wanted, trust, photo % _FOLDS)
        sizes = np.abs(errors).mean(1)
        trust = 1 / np.maximum(sizes / (np.median(sizes) + 1e-3), 1)
    residuals[photo, patch] = errors
    of_patch = np.bincount(patch, sizes, len(views))[telling] / views[telling]
    log_error = np.average(np.log(of_patch + _NOISE), weights=views[telling])
    return Explanation(residuals, float(log_error), int(views[telling].sum()))


def _cross_validated(terms: Array, wanted: Array, trust: Array, fold: Array) -> Array:
    folds = [np.flatnonzero(fold == one) for one in range(_FOLDS)]
    sums = np.array([terms[rows].T * trust[rows] @ np.hstack([wanted[rows], terms[rows]]) for rows in folds])
    others, ridge = sums.sum(0) - sums, _RIDGE * trust.sum() * np.eye(terms.shape[1])
    errors = wanted.copy()
    for rows, weights in zip(folds, np.linalg.solve(others[..., 3:] + ridge, others[..., :3]), strict=True):
        errors[rows] -= terms[rows] @ weights
    return errors


def _less_patch_and_gain(columns: Array, seen: Array, trust: Array) -> Array:
    """What is left of each column after the best constant for each patch and for each photo."""
    (photo, patch), table = np.nonzero(seen), np.zeros(seen.shape)
    table[photo, patch], rows = trust, np.arange(len(trust))
    totals = table.sum(0) + 1e-9
    by_photo, by_patch = (
        sparse.csr_array((trust, (index, rows)), (count, len(rows)))
        for index, count in zip((photo, patch), seen.shape, strict=True)
    )
    centred = columns - (by_patch @ columns / totals[:, None])[patch]
    gains = np.linalg.solve(np.diag(table.sum(1) + 1e-6) - table / totals @ table.T, by_photo @ centred)
    return centred - gains[photo] + (table.T @ gains / totals[:, None])[patch]
