"""The triangle that is nearest to each pixel's centre."""

import numpy as np

from relit.core.arrays import Array
from relit.kernels.compiling import serial


@serial
def rasterise(places: Array, faces: Array, height: int, width: int, reach: float) -> tuple[Array, Array]:
    """(H, W) faces, -1 beyond `reach` of any, and (H, W, 3) barycentric weights of each face's nearest point.

    `places` is (V, 2) x and y, with the first centre at (0, 0). A face that misses every centre takes the pixel that
    it lies in, if that is free.
    """
    face, weights = np.full((height, width), -1, np.int32), np.zeros((height, width, 3), np.float32)
    nearest = np.full((height, width), reach * reach + 1e-9, np.float32)
    for f in range(len(faces)):
        xs = places[faces[f, 0], 0], places[faces[f, 1], 0], places[faces[f, 2], 0]
        ys = places[faces[f, 0], 1], places[faces[f, 1], 1], places[faces[f, 2], 1]
        area = (xs[1] - xs[0]) * (ys[2] - ys[0]) - (xs[2] - xs[0]) * (ys[1] - ys[0])
        for y in range(max(int(np.ceil(min(ys) - reach)), 0), min(int(np.floor(max(ys) + reach)) + 1, height)):
            for x in range(max(int(np.ceil(min(xs) - reach)), 0), min(int(np.floor(max(xs) + reach)) + 1, width)):
                if nearest[y, x] == 0:
                    continue
                b = ((x - xs[0]) * (ys[2] - ys[0]) - (xs[2] - xs[0]) * (y - ys[0])) / area if area else -1.0
                c = ((xs[1] - xs[0]) * (y - ys[0]) - (x - xs[0]) * (ys[1] - ys[0])) / area if area else -1.0
                if min(b, c, 1 - b - c) >= -1e-6:
                    face[y, x], nearest[y, x] = f, 0
                    weights[y, x, 0], weights[y, x, 1], weights[y, x, 2] = 1 - b - c, b, c
                    continue
                for i in range(3):
                    j = (i + 1) % 3
                    dx, dy = xs[j] - xs[i], ys[j] - ys[i]
                    along = min(max(((x - xs[i]) * dx + (y - ys[i]) * dy) / (dx * dx + dy * dy + 1e-20), 0), 1)
                    square = (xs[i] + along * dx - x) ** 2 + (ys[i] + along * dy - y) ** 2
                    if square < nearest[y, x]:
                        face[y, x], nearest[y, x] = f, square
                        weights[y, x, i], weights[y, x, j], weights[y, x, (i + 2) % 3] = 1 - along, along, 0
    for f in range(len(faces)):
        x = int(np.floor((places[faces[f, 0], 0] + places[faces[f, 1], 0] + places[faces[f, 2], 0]) / 3 + 0.5))
        y = int(np.floor((places[faces[f, 0], 1] + places[faces[f, 1], 1] + places[faces[f, 2], 1]) / 3 + 0.5))
        if 0 <= x < width and 0 <= y < height and face[y, x] < 0:
            face[y, x], weights[y, x] = f, 1 / 3
    return face, weights
