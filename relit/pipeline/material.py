"""`relit fit-material`: textures and the unknown lights, with the relief that shading shows."""

from collections.abc import Sequence

import numpy as np

from relit.bundle.assets import load_mesh, load_texture_size, save_asset, save_lights
from relit.bundle.bundle import BundleFolder
from relit.bundle.capture import Capture, Photo
from relit.bundle.refinement import load_refined_capture, save_gains, save_refinement
from relit.bundle.verdict import save_verdict
from relit.core.arrays import Array
from relit.core.cameras import Camera, finest_pixel_width
from relit.core.errors import RelitError
from relit.core.lights import EnvironmentLight
from relit.core.mesh import Asset, Mesh, interpolate, sample_texture, surface_area
from relit.core.progress import warn
from relit.fit.camera.response import save_response
from relit.fit.light.groups import known_lights, lights_of
from relit.fit.light.sky import as_maps
from relit.fit.light.table import save_table
from relit.fit.material.baking import pad_charts
from relit.fit.material.fit import Anchors, MaterialFit
from relit.fit.material.paper import PaperFit
from relit.fit.material.texel_fit import TexelFit
from relit.fit.shape.matching import can_match
from relit.fit.shape.refinement import cameras_on_scan
from relit.fit.shape.relief import Relief
from relit.fit.shape.ribs import with_ribs
from relit.fit.verdict.judging import judge
from relit.geometry.coverage import count_views
from relit.geometry.subdivide import subdivide
from relit.geometry.surface import Scene
from relit.geometry.texels import rasterize_atlas
from relit.io.files import write_preview
from relit.models.mesh.pbr.loading import PbrModel
from relit.pipeline import rti
from relit.pipeline.context import StageContext
from relit.pipeline.fitting import save_curves, save_preview, trainer_for
from relit.rendering.cameras import find_photo
from relit.rendering.display import parse_color
from relit.tracing.rays import RayCaster

_WELL_SEEN = 5  # photos; `coverage.png` is white from here on
_COVERAGE_SIDE = 1024
_JUDGED_TEXELS = 2560  # along a side; the pictures are small, and the tracer copies its textures


def run(context: StageContext) -> None:
    capture, settings = load_refined_capture(context.root, ["geometry"]).for_fitting(), context.settings.material
    if capture.is_relief:
        return rti.material(context, capture)
    size, trainer = load_texture_size(context.root / "atlas"), trainer_for(context)
    mesh = load_mesh(context.root / "atlas", textured=True)
    pixel, is_scan = (
        finest_pixel_width(photo.camera for photo in capture.fitting_photos),
        "mesh" in BundleFolder(context.root).record("geometry")["options"],
    )
    mesh = subdivide(mesh, min(settings.vertices // 6, round(surface_area(mesh) / pixel**2)))
    if is_scan and settings.refine_poses and can_match(capture.fitting_photos):
        capture = capture.with_cameras(cameras_on_scan(mesh, capture.fitting_photos, pixel))
    photos, carves = capture.fitting_photos, settings.refine_shape and not is_scan and not settings.as_published
    unribbed = len(mesh.vertices)
    if carves and can_match(photos):
        mesh = with_ribs(mesh, photos, pixel, settings.vertices // 4)
    fit = (
        PaperFit(photos, mesh, size, settings, context.seed)
        if settings.as_published
        else MaterialFit(photos, mesh, _anchors(context, capture, mesh), size, settings, context.seed)
    )
    fit.run(trainer)
    photometry, radiance, groups = fit.photometry, fit.radiance().detach(), fit.groups.names
    textures, table = fit.textures(size, context.seed), fit.table
    del fit
    if not settings.as_published:
        relief = Relief(photos, pixel, settings.vertices + len(mesh.vertices) - unribbed) if carves else None
        texels = TexelFit(photos, mesh, textures, photometry, radiance, relief, settings, table)
        trainer.run("texels", texels, settings.passes)
        mesh = texels.mesh
        del texels
    pad_charts(mesh, textures)
    asset, views = Asset.packed(mesh, textures), _views(mesh, photos, context)
    lights = {name: EnvironmentLight(sky) for name, sky in zip(groups, as_maps(radiance), strict=False)}
    if any(map(known_lights, photos)) and _white_share(asset, views) > 0.3:
        warn("Much of the object came out white, so the lamps may be stronger than given. Check their `intensity`.")
    save_asset(context.out, asset)
    save_lights(context.out, lights)
    save_refinement(context.out, capture)
    save_table(context.out, table)
    save_gains(context.out, photometry.gains().numpy())
    save_response(context.out, photometry.response)
    atlas = rasterize_atlas(asset.mesh, min(size, _COVERAGE_SIDE))
    write_preview(
        context.out / "coverage.png",
        atlas.texture(atlas.interpolate(asset.mesh, views[:, None] / _WELL_SEEN)).repeat(3, -1),
    )
    save_curves(context, trainer)
    model = PbrModel(Scene(asset).no_finer_than(_JUDGED_TEXELS).asset, lights)

    def render(photo: Photo, camera: Camera) -> Array:
        return model.prepare(camera, samples=8).shade(lights_of(photo, lights))

    save_verdict(context.out, judge(capture, asset.mesh, render, photometry))

    def pictures(photo: Photo, camera: Camera) -> list[Array]:
        view = model.prepare(camera, samples=8)
        return [
            view.shade(lights_of(photo, lights)),
            view.render_pass("albedo", []),
            view.render_pass("roughness", []),
        ]

    save_preview(context, photos, pictures)


def _views(mesh: Mesh, photos: Sequence[Photo], context: StageContext) -> Array:
    return count_views(mesh, RayCaster(mesh), [photo.camera for photo in photos])


def _white_share(asset: Asset, views: Array) -> float:
    assert asset.mesh.uvs is not None
    return float((sample_texture(asset.textures, asset.mesh.uvs[views > 0])[:, :3].max(-1) > 0.97).mean())


def _anchors(context: StageContext, capture: Capture, mesh: Mesh) -> Anchors | None:
    if not context.options.get("anchors"):
        return None
    if any(map(known_lights, capture.fitting_photos)):
        warn("--anchor is not used: the known lamps already fix the object's colour.")
        return None
    assert mesh.uvs is not None
    caster, points, uvs, colors = RayCaster(mesh), [], [], []
    for view, x, y, text in context.options["anchors"]:
        photo, color = find_photo(capture, view), parse_color(text)
        camera = photo.frame_camera
        across, down = (np.indices((3, 3)).reshape(2, -1) - 1) * camera.fx / photo.camera.fx
        hits = caster.intersect(camera.position, photo.directions(x + across, y + down))
        if not (hits.found.all() and 0 <= x <= camera.width and 0 <= y <= camera.height):
            raise RelitError(
                f"--anchor: pixel ({x:g}, {y:g}) of {photo.name} is not on the object. Choose one well inside its mask."
            )
        points.append(interpolate(mesh.vertices, mesh.faces[hits.face], hits.weights))
        uvs.append(interpolate(mesh.uvs, mesh.faces[hits.face], hits.weights))
        colors.append(color)
    return Anchors(*(np.array(rows, np.float32) for rows in (points, uvs, colors)))
