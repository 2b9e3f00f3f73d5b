"""A tab's camera: the browser's own, or a photo's until the hand moves it."""

from collections.abc import Callable

import numpy as np
import viser

from relit.bundle.capture import Capture, Photo
from relit.core.arrays import Array
from relit.rendering.cameras import with_size
from relit.viewer.choices import FreeCamera, source_point


class Viewpoint:
    def __init__(
        self, camera: viser.CameraHandle, capture: Capture, largest_side: int, left_photo: Callable[[], None]
    ) -> None:
        self._camera, self._capture, self._largest_side, self._left_photo = camera, capture, largest_side, left_photo
        self._photo: str | None = None
        self._goal: Array = np.zeros((2, 3))
        self._arrived = False
        self._canvas = (1, 1)
        self._note_canvas()

    @property
    def size(self) -> tuple[int, int]:
        width, height = self._canvas
        shrink = min(self._largest_side / max(width, height), 1)
        return max(round(width * shrink), 1), max(round(height * shrink), 1)

    @property
    def choice(self) -> FreeCamera | str:
        if self._photo is not None:
            return self._photo
        width, height = self.size
        fov_degrees = np.degrees(2 * np.arctan(np.tan(self._camera.fov / 2) * width / height))
        look_from, look_at = (source_point(self._capture, point) for point in self._pose())
        return FreeCamera(look_from, look_at, round(float(fov_degrees), 2))

    def jump_to(self, photo: Photo | None) -> None:
        """The browser's camera cannot roll or shift its lens, so it only comes near the photo's."""
        self._photo = photo.name if photo else None
        if photo is None:
            return
        camera = with_size(photo.frame_camera, self.size)
        depth = max(float(camera.project(np.zeros(3))[2]), 0.1)
        self._goal = np.array([camera.position, camera.position - depth * camera.rotation[:, 2]])
        self._arrived = self._is_at_goal()
        with self._camera.client.atomic():
            self._camera.position, self._camera.look_at = self._goal
            self._camera.fov = float(2 * np.arctan(camera.height / 2 / camera.fy))

    def moved(self) -> None:
        """Reports of the old place can still come after a jump, so only leaving the new one counts."""
        self._note_canvas()
        if self._is_at_goal():
            self._arrived = True
        elif self._photo is not None and self._arrived:
            self._photo = None
            self._left_photo()

    def _note_canvas(self) -> None:
        """A busy browser lowers its resolution for a while, which is no reason to prepare every view again."""
        width, height = max(self._camera.image_width, 1), max(self._camera.image_height, 1)
        if width > self._canvas[0] or not np.isclose(width / height, self._canvas[0] / self._canvas[1], rtol=0.01):
            self._canvas = width, height

    def _pose(self) -> Array:
        return np.array([self._camera.position, self._camera.look_at])

    def _is_at_goal(self) -> bool:
        return bool(np.allclose(self._pose(), self._goal, atol=2e-3))
