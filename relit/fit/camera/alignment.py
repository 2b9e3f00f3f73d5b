"""Corrections to the poses and focal lengths that bring each photo into line with the others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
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
        # With each motion eliminated, a zoom is one equation for its lens.
        own, coupled = np.linalg.solve(hessians[:, :6, :6], np.dstack([gradients[:, :6], hessians[:, :6, 6]])).T
        curvature = hessians[:, 6, 6] - (hessians[:, 6, :6] * coupled.T).sum(1)
        slope = gradients[:, 6] - (hessians[:, 6, :6] * own.T).sum(1)
        zoom = -(np.bincount(self._lens, slope) / np.bincount(self._lens, curvature))[self._lens]
        self.corrections += np.column_stack([-own.T - coupled.T * zoom[:, None], zoom])
        self._hessians[:], self._gradients[:] = 0, 0
        self._recentre()

    def _recentre(self) -> None:
        motions, positions = self.corrections[:, :6], np.array([camera.position for camera in self._cameras])
        motions -= motions.mean(0)
        spread = positions - positions.mean(0)
        motions[:, 3:] -= spread * dot(motions[:, 3:], spread).sum() / max(dot(spread, spread).sum(), 1e-9)
