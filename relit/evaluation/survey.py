"""Holding a fit against its own photos: how well each is matched, and what each part of the surface owes to them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from relit.bundle.capture import Photo
from relit.capture.views import spread_out
from relit.core.arrays import Array
from relit.core.cameras import Camera
from relit.core.color import to_srgb
from relit.core.progress import track
from relit.evaluation.cases import unseen_groups
from relit.evaluation.metrics import brightness_totals, foreground, matching_gain, psnr
from relit.fit.light.patch_colors import surface_points
from relit.io.pictures import fitted_size, resized
from relit.rendering.renderer import Renderer
from relit.rendering.skies import direction_towards
from relit.tracing.rays import RayCaster

SIDE = 224  # the longer one, at which photos are compared
FEW_PHOTOS = 3  # a place that fewer see is partly guessed
_MOST_COMPARED, _MOST_COUNTED = 40, 200  # photos
_POINTS = 60_000
_LEAST_COS_VIEW = 0.15
_NORMAL_WEIGHT = 0.02  # keeps the two sides of a thin wall apart in a search for the nearest point


@dataclass(frozen=True, eq=False)
class PhotoMatch:
    photo: Photo
    seen: Array  # (H, W, 3) sRGB
    drawn: Array  # the same, with the photo's brightness and tint
    inside: Array  # (H, W) bool, the photo's mask

    @property
    def psnr(self) -> float:
        return psnr(self.drawn[self.inside], self.seen[self.inside])

    @property
    def flat_psnr(self) -> float:
        """That of the photo's mean colour, which knows nothing of the object but its outline."""
        return psnr(self.seen[self.inside].mean(0), self.seen[self.inside])

    @property
    def error(self) -> Array:
        return np.abs(self.drawn - self.seen).mean(-1)


@dataclass(frozen=True)
class Gap:
    """Where one more camera would see the most surface that too few photos show."""

    share: float  # of the whole surface
    azimuth: float
    elevation: float


class Survey:
    def __init__(self, renderer: Renderer) -> None:
        self.renderer, self._rays = renderer, RayCaster(renderer.model.mesh)
        self._points, self._normals = surface_points(renderer.model.mesh, _POINTS)
        self._tree = KDTree(np.hstack([self._points, _NORMAL_WEIGHT * self._normals]))
        fitting = renderer.capture.fitting_photos
        self.fitted = list(self._matches(fitting, _MOST_COMPARED, "Comparing with the photos"))
        unlit = {photo for group in unseen_groups(renderer.capture).values() for photo in group}
        held_out = [photo for photo in renderer.capture.photos if photo.held_out and photo not in unlit]
        self.held_out = list(self._matches(held_out, _MOST_COMPARED // 4, "Comparing with the held-out photos"))
        counted = _spread(fitting, _MOST_COUNTED)
        self.photo_counts = np.sum([self._seen_by(photo.camera) for photo in counted], 0)
        self.errors = self._mean_errors()

    def gaps(self) -> list[Gap]:
        """The largest first. What no camera could see, such as the inside of a closed hollow, is no gap."""
        rows, gaps = np.flatnonzero(self.photo_counts < FEW_PHOTOS), []
        for azimuth, elevation in product(range(0, 360, 45), (-65, -20, 20, 65)) if len(rows) else ():
            camera = Camera.looking_at(4 * direction_towards(azimuth, elevation), np.zeros(3), 1, 1, 1.0)
            seen = self._rays.seen_from(self._points[rows], self._normals[rows], camera, 0.5)
            gaps.append(Gap(seen.sum() / _POINTS, azimuth, elevation))
        return sorted(gaps, key=lambda gap: -gap.share)

    def nearest_points(self, camera: Camera) -> tuple[Array, Array]:
        """(H, W) bool, where the camera sees the object; and for each such pixel, a few rows of the points near it."""
        mesh, directions = self.renderer.model.mesh, camera.pixel_directions().reshape(-1, 3)
        hits = self._rays.intersect(camera.position, directions)
        places = camera.position + directions[hits.found] * hits.distance[hits.found, None]
        normals = mesh.normals[mesh.faces[hits.face[hits.found], 0]]
        rows = self._tree.query(np.hstack([places, _NORMAL_WEIGHT * normals]), 3)[1]
        return hits.found.reshape(camera.height, camera.width), rows

    def _seen_by(self, camera: Camera) -> Array:
        return self._rays.seen_from(self._points, self._normals, camera, _LEAST_COS_VIEW)

    def _matches(self, photos: Sequence[Photo], most: int, label: str) -> Iterator[PhotoMatch]:
        for photo in track(_spread(photos, most), label) if photos else ():
            size = fitted_size(photo.camera.width, photo.camera.height, SIDE)
            seen = resized(photo.pixels(), size)
            if (inside := foreground(seen)).any():
                drawn = self.renderer.render(photo.camera.resized(*size), photo.lights)
                gain = matching_gain(brightness_totals(drawn, seen)).astype(np.float32)
                yield PhotoMatch(photo, to_srgb(seen[..., :3]), to_srgb(drawn[..., :3] * gain), inside)

    def _mean_errors(self) -> Array:
        """Over the compared photos that see each point; NaN where none does."""
        sums, counts = np.zeros((2, _POINTS))
        for match in self.fitted:
            height, width = match.inside.shape
            camera = match.photo.camera.resized(width, height)
            rows = np.flatnonzero(self._seen_by(camera))
            x, y, _ = camera.project(self._points[rows])
            sums[rows] += match.error[y.astype(int).clip(0, height - 1), x.astype(int).clip(0, width - 1)]
            counts[rows] += 1
        return np.divide(sums, counts, out=np.full(_POINTS, np.nan), where=counts > 0)


def _spread(photos: Sequence[Photo], most: int) -> list[Photo]:
    return [photos[index] for index in spread_out([photo.camera for photo in photos], most)]
