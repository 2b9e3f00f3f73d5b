"""Every stage and every mesh model, on a capture too tiny to show how good a fit can be."""

import shutil
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
import torch

from relit.bundle.assets import load_asset, load_mesh
from relit.bundle.capture import load_capture
from relit.bundle.checkpoint import Checkpoints
from relit.cli.main import main
from relit.core.color import to_srgb
from relit.core.lights import EnvironmentLight
from relit.core.mesh import surface_area
from relit.geometry.gbuffer import GBuffer
from relit.geometry.surface import Scene
from relit.io.files import read_arrays, write_arrays
from relit.models.mesh.field.network import FieldNetwork, describe
from relit.models.mesh.field.weights import FieldWeights, hints
from relit.models.registry import load_model
from relit.rendering.skies import built_in_map


@pytest.fixture
def bundle(tiny_bundle, tmp_path):
    return shutil.copytree(tiny_bundle, tmp_path / "bundle")


def psnr(ours, true):
    inside = true[..., 3] > 0.5
    return -10 * np.log10(np.mean((to_srgb(ours[inside, :3]) - to_srgb(true[inside, :3])) ** 2))


def held_out_psnr(root, name="field"):
    model, photos = load_model(root, name), [p for p in load_capture(root / "capture").photos if p.held_out]
    return np.mean(
        [psnr(model.prepare(p.camera).shade([*model.recovered_lights.values()]), p.pixels()) for p in photos]
    )


def flat_colour_psnr(root):
    photos = [photo.pixels() for photo in load_capture(root / "capture").photos if photo.held_out]
    return np.mean([psnr(p[p[..., 3] > 0.5].mean(0) * p[..., 3:], p) for p in photos])


@pytest.mark.parametrize("name", ["field", "pbr"])
def test_unseen_photos_are_predicted_far_better_than_by_a_flat_colour(tiny_bundle, name):
    assert held_out_psnr(tiny_bundle, name) > flat_colour_psnr(tiny_bundle) + 3


def test_every_stage_leaves_a_preview(tiny_bundle):
    for folder in ("capture", "geometry", "atlas", "material", "olat", "models/field"):
        assert (tiny_bundle / folder / "preview.png").stat().st_size > 500


@pytest.mark.parametrize("as_published", [False, True])
def test_nrtf_learns_and_is_linear_in_light(bundle, as_published):
    assert main(["train", str(bundle), "--model", "nrtf", "--set", f"train.nrtf_as_published={as_published}"]) == 0
    if not as_published:  # the paper's loss needs many more steps than these
        assert held_out_psnr(bundle, "nrtf") > flat_colour_psnr(bundle)
    view = load_model(bundle, "nrtf").prepare(load_capture(bundle / "capture").photos[0].camera)
    dim, bright, black = (view.shade([EnvironmentLight(built_in_map("sunset") * f)])[..., :3] for f in (1, 64, 0))
    np.testing.assert_allclose(bright, 64 * dim, rtol=1e-3, atol=1e-5)
    assert dim.any() and not black.any()


def test_the_fields_arrays_give_what_its_torch_network_gives(tiny_bundle):
    torch.manual_seed(0)
    scene, network = Scene(load_asset(tiny_bundle / "material")), FieldNetwork()
    for parameter in network.parameters():
        parameter.data.normal_(0, 0.2)
    surface = GBuffer(scene, load_capture(tiny_bundle / "capture").photos[5].camera).surface
    weights, hint, rows = (
        FieldWeights(network.arrays()),
        hints(scene, surface),
        torch.from_numpy(describe(scene, surface)),
    )
    cells = torch.full((len(rows), 1), 7)
    pairs = (
        (weights.bounce(surface, hint).codes @ weights.arrays["light_basis"][7], network.bounced(rows, cells)[:, 0]),
        (np.log(weights.gains(surface, hint)), network.log_gains(rows)),
    )
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours, theirs.detach(), atol=0.04 * np.abs(ours).max())  # bf16 has 8 bits


@pytest.mark.usefixtures("no_report")
def test_a_fit_stopped_again_and_again_ends_where_an_unbroken_one_does(bundle, monkeypatch):
    calls, stops = Counter(), {"shape-2-of-4": 1, "material-and-light": 1, "texels": 1, "OLAT-transfer": 25}

    def save_then_stop(self, name, state):
        calls[name] += 1
        if calls[name] == stops.get(name):
            self.save(name, state())
            raise KeyboardInterrupt

    # The path tracer's threads add up gradients in any order, so two runs with traced steps never quite agree.
    assert main(["run", str(bundle), "--set", "material.traced_steps=0"]) == 0
    files = bundle / "geometry/mesh.safetensors", *sorted(bundle.glob("models/field/*.safetensors"))
    unbroken = list(map(read_arrays, files))
    monkeypatch.setattr(Checkpoints, "save_if_due", save_then_stop)
    for folder in ("geometry", "atlas", "material", "olat", "models"):
        shutil.rmtree(bundle / folder)
    assert [main(["run", str(bundle)]) for _ in range(5)] == [130, 130, 130, 130, 0]
    np.testing.assert_equal(list(map(read_arrays, files)), unbroken)


@pytest.mark.usefixtures("no_report")
def test_a_scan_is_fitted_as_it_is_and_predicts_unseen_photos(bundle, tiny_sample):
    assert main(["run", str(bundle), "--mesh", str(tiny_sample / "truth/mesh.ply"), "--model", "pbr"]) == 0
    assert held_out_psnr(bundle, "pbr") > flat_colour_psnr(bundle) + 3
    scan, fitted = load_mesh(bundle / "geometry"), load_mesh(bundle / "material")
    assert surface_area(fitted) == pytest.approx(surface_area(scan), rel=1e-4)


@pytest.mark.parametrize(
    "file", ["material/mesh.safetensors", "models/field/weights.safetensors", "models/field/visibility.safetensors"]
)
def test_arrays_that_do_not_fit_never_reach_a_kernel(bundle, file, capsys, tmp_path):
    write_arrays(bundle / file, {name: array[:-1] for name, array in read_arrays(bundle / file).items()})
    assert main(["render", str(bundle), "--view", "0", "-o", str(tmp_path / "out.png")]) == 1
    assert file.rsplit("/", 1)[1] in capsys.readouterr().err


def test_rendering_the_field_imports_no_torch(tiny_bundle, tmp_path):
    script = "import sys; from relit.cli.main import main; sys.exit(main(sys.argv[1:]) or 'torch' in sys.modules)"
    subprocess.run(
        [sys.executable, "-c", script, "render", tiny_bundle, "--view", "0", "-o", tmp_path / "a.png"], check=True
    )


def test_an_anchor_off_the_object_is_refused(bundle, capsys):
    assert main(["fit-material", str(bundle), "--anchor", "1", "0", "0", "white"]) == 1
    assert "not on the object" in capsys.readouterr().err
