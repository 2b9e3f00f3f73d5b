"""How well the photos agree on a mesh, and which way each vertex and camera should move for them to agree better."""

from collections.abc import Sequence

import numpy as np

from relit.bundle.capture import Photo
from relit.core.arrays import Array, ramp
from relit.core.cameras import Camera
from relit.core.mesh import Mesh
from relit.core.workers import in_threads
from relit.fit.camera.alignment import CameraAlignment
from relit.fit.light.groups import known_lights
from relit.fit.shape.contrast import LogPicture, projection
from relit.geometry.coverage import pixel_widths, seen_by
from relit.geometry.neighbours import edge_lengths, ring_mean
from relit.io.spool import Spool
from relit.kernels import photo_consistency
from relit.tracing.rays import RayCaster

_DETAIL = 2.0  # pixels; coarser contrast is more often a highlight, which moves
_TRUSTED_AGREEMENT = (0.15, 0.55)
_COARSEST_PIXEL = 2.0  # against the wanted one; beyond it, a photo shows other features than the rest
_ALIGNED_VERTICES = 30_000


def can_match(photos: Sequence[Photo]) -> bool:
    """Under a lamp that moves, shading and shadows make most of the contrast, and they move with it."""
    return not any(map(known_lights, photos))


class Matching:
    """Vertices move along the mesh's normals. Lengths are in pixels of `pixel_width`, to which photos are scaled."""

    def __init__(self, mesh: Mesh, photos: Sequence[Photo], alignment: CameraAlignment, pixel_width: float) -> None:
        self.ring = ring_mean(mesh.faces, len(mesh.vertices))
        self._normals, self._alignment, self._pixel, self._spool = (
            mesh.normals,
            alignment,
            np.float32(pixel_width),
            Spool(),
        )
        # At each vertex: the photos' mean contrast, their mean correlation, and how far that lets matching be trusted.
        self.consensus, self.agreement, self.confidence = np.zeros((3, len(mesh.vertices)), np.float32)
        self.spacing = self.ring(edge_lengths(mesh) / self._pixel, 2).clip(0.5)  # (V,)
        caster = RayCaster(mesh)

        def read(index: int) -> Camera | None:
            photo = photos[index]
            seen = seen_by(mesh, caster, alignment.corrected(index, photo.camera))
            # Beside an occlusion, the contrast holds some of the surface in front.
            rows = np.flatnonzero(self.ring(seen, 2) > 0.99).astype(np.int32)
            widths = pixel_widths(mesh.vertices.take(rows, 0), photo.camera) / self._pixel
            if not (sharp := widths < _COARSEST_PIXEL).any():
                return None
            picture = LogPicture.of(photo, photo.pixels(), float(np.median(widths[sharp])))
            grey = np.clip(128.5 + photo_consistency.GREY_LEVELS * picture.contrast(_DETAIL), 1, 255)
            self._spool[index, "rows"] = rows[sharp]
            self._spool[index, "grey"] = (grey * (picture.mask > 0.9)).astype(np.uint8)
            return picture.camera

        self._cameras = {at: camera for at, camera in enumerate(in_threads(read, range(len(photos)))) if camera}
        self.equations(mesh.vertices)

    def equations(self, vertices: Array, align: bool = False) -> tuple[Array, Array, Array]:
        """For each vertex: the curvature and the slope of the photos' variance, and the slope of their consensus.

        With `align`, the cameras take a step too.
        """
        sums, weights = np.zeros((len(vertices), 7), np.float32), {}

        def observe(index: int) -> tuple[int, Array, Array]:
            rows = self._spool[index, "rows"]
            return index, rows, self._observe(index, vertices, rows)

        for index, rows, seen in in_threads(observe, self._cameras):
            photo_consistency.accumulate(seen, rows, self.consensus, sums)
            weights[index] = _some(seen[:, 2])
        w, a, g, aa, ag, gg, ww = sums.T
        total = w + np.float32(1e-6)
        self.consensus, drift, own = a / total, g / total, ww / total**2
        passes = int(np.clip(24 / self.spacing.mean() ** 2, 3, 8))
        shared, whole = (self.ring(part, passes) for part in (a * self.consensus - own * aa, aa * (1 - own)))
        self.agreement[:] = shared / (whole + np.float32(1e-4))
        self.confidence = ramp(self.agreement, *_TRUSTED_AGREEMENT).astype(np.float32)
        if align:
            self._align(vertices, weights)
        curvature, slope = np.maximum(gg - g * drift, 0) * self._pixel**2, (ag - a * drift) * self._pixel
        return curvature * self.confidence, slope * self.confidence, drift * self._pixel

    def _observe(self, index: int, vertices: Array, rows: Array) -> Array:
        camera = self._alignment.corrected(index, self._cameras[index])
        lens = projection(camera).astype(np.float32), camera.position.astype(np.float32)
        return photo_consistency.observe(vertices, self._normals, rows, *lens, self._spool[index, "grey"])

    def _align(self, vertices: Array, weights: dict[int, Array]) -> None:
        """Against the consensus of the cameras as they are now: that of a step ago makes them swing ever wider."""

        def observe(index: int) -> None:
            rows, weight = _some(self._spool[index, "rows"]), weights[index]
            seen = self._observe(index, vertices, rows)
            residuals = seen[:, 0] - self.consensus[rows]
            self._alignment.observe(index, vertices[rows], seen[:, 4:], residuals, weight * self.confidence[rows])

        list(in_threads(observe, weights))
        self._alignment.update()


def _some(per_vertex: Array) -> Array:
    return per_vertex[:: 1 + len(per_vertex) // _ALIGNED_VERTICES].copy()
