"""Solving the texels under a light that is given, on photos of a matte ball that are drawn in closed form."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
import torch

from relit.bundle.checkpoint import Checkpoints
from relit.core.arrays import dot, normalized, sphere_spiral
from relit.core.cameras import PIXEL_FILTER_SIGMA, pixel_width_of
from relit.core.lights import PointLight, UnknownLight
from relit.core.mesh import sample_texture
from relit.core.settings import MaterialSettings
from relit.fit.camera.photometry import Photometry
from relit.fit.camera.response import Response
from relit.fit.material.texel_fit import far_from_metal_edges
from relit.fit.shape.relief import Relief, with_shaded_normals
from tests.support.analytic import ball, camera_from, photograph
from tests.support.material_fit import solved_asset
from tests.support.matte_ball import RADIUS, BallView, irradiance

CAMERAS = [camera_from(3.2 * place) for place in sphere_spiral(16)]
PIXEL = pixel_width_of(CAMERAS[0])
SETTINGS = MaterialSettings(lights=96, passes=3)
GREY, SWING, WAVE_NUMBER = 0.4, 0.2, 2 * np.pi / (6 * PIXEL)
FINER = 5


def stripes(points):
    """Each channel has its own direction, and a period of six pixels."""
    return GREY + SWING * np.sin(WAVE_NUMBER * points)


def ripples(points):
    """The normals of rings round the Z axis, twelve pixels apart and up to 17 degrees steep."""
    normals = normalized(points)
    return normalized(
        normals + 0.3 * np.sin(WAVE_NUMBER / 2 * points[..., 2:]) * ((0, 0, 1) - normals * normals[..., 2:])
    )


def photographed(folder, lights, albedo=stripes, normals=normalized, cameras=CAMERAS):
    """An unknown light is a sky of ones."""
    each = iter(lights)

    def render(camera):
        view, light = BallView(camera.resized(FINER * camera.width, FINER * camera.height)), next(each)
        shading = 1 if light == UnknownLight() else irradiance(light, view.points, normals(view.points)) / np.pi
        picture = np.dstack([albedo(view.points) * shading * view.alpha, view.alpha]).astype(np.float32)
        return cv2.GaussianBlur(picture, (0, 0), FINER * PIXEL_FILTER_SIGMA)[FINER // 2 :: FINER, FINER // 2 :: FINER]

    photos = photograph(folder, cameras, render)
    return [replace(photo, lights=(light,)) for photo, light in zip(photos, lights, strict=True)]


def lamps():
    """Each is a little way to one side of its camera."""
    aside = np.random.default_rng(0).uniform(0, 2 * np.pi, len(CAMERAS))
    places = [c.position + 2.5 * c.rotation @ (np.cos(a), np.sin(a), 0) for c, a in zip(CAMERAS, aside, strict=True)]
    return [PointLight(place, np.full(3, 40.0)) for place in places]


def solved(photos, checkpoints, relief=None):
    """From a smooth, grey ball."""
    start = ball(RADIUS, color=(GREY,) * 3)
    light = Photometry(photos, Response(photos)).requires_grad_(False), torch.ones(1, 3, 32, 64)
    return solved_asset(photos, start.mesh, start.textures, *light, SETTINGS, checkpoints, relief)


def at_vertices(asset):
    """Places, colours and normals, away from the poles, where the atlas is pinched."""
    rows = np.abs(asset.mesh.vertices[:, 2]) < 0.9 * RADIUS
    colors, _, normals = np.split(sample_texture(asset.textures, asset.mesh.uvs[rows]), 3, 1)
    return asset.mesh.vertices[rows], colors, normalized(normals)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("lights", [[UnknownLight()] * len(CAMERAS), lamps()], ids=["sky", "lamps"])
def test_fine_paint_goes_into_the_albedo_and_not_into_the_normals(lights, tmp_path):
    points, colors, normals = at_vertices(solved(photographed(tmp_path, lights), Checkpoints(tmp_path)))
    assert rms(colors - stripes(points)) < 0.25 * rms(GREY - stripes(points))
    assert np.median(dot(normals, normalized(points))) > np.cos(np.radians(3))


@pytest.fixture(scope="module")
def rippled(tmp_path_factory):
    return photographed(tmp_path_factory.mktemp("ripples"), lamps(), lambda _: GREY, ripples)


def test_under_moving_lamps_relief_goes_into_the_normals_and_the_mesh(rippled, tmp_path):
    asset = solved(rippled, Checkpoints(tmp_path), Relief(rippled, PIXEL, 6000))
    points, colors, normals = at_vertices(asset)
    assert rms(normals - ripples(points)) < 0.4 * rms(normalized(points) - ripples(points))
    assert rms(colors / GREY - 1) < 0.05
    # The heights whose slopes the ripples are.
    heights = 0.3 / (WAVE_NUMBER / 2) * np.cos(WAVE_NUMBER / 2 * points[:, 2])
    assert rms(np.linalg.norm(points, axis=1) - RADIUS - heights) < 0.5 * rms(heights)


@pytest.mark.parametrize("known", [False, True], ids=["sky", "lamps"])
def test_a_stopped_fit_goes_on_as_it_would_have(rippled, known, tmp_path, monkeypatch):
    photos = rippled[::4] if known else photographed(tmp_path, [UnknownLight()] * len(CAMERAS))[::4]
    passes, stopped = [], Checkpoints(tmp_path / "stopped")

    def save_the_second_pass(_, key, state):
        passes.append(key)
        if len(passes) == 2:
            stopped.save(key, state())

    monkeypatch.setattr(Checkpoints, "save_if_due", save_the_second_pass)
    whole, resumed = (solved(photos, each, Relief(photos, PIXEL, 6000)) for each in (Checkpoints(tmp_path), stopped))
    assert len(passes) == 4
    np.testing.assert_array_equal(resumed.textures, whole.textures)
    np.testing.assert_equal(vars(resumed.mesh), vars(whole.mesh))


def test_a_texture_that_is_solved_in_bands_is_as_true_where_they_meet(tmp_path, monkeypatch):
    monkeypatch.setattr("relit.geometry.texels._TEXELS_AT_ONCE", 128 * 64)  # they meet at the equator
    points, colors, _ = at_vertices(solved(photographed(tmp_path, lamps()), Checkpoints(tmp_path)))
    for rows in (np.abs(points[:, 2]) < 0.02, points[:, 2] < 0, points[:, 2] > 0):
        assert rms((colors - stripes(points))[rows]) < 0.25 * rms(GREY - stripes(points))


def test_photos_that_are_compared_in_strips_are_still_laid_on_their_renders(tmp_path, monkeypatch):
    large, shifts = [c.resized(2 * c.width, 2 * c.height) for c in CAMERAS], np.zeros((len(CAMERAS), 2))
    photos = photographed(tmp_path, [UnknownLight()] * len(CAMERAS), cameras=large)
    shifts[8] = 1.2, -1.0
    cameras = (replace(c, cx=c.cx + x, cy=c.cy + y) for c, (x, y) in zip(large, shifts, strict=True))
    photos = [replace(photo, camera=camera) for photo, camera in zip(photos, cameras, strict=True)]
    solved(photos, whole := Checkpoints(tmp_path / "whole"))
    monkeypatch.setattr("relit.fit.material.texel_pass._LARGE_PHOTO", 0)
    monkeypatch.setattr("relit.fit.material.texel_pass._STRIP_PIXELS", large[0].width * large[0].height / 2)
    points, colors, _ = at_vertices(solved(photos, in_strips := Checkpoints(tmp_path / "strips")))
    assert rms(colors - stripes(points)) < 0.3 * rms(GREY - stripes(points))
    found, wanted = (each.load("texels")["warps"][8, :, 0] for each in (in_strips, whole))
    assert (wanted / -shifts[8] > 0.4).all()  # the texture has followed the photo part of the way
    np.testing.assert_allclose(found, wanted, atol=0.15)


def test_the_rim_of_a_metal_chart_is_no_edge_of_the_metal():
    textures = np.zeros((64, 64, 9), np.float32)
    textures[8:56, 8:32, 3:5], textures[8:56, 32:56, 3] = (0.3, 1), 0.5
    free = ~far_from_metal_edges(textures)[8:56]
    assert free[:, 31:33].all()
    assert not free[:, :28].any()


def test_noise_in_the_normal_map_does_not_shrink_the_mesh(rippled):
    start = ball(RADIUS)
    noisy = normalized(start.normal + 0.2 * np.random.default_rng(0).standard_normal(start.normal.shape, np.float32))
    carved = Relief(rippled, PIXEL, 6000).carved(start.mesh, noisy, split=False)
    assert np.linalg.norm(carved.vertices, axis=1).mean() == pytest.approx(RADIUS, abs=0.05 * PIXEL)


def test_the_last_normals_lie_between_the_triangles_and_the_normal_map():
    start = ball(RADIUS)
    lean = np.float32([0.2, 0, 0])
    mesh = with_shaded_normals(start.mesh, normalized(start.normal + lean))
    rows = (np.abs(mesh.vertices[:, 0]) < 0.2 * RADIUS) & (np.abs(mesh.vertices[:, 2]) < 0.8 * RADIUS)
    assert 0.3 < (mesh.normals - normalized(mesh.vertices))[rows, 0].mean() / lean[0] < 0.7
    np.testing.assert_array_equal(mesh.vertices, start.mesh.vertices)
