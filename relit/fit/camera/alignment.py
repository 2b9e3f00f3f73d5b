"""Corrections to the poses and focal lengths that bring each photo into line with the others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial.transform import Rotation

from relit.bundle.capture import Photo
from relit.capture.pixels import Rig
from relit.core.arrays import Array, dot
from relit.core.cameras import Camera
from relit.fit.camera.response import lens_indices

_PRIOR = 4.0  # the weight of a correction of one pixel, against one well-matched vertex's residual
_ZOOM_PRIOR = 100.0
_OVERSHOOT = 1.5  # noisy gradients, and a photo's own share in the consensus, make a plain step too short


class CameraAlignment:
    """Each photo has a rigid motion about the object's centre; photos with one focal length share a zoom.

    All are in pixels. The motions average to nothing, so the object keeps its place and size among held-out photos.
    """

    def __init__(self, photos: Sequence[Photo]) -> None:
        self._cameras = cameras = [photo.camera for photo in photos]
        self._pixel, self._lens = Rig(cameras).pixel_width, lens_indices(photos)
        self.corrections = np.zeros((len(cameras), 7))
        self._hessians, self._gradients = np.zeros((len(cameras), 7, 7)), np.zeros((len(cameras), 7))

    def corrected(self, index: int, camera: Camera) -> Camera:
        """`camera` is the photo's own, at any size or crop."""
        change, motion = self.corrections[index] * self._pixel, np.eye(4)
        motion[:3, :3], motion[:3, 3] = Rotation.from_rotvec(change[:3]).as_matrix(), change[3:6]
        # A zoom comes with the step back that keeps the object's size, and so changes the perspective alone.
        zoom, back = float(np.exp(change[6])), camera.rotation[:, 2]
        motion[:3, 3] += (zoom - 1) * (camera.position @ back) * back
        return replace(camera, fx=camera.fx * zoom, fy=camera.fy * zoom).transformed(motion)

    def cameras(self) -> list[Camera]:
        return [self.corrected(index, camera) for index, camera in enumerate(self._cameras)]

    def observe(self, index: int, points: Array, gradients: Array, residuals: Array, weights: Array) -> None:
        """`gradients` are those of a photo's residuals as its (N, 3) surface points move."""
        camera = self._cameras[index]
        back, height = camera.rotation[:, 2].astype(np.float32), camera.position @ camera.rotation[:, 2]
        sideways = points - camera.position.astype(np.float32)
        sideways -= (sideways @ back)[:, None] * back
        zoom = dot(gradients, sideways) - np.float32(height) * (gradients @ back)
        jacobian = np.column_stack([np.cross(gradients, points), -gradients, zoom]) * np.float32(self._pixel)
        weighted = jacobian.T * weights
        self._hessians[index], self._gradients[index] = weighted @ jacobian, weighted @ residuals

    def update(self) -> None:
        hessians = self._hessians + np.diag([_PRIOR] * 6 + [_ZOOM_PRIOR / len(self._cameras)])
        gradients = _OVERSHOOT * self._gradients + self.corrections * np.diagonal(hessians - self._hessians, 0, 1, 2)
        # The frame is a constraint of the step. Centring after a free step feeds some errors back, and they grow.
        spread, frame = self._unknowns(), self._frame()
        matrix, held = spread.T @ sparse.block_diag(hessians) @ spread, frame @ spread
        system = sparse.block_array([[matrix, held.T], [held, -1e-9 * sparse.eye_array(7)]], format="csc")
        step = spsolve(system, np.append(-spread.T @ gradients.ravel(), np.zeros(7)))[:-7]
        self.corrections += (spread @ step).reshape(-1, 7)
        self._gradients[:] = 0  # the Hessians stay, and hold a photo that is not observed again

    def _unknowns(self) -> sparse.csr_array:
        """From each photo's motion, and then each lens's zoom, to the flat corrections."""
        count = len(self._cameras)
        columns = np.column_stack([np.arange(6 * count).reshape(-1, 6), 6 * count + self._lens]).ravel()
        return sparse.csr_array((np.ones(7 * count), (np.arange(7 * count), columns)))

    def _frame(self) -> sparse.csr_array:
        """From the flat corrections to the turn, shift and growth of the cameras as a whole."""
        positions, rows = np.array([camera.position for camera in self._cameras]), np.zeros((7, len(self._cameras), 7))
        rows[:6] = np.eye(6, 7)[:, None]
        rows[6, :, 3:6] = positions - positions.mean(0)
        return sparse.csr_array(rows.reshape(7, -1))
