"""`reconstruct`, `unwrap` and `fit-material` for one RTI set. They write what they write for any capture."""

import numpy as np

from relit.bundle.assets import load_mesh, load_texture_size, save_asset, save_lights, save_mesh, save_texture_size
from relit.bundle.capture import Capture, Photo
from relit.bundle.refinement import save_gains, save_refinement
from relit.core.arrays import Array
from relit.core.cameras import Camera
from relit.core.errors import RelitError
from relit.core.progress import warn
from relit.fit.light.groups import known_lights
from relit.fit.rti.relief import fit_shape, fit_textures
from relit.fit.rti.solid import Layout
from relit.geometry.meshing import extract_mesh
from relit.geometry.volume import save_volume
from relit.models.mesh.pbr.loading import PbrModel
from relit.pipeline.context import StageContext
from relit.pipeline.fitting import save_preview

_STEPS_IN_A_PASS = 2


def geometry(context: StageContext, capture: Capture) -> None:
    if "mesh" in context.options:
        raise RelitError(f"{context.root}: one RTI set gives its own relief, and cannot place a scan. Drop --mesh.")
    settings = context.settings.geometry
    volume, capture = fit_shape(capture, settings.resolution, context.seed)
    save_volume(context.out, volume)
    save_mesh(context.out, extract_mesh(volume, settings.faces))
    save_refinement(context.out, capture)


def atlas(context: StageContext, capture: Capture) -> None:
    mesh, settings = load_mesh(context.root / "geometry"), context.settings.atlas
    camera = capture.fitting_photos[0].camera
    layout = Layout.of(mesh, camera, settings.size, settings.max_size)
    save_mesh(context.out, layout.unwrapped(mesh))
    save_texture_size(context.out, layout.size)


def material(context: StageContext, capture: Capture) -> None:
    if context.options.get("anchors"):
        warn("--anchor is not used: the known lamps already fix the object's colour.")
    folder = context.root / "atlas"
    photos, steps = capture.fitting_photos, _STEPS_IN_A_PASS * context.settings.material.passes
    asset = fit_textures(photos, load_mesh(folder, textured=True), load_texture_size(folder), steps)
    save_asset(context.out, asset)
    save_lights(context.out, {})
    save_refinement(context.out, capture)
    save_gains(context.out, np.array([[photo.exposure] * 3 for photo in photos], np.float32))
    model = PbrModel(asset, {})

    def pictures(photo: Photo, camera: Camera) -> list[Array]:
        view = model.prepare(camera, samples=8)
        return [view.shade(known_lights(photo)), view.render_pass("albedo", []), view.render_pass("roughness", [])]

    save_preview(context, photos, pictures)
