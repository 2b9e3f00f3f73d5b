"""`relit unwrap`: texture coordinates for the mesh."""

import numpy as np

from relit.bundle.assets import load_mesh, save_mesh, save_texture_size
from relit.bundle.capture import load_capture
from relit.core.cameras import finest_pixel_width
from relit.core.progress import say
from relit.geometry.texels import rasterize_atlas
from relit.geometry.unwrap import texture_size, unwrap
from relit.io.files import write_preview
from relit.pipeline.context import StageContext

_PREVIEW_SIDE = 512


def run(context: StageContext) -> None:
    mesh, settings = load_mesh(context.root / "geometry"), context.settings.atlas
    pixel = finest_pixel_width(photo.camera for photo in load_capture(context.root / "capture").fitting_photos)
    size = settings.size or min(texture_size(mesh, pixel), settings.max_size)
    say(f"Unwrapping {len(mesh.faces):,} triangles onto {size} x {size} texels, for at most {settings.seconds:g} s.")
    mesh = unwrap(mesh, size, settings.seconds)
    save_mesh(context.out, mesh)
    save_texture_size(context.out, size)
    texels = rasterize_atlas(mesh, min(size, _PREVIEW_SIDE))
    write_preview(
        context.out / "preview.png", texels.texture(np.square(texels.interpolate(mesh, mesh.normals) / 2 + 0.5))
    )
