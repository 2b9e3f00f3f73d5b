"""Each vertex's `parallax`, by least squares on the fine differences between the photos and their renders.

Broad differences are left out: they come from the capture's own light, and would not hold under another.
"""

from collections.abc import Iterable, Sequence

import cv2
import numpy as np

from relit.bundle.capture import Photo
from relit.capture.views import spread_out
from relit.core.arrays import Array, dot, normalized
from relit.core.color import GAMMA, TOE
from relit.core.lights import EnvironmentLight
from relit.core.mesh import sample_texture
from relit.core.progress import track
from relit.core.workers import in_threads
from relit.fit.camera import registration
from relit.fit.camera.photometry import Photometry
from relit.fit.camera.target import Target, encoded, lifted
from relit.fit.light.groups import known_lights, lights_of
from relit.geometry.neighbours import welded
from relit.models.mesh.field.loading import FieldModel
from relit.models.mesh.field.parallax import TERMS, terms
from relit.shading.skylight import skylight_of

_MOST_PHOTOS = 64
_PIXELS_A_VERTEX = 3  # in a photo's frame, at most
_ENOUGH_PIXELS = 10  # on a vertex; more from one photo say little more
_RIDGE = 0.1  # against one photo's usual evidence at a vertex
_BROAD, _LEAST_BROAD = 0.08, 4.0  # of the object's width in a photo; pixels
_CLIPPED = 0.3  # the slope left to a channel that is clipped in both pictures
_LEAST_FACING = 0.02  # a slanted pixel counts for less: any error of the shape moves it far
_STRONG_SUN = 1 / 3  # of the light
_VERTICES_AT_ONCE = 2048


def metal_firmness(metallic: Array) -> Array:
    """A factor on the priors of all gains: what a metal shows from one side is mostly the capture's light."""
    return 1 + 12 * metallic


def shows_parallax(photos: Sequence[Photo], lights: Iterable[EnvironmentLight]) -> bool:
    """Under a lamp or a strong sun, most fine differences are its own highlights and the edges of its shadows."""
    shares = (sun.share for light in lights for sun in skylight_of(light.radiance).suns)
    return not any(map(known_lights, photos)) and max(shares, default=0) < _STRONG_SUN


def fit_parallax(model: FieldModel, photos: Sequence[Photo], photometry: Photometry) -> Array:
    """(V, TERMS), for a model that has none."""
    whole, owner = welded(model.mesh)
    count, chosen = len(whole.vertices), spread_out([photo.camera for photo in photos], _MOST_PHOTOS)

    def evidence(index: int) -> Array:
        """(2, V) Gauss-Newton's curvature and slope for each vertex's logarithm, as one photo sees it."""
        photo = photos[index]
        scale = np.sqrt(_PIXELS_A_VERTEX * count / (photo.camera.width * photo.camera.height))
        corners, shares, values = _differences(model, photo, Target.of(photo, index, photometry, scale))
        corners = owner.take(corners).ravel()
        pixels, *sums = (np.bincount(corners, (shares * it[:, None]).ravel(), count) for it in values)
        return sums / (1 + pixels / _ENOUGH_PIXELS)

    curvature, slope = np.empty((2, len(chosen), count), np.float32)
    found = in_threads(evidence, chosen)
    for row in track(range(len(chosen)), "parallax"):
        curvature[row], slope[row] = next(found)
    log_gains, sightings = np.zeros((count, TERMS), np.float32), np.count_nonzero(curvature, 0)
    if not len(seen := np.flatnonzero(sightings)):
        return log_gains[owner]
    assert model.mesh.uvs is not None
    ridge = np.empty(count, np.float32)
    ridge[owner] = metal_firmness(sample_texture(model.asset.textures, model.mesh.uvs)[:, 4])
    ridge *= _RIDGE * np.median(curvature.sum(0)[seen] / sightings[seen])
    cameras = np.array([photos[index].camera.position for index in chosen], np.float32)

    def solve(rows: Array) -> None:
        basis = terms(normalized(cameras - whole.vertices[rows, None]))
        log_gains[rows] = _ridge_regression(basis, curvature[:, rows].T, slope[:, rows].T, ridge[rows])

    list(in_threads(solve, np.array_split(seen, len(seen) // _VERTICES_AT_ONCE + 1)))
    return log_gains[owner]


def _differences(model: FieldModel, photo: Photo, target: Target) -> tuple[Array, Array, Array]:
    """The pixels' (N, 3) corners and weights; and (3, N) ones, and Gauss-Newton's terms for a gain's logarithm."""
    view = model.prepare(target.camera, samples=1)
    picture = view.shade(lights_of(photo, model.recovered_lights))
    known = ((picture[..., 3] > 0.99) & target.solid).astype(np.float32)
    predicted = encoded(render := lifted(picture[..., :3] * target.exposure))
    warp = registration.find_warp(target.grey(target.values), target.grey(predicted), known)
    seen = registration.warped(target.values, warp)
    agrees = (seen >= target.white) & (predicted > seen)
    slopes = np.float32(GAMMA) * predicted * (1 - np.float32(TOE) / render) * np.where(agrees, np.float32(_CLIPPED), 1)
    curvature, pull = known * dot(slopes, slopes), known * dot(slopes, np.where(agrees, 0, seen - predicted))
    width = max(_BROAD * np.sqrt(known.sum()), _LEAST_BROAD)
    pull -= curvature * _widely_blurred(pull, width) / (_widely_blurred(curvature, width) + np.float32(1e-12))
    pixels, rows = view.gbuffer.centres(known > 0)
    surface = view.gbuffer.surface
    facing = np.maximum(surface.cos_view.take(rows), _LEAST_FACING)
    values = np.array([np.ones(len(rows)), facing * curvature.take(pixels), facing * pull.take(pixels)])
    return surface.corners.take(rows, 0), surface.weights.take(rows, 0), values


def _widely_blurred(picture: Array, sigma: float) -> Array:
    size = [max(1, round(2 * side / sigma)) for side in picture.shape[::-1]]
    small = cv2.GaussianBlur(cv2.resize(picture, size, interpolation=cv2.INTER_AREA), (0, 0), 2)
    return cv2.resize(small, picture.shape[::-1])


def _ridge_regression(basis: Array, curvature: Array, slope: Array, ridge: Array) -> Array:
    """(V, TERMS), from a (V, photos, TERMS) basis."""
    across = basis.swapaxes(1, 2)
    matrices = across @ (basis * curvature[..., None]) + ridge[:, None, None] * np.eye(TERMS, dtype=np.float32)
    return np.linalg.solve(matrices, across @ slope[..., None])[..., 0]
