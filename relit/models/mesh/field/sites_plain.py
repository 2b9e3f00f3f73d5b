"""The plain twins of the kernels that choose sites."""

import numpy as np

from relit.core.arrays import Array, dot
from relit.geometry.gbuffer import GBuffer
from relit.geometry.gbuffer_plain import alike, row_at
from relit.models.mesh.field.sites import LATTICES, Sites


def sites_of(gbuffer: GBuffer, widest: Array) -> Sites:
    surface, planes, corners = gbuffer.surface, gbuffer.planes, np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
    parents, weights = np.arange(len(surface))[:, None].repeat(4, 1), np.tile([1.0, 0, 0, 0], (len(surface), 1))
    for stride, reach, smooth, shading, roughness, least in LATTICES[::-1]:  # the coarsest has the last word
        cell, fraction = np.divmod(gbuffer.places.clip(0)[:, None] / stride, 1)
        offered = row_at(gbuffer.rows, *((cell + corners) * stride).astype(int).transpose(2, 0, 1))
        fits = (offered >= 0) & alike(planes[:, None], planes[offered], smooth, stride / 2)
        fits &= dot(surface.normals[:, None], surface.normals[offered]) > shading
        fits &= abs(surface.microfacet[:, :1] - surface.microfacet[offered, 0]) < roughness
        shares = np.where(corners, fraction, 1 - fraction).prod(-1) * fits
        takes = (shares.sum(1) >= least) & (stride <= widest) & (stride * planes[:, 6] <= reach)
        parents[takes], weights[takes] = offered[takes], shares[takes] / shares[takes].sum(1, keepdims=True)
    rows = np.unique(parents[weights > 0])
    return Sites(surface[rows], rows, np.searchsorted(rows, parents) * (weights > 0), weights)


def neighbours(sites: Sites, gbuffer: GBuffer) -> Array:
    (x, y), own = (gbuffer.places[sites.rows] + 0.5).astype(int).T, np.arange(len(sites.rows))
    beside = np.stack([row_at(gbuffer.rows, x + i, y + j) for i, j in ((-1, 0), (1, 0), (0, -1), (0, 1))])
    fits = (beside >= 0) & alike(gbuffer.planes[sites.rows], gbuffer.planes[beside])
    weights = sites.weights[beside] * (sites.parents[beside] != own[:, None]) * fits[..., None]
    return np.where(weights.any(-1), sites.parents[beside, weights.argmax(-1)], own)
