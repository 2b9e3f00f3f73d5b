"""Ribs, threads and flutes that are too fine for the distance field, and too deep for a normal map.

They show as close, parallel stripes. So can paint, but matte paint looks the same in every photo, and a highlight
washes glossy paint out, while on ribs it breaks into more stripes. Those are cut in, the dark ones deepest.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

import cv2
import numpy as np
from scipy.ndimage import map_coordinates
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from relit.bundle.capture import Photo
from relit.capture.views import spread_out
from relit.core.arrays import Array, dot, normalized, ramp
from relit.core.cameras import pixel_width_of
from relit.core.mesh import Mesh, vertex_areas, vertex_normals
from relit.core.workers import in_threads
from relit.fit.shape.contrast import LogPicture
from relit.geometry.coverage import seen_by
from relit.geometry.neighbours import adjacency, ring_mean, welded
from relit.geometry.subdivide import subdivide_to
from relit.tracing.rays import RayCaster

_MOST_PHOTOS = 64
_DETAIL, _WINDOW, _EDGE = 3.0, 7.0, 2.5  # pixels: the stripes, the area that they are judged over, and the mesh's edges
_BAND = (0.85, 2.5)  # pixels: the blurs between which the ribs lie
_CONTRAST = (-0.7, 0.2)  # limits of the logarithm's detail, so that a highlight counts for no more than a lit rib
# The signs of ribs, each from doubtful to sure.
_STRONG = (0.02, 0.045)  # root mean square of the detail that the photos share
_UNSHARED = (0.22, 0.34)  # one less their correlation
_PARALLEL = (0.38, 0.55)  # coherence of the gradients
_CLOSE = (0.63, 0.69)  # their mean length squared, over their mean square: a lone edge has little
_FACING = (0.45, 0.75)  # cosines; from further aside, the stripes blur
_FAINT = 0.008  # stripes below this are cut less deep
_LEAST_AREA = 8000  # square pixels
_HEIGHT, _SUNK = 2.3, 0.8  # pixels; the photos show where grooves are, but not how deep
_CREST, _TOWARDS_LIGHT = 1.0, 2.0  # pixels by which the photos are read off the smooth surface
_SMOOTHING = 20  # passes over the neighbours, which span a few ribs
_ROUNDNESS = 1.2  # ribs are round, and the grooves between them narrow


def with_ribs(mesh: Mesh, photos: Sequence[Photo], pixel_width: float, most_vertices: int) -> Mesh:
    """Split and cut where it has ribs, with about `most_vertices` more."""
    whole, owner = welded(mesh)
    share = _ribbed_patches(whole, *_signs_of_ribs(whole, photos, pixel_width), pixel_width, most_vertices)
    if not share.any():
        return mesh
    mesh = subdivide_to(mesh, np.where(share > 0, _EDGE * pixel_width, np.inf)[owner])
    fine, owner = welded(mesh)
    ring = ring_mean(fine.faces, len(fine.vertices))
    share = ring(share[KDTree(whole.vertices).query(fine.vertices)[1]], 4)
    directions = normalized(ring(fine.normals, _SMOOTHING))
    ripples = dot(fine.vertices - ring(fine.vertices, _SMOOTHING), directions)  # what the grid made of the ribs
    ripples -= ring(ripples, 2 * _SMOOTHING)
    smooth = Mesh(fine.vertices - (share * ripples)[:, None] * directions, fine.faces, directions)
    stripes = _stripes_on_crests(smooth, share > 0.5, photos, pixel_width)
    stripes = (stripes / (np.sqrt(ring(stripes**2, _SMOOTHING)) + _FAINT)).clip(-1.8)
    heights = _HEIGHT * (1 - np.exp(-_ROUNDNESS * (stripes + 0.4 * _ROUNDNESS))) / _ROUNDNESS - _SUNK
    vertices = smooth.vertices + (np.float32(pixel_width) * share * heights)[:, None] * directions
    kept = ramp(share, 0.2, 0)[:, None]
    normals = normalized(kept * fine.normals + (1 - kept) * vertex_normals(vertices, fine.faces))
    return replace(mesh, vertices=vertices[owner], normals=normals[owner])


def _stripes_on_crests(mesh: Mesh, ribbed: Array, photos: Sequence[Photo], pixel_width: float) -> Array:
    """(V,). A rib is brightest not on top but towards the light, which the shading of the whole patch points to."""
    (level,), _ = _mean_over_photos(mesh, photos, pixel_width, lambda it: [it.blurred(it.level, _DETAIL)])
    seen = ribbed & (level != 0)
    normals = mesh.normals[seen] - mesh.normals[seen].mean(0)
    light = np.linalg.solve(normals.T @ normals + 0.02 * len(normals) * np.eye(3), normals.T @ level[seen])
    aside = light - mesh.normals * (mesh.normals @ light)[:, None]
    steps = _CREST * mesh.normals + _TOWARDS_LIGHT * aside / max(1, 2 * np.linalg.norm(light))
    crests = replace(mesh, vertices=(mesh.vertices + pixel_width * steps).astype(np.float32))
    return _mean_over_photos(crests, photos, pixel_width, lambda it: [_detail(it)])[0][0]


def _signs_of_ribs(mesh: Mesh, photos: Sequence[Photo], pixel_width: float) -> tuple[Array, Array]:
    """(V,) from zero to one, as the photos show stripes and differ on them; and how the stripes' strength varies with
    the brightness, from photo to photo."""
    ring, (means, own) = (
        ring_mean(mesh.faces, len(mesh.vertices)),
        _mean_over_photos(mesh, photos, pixel_width, _stripes),
    )
    contrast, square, parallel, close, level, strength, product = means
    shared = (ring(contrast**2 - own * square, 4) / (ring((1 - own) * square, 4) + 1e-3)).clip(0, 1)
    strong = np.exp(strength) * np.sqrt(shared)
    signs = (strong, _STRONG), (1 - shared, _UNSHARED), (parallel, _PARALLEL), (close, _CLOSE)
    likely = np.prod([ramp(sign, *limits) for sign, limits in signs], 0)
    return ramp(ring(likely, 6), 0.2, 0.55), product - level * strength


def _ribbed_patches(mesh: Mesh, share: Array, rise: Array, pixel_width: float, most_vertices: int) -> Array:
    """`share` in the largest patches that the vertices suffice for. A small or narrow one is more often a seam."""
    rows = np.flatnonzero(share)
    count, patch = connected_components(adjacency(mesh.faces, len(share))[rows][:, rows], directed=False)
    inner = vertex_areas(mesh) / pixel_width**2 * (ring_mean(mesh.faces, len(share))(share, 10) > 0.9)
    areas, rises = (np.bincount(patch, values[rows], count) for values in (inner, inner * rise))
    areas *= (areas > _LEAST_AREA) & (rises > 0)
    order, kept = np.argsort(-areas), np.zeros_like(share)
    chosen = order[(areas[order] > 0) & (3 * np.cumsum(areas[order]) / _EDGE**2 < most_vertices)]
    kept[rows] = share[rows] * np.isin(patch, chosen)
    return kept


def _detail(picture: LogPicture) -> Array:
    detail = np.clip((picture.mask > 0.9) * (picture.level - picture.blurred(picture.level, _DETAIL)), *_CONTRAST)
    return picture.blurred(detail, _BAND[0]) - picture.blurred(detail, _BAND[1])


def _stripes(picture: LogPicture) -> list[Array]:
    """The detail over its strength, since a slanted view blurs paint too, and the square of that; how parallel and how
    close its edges are; and the logarithms of the brightness and of the stripes' strength, and their product."""
    detail = _detail(picture)
    across, down = (cv2.Sobel(detail, cv2.CV_32F, *order) for order in ((1, 0), (0, 1)))
    square = across * across + down * down
    products = square, across * across - down * down, 2 * across * down, np.sqrt(square)
    energy, cosine, sine, length = (picture.blurred(product, _WINDOW) for product in products)
    parallel, close = np.array([np.hypot(cosine, sine), length**2]) / (energy + 1e-9)
    size, level = np.sqrt(picture.blurred(detail * detail, _DETAIL)) + 1e-3, picture.blurred(picture.level, _DETAIL)
    strength = np.log(size * np.sqrt(parallel) + 0.005)
    return [detail / size, np.square(detail / size), parallel, close, level, strength, level * strength]


def _mean_over_photos(
    mesh: Mesh, photos: Sequence[Photo], pixel_width: float, layers: Callable[[LogPicture], list[Array]]
) -> tuple[Array, Array]:
    """(layers, V), with the most weight for photos that face a vertex; and (V,) the sum of the weights' squares."""
    caster = RayCaster(mesh)

    def read(index: int) -> Array:
        photo = photos[index]
        picture = LogPicture.of(photo, photo.pixels(), pixel_width_of(photo.camera) / pixel_width)
        rows = np.flatnonzero(seen_by(mesh, caster, photo.camera))
        points = mesh.vertices.take(rows, 0)
        x, y, _ = picture.camera.project(points)
        shown, *values = (map_coordinates(a, [y - 0.5, x - 0.5], order=1) for a in (picture.mask, *layers(picture)))
        facing = dot(mesh.normals.take(rows, 0), normalized(photo.camera.position - points))
        weights = shown * ramp(facing, *_FACING)
        sums = np.zeros((2 + len(values), len(mesh.vertices)), np.float32)
        sums[:, rows] = weights * np.array([np.ones_like(weights), weights, *values])
        return sums

    sums = reduce(np.add, in_threads(read, spread_out([photo.camera for photo in photos], _MOST_PHOTOS)))
    total = sums[0] + np.float32(1e-3)
    return sums[2:] / total, sums[1] / total**2
