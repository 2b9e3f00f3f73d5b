"""One whole photo against the asset: every pixel's residual, weight and derivatives."""

from dataclasses import dataclass

import cv2
import numpy as np

from relit.core.arrays import Array, dot
from relit.core.cameras import PIXEL_FILTER_SIGMA, Camera
from relit.core.color import GAMMA
from relit.core.mesh import interpolate
from relit.fit.camera import registration
from relit.fit.camera.target import Target, encoded, lifted
from relit.fit.material import texel_kernels
from relit.fit.material.bounce import LitMesh
from relit.fit.material.lamplight import Lamplight
from relit.fit.material.observations import Observations
from relit.geometry.gbuffer import centre_hits
from relit.geometry.surface import Scene, SurfacePoints
from relit.shading import bsdf, many_lights
from relit.shading.emitters import Arrivals, Emitters

_LEAST_COS_VIEW = 0.1
_SHADOW_ERROR = 0.045  # perceptual, of a pixel whose light all hangs on a shadow's edge
_TILE = 4
_REFLECTION_POINTS = (6000, 20_000)  # of a photo's pixels trace what they reflect of the object: on paint, on metal


@dataclass(frozen=True, eq=False)
class Traced:
    """What rays find for a photo's pixels."""

    index: int
    target: Target
    pixels: Array  # (N,) flat places in the picture
    surface: SurfacePoints
    face: Array
    uvs: Array
    footprints: Array  # (N,) world units across each pixel
    bounced: Array  # (N, 3) irradiance
    reflected: Array  # (N, 3) as `LitMesh.reflections` gives it
    lamps: Arrivals | None


@dataclass(frozen=True, eq=False)
class Comparison:
    """The last arguments of `texel_kernels.add_equations`, and how the photo fared."""

    equations: tuple[Array, ...]
    misfit: float  # of a typical pixel
    warp: Array
    blur: float  # NaN if it was not looked for


@dataclass(frozen=True, eq=False)
class Flaws:
    """What is known of one photo so far."""

    warp: Array | None  # None if it is not to be warped
    blur: float | None  # NaN to find it; None while the textures are too soft to tell
    sharp: float  # the blur of the sharper photos, or NaN
    object_pixels: int | None = None  # if only some are compared at once


def trace_photo(
    index: int, target: Target, scene: Scene, rows: range, lit: LitMesh | None, lamps: tuple[Emitters, Array] | None,
    rng: np.random.Generator,
) -> Traced | None:  # fmt: skip
    """For the pixels whose texels lie in `rows` of the textures. `lamps` come with the vertices' albedo."""
    camera, mesh = target.camera, scene.asset.mesh
    assert mesh.uvs is not None
    pixels, hits, views = centre_hits(scene, camera, _in_tiles(target.solid))
    uvs = interpolate(mesh.uvs, mesh.faces.take(hits.face, 0), hits.weights)
    row = uvs[:, 1] * len(scene.asset.base_color)
    facing = np.abs(dot(scene.face_normals.take(hits.face, 0), views)) > _LEAST_COS_VIEW
    kept = np.flatnonzero(facing & (row > rows.start - 1) & (row < rows.stop + 1))
    if not len(kept):
        return None
    hits, pixels, uvs = hits[kept], pixels[kept], uvs.take(kept, 0)
    surface, arrivals = scene.surface(hits, views.take(kept, 0)), None
    bounced, reflected = np.zeros((2, len(kept), 3), np.float32)
    if lit is not None and lit.groups.present[index]:
        at_vertices = lit.bounced[lit.groups.of_photo[index]]
        bounced = interpolate(at_vertices, surface.corners, surface.weights)
        reflected = _reflections(lit, index, at_vertices, surface, pixels, camera, rng)
    if lamps is not None:
        photo, normals = np.full(len(kept), index), surface.face_normals
        places = uvs, np.column_stack(np.divmod(pixels, camera.width)[::-1])
        seen = Observations(photo, bounced, hits.face, hits.weights, surface.points, normals, surface.views, *places)
        known = Lamplight.trace(mesh, scene.caster, lamps[1], seen, lamps[0], rng)
        arrivals = known.arrivals(np.arange(len(kept)), seen)
        bounced += known.bounced
        reflected += known.bounced / np.float32(np.pi)
    return Traced(
        index,
        target,
        pixels,
        surface,
        hits.face,
        uvs,
        hits.distance / np.float32(camera.fx),
        bounced,
        reflected,
        arrivals,
    )


def _in_tiles(mask: Array) -> Array:
    """A mask's flat places, a small square at a time, which keeps rays in their packets and texels in the caches."""
    padded = np.pad(mask, [(0, -side % _TILE) for side in mask.shape])
    row, column, y, x = np.nonzero(padded.reshape(-1, _TILE, padded.shape[1] // _TILE, _TILE).swapaxes(1, 2))
    return (row * _TILE + y) * mask.shape[1] + column * _TILE + x


def _reflections(
    lit: LitMesh, index: int, bounced: Array, surface: SurfacePoints, pixels: Array, camera: Camera,
    rng: np.random.Generator,
) -> Array:  # fmt: skip
    points = np.interp(surface.microfacet[::16, 1].mean(), (0.03, 0.2), _REFLECTION_POINTS)
    stride = max(1, round(np.sqrt(len(pixels) / points)))
    (y, x), width = np.divmod(pixels, camera.width), camera.width // stride + 1
    rows, cells = (
        np.flatnonzero((y % stride == stride // 2) & (x % stride == stride // 2)),
        y // stride * width + x // stride,
    )
    some, light_set = surface[rows], np.full(len(rows), lit.patches.set_of_photo[index])
    picture: Array = np.zeros((camera.height // stride + 1, width, 4), np.float32)
    light = lit.reflections(some.ray_origins, some.normals, some.views, some.microfacet, light_set, bounced, rng)
    picture.reshape(-1, 4)[cells[rows]] = np.column_stack([light, np.ones(len(rows))])
    picture = cv2.GaussianBlur(picture, (0, 0), 0.8)
    return (picture[..., :3] / (picture[..., 3:] + np.float32(1e-6))).reshape(-1, 3).take(cells, 0)


def compare(traced: Traced, lit: LitMesh | None, texel_widths: Array, flaws: Flaws) -> Comparison:
    target, surface, pixels = traced.target, traced.surface, traced.pixels
    radiance, slopes = _shade(traced, lit)
    exposure = target.exposure.reshape(-1, 3).take(pixels, 0)
    known, render, photo = np.zeros(target.solid.shape, np.float32), np.zeros_like(target.values), target.values
    known.ravel()[pixels], render.reshape(-1, 3)[pixels] = 1, lifted(radiance * exposure)
    warp, blur = registration.NO_WARP, np.nan if flaws.blur is None else flaws.blur
    grey = target.grey(encoded(render))
    if flaws.warp is not None:
        warp = registration.find_warp(target.grey(photo), grey, known, flaws.warp)
        photo = registration.warped(photo, warp)
    if flaws.blur is not None and np.isnan(blur):
        blur = registration.find_blur(target.grey(photo), grey, known)
    sigma = PIXEL_FILTER_SIGMA * float(np.fmax(1, blur / flaws.sharp))
    render = registration.blurred(render, known, sigma)  # a lens blurs light, so the bright side of an edge spreads
    predicted = encoded(render)
    agrees = (photo >= target.white) & (predicted > photo)  # a clipped channel only says "at least this bright"
    photo = np.where(agrees, predicted, photo)
    if traced.lamps is None:
        photo = registration.evened(photo, predicted, known, flaws.object_pixels)
    residuals = predicted - photo
    residuals[agrees] = 0
    size = np.sqrt(registration.blurred(cv2.transform(residuals * residuals, np.full((1, 3), 1 / 3)), known, 0.8))
    size = size.ravel().take(pixels)
    misfit = max(float(np.median(size[::5])), 0.003)
    if sigma > 2 * PIXEL_FILTER_SIGMA:
        residuals = registration.blurred(residuals, known, sigma)
    # A pixel that is blurred, slanted or far says less about one texel. Many that are close say little more than one.
    slant, texels = np.abs(dot(surface.face_normals, surface.views)), traced.footprints / texel_widths.take(traced.face)
    weights = (
        np.minimum(texels, 1) ** 2
        * slant
        / (1 + np.square(texels * (sigma / PIXEL_FILTER_SIGMA) / (2 * np.sqrt(slant))))
    )
    weights /= (1 + np.square(size / np.float32(2 * misfit))) ** np.float32(0.5)
    if traced.lamps is not None:
        weights *= _clear_of_shadow_edges(traced.lamps, pixels, known.shape)
    elif lit is not None:
        edges = interpolate(lit.shadow_edges, surface.corners, surface.weights)[:, 0]
        weights /= 1 + (edges * np.float32(_SHADOW_ERROR / misfit)) ** 4
    weights = weights[:, None] * np.where(agrees.reshape(-1, 3).take(pixels, 0), np.float32(0.1), np.float32(1))
    scales = (
        np.float32(GAMMA) * predicted.reshape(-1, 3).take(pixels, 0) / render.reshape(-1, 3).take(pixels, 0) * exposure
    )
    return Comparison(
        (traced.uvs, slopes, scales, residuals.reshape(-1, 3).take(pixels, 0), weights.astype(np.float32)),
        misfit,
        warp,
        blur,
    )


def _clear_of_shadow_edges(lamps: Arrivals, pixels: Array, shape: tuple[int, ...]) -> Array:
    """(N,) weights. One ray says lit or dark where the photo shows a mix, which would leave speckles in the colour."""
    light, around = np.full(shape, np.inf, np.float32), np.ones((3, 3), np.uint8)
    light.ravel()[pixels] = lamps.irradiance.sum((1, 2))
    least = cv2.erode(light, around).ravel()[pixels]
    most = cv2.dilate(np.nan_to_num(light, posinf=0), around).ravel()[pixels]
    return 1 / (1 + np.square((most - least) / (0.1 * most + np.float32(1e-12))))


def _shade(traced: Traced, lit: LitMesh | None) -> tuple[Array, Array]:
    surface, sums = traced.surface, np.zeros((len(traced.pixels), 16), np.float32)
    if lit is not None and lit.groups.present[traced.index]:
        light_set = lit.patches.set_of_photo[traced.index]
        points = many_lights.Receivers(surface.views, surface.corners, surface.weights, lit.patches.set_of_photo)
        lights = lit.patches.lights[min(light_set, len(lit.patches.lights) - 1)], lit.power[light_set]
        many_lights.add_patch_slopes(sums, points, surface.normals, surface.alpha, lit.visibility, *lights)
    if (lamps := traced.lamps) is not None:
        by_point = np.dstack([lamps.directions, lamps.variance]), lamps.irradiance
        by_lamp = (np.ascontiguousarray(part.transpose(0, 2, 1), np.float32) for part in by_point)
        many_lights.add_lamp_slopes(sums, surface.views, surface.normals, surface.alpha, *by_lamp)
    material = surface.base_color, surface.microfacet, surface.normals, surface.views
    return texel_kernels.linearise(
        sums, traced.bounced, traced.reflected, *material, np.array(bsdf.albedo_polynomials())
    )
