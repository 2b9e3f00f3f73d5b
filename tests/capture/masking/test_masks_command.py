import json
import sys

import numpy as np
import pytest
from PIL import Image

from relit.bundle.capture import load_capture
from relit.capture.masking import DEFAULT_MODEL
from relit.capture.views import overlap
from relit.cli.main import main
from relit.core.errors import RelitError
from tests.support.speckled_world import ring, save_photo, views_from


def relit(*words):
    return main([str(word) for word in words])


def stored_masks(bundle):
    return {photo.name: photo.silhouette()[1] for photo in load_capture(bundle / "capture").photos}


@pytest.fixture
def views():
    return views_from(ring(5), colors=((220, 150, 60), (30, 40, 50)))


@pytest.fixture
def source(views, tmp_path):
    """Posed photos without masks."""
    frames = []
    for view in views:
        path = save_photo(view, tmp_path / "source" / f"{view.name}.png")
        frames.append({"file_path": path.name, "transform_matrix": view.camera.world_from_camera.tolist()})
    (tmp_path / "source/transforms.json").write_text(json.dumps({"camera_angle_x": np.radians(45), "frames": frames}))
    return tmp_path / "source"


def test_masks_are_exported_edited_and_imported_again(views, source, tmp_path, capsys):
    for view in views:
        Image.fromarray(view.mask).save(source / f"{view.name}_mask.png")
    bundle, folder = tmp_path / "bundle", tmp_path / "my [masks]"
    assert relit("import", source, bundle) == 0
    assert relit("masks", bundle, "-o", folder) == 0
    np.testing.assert_array_equal(Image.open(folder / "photo 01.png"), views[1].mask)
    assert np.abs(np.asarray(Image.open(folder / "reference/photo 01.jpg"), int) - views[1].srgb).mean() < 8

    edited = views[1].mask.copy()
    edited[58:62, 78:82] = 0
    Image.fromarray(edited).convert("RGB").save(folder / "photo 01.png")
    assert relit("masks", bundle, "-o", folder) == 1
    assert "may hold your edits" in capsys.readouterr().err
    assert relit("import", source, bundle, "--masks", folder) == 0
    masks = stored_masks(bundle)
    np.testing.assert_array_equal(masks["photo 01"], edited / 255)
    np.testing.assert_array_equal(masks["photo 02"], views[2].mask / 255)


def test_the_model_finds_the_object(views, source, tmp_path, capsys):
    pytest.importorskip("transformers")
    try:
        pytest.importorskip("huggingface_hub").hf_hub_download(DEFAULT_MODEL, "model.safetensors")
    except OSError:
        pytest.skip("the model hub is out of reach")
    assert relit("import", source, tmp_path / "bundle") == 0, capsys.readouterr().err
    masks = stored_masks(tmp_path / "bundle")
    assert min(overlap(masks[view.name] > 0.5, view.on_object) for view in views) > 0.9


def test_without_a_model_the_message_says_what_to_supply(source, tmp_path, capsys):
    pytest.importorskip("transformers")
    (tmp_path / "model").mkdir()
    assert relit("import", source, tmp_path / "bundle", "--mask-model", tmp_path / "model") == 1
    said = capsys.readouterr().err
    assert "model.safetensors" in said and "--masks FOLDER" in said


def test_a_damaged_download_is_named(source, tmp_path, monkeypatch, capsys):
    pytest.importorskip("transformers")
    (kept := tmp_path / "kept.safetensors").write_bytes(b"cut short")
    monkeypatch.setattr("huggingface_hub.try_to_load_from_cache", lambda *_: str(kept))
    assert relit("import", source, tmp_path / "bundle") == 1
    assert f"Delete {kept.resolve()}," in capsys.readouterr().err


def test_a_lack_of_memory_is_not_blamed_on_the_download(source, tmp_path, monkeypatch, capsys):
    def run_out(*_):
        raise MemoryError

    pytest.importorskip("transformers")
    monkeypatch.setattr("huggingface_hub.try_to_load_from_cache", run_out)
    assert relit("import", source, tmp_path / "bundle") == 1
    assert "ran out of memory" in capsys.readouterr().err


@pytest.mark.parametrize(("mode", "cause"), [("RGB", "'masking' extra"), ("RGBA", "posing began")])
def test_a_missing_extra_stops_photos_with_no_mask_before_posing(mode, cause, tmp_path, monkeypatch, capsys):
    def pose_photos(*_, **__):
        raise RelitError("posing began")

    monkeypatch.setitem(sys.modules, "transformers", None)
    monkeypatch.setattr("relit.capture.formats.bare.pose_photos", pose_photos)
    (tmp_path / "photos").mkdir()
    for index in range(4):
        Image.new(mode, (32, 24)).save(tmp_path / f"photos/{index}.png")
    assert relit("import", tmp_path / "photos", tmp_path / "bundle") == 1
    assert cause in capsys.readouterr().err
