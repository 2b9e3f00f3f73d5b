"""Searching each photo's whole range of depth, which finds the hollows that no outline shows."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from relit.bundle.capture import Photo
from relit.capture.views import spread_out
from relit.core.arrays import Array, dot, normalized
from relit.core.cameras import Camera, pixel_width_of
from relit.core.progress import track
from relit.core.workers import in_threads
from relit.fit.shape.contrast import LogPicture, projection
from relit.geometry.volume import WORLD_RADIUS
from relit.kernels import patch_match

MOST_PHOTOS = 56
ENOUGH_MATCHES = 0.4  # of `matched_share`, for stereo to lead the fit
_SOURCES, _WITNESSES = 4, 12  # photos that a photo is matched with, and checked against
_BEST_ANGLE = np.radians(16)
_SWEEPS = (4, 2)  # at half the size, then at the whole
_WORST_COST = 0.45
_SAME_DEPTH, _SAME_NORMAL = 1.2, np.cos(np.radians(35))  # pixel widths; a cosine
_LEAST_WITNESSES = 2
_LEAST_DENSITY = (0.5, 0.18)  # of the matches around a match: on an object with few, and on one with many


@dataclass(frozen=True, eq=False)
class DepthMap:
    camera: Camera
    depth: Array  # (H, W) along the view axis; zero where unknown
    normals: Array  # (H, W, 3) in the world; zero where unknown

    def along(self, directions: Array) -> Array:
        """(N,) how far rays from the camera go to the surface; zero where that is unknown."""
        origin = self.camera.position.astype(np.float32)
        x, y = (np.floor(at) + 0.5 for at in self.camera.project(origin + directions)[:2])
        centres = self.camera.directions(x, y)
        behind, normals = self.behind(origin + centres)
        lengths = 1 + behind / (centres @ self.camera.rotation[:, 2])
        slant = dot(normals, directions)
        return np.where(slant < -0.2, lengths * dot(normals, centres) / np.minimum(slant, -0.2), 0).astype(np.float32)

    def points(self) -> tuple[Array, Array]:
        """The (N, 3) points of known depth, and their normals."""
        y, x = np.nonzero(self.depth)
        matrix = np.linalg.inv(projection(self.camera)[:, :3])
        rays = np.column_stack([x, y, np.ones_like(x)]) @ matrix.T
        return (self.camera.position + rays * self.depth[y, x, None]).astype(np.float32), self.normals[y, x]

    def behind(self, points: Array) -> tuple[Array, Array]:
        """How far each point lies behind the surface, or NaN where that is unknown; and the surface's normal there."""
        matrix = projection(self.camera).astype(np.float32)
        u, v, z = matrix[:, :3] @ points.T + matrix[:, 3:]
        x, y = (np.rint(np.clip(at / np.maximum(z, 1e-6), -1, 1e5)).astype(np.int32) for at in (u, v))
        framed = (z > 0) & (x >= 0) & (x < self.camera.width) & (y >= 0) & (y < self.camera.height)
        pixel = (y * self.camera.width + x) * framed
        depth = self.depth.ravel().take(pixel)
        return np.where(framed & (depth > 0), z - depth, np.nan), self.normals.reshape(-1, 3).take(pixel, 0)


@dataclass(frozen=True, eq=False)
class _Level:
    camera: Camera
    words: Array
    mask: Array

    @classmethod
    def of(cls, picture: LogPicture) -> "_Level":
        grey = np.clip(128 + 36 * picture.contrast(4.0), 0, 255).astype(np.uint8)
        return cls(picture.camera, patch_match.packed(grey), picture.mask > 0.9)


def searched(photos: Sequence[Photo]) -> list[int]:
    """The photos that get a depth map."""
    return list(spread_out([photo.camera for photo in photos], MOST_PHOTOS))


def search_depths(photos: Sequence[Photo], pixel_width: float, seed: int) -> list[DepthMap]:
    """Depths on which several photos agree. A photo's own depth map is taken as it is, but a phone's coarse one
    only where the search finds little."""
    photos = [photos[index] for index in searched(photos)]
    measured = list(in_threads(lambda photo: _measured(photo, pixel_width), photos))
    if all(measured) and not any(photo.coarse_depth for photo in photos):
        return list(filter(None, measured))

    def read(photo: Photo) -> list[_Level]:
        rgba, scale = photo.pixels(), pixel_width_of(photo.camera) / pixel_width
        return [_Level.of(LogPicture.of(photo, rgba, scale / factor)) for factor in (2, 1)]

    pyramids = list(in_threads(read, photos))
    neighbours = _neighbours([pyramid[0] for pyramid in pyramids])

    def match(index: int) -> DepthMap:
        sources = [pyramids[other] for other in neighbours[index][:_SOURCES]]
        return _match(pyramids[index], sources, np.random.default_rng([seed, index]))

    maps = list(track(in_threads(match, range(len(photos))), "depth search", len(photos)))

    def confirm(index: int) -> DepthMap:
        return _confirmed(maps[index], [maps[other] for other in neighbours[index][:_WITNESSES]])

    confirmed = list(in_threads(confirm, range(len(photos))))
    least = float(np.interp(matched_share(confirmed), (0.5, 0.9), _LEAST_DENSITY))
    if matched_share(confirmed) > ENOUGH_MATCHES:
        measured = [None if photo.coarse_depth else given for photo, given in zip(photos, measured, strict=True)]
    return [given or _where_dense(found, least) for given, found in zip(measured, confirmed, strict=True)]


def matched_share(maps: Sequence[DepthMap]) -> float:
    """One where about as much is known as of an object that has texture all over."""
    return min(1, sum(np.count_nonzero(it.depth) for it in maps) / sum(0.25 * it.depth.size for it in maps))


def _where_dense(found: DepthMap, least: float) -> DepthMap:
    """A highlight matches too, at a depth under the surface. But it stands alone, and texture comes in expanses."""
    known = (found.depth > 0).astype(np.float32)
    kept = cv2.GaussianBlur(known, (0, 0), 0.05 * np.sqrt(known.size)) > least
    return DepthMap(found.camera, found.depth * kept, found.normals * kept[..., None])


def _neighbours(levels: Sequence[_Level]) -> list[Array]:
    """For each photo the others, best first: those that frame what it shows, from a little way off and as finely."""
    cameras, ranked = [level.camera for level in levels], []
    positions = np.array([camera.position for camera in cameras])
    for level in levels:
        y, x = (axis[:: max(1, len(axis) // 50)] + 0.5 for axis in np.nonzero(level.mask))
        rays, own = level.camera.directions(x, y), level.camera.position
        points = own + rays * np.maximum(-rays @ own - 0.25, 0.1)[:, None]
        angles = np.arccos(np.clip(dot(normalized(points - positions[:, None]), rays), -1, 1))
        fitness = np.where(angles < _BEST_ANGLE, (angles / _BEST_ANGLE) ** 2, np.exp(2 * (_BEST_ANGLE - angles)))
        for row, camera in zip(fitness, cameras, strict=True):
            across, down, depth = camera.project(points)
            row *= (depth > 0) & (across > 0) & (across < camera.width) & (down > 0) & (down < camera.height)
            row *= np.minimum(level.camera.project(points)[2] / level.camera.fx * camera.fx / np.abs(depth), 1)
        scores = fitness.sum(1)
        order = np.argsort(-scores, kind="stable")
        ranked.append(order[scores[order] > 1e-3 * scores.max()])
    return ranked


def _match(pyramid: list[_Level], sources: list[list[_Level]], rng: np.random.Generator) -> DepthMap:
    planes: Array = np.zeros(0, np.float32)
    before = pyramid[0].camera
    for index, (level, sweeps) in enumerate(zip(pyramid, _SWEEPS, strict=True)):
        camera, shape = level.camera, level.mask.shape
        spans = _inverse_depth_spans(camera)
        costs = np.full(shape, patch_match.NO_MATCH)
        if not sources:
            return DepthMap(camera, np.zeros(shape, np.float32), np.zeros((*shape, 3), np.float32))
        step = spans.mean(-1) / np.float32(camera.fx)  # the change of inverse depth over one pixel's width
        if index:
            planes = np.asarray(cv2.resize(planes, shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT), np.float32)
            planes[..., 1:] *= before.fx / camera.fx
        else:
            planes = np.zeros((*shape, 3), np.float32)
            planes[..., 0] = spans[..., 0] + rng.random(shape) * (spans[..., 1] - spans[..., 0])
        others = _Sources.of(camera, [source[index] for source in sources])
        for number in range(sweeps):
            reach = np.array(
                [[0.5, 0.1, 0.1], [0.15, 0.35, 0.35]]
                if index
                else [[40 / 2**number, 0.5, 0.5], [4, 1, 1], [0.7, 0.3, 0.3]],
                np.float32,
            )
            noise = rng.standard_normal((*shape, len(reach), 3), np.float32) * reach * step[..., None, None]
            state = spans, planes, costs, noise, number % 2 == 1, patch_match.TAPS
            patch_match.sweep(level.words.ravel(), level.mask, others.words, others.sizes, others.warps, *state)
        before = camera
    return _depth_map(camera, planes, level.mask & (costs < _WORST_COST))


@dataclass(frozen=True, eq=False)
class _Sources:
    words: Array
    sizes: Array
    warps: Array

    @classmethod
    def of(cls, reference: Camera, levels: list[_Level]) -> "_Sources":
        world_from_pixel = np.zeros((4, 4))
        world_from_pixel[:3, :3] = np.linalg.inv(projection(reference)[:, :3])
        world_from_pixel[:, 3] = *reference.position, 1
        warps = np.array([projection(level.camera) @ world_from_pixel for level in levels], np.float32)
        firsts = np.cumsum([0, *(level.words.size for level in levels[:-1])])
        sizes = np.column_stack([firsts, [level.mask.shape[::-1] for level in levels]]).astype(np.int32)
        return cls(np.concatenate([level.words.ravel() for level in levels]), sizes, warps)


def _inverse_depth_spans(camera: Camera) -> Array:
    """(H, W, 2) where each pixel's ray leaves and enters the world's sphere."""
    rays = camera.pixel_directions()
    middle = -rays @ camera.position
    half = np.sqrt(np.maximum(WORLD_RADIUS**2 - camera.position @ camera.position + middle**2, 0))
    lengths = np.maximum(np.stack([middle + half, middle - half], -1), 0.1)
    return (1 / (lengths * -(rays @ camera.rotation[:, 2:3]))).astype(np.float32)


def _depth_map(camera: Camera, planes: Array, known: Array) -> DepthMap:
    y, x = np.indices(known.shape, np.float32)
    w, wx, wy = np.moveaxis(planes, -1, 0)
    normals = -normalized(np.stack([wx, wy, w - wx * x - wy * y], -1) @ projection(camera)[:, :3].astype(np.float32))
    return DepthMap(camera, known / np.maximum(w, np.float32(1e-9)), normals * known[..., None])


def _confirmed(ours: DepthMap, witnesses: list[DepthMap]) -> DepthMap:
    """A reflection can fool two or three neighbouring photos, but it seems to lie elsewhere to the next."""
    points, normals = ours.points()
    agreeing, pixel = np.zeros(len(points), np.int32), ours.depth[ours.depth > 0] / np.float32(ours.camera.fx)
    for witness in witnesses:
        behind, theirs = witness.behind(points)
        slant = np.abs(dot(theirs, normalized(points - witness.camera.position.astype(np.float32))))
        agreeing += (np.abs(behind) * np.maximum(slant, 0.4) < _SAME_DEPTH * pixel) & (
            dot(normals, theirs) > _SAME_NORMAL
        )
    kept = ours.depth > 0
    kept[kept] = agreeing >= _LEAST_WITNESSES
    return DepthMap(ours.camera, ours.depth * kept, ours.normals * kept[..., None])


def _measured(photo: Photo, pixel_width: float) -> DepthMap | None:
    if (depth := photo.depth()) is None:
        return None
    scale = min(1, float(np.linalg.norm(photo.camera.position)) / photo.camera.fx / pixel_width)
    size = max(2, round(photo.camera.width * scale)), max(2, round(photo.camera.height * scale))
    depth = cv2.resize(depth * (photo.pixels()[..., 3] > 0.9), size, interpolation=cv2.INTER_NEAREST_EXACT)
    inverse = 1 / np.maximum(depth, np.float32(1e-6))
    known = cv2.erode((depth > 0).astype(np.uint8), np.ones((3, 3), np.uint8)) > 0
    return _depth_map(photo.camera.resized(*size), np.stack([inverse, *np.gradient(inverse)[::-1]], -1), known)
