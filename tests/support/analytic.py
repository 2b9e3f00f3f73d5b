"""Small scenes whose light can be worked out by hand, and fitting helpers that need no bundle."""

from functools import cache

import numpy as np

from relit.bundle.capture import Photo
from relit.core.cameras import Camera
from relit.core.lights import UnknownLight
from relit.geometry.subdivide import subdivide
from relit.geometry.surface import Scene
from relit.io.files import write_exr
from relit.models.mesh.field.loading import FieldModel
from relit.models.mesh.field.visibility import Visibility, bake_visibility
from relit.models.mesh.field.weights import FieldWeights, expected_shapes
from relit.models.mesh.pbr.loading import PbrModel
from relit.sample.lathe import Part, arc, assemble

BALL_RADIUS, BALL_HEIGHT = 0.25, 0.5


def paint(color=(1, 1, 1), roughness=0.5, metallic=0.0):
    return lambda angle, *_: np.broadcast_to([*color, roughness, metallic], (*angle.shape, 5))


def build(parts, specular, vertices=2000):
    asset = assemble(parts, 128)
    fields = vars(asset) | {"mesh": subdivide(asset.mesh, vertices), "specular": np.full_like(asset.specular, specular)}
    return type(asset)(**fields)


def ball(radius=0.7, specular=0.0, **look):
    return build([Part(arc(0, radius, np.pi / 2), paint(**look))], specular)


@cache
def ball_over_floor(ball_color=(0.8, 0.8, 0.8), floor_color=(0.5, 0.5, 0.5)):
    """Matte, with the floor's top at z = 0."""
    lifted = np.eye(4)
    lifted[2, 3] = BALL_HEIGHT
    floor = np.stack([np.linspace(1, 0, 12), np.zeros(12)], -1)
    return build(
        [Part(floor, paint(floor_color)), Part(arc(0, BALL_RADIUS, np.pi / 2), paint(ball_color), lifted)], 0.0
    )


def untrained_field(asset):
    """With all weights zero, the field gives direct light alone."""
    weights = FieldWeights({name: np.zeros(shape, np.float32) for name, shape in expected_shapes().items()})
    return FieldModel(Scene(asset), {}, weights, Visibility(bake_visibility(Scene(asset), 1)))


def path_traced(asset):
    return PbrModel(asset, {})


def camera_from(position, size=64, fov=0.6):
    return Camera.looking_at(np.array(position, float), np.zeros(3), size, size, fov)


def photograph(folder, cameras, render):
    photos = []
    for index, camera in enumerate(cameras):
        write_exr(path := folder / f"{index}.exr", render(camera))
        size = camera.width, camera.height
        photos.append(Photo(str(index), path, camera, size, (UnknownLight(),), False, np.inf, 1.0))
    return photos
