"""`relit synth-olat`: the fitted object under one light at a time."""

import numpy as np

from relit.bundle.assets import load_asset
from relit.bundle.capture import load_capture
from relit.core.arrays import Array, sphere_spiral
from relit.core.cameras import Camera
from relit.geometry.surface import Scene
from relit.io.files import write_preview
from relit.models.mesh.olat import face_importance, synthesize_resumably
from relit.pipeline.context import StageContext
from relit.tracing.olat import OlatTracer

_PREVIEW_SIDE = 160


def run(context: StageContext) -> None:
    asset = load_asset(context.root / "material")
    scene, tracer = Scene(asset), OlatTracer(asset)
    cameras = [photo.camera for photo in load_capture(context.root / "capture").fitting_photos]
    importance, settings = face_importance(scene, cameras), context.settings.olat
    synthesize_resumably(scene, tracer, importance, settings, context.seed, context.checkpoints).save(context.out)
    write_preview(context.out / "preview.png", _preview(tracer, cameras[len(cameras) // 2], context.seed))


def _preview(tracer: OlatTracer, camera: Camera, seed: int) -> Array:
    """Four lights, with direct light in the upper row and bounced light, brightened, in the lower."""
    camera = camera.resized(_PREVIEW_SIDE, max(1, _PREVIEW_SIDE * camera.height // camera.width))
    rays = camera.pixel_directions().reshape(-1, 3)
    lights = np.broadcast_to(sphere_spiral(10)[:4], (len(rays), 4, 3))
    direct, indirect = tracer.transfer(np.broadcast_to(camera.position, rays.shape), rays, lights, 4, 2, seed)
    sheet = np.stack([np.pi * direct, 4 * np.pi * indirect]).reshape(2, camera.height, camera.width, 4, 3)
    return sheet.transpose(0, 1, 3, 2, 4).reshape(2 * camera.height, -1, 3)
