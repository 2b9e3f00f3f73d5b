"""A small light stage, drawn exactly: matte balls and mirror balls under known lamps, and a colour chart."""

import json

import cv2
import numpy as np
from PIL import Image

from relit.capture.calibration.chart import CHART_RGB
from relit.core.arrays import dot, normalized
from relit.core.cameras import Camera
from relit.core.color import to_srgb
from relit.core.lights import DirectionalLight, PointLight, RectangleLight
from relit.rendering.skies import direction_towards
from tests.support import posed_sources as sources

ALBEDO = np.array([0.75, 0.5, 0.3])
TINT = np.array([(0.85, 0.2, 0.05), (0.08, 0.8, 0.07), (0, 0.15, 0.5)])  # true colours -> the camera's
BULB = 0.025  # a point lamp's glow, as a Gaussian's sigma over its distance
FINENESS = 4  # rays along each side of a pixel, on a mirror ball


def front_cameras(count, size=(64, 48), fov=0.75):
    angles = zip(np.linspace(-150, -30, count), (10, 40) * count, strict=False)
    return [Camera.looking_at(sources.CENTER + 4 * direction_towards(*at), sources.CENTER, *size, fov) for at in angles]


def point_lamps(count, seed=0):
    rng = np.random.default_rng(seed)
    angles = zip(np.linspace(-165, -15, count), rng.uniform(0, 65, count), strict=True)
    places = [sources.CENTER + rng.uniform(3, 4.5) * direction_towards(*at) for at in angles]
    return [PointLight(place, np.full(3, rng.uniform(12, 20))) for place in places]


def bars(count, size=(0.3, 1.2), seed=0):
    """Rectangles that face the middle, each turned its own way."""
    lamps = []
    for index, lamp in enumerate(point_lamps(count, seed)):
        right, up, _ = Camera.looking_at(lamp.position, sources.CENTER, 1, 1, 1).rotation.T
        cos, sin = np.cos(0.7 * index), np.sin(0.7 * index)
        u, v = size[0] * (cos * up + sin * right), size[1] * (cos * right - sin * up)
        lamps.append(RectangleLight(lamp.position, u, v, lamp.intensity / np.prod(size)))
    return lamps


def first_hits(origin, rays, balls):
    """Points, normals and whether each ray hit."""
    nearest, normals = np.full(rays.shape[:-1], np.inf), np.zeros(rays.shape)
    for center, radius in balls:
        along = rays @ (center - origin)
        inside = along**2 - np.sum((center - origin) ** 2) + radius**2
        distance = np.where(inside > 0, along - np.sqrt(np.abs(inside)), np.inf)
        nearer = distance < nearest
        normals[nearer] = (origin + rays[nearer] * distance[nearer, None] - center) / radius
        nearest = np.minimum(nearest, distance)
    hit = np.isfinite(nearest)
    return origin + rays * np.where(hit, nearest, 0)[..., None], normals, hit


def matte(camera, lamp):
    """(H, W, 4) the three balls of `posed_sources`, without cast shadows, and (H, W) their depth."""
    points, normals, hit = first_hits(camera.position, camera.pixel_directions(), [one[:2] for one in sources.BALLS])
    if isinstance(lamp, DirectionalLight):
        irradiance = np.maximum(normals @ lamp.direction, 0)[..., None] * lamp.irradiance
    else:
        offsets = lamp.position - points
        irradiance = (np.maximum(dot(normals, offsets), 0) / dot(offsets, offsets) ** 1.5)[..., None] * lamp.intensity
    return np.dstack([ALBEDO * irradiance / np.pi, hit]), camera.project(points)[2] * hit


def mirrored(camera, balls, lamps):
    """An (H, W, 3) picture of the mirror balls under each lamp, a little blurred, and their (H, W) mask."""
    size = camera.width, camera.height
    rays = camera.resized(FINENESS * size[0], FINENESS * size[1]).pixel_directions()
    points, normals, hit = first_hits(camera.position, rays, balls)
    points, onward = points[hit], rays[hit] - 2 * dot(rays[hit], normals[hit])[:, None] * normals[hit]

    def shrunk(values):
        fine = np.zeros(hit.shape, np.float32)
        fine[hit] = values
        return cv2.resize(cv2.GaussianBlur(fine, (0, 0), 0.6 * FINENESS), size, interpolation=cv2.INTER_AREA)

    colors = [lamp.intensity if isinstance(lamp, PointLight) else lamp.radiance for lamp in lamps]
    seen = [shrunk(_glow(lamp, points, onward)) for lamp in lamps]
    return [0.6 * one[..., None] * color for one, color in zip(seen, colors, strict=True)], shrunk(1)


def _glow(lamp, points, rays):
    """The radiance along each ray, for a strength of 1."""
    if isinstance(lamp, PointLight):
        offsets, sigma = lamp.position - points, BULB * np.linalg.norm(lamp.position - sources.CENTER)
        along = dot(offsets, rays)
        return (along > 0) * np.exp((along**2 - dot(offsets, offsets)) / (2 * sigma**2)) / (2 * np.pi * sigma**2)
    normal = normalized(np.cross(lamp.edge_u, lamp.edge_v))
    facing = rays @ normal < -1e-6
    spots = points + rays * ((lamp.center - points) @ normal / np.minimum(rays @ normal, -1e-6))[:, None] - lamp.center
    return facing & np.all([np.abs(spots @ edge) < edge @ edge / 2 for edge in (lamp.edge_u, lamp.edge_v)], axis=0)


def save(path, pixels, **options):
    """Linear RGB or RGBA as 8-bit sRGB."""
    encoded = np.dstack([to_srgb(pixels[..., :3]), pixels[..., 3:]])
    Image.fromarray((encoded * 255).round().astype(np.uint8)).save(sources.made(path), **options)


def write_frames(folder, cameras, extra=lambda file: {}):
    """`cameras` by the photos' files."""
    frames = [sources.frame(sources.Drawn(file, one, None), "{}") | extra(file) for file, one in cameras.items()]
    sources.made(folder / "transforms.json").write_text(json.dumps({"frames": frames}))


def write_ball_photos(folder, cameras, balls, lamps, peak=0.8, suffix="png", masks=True, noise=0.001):
    """camN/lampK, exposed so that the brightest highlight reaches `peak`."""
    rng, posed = np.random.default_rng(0), {}
    drawn = [mirrored(camera, balls, lamps) for camera in cameras]
    gain = peak / max(picture.max() for pictures, _ in drawn for picture in pictures)
    for station, (camera, (pictures, mask)) in enumerate(zip(cameras, drawn, strict=True)):
        for index, picture in enumerate(pictures):
            file = f"cam{station}/lamp{index + 1}.{suffix}"
            noisy = gain * picture + 0.002 + noise * rng.standard_normal(picture.shape, np.float32)
            save(folder / file, noisy, quality=92, compress_level=1)
            posed[file] = camera
        if masks:
            Image.fromarray(mask > 0.5).save(folder / f"cam{station}/lamp1_mask.png")
    write_frames(folder, posed)


def ball_marks(cameras, balls, error_px, suffix="png"):
    """The `--ball` flags of someone whose every number is off by up to `error_px`."""
    rng, words = np.random.default_rng(0), []
    for station, camera in enumerate(cameras):
        for center, radius in balls:
            x, y, depth = camera.project(center)
            circle = np.array([x, y, camera.fx * radius / depth]) + rng.uniform(-error_px, error_px, 3)
            words += ["--ball", f"cam{station}/lamp1.{suffix}", *circle.round()]
    return words


def chart_photo(true_to_photo, corners, size=(480, 360)):
    """The chart with the middles of dark skin, bluish green, black and white at `corners`, lit unevenly."""
    flat = np.full((440, 640, 3), 0.015, np.float32)
    for index, color in enumerate(CHART_RGB @ true_to_photo.T):
        row, column = divmod(index, 6)
        flat[28 + 100 * row : 112 + 100 * row, 28 + 100 * column : 112 + 100 * column] = np.maximum(color, 0)
    flat *= np.linspace(0.7, 0.9, 640, dtype=np.float32)[:, None]
    warp = cv2.getPerspectiveTransform(np.float32([(70, 70), (570, 70), (570, 370), (70, 370)]), np.float32(corners))
    return cv2.warpPerspective(flat, warp, size, borderValue=(0.2, 0.18, 0.15))
