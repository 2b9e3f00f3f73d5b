"""The two fits of a relief: its lamps and heights from small copies of the photos, then its textures at full size."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import cv2
import numpy as np
from scipy import ndimage

from relit.bundle.capture import Capture, Photo
from relit.core.arrays import Array, normalized
from relit.core.cameras import Camera
from relit.core.lights import Lamp, lamps_in
from relit.core.mesh import Asset, Mesh
from relit.core.progress import say, track
from relit.core.workers import in_threads
from relit.fit.rti import pixels as model
from relit.fit.rti.heights import integrate
from relit.fit.rti.lamps import RefinedLamps
from relit.fit.rti.pixels import LitPixels, first_guess, improved, normals_of
from relit.fit.rti.solid import Layout, pixel_width, slab
from relit.fit.rti.stack import Stack, own_lamp
from relit.geometry.volume import Volume
from relit.io.pictures import fitted_size
from relit.shading.emitters import Emitters, chunks
from relit.tracing.rays import SURFACE_OFFSET, RayCaster

_PAIRS_AT_ONCE = 1 << 16
_LAMP_PIXELS, _LAMP_STEPS = 2000, 30
_NORMAL_STEPS = 3
_NEIGHBOURHOOD = 2.0  # pixels
_LIT, _GRAZING = 0.65, 0.15  # of the matte light, and the lamp's cosine; between lit and shadowed a pixel is neither
_MATTE = 0.7, 0, 0.5  # roughness, metallic and specular
_HIGHEST = 0.6  # in the world


def fit_shape(capture: Capture, resolution: int, seed: int) -> tuple[Volume, Capture]:
    """The slab, and the capture with its lamps refined."""
    photos = capture.fitting_photos
    camera = photos[0].camera.resized(*fitted_size(photos[0].camera.width, photos[0].camera.height, resolution))
    stack, turn = Stack(photos, camera), camera.rotation
    lamps = _refined_lamps(stack, [own_lamp(photo).turned(turn.T) for photo in photos], seed)
    points, emitters = stack.points(), _packed(lamps.lamps())

    def pixels(rows: slice) -> LitPixels:
        return LitPixels.of(stack, rows, emitters, points[rows])

    unknowns = _solve(stack, pixels, _NORMAL_STEPS, doubt_shadows=True)
    lit, shadowed = np.zeros((2, len(stack), len(photos)), bool)
    for rows in chunks(len(stack), len(photos), _PAIRS_AT_ONCE):
        some = pixels(rows)
        share, facing = some.unshadowed(unknowns[:, rows]), some.cosines(unknowns[:, rows])[0] > _GRAZING
        lit[rows], shadowed[rows] = (facing & (share > _LIT)).T, (facing & (share < model.SHADOW)).T
    say("Finding the heights from the normals and the shadows.")
    normals = normals_of(unknowns).T
    slopes = normals[:, :2] * (-1, 1) / np.maximum((normals * stack.views).sum(1) / stack.views[:, 2], 0.2)[:, None]
    towards = normalized(emitters.rows[:, :3]) * np.array([1, -1, 1], "f")
    flags = (np.moveaxis(stack.picture(one), -1, 0) for one in (lit, shadowed))
    heights, most = integrate(stack.picture(slopes), stack.mask, towards, *flags), _HIGHEST / pixel_width(camera)
    return slab(heights.clip(-most, most), stack.mask, camera), _with_lamps(capture, lamps, turn)


def _packed(lamps: Iterable[Lamp]) -> Emitters:
    return Emitters.packed(lamp.emitter() for lamp in lamps)


def _refined_lamps(stack: Stack, given: Sequence[Lamp], seed: int) -> RefinedLamps:
    """In turns with a sample of the pixels."""
    rows = np.sort(np.random.default_rng(seed).permutation(len(stack))[:_LAMP_PIXELS])
    lamps, points, trust = RefinedLamps(given), stack.points()[rows], np.ones(1, np.float32)

    def pixels(under: Sequence[Lamp]) -> LitPixels:
        return replace(LitPixels.of(stack, rows, _packed(under), points), trust=trust)

    start = unknowns = first_guess(pixels(given))
    damping = np.full(len(rows), 0.1, np.float32)
    for _ in track(range(_LAMP_STEPS), "Refining the lamps"):
        trust = (some := pixels(lamps.lamps())).trust_in_light(unknowns)
        unknowns, damping = improved(
            replace(some, trust=trust), unknowns, (start + 3 * unknowns) / 4, damping.clip(max=1)
        )
        lamps.improve(pixels, unknowns)
    return lamps


def _with_lamps(capture: Capture, lamps: RefinedLamps, turn: Array) -> Capture:
    others = [
        photo for photo in capture.photos if photo.held_out and len(photo.lights) == len(lamps_in(photo.lights)) == 1
    ]
    expected = lamps.expected([own_lamp(photo).turned(turn.T) for photo in others])
    new = dict(zip([*capture.fitting_photos, *others], [*lamps.lamps(), *expected], strict=True))
    photos = (replace(photo, lights=(new[photo].turned(turn),)) if photo in new else photo for photo in capture.photos)
    return replace(capture, photos=tuple(photos))


def _solve(stack: Stack, pixels: Callable[[slice], LitPixels], steps: int, doubt_shadows: bool = False) -> Array:
    """(8, N) unknowns."""
    runs = chunks(len(stack), stack.clip_levels.shape[1], _PAIRS_AT_ONCE)
    unknowns = np.hstack(list(in_threads(lambda rows: first_guess(pixels(rows)), runs)))
    damping, around = np.full(len(stack), 0.1, np.float32), unknowns.copy()

    def blurred(values: Array) -> Array:
        return cv2.GaussianBlur(stack.picture(values), (0, 0), _NEIGHBOURHOOD)[stack.mask].T

    def step(rows: slice) -> tuple[Array, Array]:
        some = pixels(rows)
        some = replace(some, trust=some.trust_in_light(unknowns[:, rows])) if doubt_shadows else some
        return improved(some, unknowns[:, rows], around[:, rows], damping[rows])

    cover = blurred(np.ones(len(stack), np.float32))
    for _ in track(range(steps), "Fitting each pixel"):
        around[:] = blurred(unknowns.T) / cover
        for rows, result in zip(runs, in_threads(step, runs), strict=True):
            unknowns[:, rows], damping[rows] = result
    return unknowns


def fit_textures(photos: Sequence[Photo], mesh: Mesh, size: int, steps: int) -> Asset:
    """Under the shadows that the mesh casts. The sides and the back are matte, in the median colour."""
    layout = Layout.of(mesh, photos[0].camera, size)
    camera, turn = layout.camera, layout.camera.rotation
    stack, lamps = Stack(photos, camera), list(map(own_lamp, photos))
    points, seen = _shadows(mesh, camera, stack.mask, _packed(lamps))
    emitters, points = _packed(lamp.turned(turn.T) for lamp in lamps), (points @ turn).astype(np.float32)
    unknowns = _solve(stack, lambda rows: LitPixels.of(stack, rows, emitters, points[rows], seen[:, rows]), steps)
    microfacet = unknowns[[model.ROUGHNESS, model.METALLIC, model.SPECULAR]]
    texels = np.vstack([unknowns[model.COLOR], microfacet, turn @ normals_of(unknowns)], dtype=np.float32).T
    nearest = ndimage.distance_transform_edt(~stack.mask, return_distances=False, return_indices=True)
    gaps = (0, size - camera.height), (0, size - camera.width), (0, 0)
    textures = np.pad(stack.picture(texels)[tuple(nearest)], gaps, "edge")
    strip = textures[layout.tile_rows.start :]
    strip[..., :3], strip[..., 3:6], strip[..., 6:] = np.median(texels[:, :3], 0), _MATTE, layout.tile_normals()
    return Asset.packed(mesh, textures)


def _shadows(mesh: Mesh, camera: Camera, mask: Array, lamps: Emitters) -> tuple[Array, Array]:
    """The (N, 3) point of each pixel on the object, and (K, N) whether it sees each lamp."""
    caster, rays = RayCaster(mesh), camera.pixel_directions()[mask]
    hits = caster.intersect(camera.position, rays)
    distance = np.where(hits.found, hits.distance, np.linalg.norm(camera.position))
    points = (camera.position + rays * (distance[:, None] - 2 * SURFACE_OFFSET)).astype(np.float32)
    seen = np.ones((len(lamps), len(points)), bool)
    for row, lamp in zip(track(seen, "Tracing shadows"), lamps.rows, strict=True):
        arrivals = Emitters(lamp[None]).arriving(points)
        row &= ~(hits.found & caster.occluded(points, arrivals.directions[:, 0], arrivals.distances[:, 0]))
    return points, seen
