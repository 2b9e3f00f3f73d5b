"""A smooth gain over each photo, for what no model draws: a cloud, the photographer's shadow, a lens's flare."""

import numpy as np
import torch
from torch import Tensor, nn

from relit.capture.pixels import Pixels, Rig
from relit.kernels.texture import Texture

_NODES = 12  # along each side of a photo


class Unevenness(nn.Module):
    def __init__(self, rig: Rig) -> None:
        super().__init__()
        self._side = int(np.ceil(np.sqrt(len(rig.cameras))))
        self._sizes = np.array([(camera.width, camera.height) for camera in rig.cameras], np.float32)
        self.tiles = Texture(self._side * _NODES)

    def forward(self, pixels: Pixels) -> Tensor:
        """(N, 3) logarithms."""
        within = (0.5 + (_NODES - 1) * pixels.place / self._sizes.take(pixels.photo, 0)) / _NODES
        uvs = (np.column_stack(np.divmod(pixels.photo, self._side)) + within) / self._side
        values = self.tiles(torch.from_numpy(uvs.astype(np.float32)))
        return values[:, 3:] + 0.3 * values[:, :3]
