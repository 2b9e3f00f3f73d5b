"""The one way from a loaded model to a picture. Cameras and lights here are in the world's coordinates."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from relit.bundle.capture import Capture
from relit.core.arrays import Array, similarity_scale
from relit.core.cameras import Camera
from relit.core.errors import RelitError, UsageError
from relit.core.lights import DEFAULT_GROUP, EnvironmentLight, KnownLight, Light, known_in, unknown_in
from relit.models.protocol import RelightableModel, View
from relit.models.registry import MODELS
from relit.rendering.bands import in_bands
from relit.rendering.cameras import same_camera

if TYPE_CHECKING:
    from relit.rendering.ground import ShadowCatcher

CHART = "bases"  # the pass that is no view of the object, and fills whatever frame it is given
# In each model's own unit: for a frame that must come at once, and for a small picture that will be looked at.
QUICK_SAMPLES = {"field": 1, "nrtf": 24, "pbr": 4, "renerf": 16, "nerv": 16, "neural-rt": 2}
PREVIEW_SAMPLES = {model: 4 * samples for model, samples in QUICK_SAMPLES.items()} | {"field": 1}


class Renderer:
    """Keeps the last camera's prepared view, so a new light under a still camera costs only the shading."""

    def __init__(
        self,
        model: RelightableModel,
        capture: Capture,
        samples: int | None = None,
        find_floor: Callable[[], tuple[Array, float] | None] = lambda: None,
    ) -> None:
        self.model, self.capture, self._find_floor = model, capture, find_floor
        self._samples = samples
        self._prepared: tuple[Camera, View] | None = None

    def render(self, camera: Camera, lights: Sequence[Light], ground: bool = False) -> Array:
        """(H, W, 4) linear, premultiplied. With `ground`, the shadow on the floor is black with partial alpha."""
        known = self.resolve(lights, camera)

        def draw(band: Camera) -> Array:
            picture = self._view(band).shade(known)
            if not ground:
                return picture
            alpha = picture[..., 3] + (1 - picture[..., 3]) * self._catcher.shadow(band, known)
            return np.dstack([picture[..., :3], alpha])

        return in_bands(camera, draw)

    def render_pass(self, name: str, camera: Camera, lights: Sequence[Light]) -> Array:
        """(H, W, 4) premultiplied picture of one of the model's passes."""
        known = self.resolve(lights, camera)
        return in_bands(camera, lambda band: self._view(band).render_pass(name, known), whole=name == CHART)

    def pass_in_source(self, name: str, picture: Array) -> Array:
        """A pass with its directions in the source's axes and its depth in the source's units."""
        linear, scale = self.capture.source_from_world[:3, :3], similarity_scale(self.capture.source_from_world)
        change = {"normal": linear / scale, "light": linear / scale, "depth": np.eye(3) * scale}.get(name)
        if change is None:
            return picture
        return np.dstack([picture[..., :3] @ change.T, picture[..., 3]]).astype(np.float32)

    def resolve(self, lights: Sequence[Light], camera: Camera) -> list[KnownLight]:
        """Put the recovered map in place of each unknown light."""
        return [*(self._recovered(light.group, camera) for light in unknown_in(lights)), *known_in(lights)]

    def _recovered(self, group: str, camera: Camera) -> EnvironmentLight:
        maps = self.model.recovered_lights
        if not maps:
            raise RelitError(
                "This capture's lights were all known, so none was recovered to render under. "
                "Give --envmap or --light, or a `light` for each frame."
            )
        if group == DEFAULT_GROUP and group not in maps:
            group = next(iter(maps))
        if group not in maps:
            raise RelitError(f"No light was recovered for the group '{group}'. Choose from: {', '.join(maps)}.")
        return maps[group].turned(camera.rotation) if group in self._attached_groups else maps[group]

    @cached_property
    def _attached_groups(self) -> set[str]:
        """The capture decides, whatever a new frame says, because it fixed the axes that the map was fitted in."""
        lights = (light for photo in self.capture.photos for light in photo.lights)
        return {light.group for light in unknown_in(lights) if light.attached_to_camera}

    @cached_property
    def _catcher(self) -> "ShadowCatcher":
        from relit.rendering.ground import ShadowCatcher

        return ShadowCatcher(self.model.mesh, self._find_floor())

    def _view(self, camera: Camera) -> View:
        if self._prepared is None or not same_camera(self._prepared[0], camera):
            self._prepared = None  # a view can be large, so let go of the old one first
            self._prepared = camera, self.model.prepare(camera, self._samples)
        return self._prepared[1]


def check_pass(name: str, model: str) -> None:
    if name not in (passes := MODELS[model].passes):
        owners = ", ".join(other for other, kind in MODELS.items() if name in kind.passes)
        elsewhere = f", or choose --model from {owners}" if owners else ""
        raise UsageError(f"{model} has no pass '{name}'. Choose from {', '.join(passes)}{elsewhere}.")


def parse_passes(lists: Sequence[str], model: str) -> list[str]:
    """Lists such as "albedo,depth" or "all" -> each pass once."""
    words = [word.strip() for text in lists for word in text.split(",")]
    names = [name for word in words for name in (MODELS[model].passes if word == "all" else [word])]
    for name in names:
        check_pass(name, model)
    return list(dict.fromkeys(names))
