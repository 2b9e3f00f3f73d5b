"""`relit fit-material`: textures and the unknown lights, with refined shape and poses."""

from dataclasses import replace

import numpy as np

from relit.bundle.assets import load_mesh, load_texture_size, save_asset, save_lights
from relit.bundle.capture import Capture, Photo, load_capture
from relit.bundle.refinement import save_gains, save_refinement
from relit.core.arrays import Array
from relit.core.cameras import Camera
from relit.core.errors import RelitError, UsageError
from relit.core.lights import EnvironmentLight
from relit.core.mesh import Mesh, interpolate
from relit.core.progress import warn
from relit.fit.lighting import known_lights, lights_of
from relit.fit.material.baking import bake
from relit.fit.material.fit import MaterialFit
from relit.fit.material.priors import Anchors
from relit.fit.material.sharpening import Sharpening
from relit.geometry.coverage import count_views
from relit.geometry.subdivide import subdivide
from relit.geometry.volume import load_volume
from relit.io.files import write_preview
from relit.models.mesh.pbr.loading import PbrModel
from relit.pipeline.context import StageContext
from relit.pipeline.fitting import save_curves, save_preview, trainer_for
from relit.rendering.cameras import find_photo, photo_camera
from relit.rendering.display import parse_color
from relit.tracing.rays import RayCaster

_WELL_SEEN = 5  # photos; `coverage.png` is white from here on


def run(context: StageContext) -> None:
    capture, settings = load_capture(context.root / "capture"), context.settings.material
    size = load_texture_size(context.root / "atlas")
    mesh = subdivide(load_mesh(context.root / "atlas", textured=True), settings.vertices)
    anchors = _anchors(context, capture, mesh)
    trainer, volume = trainer_for(context), load_volume(context.root / "geometry")
    fit = MaterialFit(capture.fitting_photos, mesh, volume, anchors, size, settings, context.seed, context.device)
    trainer.run("material and light", fit, fit.steps)
    maps, pixels = fit.finish(np.random.default_rng(context.seed))
    mesh, cameras = fit.mesh, fit.poses.cameras()
    asset, views = bake(mesh, fit.material, count_views(mesh, RayCaster(mesh, context.device), cameras), size)
    sharpening = Sharpening(asset.base_color, pixels, fit.photometry.requires_grad_(False), settings.sharpening_steps)
    trainer.run("sharp colour", sharpening, settings.sharpening_steps)
    asset = replace(asset, base_color=sharpening.base_color)
    lights = {name: EnvironmentLight(radiance) for name, radiance in zip(fit.groups.names, maps, strict=True)}
    if any(map(known_lights, capture.fitting_photos)) and (asset.base_color[views > 0].max(-1) > 0.97).mean() > 0.3:
        warn("Much of the object came out white, so the lamps may be stronger than given. Check their `intensity`.")
    save_asset(context.out, asset)
    save_lights(context.out, lights)
    save_refinement(context.out, capture.with_cameras(cameras))
    save_gains(context.out, fit.photometry.gains().detach().numpy())
    write_preview(context.out / "coverage.png", np.repeat(views[..., None] / _WELL_SEEN, 3, -1))
    save_curves(context, trainer)
    model = PbrModel(asset, lights, context.device)

    def pictures(photo: Photo, camera: Camera) -> list[Array]:
        view = model.prepare(camera, samples=8)
        return [
            view.shade(lights_of(photo, lights)),
            view.render_pass("albedo", []),
            view.render_pass("roughness", []),
        ]

    save_preview(context, capture.fitting_photos, pictures)


def _anchors(context: StageContext, capture: Capture, mesh: Mesh) -> Anchors | None:
    if not context.options.get("anchors"):
        return None
    if any(map(known_lights, capture.fitting_photos)):
        warn("--anchor is not used: the known lamps already fix the object's colour.")
        return None
    assert mesh.uvs is not None
    caster, points, uvs, colors = RayCaster(mesh, context.device), [], [], []
    for view, x, y, text in context.options["anchors"]:
        photo, color = find_photo(capture, view), parse_color(text)
        if color.min() < 0.005:
            raise UsageError(f"--anchor: '{text}' is too dark in a channel to measure light by. Use a lighter colour.")
        camera = photo_camera(photo)
        across, down = (np.indices((3, 3)).reshape(2, -1) - 1) * camera.fx / photo.camera.fx
        hits = caster.intersect(camera.position, camera.directions(x + across, y + down))
        if not (hits.found.all() and 0 <= x <= camera.width and 0 <= y <= camera.height):
            raise RelitError(
                f"--anchor: pixel ({x:g}, {y:g}) of {photo.name} is not on the object. Choose one well inside its mask."
            )
        points.append(interpolate(mesh.vertices, mesh.faces[hits.face], hits.weights))
        uvs.append(interpolate(mesh.uvs, mesh.faces[hits.face], hits.weights))
        colors.append(color)
    return Anchors(*(np.array(rows, np.float32) for rows in (points, uvs, colors)))
