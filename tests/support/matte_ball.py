"""A matte ball that is lit in closed form, and a bundle of photos of it in a source far from the world's frame."""

from types import SimpleNamespace

import numpy as np

from relit.cli.main import main
from relit.core.arrays import normalized
from relit.core.cameras import Camera
from relit.core.envmap import resample, texel_directions, texel_solid_angles
from relit.core.lights import DirectionalLight, EnvironmentLight, PointLight
from relit.io.files import write_exr, write_json
from relit.rendering.skies import direction_towards
from relit.sample.lathe import Part, arc, assemble

RADIUS = 0.8
ALBEDO = np.array([0.8, 0.5, 0.25])
DISTANCE = 4.0
SCALE = 10.0
# The source is Y-up, ten times as large and shifted.
SOURCE_FROM_WORLD = np.array([[SCALE, 0, 0, 100], [0, 0, SCALE, -20], [0, -SCALE, 0, 7], [0, 0, 0, 1]])
SKY = ((0.6 + 0.4 * texel_directions(8)[..., :1]) * np.ones(3)).astype(np.float32)  # brightest towards +X


def camera_at(azimuth, elevation=0, width=48, height=36):
    return Camera.looking_at(DISTANCE * direction_towards(azimuth, elevation), np.zeros(3), width, height, 0.6)


def ball_asset():
    return assemble([Part(arc(0, RADIUS, np.pi / 2), lambda angle, *_: np.ones((*angle.shape, 5)))], 16)


def irradiance(light, points, normals):
    if isinstance(light, DirectionalLight):
        return np.maximum(normals @ light.direction, 0)[..., None] * light.irradiance
    if isinstance(light, PointLight):
        offset = light.position - points
        cosine = np.maximum((normalized(offset) * normals).sum(-1), 0)
        return (cosine / (offset**2).sum(-1))[..., None] * light.intensity
    directions = texel_directions(8).reshape(-1, 3) @ light.world_from_map.T
    powers = (resample(light.radiance, 8) * texel_solid_angles(8)[..., None]).reshape(-1, 3)
    return np.maximum(normals @ directions.T, 0) @ powers


class BallView:
    def __init__(self, camera):
        rays = camera.pixel_directions()
        nearest = -rays @ camera.position
        inside = RADIUS**2 - camera.position @ camera.position + nearest**2
        self.alpha = (inside > 0)[..., None]
        self.points = camera.position + rays * (nearest - np.sqrt(np.maximum(inside, 0)))[..., None]
        self.depth = camera.project(self.points)[2][..., None]

    def _picture(self, values):
        return np.dstack([values * self.alpha * np.ones(3), self.alpha]).astype(np.float32)

    def shade(self, lights):
        return self._picture(
            ALBEDO / np.pi * sum(irradiance(each, self.points, self.points / RADIUS) for each in lights)
        )

    def render_pass(self, name, lights):
        if name == "direct":
            return self.shade(lights)
        passes = {"albedo": ALBEDO, "normal": self.points / RADIUS, "depth": self.depth, "roughness": 1}
        return self._picture(passes.get(name, 0))


class BallModel:
    def __init__(self):
        self.recovered_lights = {"default": EnvironmentLight(SKY)}
        self.prepared = []  # the samples of each call

    @property
    def mesh(self):
        return ball_asset().mesh

    def prepare(self, camera, samples=None):
        self.prepared.append(samples)
        return BallView(camera)


class BallScene:
    def __init__(self, root, capsys):
        self.root, self.model, self.loads, self._capsys = root, BallModel(), 0, capsys
        self.write_capture()

    def open_model(self, bundle, name, variant):
        self.loads += 1
        return self.model

    def write_capture(self, names=("1", "2", "a", "b"), held_out=("a", "b"), gain=1.0, **each_frame):
        """Photos a quarter turn apart from +X, under SKY, stored at half their source's size."""
        (self.root / "capture").mkdir(parents=True, exist_ok=True)
        frames = []
        for index, name in enumerate(names):
            camera = camera_at(90 * index)
            pixels = BallView(camera).shade([EnvironmentLight(SKY * gain)])
            write_exr(self.root / "capture" / f"{index}.exr", pixels)
            place = {"name": name, "file_path": f"{index}.exr", "split": "test" if name in held_out else "train"}
            frames.append(camera_json(camera) | place | {"source_size": [96, 72]} | each_frame)
        index = {"source_from_world": SOURCE_FROM_WORLD.tolist(), "frames": frames}
        write_json(self.root / "capture" / "transforms.json", index)
        record = {"settings": {}, "options": {}, "inputs": {}, "outputs": {}, "seconds": 12, "peak_memory_mb": 345}
        write_json(self.root / "capture" / "stage.json", record)
        write_json(self.root / "relit.json", {"format": 1})

    def run(self, command, *words):
        code = main([command, str(self.root), *map(str, words)])
        out, err = self._capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)


def camera_json(camera):
    lens = {"w": camera.width, "h": camera.height, "fl_x": camera.fx, "fl_y": camera.fy}
    return lens | {"cx": camera.cx, "cy": camera.cy, "transform_matrix": camera.world_from_camera.tolist()}


def source_frame(file_path, camera, **more):
    """A frame of a user's camera file, for a camera in the world."""
    return camera_json(camera.transformed(SOURCE_FROM_WORLD)) | {"file_path": file_path} | more
