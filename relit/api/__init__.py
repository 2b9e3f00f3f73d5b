"""The public Python interface. Everything else in the package may change between releases."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Unpack

import numpy as np

from relit.api.arguments import Options as Options
from relit.api.arguments import (
    PathLike,
    Point,
    as_count,
    as_export_options,
    as_map,
    as_paths,
    as_point,
    as_request,
    as_size,
    plain,
)
from relit.bundle.bundle import BundleFolder
from relit.bundle.layout import COMMANDS, model_folder
from relit.core import color
from relit.core.arrays import Array
from relit.core.devices import Device, choose_device
from relit.core.errors import UsageError
from relit.core.lights import EnvironmentLight, UnknownLight, maps_in
from relit.core.progress import closing_bars
from relit.editing.storage import read_text, store_edit
from relit.models.registry import DEFAULT_MODEL
from relit.pipeline import runner
from relit.pipeline.choices import Request
from relit.pipeline.exports import export_bundle
from relit.pipeline.graph import STAGES, check_model
from relit.pipeline.loading import open_capture, open_model
from relit.pipeline.rebake import bake_edit
from relit.pipeline.summary import summarize
from relit.pipeline.variant import Variant
from relit.rendering.display import straight_color, to_bytes
from relit.rendering.lamps import parse_lamp
from relit.rendering.lighting import Lighting, open_envmap
from relit.rendering.outputs import BEAUTY, render_layer
from relit.rendering.renderer import Renderer, check_pass
from relit.rendering.shots import RenderShot, free_shot, photo_shot


def import_capture(source: PathLike, bundle: PathLike, **options: Unpack[Options]) -> "Bundle":
    """As `relit import`: read a capture into a bundle, and do no more."""
    _run_alone("capture", Path(bundle), options, Path(source))
    return Bundle(bundle)


def run(source: PathLike, bundle: PathLike, *, model: str = DEFAULT_MODEL, **options: Unpack[Options]) -> "Bundle":
    """As `relit run SOURCE BUNDLE`: every stage that the model needs and that is missing or stale."""
    _run_all(model, Path(bundle), options, Path(source))
    return Bundle(bundle)


def to_srgb(picture: Array) -> Array:
    """A rendered picture as (H, W, 4) uint8 sRGB with straight alpha, for `imshow` or `PIL.Image.fromarray`."""
    if picture.ndim != 3 or picture.shape[2] != 4:
        raise UsageError(f"A rendered picture has the shape (H, W, 4); got {picture.shape}.")
    return to_bytes(np.dstack([color.to_srgb(straight_color(picture)), picture[..., 3]]))


class Bundle:
    """A bundle on disk. With no path: $RELIT_BUNDLE, else the nearest one at or above the working folder."""

    def __init__(self, path: PathLike | None = None) -> None:
        self.path: Path = BundleFolder.open(None if path is None else Path(path)).root.absolute()

    def __repr__(self) -> str:
        return f"relit.Bundle({str(self.path)!r})"

    def info(self) -> dict[str, Any]:
        """What `relit info --json` prints."""
        return summarize(BundleFolder.open(self.path))

    def run(self, *, model: str = DEFAULT_MODEL, **options: Unpack[Options]) -> list[Path]:
        """As `relit run BUNDLE`. Returns the folders that were written."""
        return _run_all(model, self.path, options)

    def run_stage(self, command: str, *, model: str = DEFAULT_MODEL, **options: Unpack[Options]) -> Path:
        """Run "reconstruct", "unwrap", "fit-material", "synth-olat" or "train", and return the folder written."""
        check_model(model)
        folders = {name: folder for folder, name in COMMANDS.items() if folder != "capture"}
        folders["train"] = model_folder(model)
        if command not in folders:
            raise UsageError(f"There is no stage {command!r}. Choose from {', '.join(folders)}.")
        if folders[command] not in STAGES:
            raise UsageError(f"There is nothing to train: {model} renders the fitted material as it is.")
        return _run_alone(folders[command], self.path, options)

    def save_edit(self, name: str, entries: Sequence[Mapping[str, Any]] | PathLike) -> Path:
        """As `relit edit --file`, from a file or from the list that it would hold. Returns the file that is kept."""
        bundle = BundleFolder.open(self.path)
        if isinstance(entries, str | os.PathLike):
            return store_edit(bundle, name, read_text(Path(entries)), Path(entries))
        try:
            text = json.dumps(entries, indent=1, default=lambda array: array.tolist())
        except (AttributeError, TypeError, ValueError) as error:
            raise UsageError(f"An edit holds only dicts, lists, arrays, numbers and text: {error}.") from None
        return store_edit(bundle, name, text, Path(name))

    @closing_bars()
    def train_edit(
        self,
        name: str,
        *,
        model: str = DEFAULT_MODEL,
        others: Mapping[str, PathLike] | None = None,
        **options: Unpack[Options],
    ) -> Path:
        """As `relit train --edit`. `others` is as `--with`. Returns the folder written."""
        request = as_request(options)
        _check_own_options(request, model_folder(DEFAULT_MODEL))
        return bake_edit(self.path, model, request, Variant(edit=name, others=as_paths(others)))

    @closing_bars()
    def export(
        self, path: PathLike, *, others: Mapping[str, PathLike] | None = None, device: Device = "auto", **options: Any
    ) -> list[Path]:
        """As `relit export`, with its flags as keywords. Returns the files written."""
        bundle = BundleFolder.open(self.path)
        choose_device(device)
        return export_bundle(bundle, Path(path), as_export_options(options), as_paths(others))

    def load(
        self,
        model: str = DEFAULT_MODEL,
        *,
        device: Device = "auto",
        edit: str | None = None,
        others: Mapping[str, PathLike] | None = None,
        bounces: int | None = None,
        shadows: Literal["learned", "hard"] | None = None,
        samples: int | None = None,
    ) -> "Model":
        """Load a model once, to render any number of pictures. `others` is as `--with`."""
        variant = Variant(edit=edit, others=as_paths(others), bounces=plain(bounces), shadows=shadows)
        variant.check([model])
        samples = None if samples is None else as_count("samples", samples)
        bundle = BundleFolder.open(self.path)
        choose_device(device)
        opened = open_model(bundle, model, variant)
        renderer = Renderer(opened, open_capture(bundle, model), samples, lambda: variant.floor(bundle))
        return Model(renderer, model)


class Model:
    """A relightable object, from `Bundle.load`. A new light under the last camera is the quickest to render."""

    def __init__(self, renderer: Renderer, name: str) -> None:
        self._renderer, self._name = renderer, name
        self._last_map: EnvironmentLight | None = None

    def __repr__(self) -> str:
        return f"<relit.Model {self._name}>"

    def render(
        self,
        view: str | int | None = None,
        *,
        look_from: Point | None = None,
        look_at: Point | None = None,
        fov: float | None = None,
        size: int | tuple[int, int] | None = None,
        envmap: PathLike | Array | None = None,
        rotate: float = 0.0,
        lights: Sequence[str] = (),
        ground: bool = False,
        aov: str | None = None,
        undistorted: bool = False,
    ) -> Array:
        """(H, W, 4) float32, linear and premultiplied: what `relit render` writes to an EXR with the same flags.

        `envmap` may also be an (H, 2H, 3) array of radiance. Each of `lights` is a `--light` text.
        With `aov`, the result is that pass in place of the picture.
        """
        renderer = self._renderer
        shot = self._shot(view, look_from, look_at, fov, as_size(size))
        specs = map(parse_lamp, map(str, [lights] if isinstance(lights, str) else lights))
        lamps = tuple(spec.place(shot.camera, renderer.capture.source_from_world) for spec in specs)
        lighting = Lighting(None if envmap is None else self._map(envmap), lamps, rotate)
        shining = lighting.lights(renderer, shot.camera, shot.lights)
        if aov is not None:
            check_pass(aov, self._name)
        layer, lens = aov or BEAUTY, None if undistorted else shot.lens
        return renderer.pass_in_source(layer, render_layer(renderer, layer, shot.camera, shining, ground, lens))

    @closing_bars()
    def fit_light(self, views: Sequence[str | int] | str | int = (), *, cameras: PathLike | None = None) -> Array:
        """As `relit fit-light`. Returns (H, 2H, 3) radiance, which `render` takes as `envmap`."""
        from relit.pipeline.light import check_call, matching_map

        chosen, file = np.atleast_1d(np.array(views, object)).tolist(), None if cameras is None else Path(cameras)
        check_call(chosen, file, None)
        return matching_map(self._renderer, self._name, chosen, file)

    def _shot(
        self,
        view: str | int | None,
        look_from: Point | None,
        look_at: Point | None,
        fov: float | None,
        size: int | tuple[int, int] | None,
    ) -> RenderShot:
        if look_from is None and look_at is None and fov is None:
            return photo_shot(self._renderer.capture, 0 if view is None else view, size)
        if look_from is None or view is not None:
            raise UsageError("Give either view, or look_from with look_at and fov as you wish.")
        target = None if look_at is None else as_point(look_at)
        return free_shot(self._renderer.capture, as_point(look_from), target, fov, size)

    def _map(self, envmap: PathLike | Array) -> EnvironmentLight | UnknownLight:
        """An unchanged map stays the same object, so the model keeps what it worked out from it."""
        light = open_envmap(os.fspath(envmap)) if isinstance(envmap, str | os.PathLike) else as_map(envmap)
        for sky in maps_in([light]):
            if self._last_map is None or not np.array_equal(sky.radiance, self._last_map.radiance):
                self._last_map = sky
            return self._last_map
        return light


@closing_bars()
def _run_all(model: str, root: Path, options: Options, source: Path | None = None) -> list[Path]:
    return runner.run_all(model, root, as_request(options), source)


@closing_bars()
def _run_alone(folder: str, root: Path, options: Options, source: Path | None = None) -> Path:
    request = as_request(options)
    _check_own_options(request, folder)
    return runner.run_stage(folder, root, request, source)


def _check_own_options(request: Request, folder: str) -> None:
    if stray := [key for other, flags in request.options.items() if other != folder for key in flags]:
        raise UsageError(f"{stray[0]} is not an option of {STAGES[folder].command}.")
