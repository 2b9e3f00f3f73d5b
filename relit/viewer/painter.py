"""From a tab's choices to pixels. One thread does all of this, for every tab."""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, lru_cache

import cv2
import numpy as np

from relit.bundle.capture import Capture, Photo
from relit.core.arrays import Array
from relit.core.cameras import Camera
from relit.core.color import to_srgb
from relit.core.lights import EnvironmentLight, KnownLight
from relit.core.mesh import Mesh
from relit.io.pictures import reframed
from relit.models.protocol import RelightableModel, View
from relit.models.registry import DEFAULT_MODEL
from relit.rendering.cameras import find_photo
from relit.rendering.display import parse_color, to_bytes
from relit.rendering.lamps import parse_lamp
from relit.rendering.lighting import Lighting
from relit.rendering.outputs import develop_layer, render_layer
from relit.rendering.renderer import CHART, QUICK_SAMPLES, Renderer
from relit.rendering.shots import RenderShot
from relit.tracing.rays import RayCaster
from relit.viewer.choices import Choices
from relit.viewer.maps import MapShelf
from relit.viewer.overlays import draw_marks, tint_cropped

SCREEN = "#26272b"  # shows through a transparent background
REMEMBERED_PIXELS = 1_500_000


class RememberingModel:
    """Keeps the views that were prepared last: the small one for a moving light, and the strips of the sharp one."""

    def __init__(self, model: RelightableModel, views: "OrderedDict[tuple, tuple[View, int]]") -> None:
        self._model, self._views = model, views

    @property
    def mesh(self) -> Mesh:
        return self._model.mesh

    @property
    def recovered_lights(self) -> dict[str, EnvironmentLight]:
        return self._model.recovered_lights

    def prepare(self, camera: Camera, samples: int | None = None) -> View:
        lens = (camera.width, camera.height, camera.fx, camera.fy, camera.cx, camera.cy)
        key = (id(self), samples, lens, camera.world_from_camera.tobytes())
        if key not in self._views:
            pixels = camera.width * camera.height
            while self._views and pixels + sum(size for _, size in self._views.values()) > REMEMBERED_PIXELS:
                self._views.popitem(last=False)
            self._views[key] = self._model.prepare(camera, samples), pixels
        self._views.move_to_end(key)
        return self._views[key][0]


class Painter:
    def __init__(
        self,
        open_capture: Callable[[str], Capture],
        open_model: Callable[[str], RelightableModel],
        find_floor: Callable[[], tuple[Array, float] | None] = lambda: None,
    ) -> None:
        """Both are opened by a model's name, since each model has the cameras that it was fitted under."""
        self._capture_of, self.open_model = cache(open_capture), cache(open_model)
        self._find_floor = cache(find_floor)
        self.capture = self._capture_of(DEFAULT_MODEL)
        self.maps = MapShelf()
        self._models: dict[str, RelightableModel] = {}
        self._renderers: dict[tuple[str, int | None], Renderer] = {}
        self._views: OrderedDict[tuple, tuple[View, int]] = OrderedDict()
        self._rays = cache(lambda model: RayCaster(self.renderer(model).model.mesh))
        self._photo_pixels = lru_cache(maxsize=2)(self._read_photo)

    def renderer(self, model: str, samples: int | None = None) -> Renderer:
        if model not in self._models:
            self._models[model] = RememberingModel(self.open_model(model), self._views)
        if (model, samples) not in self._renderers:
            self._renderers[model, samples] = Renderer(
                self._models[model], self._capture_of(model), samples, self._find_floor
            )
        return self._renderers[model, samples]

    def lights(self, choices: Choices) -> list[KnownLight]:
        shot = self._shot(choices)
        lamps = tuple(parse_lamp(text).place(shot.camera, self.capture.source_from_world) for text in choices.lamps)
        lighting = Lighting(None if choices.envmap is None else self.maps.light(choices.envmap), lamps, choices.rotate)
        return lighting.lights(self.renderer(choices.model), shot.camera, shot.lights)

    def picture(self, choices: Choices) -> Array:
        """What `relit render` writes for these choices."""
        return self._developed(choices, self._shot(choices).camera, self.lights(choices))

    def small_frame(self, choices: Choices, longer_side: int) -> Array:
        """(H, W, 3) uint8 for the screen."""
        shrink = min(longer_side / max(choices.size), 1)
        camera = self._shot(choices).camera.resized(*(max(round(side * shrink), 1) for side in choices.size))
        return self._on_screen(choices, camera, self.lights(choices), QUICK_SAMPLES.get(choices.model))

    def strips(self, choices: Choices, rows: int) -> Iterator[Array]:
        """The full frame for the screen, from the top, in pieces between which a new wish can be served."""
        camera, lights = self._shot(choices).camera, self.lights(choices)
        if choices.layer == CHART:
            rows = camera.height
        for top in range(0, camera.height, rows):
            strip = replace(camera, height=min(rows, camera.height - top), cy=camera.cy - top)
            yield self._on_screen(choices, strip, lights)

    def point_shown(self, choices: Choices, across: float, down: float) -> Array | None:
        """Of the object, in the world, at these shares of the picture's width and height."""
        camera = self._shot(choices).camera
        ray = camera.directions(np.array([across * camera.width]), np.array([down * camera.height]))
        hits = self._rays(choices.model).intersect(camera.position, ray)
        return camera.position + ray[0] * hits.distance[0] if hits.found[0] else None

    def _shot(self, choices: Choices) -> RenderShot:
        return choices.shot(self._capture_of(choices.model))

    def _on_screen(
        self, choices: Choices, camera: Camera, lights: list[KnownLight], samples: int | None = None
    ) -> Array:
        frame = flattened(self._developed(choices, camera, lights, samples))
        if isinstance(choices.camera, str) and (columns := round(choices.photo_share * camera.width)):
            photo = self._photo_seen_by(find_photo(self._capture_of(choices.model), choices.camera), camera)
            frame[:, :columns] = flattened(choices.look.develop(photo, camera, lights))[:, :columns]
            if columns < camera.width:
                frame[:, columns] = 255
        if choices.crop:
            depth = self.renderer(choices.model, samples).render_pass("depth", camera, ())
            tint_cropped(frame, camera, depth, np.array(choices.crop))
        draw_marks(frame, camera, np.reshape(choices.marks, (-1, 3)))
        return frame

    def _developed(
        self, choices: Choices, camera: Camera, lights: list[KnownLight], samples: int | None = None
    ) -> Array:
        picture = render_layer(self.renderer(choices.model, samples), choices.layer, camera, lights, choices.ground)
        return develop_layer(choices.look, choices.layer, picture, camera, lights)

    def _photo_seen_by(self, photo: Photo, camera: Camera) -> Array:
        """The photo on the pixels of a camera that differs from its own only in the lens."""
        return reframed(self._photo_pixels(photo), photo.camera, camera)

    def _read_photo(self, photo: Photo) -> Array:
        return photo.pixels() / np.array([photo.exposure] * 3 + [1], np.float32)


def flattened(pixels: Array) -> Array:
    """uint8 RGB or straight RGBA -> RGB, over the screen's colour."""
    if pixels.shape[2] == 3:
        return pixels
    alpha = pixels[..., 3].astype(np.float32) / 255
    screen = np.full((*alpha.shape, 3), to_bytes(to_srgb(parse_color(SCREEN))))
    return cv2.blendLinear(np.ascontiguousarray(pixels[..., :3]), screen, alpha, 1 - alpha)
