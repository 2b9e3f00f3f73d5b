"""Several placed assets as one, with their textures side by side in one square."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from relit.bundle.assets import TEXTURE_CHANNELS
from relit.core.arrays import Array, normalized
from relit.core.mesh import Asset, joined, moved
from relit.core.progress import warn

LARGEST_SIDE = 4096  # the textures then take 600 MB, and a renderer keeps a copy
_GUTTER = 1  # charts may reach a texture's edge, where a look-up would blend in the neighbour


def merged(placed: Sequence[tuple[Asset, Array]]) -> Asset:
    """Each asset comes with the (4, 4) similarity that places it."""
    if len(placed) == 1:
        return moved_asset(*placed[0])
    sizes = [len(asset.base_color) for asset, _ in placed]
    while (layout := _packed([size + 2 * _GUTTER for size in sizes]))[1] > LARGEST_SIDE + 16 * _GUTTER:
        sizes = [max(size // 2, 2) for size in sizes]
    corners, side = layout
    if sizes[0] < len(placed[0][0].base_color):
        warn(f"The scene's textures were made smaller, to fit one atlas of {side} x {side}.")
    textures = {name: np.zeros((side, side, channels), np.float32) for name, channels in TEXTURE_CHANNELS.items()}
    textures["normal"][..., 2] = 1
    meshes = []
    for (original, placement), size, (row, column) in zip(placed, sizes, corners, strict=True):
        asset, span = moved_asset(_resized(original, size), placement), size + 2 * _GUTTER
        for name, texture in textures.items():
            tile = np.pad(np.atleast_3d(getattr(asset, name)), [(_GUTTER, _GUTTER)] * 2 + [(0, 0)], "edge")
            texture[row : row + span, column : column + span] = tile
        assert asset.mesh.uvs is not None
        uvs = (asset.mesh.uvs * size + (column + _GUTTER, row + _GUTTER)) / side
        meshes.append(replace(asset.mesh, uvs=uvs.astype(np.float32)))
    return Asset(joined(meshes), **{name: t[..., 0] if t.shape[2] == 1 else t for name, t in textures.items()})


def moved_asset(asset: Asset, placement: Array) -> Asset:
    if np.array_equal(placement, np.eye(4)):
        return asset
    normal = normalized(asset.normal @ placement[:3, :3].T.astype(np.float32))
    return replace(asset, mesh=moved(asset.mesh, placement), normal=normal)


def _resized(asset: Asset, size: int) -> Asset:
    if size == len(asset.base_color):
        return asset
    small = {
        name: cv2.resize(np.ascontiguousarray(getattr(asset, name)), (size, size), interpolation=cv2.INTER_AREA)
        for name in TEXTURE_CHANNELS
    }
    return Asset(asset.mesh, **small | {"normal": normalized(small["normal"])})


def _packed(sizes: Sequence[int]) -> tuple[list[tuple[int, int]], int]:
    """Each square's first row and column, and the side of the whole. The largest go first, each where it adds least."""
    corners: dict[int, tuple[int, int]] = {}

    def is_free(row: int, column: int, size: int) -> bool:
        return not any(-size < row - r < sizes[i] and -size < column - c < sizes[i] for i, (r, c) in corners.items())

    offered = [(0, 0)]
    for index in sorted(range(len(sizes)), key=lambda index: -sizes[index]):
        size = sizes[index]
        row, column = corners[index] = min((corner for corner in offered if is_free(*corner, size)), key=max)
        offered += [(row + size, column), (row, column + size), (row + size, 0), (0, column + size)]
    return [corners[index] for index in range(len(sizes))], max(max(at) + sizes[i] for i, at in corners.items())
