"""Exact photos of a painted ball that live in memory, for tests that need many."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import trimesh

from relit.bundle.capture import Photo
from relit.core.arrays import dot
from relit.core.lights import UnknownLight
from relit.core.mesh import Mesh
from tests.support.speckled_world import camera_at, hit

RADIUS = 0.8


@dataclass(frozen=True, eq=False)
class DrawnPhoto(Photo):
    draw: Callable | None = None

    def pixels(self):
        assert not self.held_out, "a held-out photo was read"
        return self.draw().astype(np.float32)


def drawn_photo(index, camera, draw, held_out=False, taken=None):
    name, size = f"IMG_{index:03}", (camera.width, camera.height)
    return DrawnPhoto(name, Path(name), camera, size, (UnknownLight(),), held_out, np.inf, 1, taken=taken, draw=draw)


def picture(camera, lamp, gloss, gain):
    distance, rays = hit(camera, [((0, 0, 0), RADIUS)]), camera.pixel_directions()
    inside = np.isfinite(distance)
    normals = (camera.position + rays * np.where(inside, distance, 0)[..., None]) / RADIUS
    mirrored = rays - 2 * dot(rays, normals)[..., None] * normals
    matte = (0.5 + 0.2 * np.sin(7 * normals)) * (0.3 + np.maximum(normals @ lamp, 0))[..., None]
    shiny = 0.1 + 3 * np.clip(mirrored @ lamp, 0, 1)[..., None] ** 8
    vignetting = (rays @ camera.rotation[:, 2:]) ** 8
    return np.dstack([gain * vignetting * ((1 - gloss) * matte + gloss * shiny), inside]) * inside[..., None]


def rings(count, *elevations, turned=None):
    cameras = [camera_at(360 * k / count, up, size=(64, 64)) for up in elevations for k in range(count)]
    return cameras if turned is None else [camera.transformed(turned) for camera in cameras]


def ball_mesh():
    ball = trimesh.creation.icosphere(3)
    normals = ball.vertices.astype(np.float32)
    return Mesh(RADIUS * normals, ball.faces.astype(np.int32), normals)
