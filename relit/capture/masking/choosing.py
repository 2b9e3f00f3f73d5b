"""Which thing in the photos is the object: a first, rough hull of it."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from relit.capture.masking.outlining import Witness, best_fit
from relit.capture.masking.segmenter import LOGITS_PX, Prompt, Segmenter
from relit.capture.placement import nearest_point
from relit.capture.views import border_share, shrink
from relit.capture.voting import Grid, Hull, Votes, overlap
from relit.core.arrays import Array
from relit.core.cameras import Camera
from relit.core.errors import RelitError

_MIDDLE = np.array([0.5, 0.5])
_PROBES = _MIDDLE + 0.18 * np.array([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)])  # the very middle may be a hole
_SIZES = ((0.3, 1.0), (0.12, 0.85))  # the object's radius as a share of the picture, and how much that is believed
_MAJORITY = 0.6
_RESOLUTION = 64


def choose_object(witnesses: Sequence[Witness]) -> Hull:
    """The thing that the user showed, or else the one that the cameras look at."""
    cameras = [witness.view.camera for witness in witnesses]
    target = nearest_point(
        np.array([camera.position for camera in cameras]), np.array([_ray(camera, _MIDDLE) for camera in cameras])
    )
    if target is None:
        raise RelitError("The cameras all look the same way, so no object stands out. Add photos from around it.")
    told = [witness for witness in witnesses if witness.is_told]
    return _shown_object(told, witnesses, target) if told else _framed_object(witnesses, target)


def guess_alone(segmenter: Segmenter, srgb: Array) -> Array:
    """The thing in the middle of one photo, with no other to ask."""
    embedding = segmenter.embed(srgb)
    readings = [reading for probe in _PROBES for reading in segmenter.propose(embedding, Prompt([probe]))]
    return best_fit(readings, _ellipse(_MIDDLE, np.full(2, _SIZES[0][0]))).mask


def _framed_object(witnesses: Sequence[Witness], target: Array) -> Hull:
    for witness in witnesses:
        for probe in _PROBES:
            witness.read(Prompt([probe]))
    cameras = [witness.view.camera for witness in witnesses]
    frames = [np.linalg.norm(target - c.position) * min(c.width / c.fx, c.height / c.fy) for c in cameras]
    grid = Grid(target, float(np.quantile(frames, 0.9)), _RESOLUTION)
    trials = []
    for radius, belief in _SIZES:
        disc = _ellipse(_MIDDLE, np.full(2, radius))
        readings = [witness.best_reading(disc) for witness in witnesses]
        hull = Votes.cast(grid, cameras, [reading.mask for reading in readings]).hull(_MAJORITY)
        outlines = hull.outlines(cameras, LOGITS_PX)
        fits = [r.quality * overlap(r.mask, outline) for r, outline in zip(readings, outlines, strict=True)]
        trials.append((belief * float(np.mean(fits)), hull))
    return max(trials, key=lambda trial: trial[0])[1]


def _shown_object(told: Sequence[Witness], witnesses: Sequence[Witness], target: Array) -> Hull:
    shown = {witness: max(witness.readings, key=lambda reading: reading.quality).mask for witness in told}
    likeness = _likeness_maps(shown, witnesses)
    clearest = max(told, key=lambda witness: (len(witness.marked), -border_share(shown[witness])))
    center, radius = _locate(clearest, shown[clearest], likeness, target)
    masks = []
    for witness in witnesses:
        near = _seen_ball(witness.view.camera, center, 1.3 * radius)
        expected = witness.read_around(shown.get(witness, near & (likeness[witness] > 0)))
        masks.append(witness.best_reading(expected).mask)
    cameras = [witness.view.camera for witness in witnesses]
    return Votes.cast(Grid(center, 2.5 * radius, _RESOLUTION), cameras, masks).hull(_MAJORITY)


def _likeness_maps(shown: dict[Witness, Array], witnesses: Sequence[Witness]) -> dict[Witness, Array]:
    """Positive where a photo is more like the shown thing than like its surroundings, to the model's deepest layer."""
    features = {witness: witness.embedding[-1][0].permute(1, 2, 0).float().numpy() for witness in witnesses}
    samples = np.stack([features[witness] for witness in shown])
    weights = np.stack([shrink(mask.astype(np.float32), samples.shape[1:3]) for mask in shown.values()])
    thing, rest = (np.tensordot(w, samples, 3) / max(w.sum(), 1e-6) for w in (weights, 1 - weights))
    # Other photos never match as well as the shown one, so the line is drawn nearer to the surroundings.
    line = 0.4 * thing + 0.6 * rest
    return {witness: shrink((found - line) @ (thing - rest), (LOGITS_PX,) * 2) for witness, found in features.items()}


def _locate(witness: Witness, mask: Array, likeness: dict[Witness, Array], target: Array) -> tuple[Array, float]:
    """The shown thing's centre and radius. It lies along a ray, at the depth where the other photos see its like."""
    camera = witness.view.camera
    spots = np.array([*(np.argwhere(mask)[:, ::-1] + 0.5) / LOGITS_PX, *witness.marked] or [_MIDDLE])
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
