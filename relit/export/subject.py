"""What an export reads from a bundle, each part loaded only when a format asks for it."""

from collections.abc import Callable
from dataclasses import asdict
from functools import cached_property

import numpy as np

from relit.bundle.assets import load_asset, load_mesh
from relit.bundle.bundle import Bundle
from relit.bundle.capture import Capture
from relit.bundle.layout import EDITS, bake_folder, command_for, model_folder
from relit.bundle.refinement import load_refined_capture
from relit.core.arrays import Array
from relit.core.envmap import lookup, texel_directions
from relit.core.errors import RelitError
from relit.core.lights import DEFAULT_GROUP, EnvironmentLight, UnknownLight
from relit.core.mesh import Asset, Mesh
from relit.core.progress import say, warn
from relit.editing.storage import load_edit
from relit.export.options import ExportOptions
from relit.export.provenance import Provenance
from relit.models.protocol import Model
from relit.models.registry import MODELS
from relit.rendering.renderer import Renderer

SHAPE_FOLDERS = ("geometry", "atlas", "material")


class Subject:
    def __init__(self, bundle: Bundle, options: ExportOptions, open_model: Callable[[str], Model]) -> None:
        bundle.require("capture")
        self.bundle, self.options, self._open_model = bundle, options, open_model
        self._folders_read = ["capture"]

    @cached_property
    def capture(self) -> Capture:
        return load_refined_capture(self.bundle.root)

    @property
    def file_from_world(self) -> Array:
        return np.eye(4) if self.options.upright else self.capture.source_from_world

    def latest_mesh(self) -> Mesh:
        """The most refined mesh that descends from the present geometry."""
        present = [folder for folder in SHAPE_FOLDERS if self.bundle.has(folder)]
        if not present:
            self.bundle.require("geometry")
        count = next((index for index in range(1, len(present)) if self._is_outdated(present[index])), len(present))
        self._folders_read += present[:count]
        return load_mesh(self.bundle.root / present[count - 1])

    def asset(self) -> Asset | None:
        """The textured mesh, if the material has been fitted."""
        root = self.bundle.root
        if not self.bundle.has("material"):
            return None
        self._folders_read += filter(self.bundle.has, SHAPE_FOLDERS)
        if outdated := next(filter(self._is_outdated, SHAPE_FOLDERS), None):
            warn(f"{outdated}/ was made from an earlier mesh. `{command_for(outdated, root)}` redoes it.")
        return load_asset(root / "material")

    def model(self, name: str) -> Model:
        model = self._open_model(name)
        self._folders_read += filter(self.bundle.has, self._folders_of(name))
        return model

    def recovered_map(self, model: Model, name: str) -> Array:
        """The chosen group's map in the world's axes."""
        groups, group = list(model.recovered_lights), self.options.group
        if not groups:
            raise RelitError(f"{self.bundle.root}: this capture's lights were all known, so no map was recovered.")
        if group is None and len(groups) > 1:
            group = DEFAULT_GROUP if DEFAULT_GROUP in groups else groups[0]
            say(f"Taking the light of the group '{group}'. --group chooses from: {', '.join(groups)}.")
        wanted = UnknownLight(group or DEFAULT_GROUP)
        capture = self.capture if MODELS[name].on_mesh else load_refined_capture(self.bundle.root, after=["geometry"])
        photos = capture.photos
        photo = next((photo for photo in photos if UnknownLight(wanted.group, True) in photo.lights), photos[0])
        light = Renderer(model, capture).resolve([wanted], photo.camera)[0]
        assert isinstance(light, EnvironmentLight)
        if np.allclose(light.world_from_map, np.eye(3)):
            return light.radiance
        say(f"This light turned with the camera. It is written as it stood for the photo '{photo.name}'.")
        # Twice as fine, so that turning it does not blur it further.
        return lookup(light.radiance, texel_directions(2 * len(light.radiance)) @ light.world_from_map)

    def provenance(self) -> Provenance:
        """Of all that was read so far. It holds no path or time, so it is safe to publish and the same on a rerun."""
        stages: dict[str, dict[str, object]] = {}
        for folder in self._folders_read:
            record = self.bundle.record(folder)
            stages[folder] = {key: record[key] for key in ("settings", "seed", "inputs") if key in record}
            stages[folder]["hash"] = self.bundle.digest(folder)
        if self.options.edit:
            stages[f"{EDITS}/{self.options.edit}"] = {"hash": load_edit(self.bundle, self.options.edit).digest}
        options = {name: value for name, value in asdict(self.options).items() if value and name != "credit"}
        return Provenance(self.options.credit, options, stages)

    def _folders_of(self, model: str) -> tuple[str, ...]:
        shape = SHAPE_FOLDERS if MODELS[model].on_mesh else ("geometry",)
        edit = self.options.edit
        if edit and self.bundle.has(bake := bake_folder(edit, model)):
            return *shape, bake
        return *shape, model_folder(model)

    def _is_outdated(self, folder: str) -> bool:
        return self.bundle.has(folder) and any(name in SHAPE_FOLDERS for name in self.bundle.changed_inputs(folder))
