"""`relit unwrap`: texture coordinates for the mesh."""

import numpy as np

from relit.bundle.assets import load_mesh, save_mesh, save_texture_size
from relit.bundle.capture import load_capture
from relit.core.cameras import finest_pixel_width
from relit.core.progress import say
from relit.geometry.coverage import finest_pixels
from relit.geometry.texels import rasterize_atlas
from relit.geometry.unwrap import magnifications, texture_size, unwrap
from relit.io.files import write_preview
from relit.pipeline import rti
from relit.pipeline.context import StageContext
from relit.tracing.rays import RayCaster

_PREVIEW_SIDE = 512


def run(context: StageContext) -> None:
    if (capture := load_capture(context.root / "capture")).is_relief:
        return rti.atlas(context, capture)
    mesh, settings = load_mesh(context.root / "geometry"), context.settings.atlas
    cameras = [photo.camera for photo in capture.fitting_photos]
    pixel = finest_pixel_width(cameras)
    scales = magnifications(mesh, pixel / finest_pixels(mesh, RayCaster(mesh), cameras))
    size = settings.size or min(texture_size(mesh, pixel, scales), settings.max_size)
    say(f"Unwrapping {len(mesh.faces):,} triangles onto {size} x {size} texels, for at most {settings.seconds:g} s.")
    mesh = unwrap(mesh, size, settings.seconds, scales)
    save_mesh(context.out, mesh)
    save_texture_size(context.out, size)
    texels = rasterize_atlas(mesh, min(size, _PREVIEW_SIDE))
    write_preview(
        context.out / "preview.png", texels.texture(np.square(texels.interpolate(mesh, mesh.normals) / 2 + 0.5))
    )
