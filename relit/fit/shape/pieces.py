"""Dropping the loose pieces of a mesh that no photo supports."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from relit.bundle.capture import Photo
from relit.capture.views import spread_out
from relit.core.arrays import Array
from relit.core.mesh import Mesh
from relit.tracing.rays import RayCaster

_PHOTOS = 24
_RAYS = 20_000
_NEEDED_SHARE, _MASKED_SHARE = 0.2, 0.8  # of a piece's views against the background


def without_loose_pieces(mesh: Mesh, photos: Sequence[Photo], matched: Array) -> Mesh:
    """A piece stays if the masks need it, or if the photos agree on its texture: (V,) `matched` is that trust."""
    edges = sparse.coo_array((np.ones(mesh.faces.size, bool), (mesh.faces.ravel(), np.roll(mesh.faces, 1, 1).ravel())))
    count, piece = connected_components(edges, directed=False)
    if count == 1:
        return mesh
    sizes = np.bincount(piece)
    body, loose = _part(mesh, piece == sizes.argmax()), np.flatnonzero(piece != sizes.argmax())
    loose, caster = loose[:: 1 + len(loose) // _RAYS], RayCaster(body)
    framed, alone, masked = np.zeros((3, count))
    for index in spread_out([photo.camera for photo in photos], _PHOTOS):
        camera, mask = photos[index].camera, photos[index].pixels()[..., 3]
        x, y, depth = camera.project(mesh.vertices[loose])
        inside = (depth > 0) & (x >= 0) & (x < camera.width) & (y >= 0) & (y < camera.height)
        x, y, owner = x[inside], y[inside], piece[loose[inside]]
        clear = ~caster.occluded(camera.position, camera.directions(x, y))
        framed += np.bincount(owner, None, count)
        alone += np.bincount(owner, clear, count)
        masked += np.bincount(owner, clear * (mask[y.astype(int), x.astype(int)] > 0.25), count)
    needed = (alone > _NEEDED_SHARE * framed) & (masked > _MASKED_SHARE * alone)
    textured = (np.bincount(piece, matched) > 0.5 * sizes) & (sizes > 0.005 * sizes.max())
    return _part(mesh, (needed | textured | (sizes == sizes.max()))[piece])


def _part(mesh: Mesh, kept: Array) -> Mesh:
    faces = (np.cumsum(kept, dtype=np.int32) - 1)[mesh.faces[kept[mesh.faces[:, 0]]]]
    return Mesh(mesh.vertices[kept], faces, mesh.normals[kept])
