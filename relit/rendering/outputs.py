"""Rendering shots into files: one picture, a folder of them, or a movie, with any passes beside them."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

from relit.core.arrays import Array
from relit.core.cameras import Camera
from relit.core.lights import KnownLight
from relit.core.progress import track
from relit.io.files import written_aside
from relit.rendering.destinations import MOVIE_FORMATS, Destination
from relit.rendering.display import Look, pass_as_radiance
from relit.rendering.lighting import Lighting, turned
from relit.rendering.movies import open_movie
from relit.rendering.renderer import Renderer
from relit.rendering.shots import Shot
from relit.rendering.signature import write_signed

MOVIE_BACKGROUND = "#d0d0d0"  # movies have no alpha, and a shadow would not show on black
BEAUTY = ""  # the layer that is the picture itself, beside the passes
LIT_LAYERS = (BEAUTY, "direct", "indirect", "diffuse", "specular")


@dataclass(frozen=True, kw_only=True, eq=False)
class RenderJob:
    renderer: Renderer
    lighting: Lighting = field(default_factory=Lighting)
    look: Look = field(default_factory=Look)
    ground: bool = False
    passes: Sequence[str] = ()
    fps: int = 25
    inputs: Sequence[Path] = ()  # files and folders that are read, and must outlive the job

    def write(self, shots: Sequence[Shot], destination: Destination) -> Iterator[Path]:
        """Yields each file once it is whole."""
        for shot in shots:
            self._lights(shot)  # a frame that cannot be lit fails before any file is written
        destination.check_replaced([shot.name for shot in shots], (BEAUTY, *self.passes), self.inputs)
        destination.make_folder()
        write = self._write_movies if destination.format in MOVIE_FORMATS else self._write_pictures
        return write(shots, destination)

    def _write_pictures(self, shots: Sequence[Shot], destination: Destination) -> Iterator[Path]:
        for shot, lights, layer, picture in self._layers(shots):
            path = destination.file(shot.name, layer)
            with written_aside(path) as aside:
                if destination.format == "exr":
                    write_signed(aside, self.renderer.pass_in_source(layer, picture))
                else:
                    write_signed(aside, develop_layer(self.look, layer, picture, shot.camera, lights))
            yield path

    def _write_movies(self, shots: Sequence[Shot], destination: Destination) -> Iterator[Path]:
        paths = {layer: destination.file("", layer) for layer in (BEAUTY, *self.passes)}
        with ExitStack() as stack:
            add = {layer: stack.enter_context(open_movie(path, self.fps)) for layer, path in paths.items()}
            for shot, lights, layer, picture in self._layers(shots):
                add[layer](develop_layer(self.look, layer, picture, shot.camera, lights, opaque=True))
        yield from paths.values()

    def _layers(self, shots: Sequence[Shot]) -> Iterator[tuple[Shot, list[KnownLight], str, Array]]:
        for shot in track(shots, "Rendering") if len(shots) > 1 else shots:
            lights = self._lights(shot)
            yield shot, lights, BEAUTY, self.renderer.render(shot.camera, lights, self.ground)
            for name in self.passes:
                yield shot, lights, name, self.renderer.render_pass(name, shot.camera, lights)

    def _lights(self, shot: Shot) -> list[KnownLight]:
        return turned(self.lighting.lights(self.renderer, shot.camera, shot.lights), shot.spin)


def develop_layer(
    look: Look, layer: str, picture: Array, camera: Camera, lights: Sequence[KnownLight], opaque: bool = False
) -> Array:
    """Only the picture itself gets the background, and only layers of light get the exposure and tone curve."""
    if layer != BEAUTY:
        picture = pass_as_radiance(layer, picture, camera)
        look = replace(look if layer in LIT_LAYERS else Look(), background="black" if opaque else "transparent")
    elif opaque and look.background == "transparent":
        look = replace(look, background=MOVIE_BACKGROUND)
    return look.develop(picture, camera, lights)
