"""How fast and how steadily `field` draws frames, beside path tracing of the same fitted scene."""

import itertools
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from bench.kernels import seconds
from bench.references import mean_psnr, relit, spread_views
from relit.core.arrays import Array, rotation_about_z
from relit.core.color import to_srgb
from relit.core.lights import EnvironmentLight
from relit.io.pictures import read_envmap
from relit.models.registry import load_model

CONVERGED = 1024
TURN_FRAMES, TURN_SIZE, TURN_SAMPLES = 120, (80, 60), 128


def speed(bundle: Path, envmap: Path) -> dict[str, float]:
    field, pbr, light = load_model(bundle, "field"), load_model(bundle, "pbr"), EnvironmentLight(read_envmap(envmap))
    cameras = list(spread_views(bundle, 7)[1].values())
    camera, angles, others = cameras[3], itertools.count(7, 7), itertools.cycle(cameras)
    view = field.prepare(camera)
    new_light = seconds(lambda: view.shade([light.turned(rotation_about_z(next(angles)))]), 40)
    new_camera = seconds(lambda: field.prepare(next(others)).shade([light]), 14)
    converged = pbr.tracer.render(camera, [light], CONVERGED, seed=1)
    closeness = mean_psnr([(view.shade([light]), converged)])
    # The largest count that still falls short of the field, so that the ratio is not flattered.
    counts = sorted({round(2 ** (step / 2)) for step in range(20)})
    short = itertools.takewhile(
        lambda n: mean_psnr([(pbr.tracer.render(camera, [light], n), converged)]) < closeness, counts
    )
    samples = max(short, default=1)
    traced = seconds(partial(pbr.tracer.render, camera, [light], samples), 1)
    with tempfile.TemporaryDirectory() as scratch:
        shell = seconds(lambda: relit("render", bundle, "--view", 20, "--envmap", envmap, "-o", f"{scratch}/a.png"), 3)
    return {
        "new_light_fps": round(1 / new_light, 1),
        "new_camera_fps": round(1 / new_camera, 1),
        "psnr_to_converged": closeness,
        "path_samples_as_close": samples,
        "times_faster_new_light": round(traced / new_light, 1),
        "times_faster_new_camera": round(traced / seconds(lambda: field.prepare(camera).shade([light])), 1),
        "shell_seconds": round(shell, 2),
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
