"""Carrying an asset's textures over to another mesh of the same shape, or to a smaller atlas."""

import numpy as np
from scipy.spatial import KDTree

from relit.bundle.assets import TEXTURE_CHANNELS
from relit.core.arrays import Array, dot, normalized
from relit.core.mesh import Asset, Mesh, interpolate, sample_texture
from relit.core.progress import say
from relit.core.settings import AtlasSettings
from relit.geometry.texels import rasterize_atlas, texel_widths
from relit.geometry.unwrap import magnifications, unwrap
from relit.tracing.rays import SURFACE_OFFSET, RayCaster

MOST_SAMPLES_ACROSS = 4  # of one new texel


def rebaked(asset: Asset, mesh: Mesh, size: int) -> Asset:
    """The normal texture keeps the detail that a coarser mesh has lost."""
    say(f"Unwrapping {len(mesh.faces)} faces and baking textures of {size} x {size}")
    mesh, widths = welded(mesh), texel_widths(asset.mesh, len(asset.base_color))
    nearest = KDTree(asset.mesh.vertices[asset.mesh.faces].mean(1)).query(mesh.vertices)[1]
    mesh = unwrap(mesh, size, AtlasSettings.seconds, magnifications(mesh, np.median(widths) / widths[nearest]))
    across = min(round(len(asset.base_color) / size), MOST_SAMPLES_ACROSS)
    texels = rasterize_atlas(mesh, size * across)
    points, normals = (texels.interpolate(mesh, values) for values in (mesh.vertices, mesh.normals))
    uvs = uvs_beneath(asset.mesh, points, normalized(normals))
    textures = {}
    for name in TEXTURE_CHANNELS:
        old = getattr(asset, name)
        fine = texels.texture(sample_texture(np.atleast_3d(old), uvs))
        textures[name] = fine.reshape(size, across, size, across, *old.shape[2:]).mean((1, 3), np.float32)
    return Asset(mesh, **textures | {"normal": normalized(textures["normal"])})


def welded(mesh: Mesh) -> Mesh:
    """Without the seams of an old atlas, but with its creases."""
    rows, merged = np.unique(np.hstack([mesh.vertices, mesh.normals]), axis=0, return_inverse=True)
    return Mesh(rows[:, :3].copy(), merged.ravel()[mesh.faces].astype(np.int32), rows[:, 3:].copy())


def uvs_beneath(mesh: Mesh, points: Array, normals: Array) -> Array:
    """Where the line along each normal meets the mesh close by, on a side that faces the same way.

    A point for which it does not takes the nearest vertex.
    """
    assert mesh.uvs is not None
    gaps, nearest = KDTree(mesh.vertices).query(points, workers=-1)
    uvs, best = mesh.uvs[nearest], 2 * gaps + 2 * SURFACE_OFFSET
    caster = RayCaster(mesh)
    for along in (normals, -normals):
        hits = caster.intersect(points - SURFACE_OFFSET * along, along)
        corners = mesh.faces[hits.face]
        agrees = dot(interpolate(mesh.normals, corners, hits.weights), normals) > 0
        better = hits.found & agrees & (hits.distance < best)
        uvs[better], best[better] = interpolate(mesh.uvs, corners, hits.weights)[better], hits.distance[better]
    return uvs
