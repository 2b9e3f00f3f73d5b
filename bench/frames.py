"""How fast and how steadily `field` draws frames, beside path tracing of the same fitted scene."""

import itertools
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from bench import kernels
from bench.references import mean_psnr, relit, spread_views
from relit.core.arrays import Array, rotation_about_z
from relit.core.cameras import Camera
from relit.core.color import to_srgb
from relit.core.lights import EnvironmentLight
from relit.io.pictures import read_envmap
from relit.models.registry import load_model
from relit.rendering.shots import photo_shot

CONVERGED = 1024
TURN_FRAMES, TURN_SIZE, TURN_SAMPLES = 120, (80, 60), 128
# Processor time would add up the threads, and miss a command's own process.
seconds = partial(kernels.seconds, clock=time.perf_counter)


def _photo_cameras(bundle: Path) -> list[Camera]:
    capture, views = spread_views(bundle, 7)
    return [photo_shot(capture, name).camera for name in views]


def speed(bundle: Path, envmap: Path) -> dict[str, float]:
    """At the photos' size."""
    field, light = load_model(bundle, "field"), EnvironmentLight(read_envmap(envmap))
    cameras, angles = _photo_cameras(bundle), itertools.count(7, 7)
    view, others = field.prepare(cameras[3]), itertools.cycle(cameras)
    new_light = seconds(lambda: view.shade([light.turned(rotation_about_z(next(angles)))]), 40)
    new_camera = seconds(lambda: field.prepare(next(others)).shade([light]), 21)
    with tempfile.TemporaryDirectory() as scratch:
        shell = seconds(lambda: relit("render", bundle, "--view", 20, "--envmap", envmap, "-o", f"{scratch}/a.png"), 3)
    return {
        "Frames a second, new camera": round(1 / new_camera, 1),
        "Frames a second, new light": round(1 / new_light, 1),
        "One view from the shell, s": round(shell, 2),
    }


def beside_path_tracing(bundle: Path, envmap: Path) -> dict[str, float]:
    field, pbr, light = load_model(bundle, "field"), load_model(bundle, "pbr"), EnvironmentLight(read_envmap(envmap))
    view = field.prepare(camera := _photo_cameras(bundle)[3])
    converged = pbr.tracer.render(camera, [light], CONVERGED, seed=1)
    closeness = mean_psnr([(view.shade([light]), converged)])
    # The largest count that still falls short of the field, so that the ratio is not flattered.
    counts = sorted({round(2 ** (step / 2)) for step in range(20)})
    short = itertools.takewhile(
        lambda n: mean_psnr([(pbr.tracer.render(camera, [light], n), converged)]) < closeness, counts
    )
    samples = max(short, default=1)
    traced = seconds(partial(pbr.tracer.render, camera, [light], samples), 1)
    return {
        "PSNR against converged path tracing": closeness,
        "Paths a pixel that come nearly as close": samples,
        "Times as fast, new camera": round(traced / seconds(lambda: field.prepare(camera).shade([light]), 15)),
        "Times as fast, new light": round(traced / seconds(lambda: view.shade([light]), 15)),
    }


def flicker(bundle: Path, envmap: Path) -> dict[str, float]:
    """The RMS change between neighbouring frames of a turn of the light, over that of converged path tracing.

    The path tracer's is the product of two independent runs' changes, in which their noise cancels.
    """
    field, pbr, light = load_model(bundle, "field"), load_model(bundle, "pbr"), EnvironmentLight(read_envmap(envmap))
    camera = list(spread_views(bundle, 7)[1].values())[3].resized(*TURN_SIZE)
    view = field.prepare(camera, 16)
    turned = [[light.turned(rotation_about_z(360 * frame / TURN_FRAMES))] for frame in range(TURN_FRAMES)]
    inside = view.shade([light])[..., 3] > 0.5

    def changes(frames: list[Array]) -> Array:
        return np.diff(to_srgb(np.stack(frames)[:, inside, :3]), axis=0)

    ours = changes([view.shade(lights) for lights in turned])
    first, second = (
        changes([pbr.tracer.render(camera, x, TURN_SAMPLES // 2, seed) for x in turned]) for seed in (1, 5)
    )
    return {"flicker": round(float(np.sqrt(np.mean(ours**2) / np.mean(first * second))), 3)}
