"""Which thing in the photos is the object: a first, rough hull of it."""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy import ndimage

from relit.capture.masking.outlining import CERTAIN, PromptedPhoto, best_fit
from relit.capture.masking.segmenter import LOGITS_PX, Candidate, Prompt, Segmenter, each, unpacked
from relit.capture.masking.standing import Foreground, find_standing, in_frame
from relit.capture.masking.surround import hole_in
from relit.capture.placement import nearest_point
from relit.capture.views import border_share, overlap, share, shrink, spread_out
from relit.core.arrays import Array, normalized
from relit.core.cameras import Camera
from relit.core.errors import RelitError
from relit.geometry.carving import VisualHull, VoxelGrid, carve

_MIDDLE = np.array([0.5, 0.5])
_PROBES = _MIDDLE + 0.18 * np.array([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)])  # the very middle may be a hole
_SIZES = ((0.3, 1.0), (0.12, 0.85))  # the object's radius as a share of the picture, and how much that is believed
_MOST_BORDER = 0.25
_MAJORITY = 0.6
_RESOLUTION = 64

_TRIED_PHOTOS = 12

Trial = tuple[float, VisualHull]  # with how well the photos agree on it


def choose_object(photos: Sequence[PromptedPhoto], points: Array) -> VisualHull:
    """The thing that the user showed, or else the one that the cameras circle. `points` are the scene's sparse ones."""
    cameras = [photo.view.camera for photo in photos]
    target = nearest_point(
        np.array([camera.position for camera in cameras]), np.array([_ray(camera, _MIDDLE) for camera in cameras])
    )
    if target is None:
        raise RelitError("The cameras all look the same way, so no object stands out. Add photos from around it.")
    if shown := [photo for photo in photos if photo.is_shown]:
        return _shown_object(shown, photos, target)
    tried = [photos[index] for index in spread_out(cameras, _TRIED_PHOTOS)]
    trials = _framed_objects(tried, target)
    if standing := find_standing(points, cameras, target):
        trials.append(_standing_object(tried, standing))
        trials = [(score * _stands(hull, standing, cameras), hull) for score, hull in trials]
    return max(trials, key=lambda trial: trial[0])[1]


def vote(grid: VoxelGrid, photos: Sequence[PromptedPhoto], masks: Sequence[Array], agreement: float) -> VisualHull:
    """Where the user marked several parts, a small piece that stands apart may be one of them, and is kept."""
    cameras = [photo.view.camera for photo in photos]
    if sum(len(photo.marked) for photo in photos) < 2:
        return VisualHull.voted(grid, cameras, masks, agreement)
    support = carve(grid, cameras, masks, agreement)
    return VisualHull(grid, support > support.max() / 4)


def guess_alone(segmenter: Segmenter, srgb: Array) -> Array:
    """The thing in the middle of one photo, with no other to ask."""
    embedding = unpacked(segmenter.embed(srgb))
    candidates = [candidate for probe in _PROBES for candidate in segmenter.propose(embedding, Prompt([probe]))]
    disc = _ellipse(_MIDDLE, np.full(2, _SIZES[0][0]))
    holes = [Candidate(np.where(hole_in(one, disc), CERTAIN, -CERTAIN), one.quality) for one in candidates]
    return best_fit(_things([*candidates, *holes]), disc).mask


def _things(candidates: Sequence[Candidate]) -> Sequence[Candidate]:
    """A floor is in the middle of a picture too, but runs out along much of its edges."""
    return [one for one in candidates if border_share(one.mask) < _MOST_BORDER] or candidates


def _framed_objects(photos: Sequence[PromptedPhoto], target: Array) -> list[Trial]:
    """A large and a small thing in the middle of the pictures."""

    def read(photo: PromptedPhoto) -> None:
        for probe in _PROBES:
            photo.read(Prompt([probe]))

    list(each(read, photos))
    cameras = [photo.view.camera for photo in photos]
    frames = [np.linalg.norm(target - c.position) * min(c.width / c.fx, c.height / c.fy) for c in cameras]
    grid = VoxelGrid(target, float(np.quantile(frames, 0.9)), _RESOLUTION)
    things = [_things(photo.candidates) for photo in photos]
    trials = []
    for radius, belief in _SIZES:
        disc = _ellipse(_MIDDLE, np.full(2, radius))
        score, hull = _trial(grid, cameras, [best_fit(candidates, disc) for candidates in things])
        trials.append((belief * score, hull))
    return trials


def _standing_object(photos: Sequence[PromptedPhoto], standing: Foreground) -> Trial:
    """A point of the object falls on its mask in every photo, even where it is hidden."""
    whole = np.vstack([standing.points, standing.feet])

    def traced(photo: PromptedPhoto) -> Candidate:
        spots, framed = in_frame(photo.view.camera, standing.points)
        return photo.trace_among(spots[framed], _convex_outline(photo.view.camera, whole))

    candidates = list(each(traced, photos))
    low, high = whole.min(0), whole.max(0)
    grid = VoxelGrid((low + high) / 2, float((high - low).max()), _RESOLUTION)  # room for parts that have no points
    return _trial(grid, [photo.view.camera for photo in photos], candidates)


def _trial(grid: VoxelGrid, cameras: Sequence[Camera], candidates: Sequence[Candidate]) -> Trial:
    hull = VisualHull.voted(grid, cameras, [candidate.mask for candidate in candidates], _MAJORITY)
    pairs = zip(candidates, hull.outlines(cameras, LOGITS_PX), strict=True)
    return float(np.mean([candidate.quality * overlap(candidate.mask, outline) for candidate, outline in pairs])), hull


def _stands(hull: VisualHull, standing: Foreground, cameras: Sequence[Camera]) -> float:
    """From 0 to 1: whether its outlines hold the object's points, and leave out those of the support around it."""
    scores = []
    for camera, outline in zip(cameras, hull.outlines(cameras, LOGITS_PX), strict=True):
        around = ~_convex_outline(camera, np.vstack([standing.points, standing.feet]))
        held, spilt, clear = (
            _pixels_at(camera, points, picture)
            for points, picture in (
                (standing.points, outline),
                (standing.support, outline & around),
                (standing.support, around),
            )
        )
        scores.append(share(held, np.ones_like(held)) * (1 - share(spilt, clear)))
    return float(np.mean(scores)) ** 2


def _pixels_at(camera: Camera, points: Array, picture: Array) -> Array:
    spots, framed = in_frame(camera, points)
    columns, rows = (spots[framed] * LOGITS_PX).astype(int).T
    return picture[rows, columns]


def _convex_outline(camera: Camera, points: Array) -> Array:
    canvas, spots = np.zeros((LOGITS_PX, LOGITS_PX), np.uint8), in_frame(camera, points)[0]
    cv2.fillConvexPoly(canvas, cv2.convexHull((spots.clip(-1, 2) * LOGITS_PX).astype(np.int32)), (1,))
    return canvas > 0


def _shown_object(examples: Sequence[PromptedPhoto], photos: Sequence[PromptedPhoto], target: Array) -> VisualHull:
    """Given masks each show all of it. Marked photos may each show another part."""
    given = sorted((photo for photo in examples if not photo.marked), key=lambda photo: border_share(photo.shown.mask))
    parts = []
    for example in [*given[:1], *(photo for photo in examples if photo.marked)]:
        likeness = _likeness_maps([example] if example.marked else given, photos)
        parts.append((likeness, *_locate(example, example.shown.mask, likeness, target)))

    def traced(photo: PromptedPhoto) -> Array:
        alike = [(maps[photo] > 0) & _seen_ball(photo.view.camera, at, 1.3 * size) for maps, at, size in parts]
        expected = np.any([*alike, photo.shown.mask] if photo.is_shown else alike, axis=0)
        return photo.trace(expected).mask

    center = np.mean([at for _, at, _ in parts], axis=0)
    grid = VoxelGrid(center, max(np.linalg.norm(at - center) + 2.5 * size for _, at, size in parts), _RESOLUTION)
    return vote(grid, photos, list(each(traced, photos)), _MAJORITY)


def _likeness_maps(examples: Sequence[PromptedPhoto], photos: Sequence[PromptedPhoto]) -> dict[PromptedPhoto, Array]:
    """Positive where a photo is more like some place on the shown thing than any around it, to the deepest layer."""
    side = photos[0].embedding[-1].shape[-1]
    features = {photo: normalized(photo.embedding[-1][0].flatten(1).T.numpy()) for photo in photos}
    samples = np.concatenate([features[photo] for photo in examples[:3]])
    covered = np.ravel([shrink(photo.shown.mask.astype(np.float32), (side, side)) for photo in examples[:3]])
    on_thing, maps = covered >= min(0.5, covered.max()), {}
    for photo, found in features.items():
        thing, rest = ((found @ samples[chosen].T).max(1, initial=-1) for chosen in (on_thing, ~on_thing))
        maps[photo] = cv2.resize(cv2.GaussianBlur((thing - rest).reshape(side, side), (3, 3), 0.6), (LOGITS_PX,) * 2)
    return maps


def _locate(
    photo: PromptedPhoto, mask: Array, likeness: dict[PromptedPhoto, Array], target: Array
) -> tuple[Array, float]:
    """The shown thing's centre and radius. It lies along a ray, at the depth where the other photos see its like."""
    camera = photo.view.camera
    spots = np.array([*(np.argwhere(mask)[:, ::-1] + 0.5) / LOGITS_PX, *photo.marked] or [_MIDDLE])
    low, high = spots.min(axis=0), spots.max(axis=0)
    depths = np.linalg.norm(target - camera.position) * np.geomspace(0.3, 3, 200)
    places = camera.position + depths[:, None] * _ray(camera, (low + high) / 2)
    support = np.zeros(len(depths))
    for other, picture in likeness.items():
        x, y, depth = other.view.camera.project(places)
        where = np.array([y / other.view.camera.height, x / other.view.camera.width]) * LOGITS_PX - 0.5
        support += ndimage.map_coordinates(np.maximum(picture, 0), where, order=1) * (depth > 0)
    best = int(ndimage.gaussian_filter1d(support, 3).argmax())
    angle = np.maximum(high - low, 0.02) * (camera.width / camera.fx, camera.height / camera.fy)
    return places[best], float(depths[best] * np.linalg.norm(angle) / 2)


def _ray(camera: Camera, spot: Array) -> Array:
    return camera.directions(*(spot * (camera.width, camera.height)))


def _seen_ball(camera: Camera, center: Array, radius: float) -> Array:
    x, y, depth = camera.project(center)
    size = np.array([camera.width, camera.height])
    return _ellipse(np.array([x, y]) / size, radius / abs(depth) * np.array([camera.fx, camera.fy]) / size)


def _ellipse(middle: Array, radii: Array) -> Array:
    y, x = (np.indices((LOGITS_PX, LOGITS_PX)) + 0.5) / LOGITS_PX
    return np.hypot((x - middle[0]) / radii[0], (y - middle[1]) / radii[1]) < 1
