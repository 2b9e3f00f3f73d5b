"""From the fitted fields to textures."""

import numpy as np
import torch
from scipy.spatial import KDTree

from relit.core.arrays import Array, normalized
from relit.core.mesh import Asset, Mesh
from relit.fit.material.bounce import smooth
from relit.fit.material.field import MaterialField
from relit.geometry.texels import rasterize_atlas

_TEXELS_AT_ONCE = 1 << 17


@torch.no_grad()
def _evaluate(material: MaterialField, points: Array, uvs: Array) -> Array:
    """(N, 9) base colour, finish and tilt."""
    parts = []
    for chunk in zip(
        torch.from_numpy(points).split(_TEXELS_AT_ONCE), torch.from_numpy(uvs).split(_TEXELS_AT_ONCE), strict=True
    ):
        values = material(*chunk)
        parts.append(torch.cat([values.base_color, values.finish, values.tilt], -1))
    return torch.cat(parts).numpy()


def _filled(mesh: Mesh, per_vertex: Array, seen: Array) -> Array:
    """Unseen vertices take the material of seen ones nearby."""
    sources = np.flatnonzero(seen)[::3]
    if not len(sources) or seen.all():
        return per_vertex
    _, nearest = KDTree(mesh.vertices[sources]).query(
        mesh.vertices[~seen], k=[*range(1, min(8, len(sources)) + 1)], eps=0.5
    )
    per_vertex[~seen] = per_vertex[sources[nearest]].mean(1)
    per_vertex[:, 6:] = 0
    return smooth(mesh, per_vertex, passes=2)


def bake(mesh: Mesh, material: MaterialField, views: Array, size: int) -> tuple[Asset, Array]:
    """The asset, and a texture of `views`."""
    assert mesh.uvs is not None
    texels = rasterize_atlas(mesh, size)
    points, uvs, normals = (texels.interpolate(mesh, values) for values in (mesh.vertices, mesh.uvs, mesh.normals))
    coverage = texels.interpolate(mesh, views[:, None])
    filled = texels.interpolate(mesh, _filled(mesh, _evaluate(material, mesh.vertices, mesh.uvs), views > 0))
    values = filled + (_evaluate(material, points, uvs) - filled) * np.minimum(coverage, 1)
    normal = normalized(normalized(normals) + values[:, 6:])
    channels = values[:, :3], values[:, 3], values[:, 4], values[:, 5], normal
    return Asset(mesh, *map(texels.texture, channels)), texels.texture(coverage[:, 0])
