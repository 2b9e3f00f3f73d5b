"""Points on an asset's surface, as a viewer sees them."""

from copy import copy
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from relit.core.arrays import Array, dot, normalized
from relit.core.mesh import Asset, face_normals
from relit.geometry.surface_kernels import read_lobes, read_surface
from relit.shading import bsdf
from relit.tracing.rays import SURFACE_OFFSET, Hits, RayCaster

_HASH = 0x2545F4914F6CDD1D, 0x5851F42D4C957F2D, 0x14057B7EF767814F  # any large odd numbers


@dataclass(frozen=True, eq=False)
class SurfacePoints:
    """Every array is (N, 3)."""

    points: Array
    face_normals: Array  # on the viewer's side
    normals: Array  # for shading
    views: Array  # towards the viewer
    base_color: Array
    microfacet: Array  # roughness, metallic, specular
    corners: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Array) -> "SurfacePoints":
        return SurfacePoints(*(getattr(self, field.name).take(rows, 0) for field in fields(self)))

    @cached_property
    def cos_view(self) -> Array:
        return dot(self.normals, self.views)

    @cached_property
    def lobes(self) -> bsdf.Lobes:
        return read_lobes(self.base_color, self.microfacet, self.normals, self.views)

    @cached_property
    def alpha(self) -> Array:
        return bsdf.ggx_alpha(self.microfacet[:, 0])

    @cached_property
    def ray_origins(self) -> Array:
        return self.points + np.float32(SURFACE_OFFSET) * self.face_normals


class Scene:
    """An asset made ready for rays."""

    def __init__(self, asset: Asset) -> None:
        self.asset, self.caster, self._textures = asset, RayCaster(asset.mesh), asset.textures

    @cached_property
    def face_normals(self) -> Array:
        return normalized(face_normals(self.asset.mesh.vertices, self.asset.mesh.faces))

    @cached_property
    def is_solid(self) -> bool:
        """Whether the mesh is closed and faces outwards, so that no camera outside it sees the back of a face."""
        vertices, corners = self.asset.mesh.vertices, self.asset.mesh.faces.T
        # Each edge of a closed mesh is run both ways, so a hash that changes sign with the way sums to nothing.
        place = np.rint(vertices * np.float32(1 << 20)).astype(np.int64) @ np.array(_HASH)
        first, second = (part.take(corners) for part in (place, place * place >> 17))
        if (first * (np.roll(second, 1, 0) - np.roll(second, -1, 0))).sum():
            return False
        (xa, xb, xc), (ya, yb, yc), heights = (axis.take(corners) for axis in vertices.T)
        return bool((((xb - xa) * (yc - ya) - (yb - ya) * (xc - xa)) * heights.sum(0)).sum() > 0)

    def no_finer_than(self, side: int) -> "Scene":
        """The same scene, with its textures shrunk if they are larger."""
        import cv2

        if len(self._textures) <= side:
            return self
        scene = copy(self)
        layers = (cv2.resize(part, (side, side), interpolation=cv2.INTER_AREA) for part in np.dsplit(self._textures, 3))
        scene.asset = Asset.packed(self.asset.mesh, np.dstack(list(layers)))
        scene._textures = scene.asset.textures
        return scene

    def blurred(self, texels: float) -> "Scene":
        """The same scene with its textures under a Gaussian of this deviation."""
        import cv2

        scene = copy(self)
        scene._textures = cv2.GaussianBlur(self._textures, (0, 0), texels).astype(np.float32, copy=False)
        return scene

    def surface(self, hits: Hits, views: Array) -> SurfacePoints:
        """Every hit must be a real one."""
        mesh = self.asset.mesh
        assert mesh.uvs is not None
        views, weights = (np.ascontiguousarray(part, np.float32) for part in (views, hits.weights))
        face = np.ascontiguousarray(hits.face, np.int32)
        (points, flat, normal, color, microfacet), corners = read_surface(
            mesh.vertices, mesh.uvs, mesh.faces, self._textures, face, weights, views
        )
        return SurfacePoints(points, flat, normal, views, color, microfacet, corners, weights)
