"""`relit unwrap`: texture coordinates for the mesh."""

import numpy as np

from relit.bundle.assets import load_mesh, save_mesh, save_texture_size
from relit.core.progress import say
from relit.geometry.texels import rasterize_atlas
from relit.geometry.unwrap import unwrap
from relit.io.files import write_preview
from relit.pipeline.context import StageContext

_PREVIEW_SIDE = 512


def run(context: StageContext) -> None:
    mesh, settings = load_mesh(context.root / "geometry"), context.settings.atlas
    say(f"Unwrapping {len(mesh.faces):,} triangles, for at most {settings.seconds:g} s.")
    mesh = unwrap(mesh, settings.size, settings.seconds)
    save_mesh(context.out, mesh)
    save_texture_size(context.out, settings.size)
    texels = rasterize_atlas(mesh, min(settings.size, _PREVIEW_SIDE))
    write_preview(
        context.out / "preview.png", texels.texture(np.square(texels.interpolate(mesh, mesh.normals) / 2 + 0.5))
    )
