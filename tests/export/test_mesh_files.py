"""PLY, GLB and OBJ, read back by another library and held to their specifications."""

import io
import json
import struct
from dataclasses import replace

import numpy as np
import pytest
import trimesh
from PIL import Image

from relit.bundle.assets import save_mesh
from relit.cli.main import main
from relit.core.arrays import normalized, transform_points
from relit.core.color import to_linear
from relit.core.mesh import Asset, Mesh, sample_texture
from relit.export.gltf import Document, specular_extension
from relit.export.tangents import vertex_tangents
from relit.io.files import read_exr
from tests.support.khronos import validation_report, validator_folder
from tests.support.two_balls import ALBEDOS, BALLS, finish_stage, make_asset, make_bundle

TURN = np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]])
FAR = np.block([[0.2 * TURN, np.array([[4.5e5], [5.4e6], [90]])], [np.eye(4)[3]]])  # as in a surveyed site
CREDIT = 'Musée "d\'Orsay"\nend_header\nv 1 2 3 \\'
MESH = make_asset().mesh


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    return make_bundle(tmp_path_factory.mktemp("export") / "bundle", FAR).root


def exported(bundle, path, *flags):
    assert main(["export", str(bundle), "-o", str(path), *flags]) == 0
    return path


def read_mesh(path):
    return trimesh.load(path, force=None if path.suffix == ".ply" else "mesh", process=False)


def glb_json(path):
    content = path.read_bytes()
    return json.loads(content[20 : 20 + struct.unpack_from("<I", content, 12)[0]])


def sampled(picture, mesh):
    """A picture's values at the vertices of a mesh from trimesh, whose v runs up."""
    return sample_texture(np.asarray(picture.convert("RGB")) / 255, mesh.visual.uv * (1, -1) + (0, 1))


@pytest.mark.parametrize("suffix", [".ply", ".glb", ".OBJ"])
def test_a_far_mesh_keeps_its_place_to_a_micron(bundle, tmp_path, suffix):
    mesh = read_mesh(exported(bundle, tmp_path / f"balls{suffix}", "--credit", CREDIT))
    x, y, z = transform_points(FAR, MESH.vertices.astype(float))[MESH.faces].T
    expected = np.array([x, y, z] if suffix == ".ply" else [x, z, -y]).T
    np.testing.assert_allclose(mesh.triangles, expected, rtol=0, atol=1e-6)


def test_ply_normals_turn_with_the_source_and_upright_leaves_the_world(bundle, tmp_path):
    np.testing.assert_allclose(
        read_mesh(exported(bundle, tmp_path / "a.ply")).vertex_normals, MESH.normals @ TURN.T, atol=1e-5
    )
    upright = exported(bundle, tmp_path / "b.ply", "--upright")
    np.testing.assert_array_equal(read_mesh(upright).vertices, MESH.vertices)
    assert b"property float x" in upright.read_bytes()


@pytest.mark.parametrize(("suffix", "mark"), [(".ply", b"comment "), (".obj", b"# ")])
def test_comments_hold_the_provenance(bundle, tmp_path, suffix, mark):
    lines = exported(bundle, tmp_path / f"a{suffix}", "--credit", CREDIT).read_bytes().split(b"end_header")[0]
    record = json.loads(b"".join(line[len(mark) :] for line in lines.split(b"\n") if line.startswith(mark)))
    assert record["credit"] == CREDIT
    assert record["stages"]["material"]["settings"] == {"steps": 7}
    assert record["stages"]["material"]["inputs"]["capture"] == record["stages"]["capture"]["hash"]


def test_a_new_scan_is_exported_though_an_old_material_remains(tmp_path, capsys):
    root = make_bundle(tmp_path / "bundle").root
    save_mesh(root / "geometry", Mesh(MESH.vertices / 2, MESH.faces, MESH.normals))
    finish_stage(root, "geometry", ["capture"])
    np.testing.assert_array_equal(read_mesh(exported(root, tmp_path / "a.ply")).vertices, MESH.vertices / 2)
    exported(root, tmp_path / "a.glb")
    assert "relit unwrap" in capsys.readouterr().err


def test_a_mesh_with_no_material_yet_is_written_bare(tmp_path, capsys):
    root = make_bundle(tmp_path / "bundle", fitted=False).root
    for name in ("a.glb", "a.obj"):
        assert len(read_mesh(exported(root, tmp_path / name)).faces) == len(MESH.faces)
        assert "relit fit-material" in capsys.readouterr().err


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_normal_texture_has_red_to_the_right_and_green_up_the_picture(tmp_path, mirrored):
    corners = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], np.float32)
    uvs = np.column_stack([1 - corners[:, 0] if mirrored else corners[:, 0], 1 - corners[:, 1]])
    floor = Mesh(corners, np.array([[0, 1, 2], [0, 2, 3]], np.int32), np.tile(np.float32([0, 0, 1]), (4, 1)), uvs)
    ones, leaning = np.ones((8, 8), np.float32), normalized(np.array([0.3, 0.5, 1]))
    asset = Asset(
        floor, ones[..., None] * (0.5, 0.2, 0.1), 0.4 * ones, 0.8 * ones, 0.25 * ones, ones[..., None] * leaning
    )
    path = exported(make_bundle(tmp_path / "bundle", asset=asset).root, tmp_path / "floor.glb")
    side = -1 if mirrored else 1
    np.testing.assert_allclose(vertex_tangents(floor), [[side, 0, 0, side]] * 4, atol=1e-6)
    material = read_mesh(path).visual.material
    np.testing.assert_allclose(np.array(material.normalTexture)[4, 4] / 127.5 - 1, leaning * (side, 1, 1), atol=0.01)
    np.testing.assert_allclose(np.array(material.metallicRoughnessTexture)[4, 4, 1:3] / 255, (0.4, 0.8), atol=0.003)


@pytest.mark.parametrize(
    ("specular", "facing", "grazing"), [(0, 0, 0), (0.1, 0.008, 0.2), (0.8, 0.064, 1), (5, 0.4, 1)]
)
def test_a_coat_reflects_as_much_by_the_rules_of_khr_materials_specular(specular, facing, grazing):
    document = Document()
    extension = specular_extension(document, np.array([[specular, 0.5]], np.float32))
    pictures = [b"\x89PNG" + part for part in document.encode().split(b"\x89PNG")[1:]]
    strength, color = (
        np.asarray(Image.open(io.BytesIO(pictures[extension[name]["index"]])))[0] / 255
        for name in ("specularTexture", "specularColorTexture")
    )
    np.testing.assert_allclose(strength[:, 3], [grazing, 1], atol=0.004)
    at_normal = 0.04 * extension["specularColorFactor"][0] * to_linear(color[:, 0]) * strength[:, 3]
    np.testing.assert_allclose(at_normal, [facing, 0.04], rtol=0.02)


def test_obj_textures_are_found_whatever_the_name(bundle, tmp_path, capsys):
    path = exported(bundle, tmp_path / "new folder" / "two balls #1.obj", "--upright")
    assert sorted(capsys.readouterr().out.splitlines()) == sorted(map(str, path.parent.iterdir()))
    mesh = read_mesh(path)
    colors = to_linear(sampled(mesh.visual.material.image, mesh))
    np.testing.assert_allclose(colors, ALBEDOS[(mesh.vertices[:, 1] > 0.4).astype(int)], atol=0.01)
    files = {line.split()[0]: line.split()[-1] for line in (path.parent / "two_balls__1.mtl").read_text().splitlines()}
    for keyword, value in {"map_Pr": 1, "map_Pm": 0, "map_Ks": 0, "map_Bump": (0.5, 0.5, 1)}.items():
        assert np.abs(read_exr(path.parent / files[keyword]) - value).mean() < 0.01


@pytest.fixture(scope="module")
def small_glb(tmp_path_factory):
    """Painted with its own normals, so each point's colour tells where it was baked from."""
    folder, asset = tmp_path_factory.mktemp("budget"), make_asset()
    bundle = make_bundle(folder / "bundle", asset=replace(asset, base_color=0.5 + asset.normal / 2))
    return exported(bundle.root, folder / "a.glb", "--faces", "500", "--texture-size", "48", "--credit", CREDIT)


def test_a_budget_is_met_and_the_paint_stays_in_place(small_glb):
    mesh = read_mesh(small_glb)
    assert 400 < len(mesh.faces) <= 500
    assert mesh.visual.material.baseColorTexture.size == (48, 48)
    points = mesh.vertices[:, [0, 2, 1]] * (1, -1, 1)
    centres = np.array([centre for centre, _ in BALLS])[(points[:, 2] > 0.4).astype(int)]
    colors = to_linear(sampled(mesh.visual.material.baseColorTexture, mesh))
    assert np.abs(colors - (0.5 + normalized(points - centres) / 2)).mean() < 0.03
    header = glb_json(small_glb)["asset"]
    assert header["copyright"] == CREDIT
    assert header["extras"]["options"] == {"faces": 500, "texture_size": 48}


@pytest.mark.skipif(not validator_folder(), reason="needs node and the gltf-validator package")
def test_the_khronos_validator_finds_nothing(bundle, small_glb, tmp_path):
    bare = make_bundle(tmp_path / "bare", fitted=False).root
    for path in (small_glb, exported(bundle, tmp_path / "far.glb"), exported(bare, tmp_path / "bare.glb")):
        report = validation_report(path)
        assert report["numErrors"] == report["numWarnings"] == 0, report["messages"]


@pytest.mark.parametrize(
    ("name", "flags", "code", "words"),
    [
        ("a.stl", [], 2, ".glb"),
        ("a.ply", ["--texture-size", "256"], 2, "--texture-size does not apply"),
        ("a.hdr", ["--faces", "100"], 2, "--faces does not apply"),
        ("a.glb", ["--faces", "0"], 2, "--faces must be"),
        ("a.html", [], 1, "is missing. Run"),
        ("bundle/material/normal.exr", [], 1, "somewhere else"),
    ],
)
def test_a_wrong_call_says_why_and_writes_nothing(tmp_path, capsys, name, flags, code, words):
    root = make_bundle(tmp_path / "bundle").root
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    assert main(["export", str(root), "-o", str(tmp_path / name), *flags]) == code
    assert words in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before
