"""Small corrections to the photos' poses."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor, nn

from relit.capture.pixels import Rig
from relit.core.cameras import Camera
from relit.fit.photometry import robust


class PoseCorrections(nn.Module):
    """A rigid motion of each camera about the object's centre, in pixels.

    The motions average to nothing, so the object stays in the frame of the held-out photos.
    """

    def __init__(self, cameras: Sequence[Camera]) -> None:
        super().__init__()
        self._cameras, self._pixel = list(cameras), Rig(cameras).pixel_width
        self.pixels = nn.Parameter(torch.zeros(len(cameras), 6))

    def twists(self) -> Tensor:
        """(P, 6) rotation vectors and shifts, in world units."""
        return (self.pixels - self.pixels.mean(0)) * self._pixel

    def prior(self) -> Tensor:
        """Keeps poses that are already right exactly where they are."""
        return 0.001 * robust(self.pixels, 0.01).mean()

    def cameras(self) -> list[Camera]:
        twists = self.twists().detach().double().numpy()
        motions = np.tile(np.eye(4), (len(twists), 1, 1))
        motions[:, :3, :3], motions[:, :3, 3] = Rotation.from_rotvec(twists[:, :3]).as_matrix(), twists[:, 3:]
        return [camera.transformed(motion) for camera, motion in zip(self._cameras, motions, strict=True)]
