"""One tab's controls. Callbacks only note what is wanted; the server's one loop does the work."""

import html
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import viser

from relit.bundle.capture import Capture
from relit.core.arrays import Array
from relit.core.lights import UnknownLight
from relit.models.registry import MODELS
from relit.pipeline.variant import PLAIN, Variant
from relit.rendering.cameras import find_photo
from relit.rendering.display import TONE_CURVES, Look
from relit.rendering.lighting import RECOVERED
from relit.rendering.outputs import BEAUTY
from relit.viewer.choices import Choices
from relit.viewer.lamps import Lamp, place_in_sight
from relit.viewer.viewpoint import Viewpoint

LAYER_LABELS = {
    BEAUTY: "relit",
    "normal": "normals",
    "direct": "direct light",
    "indirect": "bounced light",
    "diffuse": "diffuse light",
    "specular": "specular light",
    "light": "light's direction",
}
BACKGROUNDS = ("transparent", "map", "white", "black")
NO_MAP = "no map"
NO_PHOTO = "/ free camera /"  # no file's name holds a slash

Job = Callable[[], None]


@dataclass(frozen=True, kw_only=True)
class Menu:
    """What a bundle offers. The first model and map are chosen at the start."""

    capture: Capture
    models: Sequence[str]
    maps: Sequence[str]
    largest_side: int
    variant: Variant = PLAIN


def layers_of(model: str) -> dict[str, str]:
    """What a model can show, by label."""
    return {LAYER_LABELS.get(name, name): name for name in (BEAUTY, *MODELS[model].passes)}


class Panel:
    # The controls that are also set from here. viser's types take their values for read-only.
    _layer: Any
    _map: Any
    _turn: Any
    _photo: Any
    _compare: Any

    def __init__(self, client: viser.ClientHandle, menu: Menu, submit: Callable[[Job], None]) -> None:
        """`submit` has the loop run a job, after which it looks at `choices` again."""
        self._client, self._capture, self._submit = client, menu.capture, submit
        self._lamps: list[Lamp] = []
        self._lamp_numbers = count(1)
        self._viewpoint = Viewpoint(client.camera, menu.capture, menu.largest_side, self._leave_photo)
        self._add_light_controls(menu.maps)
        self._add_picture_controls(menu.models)
        self._add_photo_controls()
        self.save_button = client.gui.add_button("Save picture", icon=viser.Icon.DOWNLOAD)
        self._command = client.gui.add_html("")
        client.camera.on_update(self.later(self._viewpoint.moved))

    @property
    def choices(self) -> Choices:
        return Choices(
            camera=self._viewpoint.choice,
            size=self._viewpoint.size,
            model=self._model.value,
            envmap=None if self._map.value == NO_MAP else self._map.value,
            rotate=self._turn.value,
            lamps=tuple(lamp.text(self._capture) for lamp in self._lamps if not self._compare.value),
            ground=self._ground.value,
            look=Look(background=self._background.value, exposure=self._exposure.value, tone=self._tone.value),
            layer=layers_of(self._model.value).get(self._layer.value, BEAUTY),
            photo_share=self._wipe.value / 100 * self._compare.value,
        )

    def later(self, job: Job = lambda: None) -> Callable[[Any], None]:
        """A callback that hands a job to the loop."""
        return lambda _: self._submit(job)

    def choose_new_map(self, name: str) -> None:
        self._map.options = tuple(dict.fromkeys([*self._map.options, name]))
        self._map.value = name

    def show_map(self, thumbnail: Array | None) -> None:
        self._thumbnail.visible = thumbnail is not None
        if thumbnail is not None:
            self._thumbnail.image = thumbnail

    def show_command(self, command: str) -> None:
        style = "display:block;margin:0 0.75em 0.75em;font-size:0.75em;overflow-wrap:anywhere;user-select:all"
        self._command.content = f'<code style="{style}">{html.escape(command)}</code>'

    def _add_light_controls(self, maps: Sequence[str]) -> None:
        gui = self._client.gui
        self._light_folder = gui.add_folder("Light")
        with self._light_folder:
            hint = "With no map and no lamp, a photo's own light is used."
            self._map = gui.add_dropdown("Map", tuple(dict.fromkeys([*maps, NO_MAP])), hint=hint)
            self._thumbnail = gui.add_image(np.zeros((1, 2, 3), np.uint8), visible=False)
            self._turn = gui.add_slider("Turn", -180, 180, 1, 0, hint="Degrees, anticlockwise seen from above.")
            self.upload_button = gui.add_upload_button("Upload a map", icon=viser.Icon.UPLOAD)
            gui.add_button("Add a lamp", icon=viser.Icon.BULB).on_click(self.later(self._add_lamp))
        self._watch(self._map, self._turn)

    def _add_picture_controls(self, models: Sequence[str]) -> None:
        gui = self._client.gui
        with gui.add_folder("Picture"):
            self._layer = gui.add_dropdown("Show", tuple(layers_of(models[0])))
            self._model = gui.add_dropdown("Model", tuple(models))
            self._exposure = gui.add_slider("Exposure", -6.0, 6.0, 0.1, 0.0, hint="Each stop doubles the brightness.")
            self._tone = gui.add_dropdown("Highlights", tuple(TONE_CURVES))
            self._background = gui.add_dropdown("Background", BACKGROUNDS)
            self._ground = gui.add_checkbox("Ground", False, hint="Catch the shadow on an unseen floor.")
        self._model.on_update(self.later(self._offer_layers))
        self._watch(self._layer, self._exposure, self._tone, self._background, self._ground)

    def _add_photo_controls(self) -> None:
        gui = self._client.gui
        with gui.add_folder("Photos"):
            self._photo = gui.add_dropdown("Camera", (NO_PHOTO, *(photo.name for photo in self._capture.photos)))
            self._compare = gui.add_checkbox("Compare", False, hint="The photo on the left, under its own light.")
            self._wipe = gui.add_slider("Wipe", 0, 100, 1, 50, visible=False)
        self._photo.on_update(self.later(self._jump))
        self._compare.on_update(self.later(self._set_comparison))
        self._watch(self._wipe)

    def _watch(self, *controls: Any) -> None:
        for control in controls:
            control.on_update(self.later())

    def _offer_layers(self) -> None:
        """viser keeps the choice if it is still offered, and else takes the first."""
        self._layer.options = tuple(layers_of(self._model.value))

    def _add_lamp(self) -> None:
        self._compare.value = False
        number = next(self._lamp_numbers)
        with self._light_folder:
            lamp = Lamp(self._client, number, place_in_sight(self._client.camera, number), self.later())
        lamp.remove_button.on_click(self.later(partial(self._remove_lamp, lamp)))
        self._lamps.append(lamp)

    def _remove_lamp(self, lamp: Lamp) -> None:
        if lamp in self._lamps:  # a double click asks twice
            self._lamps.remove(lamp)
            lamp.remove()

    def _jump(self) -> None:
        if self._photo.value == NO_PHOTO:
            self._viewpoint.jump_to(None)
            self._compare.value = False
        else:
            self._viewpoint.jump_to(find_photo(self._capture, self._photo.value))

    def _leave_photo(self) -> None:
        self._photo.value = NO_PHOTO

    def _set_comparison(self) -> None:
        self._wipe.visible = self._compare.value
        for lamp in self._lamps:  # they did not light the photo
            lamp.show(not self._compare.value)
        if not self._compare.value:
            return
        if self._photo.value == NO_PHOTO:
            self._photo.value = self._capture.photos[0].name
        lights = find_photo(self._capture, self._photo.value).lights
        self._map.value = RECOVERED if all(isinstance(light, UnknownLight) for light in lights) else NO_MAP
        self._turn.value = 0
