import numpy as np
import pytest
from PIL import Image

from relit.capture.transforms import read_cameras
from relit.cli.main import main
from relit.core.arrays import normalized
from relit.core.mesh import face_normals
from relit.io.files import read_exr, read_json
from relit.sample.still_life import CUP_X, CUP_Y, still_life
from relit.tracing.rays import RayCaster


@pytest.fixture(scope="module")
def asset():
    return still_life()


def make(folder, *words):
    return main(["sample", str(folder), "--photos", "4", "--size", "16", "--samples", "1", *words])


def test_faces_normals_and_the_normal_texture_agree(asset):
    mesh = asset.mesh
    flat = normalized(face_normals(mesh.vertices, mesh.faces))
    assert (flat[:, None] * mesh.normals[mesh.faces]).sum(-1).min() > 0.9
    columns, rows = (mesh.uvs * len(asset.normal)).astype(int).T
    assert (asset.normal[rows, columns] * mesh.normals).sum(-1).min() > 0.9
    assert np.linalg.norm(mesh.vertices, axis=1).max() < 1


def test_the_cup_is_hollow_and_faces_outwards(asset):
    origins = np.array([[CUP_X + 0.01, CUP_Y + 0.02, 2], [CUP_X - 0.43, CUP_Y + 0.01, 2]])
    hits = RayCaster(asset.mesh).intersect(origins, np.array([0, 0, -1.0]))
    bottom, rim = hits.distance
    assert bottom - rim > 0.3
    assert (face_normals(asset.mesh.vertices, asset.mesh.faces[hits.face])[:, 2] > 0).all()


def test_each_photo_shows_the_whole_object_where_its_camera_puts_it(tiny_sample, asset):
    for frame in read_cameras(tiny_sample / "capture/transforms_train.json"):
        alpha = np.asarray(Image.open(tiny_sample / f"capture/train/{frame.name}.png"))[..., 3]
        x, y, _ = frame.camera.project(asset.mesh.vertices)
        rows, columns = np.nonzero(alpha > 127)
        extent = [columns.min(), columns.max() + 1, rows.min(), rows.max() + 1]
        np.testing.assert_allclose(extent, [x.min(), x.max(), y.min(), y.max()], atol=1.5)
        assert max(alpha[[0, -1]].max(), alpha[:, [0, -1]].max()) < 128


def test_the_truth_has_every_view_under_maps_that_the_photos_never_saw(tiny_sample):
    truth = tiny_sample / "truth"
    lights = read_json(truth / "lights.json")
    assert lights["capture"] not in lights["new"]
    for name in (lights["capture"], *lights["new"]):
        assert (truth / "envmaps" / f"{name}.exr").is_file()
        for frame in read_cameras(truth / "cameras.json"):
            assert read_exr(truth / name / f"{frame.name}.exr").shape == (48, 64, 4)


def test_more_lights_change_only_the_light_and_replace_an_earlier_sample(tmp_path):
    def photos():
        return [path.read_bytes() for path in sorted(tmp_path.glob("capture/train/*.png"))]

    assert make(tmp_path) == 0
    before = photos()
    assert make(tmp_path, "--lights", "3") == 0
    assert [old == new for old, new in zip(before, photos(), strict=True)] == [True, False, False, True]
    groups = [frame.lights[0].group for frame in read_cameras(tmp_path / "capture/transforms_train.json")]
    assert len(set(groups)) == 3 and groups[0] == groups[3]


def test_point_lamps_are_known_and_the_truth_has_others(tmp_path):
    assert make(tmp_path, "--point-lamps") == 0
    truth = read_cameras(tmp_path / "truth/cameras.json")
    frames = [*read_cameras(tmp_path / "capture/transforms_train.json"), *truth]
    assert len({frame.lights[0].position.tobytes() for frame in frames}) == len(frames)
    assert not (tmp_path / "truth/lights.json").exists()
    assert all(read_exr(tmp_path / f"truth/{frame.name}.exr")[..., :3].max() > 0.1 for frame in truth)


def test_a_users_capture_is_not_replaced(tmp_path, capsys):
    (tmp_path / "capture").mkdir()
    assert make(tmp_path) == 1
    assert "not an earlier sample" in capsys.readouterr().err
    assert [path.name for path in tmp_path.rglob("*")] == ["capture"]
