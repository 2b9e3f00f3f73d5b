"""Solids whose distance is known everywhere, and photos of them in which speckles are all the contrast."""

import cv2
import numpy as np

from relit.geometry.meshing import even_mesh
from relit.geometry.volume import Volume
from relit.tracing.rays import RayCaster
from tests.support.analytic import photograph
from tests.support.speckled_world import speckles_at

VOXEL, BALL_RADIUS, BOWL_BOTTOM = 0.04, 0.7, 0.25
NODES = np.moveaxis(np.indices((48, 48, 48)), 0, -1) * VOXEL - 0.94


def ball(points, radius=BALL_RADIUS, centre=(0, 0, 0)):
    return np.linalg.norm(points - centre, axis=-1) - radius


def bowl(points):
    """A ball with a hollow in its top."""
    return np.maximum(ball(points), -ball(points, BALL_RADIUS - BOWL_BOTTOM, (0, 0, BALL_RADIUS)))


def volume_of(distance):
    """From distances at `NODES`."""
    return Volume((distance / VOXEL).astype(np.float32), NODES[0, 0, 0], VOXEL)


def mesh_of(distance):
    return even_mesh(volume_of(distance))


def speckled_photos(folder, mesh, cameras, contrast=0.25):
    caster = RayCaster(mesh)

    def render(camera):
        fine = camera.resized(2 * camera.width, 2 * camera.height)
        rays = fine.pixel_directions().reshape(-1, 3)
        hits = caster.intersect(camera.position, rays)
        grey = 0.45 + contrast * speckles_at(camera.position + hits.distance[:, None] * rays, 40)
        rgba = np.column_stack([grey, grey, grey, np.ones_like(grey)]) * hits.found[:, None]
        picture = rgba.astype(np.float32).reshape(fine.height, fine.width, 4)
        return cv2.resize(picture, (camera.width, camera.height), interpolation=cv2.INTER_AREA)

    return photograph(folder, cameras, render)
