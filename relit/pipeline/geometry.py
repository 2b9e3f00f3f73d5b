"""`relit reconstruct`: the object's shape, from the photos or from a user's scan."""

import numpy as np

from relit.bundle.assets import save_mesh
from relit.bundle.capture import load_capture
from relit.bundle.refinement import save_refinement
from relit.core.arrays import Array, normalized
from relit.core.cameras import Camera
from relit.core.mesh import Mesh, interpolate
from relit.fit.light.finding import find_lights
from relit.fit.shape.reconstruct import reconstruct
from relit.geometry.volume import save_volume
from relit.pipeline import rti
from relit.pipeline.context import StageContext
from relit.pipeline.fitting import save_curves, save_preview, trainer_for
from relit.pipeline.scan import scan_mesh
from relit.tracing.rays import RayCaster


def run(context: StageContext) -> None:
    capture, settings = load_capture(context.root / "capture").for_fitting(), context.settings.geometry
    if capture.is_relief:
        return rti.geometry(context, capture)
    if "mesh" in context.options:
        mesh = scan_mesh(context, capture)
        capture = find_lights(capture, mesh)
    else:
        trainer = trainer_for(context)
        shape = reconstruct(capture, settings, trainer)
        mesh, capture = shape.mesh, shape.capture
        save_volume(context.out, shape.volume)
        save_curves(context, trainer)
    save_refinement(context.out, capture)
    save_mesh(context.out, mesh)
    caster = RayCaster(mesh)
    save_preview(context, capture.fitting_photos, lambda _, camera: _clay_and_normals(mesh, caster, camera))


def _clay_and_normals(mesh: Mesh, caster: RayCaster, camera: Camera) -> list[Array]:
    hits = caster.intersect(camera.position, camera.pixel_directions().reshape(-1, 3))
    normals = normalized(interpolate(mesh.normals, mesh.faces[hits.face], hits.weights))
    clay = 0.05 + 0.6 * np.maximum(normals @ camera.rotation @ (-0.4, 0.5, 0.77), 0)[:, None] * np.ones(3)
    return [(p * hits.found[:, None]).reshape(camera.height, camera.width, 3) for p in (clay, (normals / 2 + 0.5) ** 2)]
