"""The plain twin of `rasteriser`: every pixel against every triangle. No triangle may be flat."""

import numpy as np

from relit.core.arrays import Array


def rasterise(places: Array, faces: Array, height: int, width: int, reach: float) -> tuple[Array, Array]:
    corners = places[faces].astype(float)
    centres = np.indices((height, width))[::-1].reshape(2, -1).T
    from_pixels = np.linalg.inv(np.dstack([corners, np.ones(faces.shape)]))
    inner = np.einsum("pi,fij->pfj", np.column_stack([centres, np.ones(len(centres))]), from_pixels)
    edges, offsets = np.roll(corners, -1, 1) - corners, centres[:, None, None] - corners
    along = np.clip((offsets * edges).sum(-1) / np.square(edges).sum(-1), 0, 1)[..., None]
    on_edges = (1 - along) * np.eye(3) + along * np.roll(np.eye(3), -1, 0)
    # Each face offers four points: the pixel's centre if that is inside, and the nearest one on each edge.
    offers = np.concatenate([inner[:, :, None], on_edges], 2).reshape(len(centres), -1, 3)
    distances = np.dstack(
        [np.where(inner.min(-1) >= -1e-6, 0, np.inf), np.linalg.norm(offsets - along * edges, axis=-1)]
    ).reshape(len(centres), -1)
    best, found = distances.argmin(1), distances.min(1) <= reach
    face = np.where(found, best // 4, -1).reshape(height, width)
    weights = (offers[np.arange(len(best)), best] * found[:, None]).reshape(height, width, 3)
    for index, (x, y) in enumerate(np.floor(corners.mean(1) + 0.5).astype(int)):
        if 0 <= x < width and 0 <= y < height and face[y, x] < 0:
            face[y, x], weights[y, x] = index, 1 / 3
    return face, weights
