"""A tube with rings six and a half pixels apart, which are cut into it or only painted on."""

import numpy as np
import pytest

from relit.core.arrays import normalized, sphere_spiral
from relit.core.cameras import pixel_width_of
from relit.core.lights import EnvironmentLight
from relit.fit.shape.ribs import with_ribs
from relit.geometry.neighbours import welded
from relit.geometry.subdivide import subdivide
from relit.sample.lathe import Part, assemble
from tests.support.analytic import camera_from, paint, path_traced, photograph

CAMERAS = [camera_from(3.2 * normalized(place * (1, 1, 0.7)), 112, 0.5) for place in sphere_spiral(24)]
PIXEL = pixel_width_of(CAMERAS[0])
RADIUS, PERIOD, DEPTH = 0.35, 6.5 * PIXEL, 4 * PIXEL
HEIGHTS = np.linspace(-0.55, 0.55, 160)
RUBBER = paint((0.05, 0.05, 0.05), roughness=0.35)
WINDOWS = np.outer(np.arange(16) % 5 == 0, np.arange(32) % 8 < 3)
SKY = EnvironmentLight(np.dstack([0.3 + 12 * WINDOWS] * 3).astype(np.float32))


def grooves(heights):
    """From zero on a round rib's crest to one between two."""
    return 1 - np.abs(np.cos(np.pi * heights / PERIOD))


def tube(radii, look):
    return assemble(
        [Part(np.vstack([(0, HEIGHTS[0]), np.column_stack([radii, HEIGHTS]), (0, HEIGHTS[-1])]), look)], 256
    )


PLAIN = subdivide(tube(RADIUS + 0 * HEIGHTS, paint()).mesh, 3000)


def photographed(asset, folder):
    model = path_traced(asset)
    return photograph(folder, CAMERAS, lambda camera: model.prepare(camera, 32).shade([SKY]))


@pytest.fixture(scope="module")
def ribbed(tmp_path_factory):
    return photographed(tube(RADIUS + DEPTH * (0.2 - grooves(HEIGHTS)), RUBBER), tmp_path_factory.mktemp("ribs"))


def test_ribs_are_cut_where_they_are_and_no_seam_opens(ribbed):
    mesh = with_ribs(PLAIN, ribbed, PIXEL, 30_000)
    points = mesh.vertices[np.abs(mesh.vertices[:, 2]) < 0.4]
    found, true = np.hypot(*points.T[:2]), -DEPTH * grooves(points[:, 2])
    assert np.corrcoef(found, true)[0, 1] > 0.8
    assert 0.6 < found.std() / true.std() < 1.5
    before, after = (len(it.faces) - 2 * len(it.vertices) for it in (welded(PLAIN)[0], welded(mesh)[0]))
    assert after == before


def test_painted_stripes_stay_flat(tmp_path):
    def stripes(angle, radius, height):
        return RUBBER(angle) * np.where(np.arange(5) < 3, 1 - 0.8 * grooves(height)[..., None], 1)

    assert with_ribs(PLAIN, photographed(tube(RADIUS + 0 * HEIGHTS, stripes), tmp_path), PIXEL, 30_000) is PLAIN


def test_ribs_that_would_take_too_many_vertices_are_left(ribbed):
    assert with_ribs(PLAIN, ribbed, PIXEL, 500) is PLAIN
