"""What a camera sees, anti-aliased at little more than one shaded point for each pixel.

Pixels at an edge take extra samples. Each borrows the colour of a neighbouring pixel that shows the same surface, and
is shaded itself only if there is none.
"""

import numpy as np

from relit.core.arrays import Array
from relit.core.cameras import PIXEL_FILTER_SIGMA, Camera
from relit.geometry import gbuffer_kernels as kernels
from relit.geometry.raster import SAMPLES, faces_seen
from relit.geometry.surface import Scene
from relit.shading.sampling import gaussian_spiral
from relit.tracing.rays import Hits

_SPIRAL = gaussian_spiral(SAMPLES) * np.float32(PIXEL_FILTER_SIGMA)
OFFSETS = _SPIRAL[np.arctan2(*_SPIRAL.T).argsort()].T.copy()  # in turn round the pixel, so each is near the last


class GBuffer:
    """Its points are the covered pixels, and then the samples that are shaded themselves.

    `rows` maps the pixels around the object to points, with -1 for the background. `places` is each point's (N, 2)
    x and y in that map, and `planes` its (N, 7) offset from the camera, smooth normal, and a pixel's width.
    """

    def __init__(self, scene: Scene, camera: Camera, supersampling: int = 1) -> None:
        fine = camera.resized(camera.width * supersampling, camera.height * supersampling)
        self.camera, self._supersampling, picture = camera, supersampling, faces_seen(scene, fine)
        self._window, at_centres, mesh = picture.window, picture.at_centres(), scene.asset.mesh
        geometry = mesh.vertices, mesh.normals, mesh.faces, _lens(fine.cropped(self._window))

        covered = at_centres >= 0
        self.rows, faces = np.full(covered.shape, -1, np.int32), at_centres[covered]
        self.rows[covered] = np.arange(len(faces), dtype=np.int32)
        centres = _located(geometry, faces, np.flatnonzero(covered), covered.shape[1], np.zeros((1, 2), np.float32))

        kernels.find_edges(self.rows, centres[1], on_edge := np.empty(covered.shape, bool))
        edges = np.flatnonzero(on_edge)
        seen = picture.within(edges, OFFSETS)
        self._chosen, own = np.empty(seen.shape, np.int32), np.empty(seen.shape, bool)
        kernels.choose_points(*geometry, self.rows, centres[1], edges, OFFSETS, seen, self._chosen, own)
        edge, sample = np.divmod(np.flatnonzero(own), SAMPLES)
        extra = _located(geometry, seen[edge, sample], edges[edge], covered.shape[1], OFFSETS.T[sample])
        self._first_own = len(faces) + np.searchsorted(edge, np.arange(len(edges)))
        self._slots = np.full(covered.shape, -1, np.int32)
        self._slots.ravel()[edges] = np.arange(len(edges))

        self.places, self.planes, weights, views = map(np.concatenate, zip(centres, extra, strict=True))
        self.pixel_widths = self.planes[:, 6:].copy()
        hits = Hits(np.concatenate([faces, seen[edge, sample]]), weights, self.pixel_widths[:, 0] * fine.fx)
        self.surface = scene.surface(hits, views)

    def centres(self, wanted: Array) -> tuple[Array, Array]:
        """Of the covered pixels in an (H, W) mask: their flat places, and their points. Without supersampling."""
        rows, (left, top, width, height) = np.full(wanted.shape, -1, np.int32), self._window
        rows[top : top + height, left : left + width] = self.rows
        pixels = np.flatnonzero(wanted & (rows >= 0))
        return pixels, rows.take(pixels)

    def resolve(self, colors: Array) -> Array:
        """(N, 3) or (N, 1) values of `surface` -> (H, W, 4), premultiplied."""
        picture = np.zeros((self.camera.height, self.camera.width, 4), np.float32)
        colors = np.ascontiguousarray(colors if colors.shape[1] == 3 else colors.repeat(3, 1), np.float32)
        samples = self.rows, self._slots, self._chosen, self._first_own
        kernels.resolve(colors, *samples, self._window.left, self._window.top, self._supersampling, picture)
        return picture

    def surface_pass(self, name: str) -> Array:
        """One of the passes that no light changes."""
        surface = self.surface
        passes = {
            "albedo": surface.base_color,
            "roughness": surface.microfacet[:, :1],
            "metallic": surface.microfacet[:, 1:2],
            "normal": surface.normals,
            "depth": self.camera.project(surface.points)[2][:, None],
        }
        return self.resolve(passes[name])


def centre_hits(scene: Scene, camera: Camera, pixels: Array) -> tuple[Array, Hits, Array]:
    """Of some flat places in the picture: those whose centres show the mesh, their hits, and (N, 3) views."""
    picture, mesh = faces_seen(scene, camera), scene.asset.mesh
    (left, top, width, height), faces = picture.window, np.full((camera.height, camera.width), -1, np.int32)
    faces[top : top + height, left : left + width] = picture.at_centres()
    pixels = pixels[faces.take(pixels) >= 0]
    geometry, faces = (mesh.vertices, mesh.normals, mesh.faces, _lens(camera)), faces.take(pixels)
    _, planes, weights, views = _located(geometry, faces, pixels, camera.width, np.zeros((1, 2), np.float32))
    return pixels, Hits(faces, weights, planes[:, 6] * np.float32(camera.fx)), views


def _lens(camera: Camera) -> Array:
    """(4, 3): its place, its first pixel's direction, and how that changes with x and with y."""
    right, up, back = camera.rotation.T
    across, down = right / camera.fx, -up / camera.fy
    first = (0.5 - camera.cx) * across + (0.5 - camera.cy) * down - back
    return np.array([camera.position, first, across, down], np.float32)


def _located(geometry: tuple[Array, ...], faces: Array, pixels: Array, width: int, offsets: Array) -> list[Array]:
    """Places, planes, barycentric weights, and directions towards the camera."""
    out = [np.empty((len(faces), columns), np.float32) for columns in (2, 7, 3, 3)]
    kernels.locate(*geometry, faces, pixels, width, offsets, *out)
    return out
