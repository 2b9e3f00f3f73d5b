"""The kernels of a frame against their plain twins, and what its shortcuts must not change."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from relit.core import envmap
from relit.core.arrays import normalized, rotation_about_z, sphere_spiral
from relit.core.cameras import Camera
from relit.core.lights import EnvironmentLight, RectangleLight
from relit.core.mesh import Asset
from relit.geometry import gbuffer, gbuffer_plain, surface_kernels
from relit.geometry.raster import DrawnFaces, TracedFaces, faces_seen
from relit.geometry.surface import Scene
from relit.models.mesh.cells import CELL_DIRECTIONS, CELLS, footprints, footprints_plain
from relit.models.mesh.field import guides, parallax, ray_kernels, shader, sites, sites_plain, sun_shadows
from relit.models.mesh.field.visibility import SkyView, Visibility
from relit.sample.lathe import Part
from relit.shading import bsdf
from tests.support.analytic import ball, ball_over_floor, build, camera_from, paint, untrained_field
from tests.support.lights import sun_map

CAMERA = camera_from((2.5, 1, 1.5), 150, fov=0.25)  # close enough for sparse sites; the object overflows the frame
SKY = EnvironmentLight(1 + 0.9 * np.sin(6 * envmap.texel_directions(32)).astype(np.float32), rotation_about_z(40))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@cache
def scene():
    """Open, with a patterned material and relief."""
    asset, rng = ball_over_floor(), np.random.default_rng(0)
    textures = asset.textures + 0.1 * rng.standard_normal(asset.textures.shape, np.float32)
    textures[..., :6] = textures[..., :6].clip(0.1, 1)
    return Scene(Asset.packed(asset.mesh, textures))


@cache
def view():
    seen = gbuffer.GBuffer(scene(), CAMERA)
    widest = np.resize(np.array([255, 255, 255, 2, 1], np.uint8), len(seen.surface))
    return seen, widest, sites.Sites.of(seen, widest)


def assert_close(ours, theirs, tolerance=2e-4):
    assert np.abs(theirs).max() > 0
    np.testing.assert_allclose(ours, theirs, atol=tolerance * np.abs(theirs).max())


def assert_mostly_equal(ours, theirs):
    """Rounding decides the few cases that lie on a border."""
    assert len(np.unique(theirs)) > 1
    assert np.mean(ours != theirs) < 0.003


@pytest.mark.parametrize("kind", ["solid", "inside out", "holed"])
def test_drawn_faces_are_those_that_rays_meet(kind):
    asset = ball()
    faces = asset.mesh.faces
    faces = {"solid": faces, "inside out": faces[:, ::-1].copy(), "holed": faces[np.arange(len(faces)) % 3 > 0]}[kind]
    whole, camera = Scene(replace(asset, mesh=replace(asset.mesh, faces=faces))), camera_from((3, 1, 1), 61, fov=0.7)
    assert whole.is_solid == (kind == "solid")
    drawn = faces_seen(whole, camera)
    assert isinstance(drawn, DrawnFaces)
    traced, pixels = TracedFaces(whole, camera.cropped(drawn.window)), np.arange(0, np.prod(drawn.window.size), 3)
    assert (TracedFaces(whole, camera).at_centres() >= 0).sum() == (traced.at_centres() >= 0).sum()
    assert_mostly_equal(drawn.at_centres(), traced.at_centres())
    assert_mostly_equal(drawn.within(pixels, gbuffer.OFFSETS), traced.within(pixels, gbuffer.OFFSETS))


def test_a_camera_may_stand_among_the_faces_or_look_away():
    field = untrained_field(ball_over_floor())
    above_floor = Camera.looking_at(np.array([0.6, 0, 0.1]), np.array([0.3, 0, 0]), 16, 12, 0.3)
    assert field.prepare(above_floor).shade([SKY])[..., :3].min() > 0
    for target in ((9, 0, 0), (0, 3, 0)):
        away = Camera.looking_at(np.array([4.0, 0, 1]), np.array(target), 16, 12, 0.2)
        assert not field.prepare(away).shade([SKY]).any()


def test_points_edges_and_their_blending(rng):
    camera = camera_from((2.5, 1, 1.5), 70, fov=0.9)
    seen, mesh = gbuffer.GBuffer(scene(), camera), scene().asset.mesh
    window = camera.cropped(seen._window)
    directions = window.directions(*(seen.places.T + 0.5))
    hits = scene().caster.intersect(camera.position, directions)
    assert_close(seen.surface.views, -directions)
    assert np.mean(abs(seen.surface.points - camera.position - directions * hits.distance[:, None]) > 1e-4) < 0.003
    assert_mostly_equal(seen._slots >= 0, gbuffer_plain.find_edges(seen.rows, seen.planes))
    edges, geometry = np.flatnonzero(seen._slots >= 0), (mesh.vertices, mesh.normals, mesh.faces, gbuffer._lens(window))
    faces, offsets = faces_seen(scene(), camera).within(edges, gbuffer.OFFSETS), np.tile(gbuffer.OFFSETS, len(edges))
    met = gbuffer._located(geometry, faces.ravel().clip(0), edges.repeat(16), window.width, offsets.T.copy())[1]
    chosen = gbuffer_plain.choose_points(seen.rows, seen.planes, edges, gbuffer.OFFSETS, faces, met.reshape(-1, 16, 7))
    assert chosen.min() < -1  # some samples are shaded themselves
    assert_mostly_equal(seen._chosen, chosen)
    colors = rng.random((len(seen.surface), 3))
    plain = gbuffer_plain.resolve(colors, seen.rows, seen._slots, seen._chosen, seen._first_own)
    assert_close(seen.resolve(colors)[seen._window.slices], plain)
    halved = gbuffer.GBuffer(scene(), camera.resized(35, 35), 2).resolve(colors)
    assert_close(halved, seen.resolve(colors).reshape(35, 2, 35, 2, 4).mean((1, 3)))


def test_surface_points_and_their_lobes(rng):
    vertices, uvs, textures = (rng.random(shape, np.float32) for shape in ((9, 3), (9, 2), (8, 8, 9)))
    faces, face = np.arange(9, dtype=np.int32).reshape(3, 3), rng.integers(3, size=200, dtype=np.int32)
    weights, views = rng.dirichlet([1, 1, 1], 200).astype("f4"), normalized(rng.standard_normal((200, 3), np.float32))
    arguments = vertices, 1.4 * uvs - 0.2, faces, textures, face, weights, views
    for pair in zip(
        surface_kernels.read_surface(*arguments), surface_kernels.read_surface_plain(*arguments), strict=True
    ):
        assert_close(*pair)
    surface = view()[0].surface
    assert_close(surface.lobes, bsdf.lobes_of(surface.base_color, surface.microfacet, surface.cos_view))


def test_sites(rng):
    seen, widest, ours = view()
    plain, values = sites_plain.sites_of(seen, widest), rng.random((len(seen.surface), 5), np.float32)
    assert len(ours.rows) < 0.7 * len(values)
    assert np.mean(abs(ours.spread(values[ours.rows]) - plain.spread_plain(values[plain.rows])) > 1e-4) < 0.003
    assert_mostly_equal(ours.neighbours(seen), sites_plain.neighbours(ours, seen))


def test_guides_and_composing(rng):
    (seen, _, at), light = view(), guides.Guides(SKY)
    fine, coarse = light.at(seen.surface, guides.FINE_PATCHES), light.at(at.surface, guides.PATCHES)
    assert_close(fine, light.at_plain(seen.surface, guides.FINE_PATCHES), 1e-3)
    sums = rng.random((len(at.rows), 7, 3), np.float32)
    assert_close(carried := guides.carry(sums, coarse, at, fine), guides.carry_plain(sums, coarse, at, fine))
    gains, arriving = rng.random((len(fine), 6), np.float32), rng.standard_normal((len(sums), 6), np.float32)
    for shares in (rng.random((len(fine), count), np.float32) for count in (0, 4)):
        given, out = (gains, 2 * gains[:, 0], shares, carried, arriving), np.empty((2, len(fine), 3), np.float32)
        shader.compose(*seen.surface.lobes, *given, at.parents, at.weights, out)
        assert_close(out, shader.compose_plain(seen.surface.lobes, *given, at))


def test_a_scene_with_smaller_textures_shows_their_means():
    small = scene().no_finer_than(64)
    assert_close(small.asset.textures, scene().asset.textures.reshape(64, 2, 64, 2, 9).mean((1, 3)))
    assert scene().no_finer_than(128) is scene()


def test_parallax(rng):
    surface = view()[2].surface
    log_gains = rng.standard_normal((surface.corners.max() + 1, parallax.TERMS), np.float32)
    assert_close(parallax.gains(log_gains, surface), parallax.gains_plain(log_gains, surface))


def test_a_guide_is_ggx_times_the_cosine(rng):
    lights = np.vstack([sphere_spiral(30).T, np.full(30, 0.01)]).astype(np.float32, order="C")
    directions, power, out = sphere_spiral(9), rng.random((3, 30), np.float32), np.zeros((7, 9, 4), np.float32)
    guides.tabulate(directions, guides.ALPHAS, lights, power, out)
    cosine, alpha2 = directions @ lights[:3], bsdf.widened(guides.ALPHAS[:, None, None] ** 2, 0.01, 1)
    assert_close(out[..., :3], np.pi * bsdf.ggx((1 - cosine) / 2, alpha2) * cosine.clip(0) @ power.T)


def test_secondary_rays(rng):
    surface = view()[2].surface
    u, v = rng.random((2, 3, len(surface)), np.float32)
    plain = bsdf.sample_gloss(surface.normals, surface.views, surface.alpha, u, v)
    directions, weights, cosines = ray_kernels.gloss_rays(surface, u, v)
    for ours, theirs in zip((directions, weights, bsdf.schlick_weight(cosines)), plain, strict=True):
        assert_close(ours, theirs.squeeze(), 2e-3)
    arguments = surface, np.arange(0, len(surface), 5), u[0, :, None], v[:, :2].copy()
    assert_close(ray_kernels.ray_origins(*arguments), ray_kernels.ray_origins_plain(*arguments))
    lamp = RectangleLight.aimed(np.array([1.0, 0, 1]), np.ones(3), 0.3).emitter()
    arguments = surface, lamp, surface.ray_origins, 0.1 * rng.random((len(surface), 3), np.float32)
    for pair in zip(ray_kernels.lamp_rays(*arguments), ray_kernels.lamp_rays_plain(*arguments), strict=True):
        assert_close(*pair)
    arguments = view()[0].surface, view()[2], np.array([0.6, 0, 0.8], np.float32), rng.choice([0, 0.5, 1], len(surface))
    for pair in zip(ray_kernels.sunlit(*arguments), ray_kernels.sunlit_plain(*arguments), strict=True):
        assert_close(*pair)


def test_visibility_of_patches_and_between_vertices(rng):
    packed = rng.integers(256, size=(300, CELLS // 2), dtype=np.uint8)
    packed[7], packed[299] = 255, 0
    lights, visibility = np.vstack([sphere_spiral(40).T, np.linspace(0, 0.5, 40)]), Visibility(packed)
    shares, power = footprints_plain(lights), rng.random((3, 40))
    assert_close(footprints(lights).into_cells(power), power @ shares)
    seen = visibility.of_patches(footprints(lights))
    np.testing.assert_allclose(seen.astype(int), visibility.of_patches_plain(shares), atol=2)
    assert (seen[7] == 255).all()
    assert not seen[-1].any()
    between = rng.integers(300, size=(50, 3), dtype=np.int32), rng.dirichlet([1, 1, 1], 50).astype(np.float32)
    ours, plain = (at(*between).of_cells(np.arange(50)) for at in (visibility.at, visibility.at_plain))
    np.testing.assert_allclose(ours, plain, atol=1.1 / 15)
    assert abs(np.mean(ours - plain)) < 0.003


def test_a_ray_is_open_only_well_inside_the_open_sky():
    def cap(shares, _):
        shares[CELL_DIRECTIONS[:, 0] < 0.3] = 0

    visibility, rays = (
        Visibility(np.full((2, CELLS // 2), 255, np.uint8)).dimmed(cap, np.zeros((2, 3))),
        sphere_spiral(500),
    )
    sky = SkyView(visibility, rays[:1], np.zeros((1, 3), np.int32), np.eye(3, dtype=np.float32)[:1])
    is_open = sky.is_open(np.zeros(1, int), rays[:, None])[:, 0]
    assert is_open[rays[:, 0] > 0.5].all()
    assert not is_open[rays[:, 0] < 0.25].any()


def test_a_thin_shadow_of_a_wide_sun_does_not_fall_between_sites(monkeypatch):
    floor = Part(np.stack([np.linspace(1, 0, 12), np.zeros(12)], -1), paint())
    wire = Part(np.stack([np.full(12, 0.003), np.linspace(0, 0.3, 12)], -1), paint())
    field, camera = untrained_field(build([floor, wire], 0.0)), camera_from((0, 0.01, 4), 64, fov=0.1)
    sun = [EnvironmentLight(sun_map((1, 0.1, 1)))]
    monkeypatch.setattr(sun_shadows, "_MANY_RAYS", 99)
    every_ray = field.prepare(camera, 1).shade(sun)[..., 0]
    monkeypatch.setattr(sun_shadows, "_MANY_RAYS", 2)
    few_rays = field.prepare(camera, 1).shade(sun)[..., 0]
    shadow = every_ray < 0.6 * every_ray.max()
    assert shadow.sum() > 10
    assert np.mean(few_rays[shadow] == every_ray[shadow]) > 0.85


def test_sparse_sites_give_the_picture_of_dense_ones(monkeypatch):
    field = untrained_field(scene().asset)
    sparse = field.prepare(CAMERA).shade([SKY])
    monkeypatch.setattr(sites, "LATTICES", sites.LATTICES[:0])
    dense = field.prepare(CAMERA).shade([SKY])
    assert 0 < np.abs(sparse - dense)[..., :3].mean() < 0.015 * dense[..., :3].mean()
