"""From the coarse fit's fields to textures."""

from functools import partial

import numpy as np
import torch
from scipy.spatial import KDTree

from relit.core.arrays import Array, normalized
from relit.core.mesh import Mesh
from relit.core.workers import by_rows, in_runs
from relit.fit.material.bounce import smooth
from relit.fit.material.field import MaterialField
from relit.geometry.texels import Texels, bands_of


@torch.no_grad()
def _evaluate(material: MaterialField, points: Array, uvs: Array) -> Array:
    """(N, 9) base colour, microfacet and normal offset."""
    values = material(torch.from_numpy(points), torch.from_numpy(uvs))
    return torch.cat([values.base_color, values.microfacet, values.normal_offset], -1).numpy()


def _filled(mesh: Mesh, per_vertex: Array, seen: Array) -> Array:
    """Unseen vertices take the material of seen ones nearby."""
    sources = np.flatnonzero(seen)[::9]
    if not len(sources) or seen.all():
        return per_vertex
    _, nearest = KDTree(mesh.vertices[sources]).query(
        mesh.vertices[~seen], k=[*range(1, min(8, len(sources)) + 1)], eps=0.5
    )
    per_vertex[~seen] = per_vertex[sources[nearest]].mean(1)
    per_vertex[:, 6:] = 0
    return smooth(mesh, per_vertex, passes=2)


def bake(mesh: Mesh, material: MaterialField, views: Array, size: int) -> Array:
    """(size, size, 9) textures, as `Asset.packed` takes them. `views` counts the photos that see each vertex."""
    assert mesh.uvs is not None
    filled = _filled(mesh, by_rows(partial(_evaluate, material), mesh.vertices, mesh.uvs), views > 0)
    per_vertex = np.column_stack([mesh.vertices, mesh.uvs, mesh.normals, views, filled]).astype(np.float32)
    textures = np.zeros((size, size, 9), np.float32)
    textures[..., 8] = 1

    def bake_run(texels: Texels, run: slice) -> None:
        points, uvs, normals, seen, nearby = np.hsplit(texels.interpolate(mesh, per_vertex, run), [3, 5, 8, 9])
        values = _evaluate(material, points, uvs)
        values += (nearby - values) * (1 - np.minimum(seen, 1))
        values[:, 6:] = normalized(normalized(normals) + values[:, 6:])
        textures.reshape(-1, 9)[texels.places[run]] = values

    for texels in bands_of(mesh, size):
        in_runs(partial(bake_run, texels), len(texels))
    return textures


def pad_charts(mesh: Mesh, textures: Array) -> None:
    """Draw the charts' edges out over the gaps between them, in place, so that smaller copies show no seams."""
    flat = textures.reshape(-1, textures.shape[2], copy=False)
    for texels in bands_of(mesh, len(textures)):
        gaps = np.flatnonzero(texels.slots < 0)
        flat[gaps + texels.rows.start * len(textures)] = flat.take(texels.places[texels.nearest.take(gaps)], 0)
