"""A smooth gain over each photo, for what no model draws: a cloud, the photographer's shadow, a lens's flare."""

import numpy as np
import torch
from torch import Tensor, nn

from relit.capture.pixels import Rig
from relit.core.arrays import Array
from relit.kernels.launch import Buffer
from relit.kernels.texture import Texture

_NODES = 20  # along each side of a photo
_CHANNELS = torch.cat([0.3 * torch.eye(3), torch.ones(1, 3)])  # a tint moves more slowly than the brightness


class Unevenness(nn.Module):
    tiling: Tensor  # (2, P, 2) where each photo starts in the texture, and the size of its pixels there

    def __init__(self, rig: Rig) -> None:
        super().__init__()
        side = int(np.ceil(np.sqrt(len(rig.cameras))))
        self._sizes = np.array([(camera.width, camera.height) for camera in rig.cameras], np.float32)
        corners = np.column_stack(np.divmod(np.arange(len(rig.cameras)), side)) + 0.5 / _NODES
        tiling = (np.array([corners, (1 - 1 / _NODES) / self._sizes]) / side).astype(np.float32)
        self.register_buffer("tiling", torch.from_numpy(tiling), persistent=False)
        self.tiles = Texture(side * _NODES)

    def forward(self, photo: Buffer, place: Buffer) -> Tensor:
        """(N, 3) logarithms, at (N, 2) columns and rows."""
        corner, scale = self.tiling.index_select(1, torch.as_tensor(photo))
        return self.tiles(corner + scale * torch.as_tensor(place).float()) @ _CHANNELS.to(corner.device)

    @torch.no_grad()
    def picture(self, photo: int, side: int) -> Array:
        """(side, side, 3) gains over a whole photo."""
        places = (np.indices((side, side))[::-1].reshape(2, -1).T + 0.5) / side * self._sizes[photo]
        return self(np.full(len(places), photo), places).exp().view(side, side, 3).numpy()
