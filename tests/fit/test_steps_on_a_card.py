"""The default pipeline's gradient steps on the stand-in for a GPU: as on the CPU, and with no data sent back."""

import numpy as np
import pytest

from relit.bundle.assets import load_asset, load_lights, load_mesh
from relit.bundle.refinement import load_gains, load_refined_capture
from relit.core.settings import GeometrySettings, MaterialSettings, TrainSettings
from relit.fit.losses import table
from relit.fit.material.fit import MaterialFit
from relit.fit.shape.stereo import search_depths
from relit.fit.shape.volume_fit import fit_volume
from relit.geometry.hull import visual_hull
from relit.geometry.surface import Scene
from relit.models.mesh.field import training
from relit.models.mesh.olat import OlatSamples
from relit.models.mesh.phases import TrainingInputs
from tests.support.card import chosen_card


class Watcher:
    """A trainer that keeps each step's loss, and what the step copied to the host."""

    seed = 0

    def __init__(self, card=None):
        self.losses, self.downloads, self._card, self.checkpoints = [], {}, card, self

    def run(self, name, fit, steps, period=1):
        for index in range(steps):
            before = len(self._card.downloads) if self._card else 0
            self.losses.append(sum(fit.step(index, np.random.default_rng(index)).values()))
            self.downloads[name, index] = self._card.downloads[before:] if self._card else []
        fit.restore(fit.state())

    def remember(self, _, compute):
        return compute()


def shape(bundle, capture, trainer, _):
    photos, settings = capture.fitting_photos[::2], GeometrySettings(steps=6, rays=256, resolution=24, matching_steps=0)
    fit_volume(photos, visual_hull(photos), search_depths(photos, 0.1, 0), capture.points.positions, settings, trainer)


def material(bundle, capture, trainer, _):
    settings = MaterialSettings(traced_steps=1, bounces=1, steps=8, rounds=1, pixels=512, lights=16)
    fit = MaterialFit(capture.fitting_photos, load_mesh(bundle / "atlas", textured=True), None, 32, settings, 0)
    fit.run(trainer)
    assert np.isfinite(fit.textures(32, 0)).all()


def field(bundle, capture, trainer, out):
    asset, folder = load_asset(bundle / "material"), bundle / "material"
    seen = capture.fitting_photos, load_gains(folder, capture), load_lights(folder)
    inputs = TrainingInputs(Scene(asset), OlatSamples.load(bundle / "olat", asset.mesh), *seen)
    training.fit(inputs, TrainSettings(olat_steps=3, photo_steps=3, shadow_rays=1), trainer, out)


@pytest.mark.parametrize("fit", [shape, material, field])
def test_a_step_sends_only_its_losses_to_the_host(tiny_bundle, tmp_path, fit):
    capture = load_refined_capture(tiny_bundle, ["geometry"])
    fit(tiny_bundle, capture, on_cpu := Watcher(), tmp_path)
    with chosen_card() as card:
        fit(tiny_bundle, capture, on_card := Watcher(card), tmp_path)
    np.testing.assert_allclose(on_card.losses, on_cpu.losses, rtol=0.05)
    # Mitsuba takes its arrays from the host: in a traced step, and at the start of a round.
    traced = {("traced material", 0), ("material and light", 0)}
    copied = [shapes for step, shapes in on_card.downloads.items() if step not in traced]
    assert len(copied) > 4 and all(copied)
    assert max(np.prod(shape) for shapes in copied for shape in shapes) <= len(table.MATERIAL)
