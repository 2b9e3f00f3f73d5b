"""Pictures of an asset, by path tracing."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from relit.core import envmap
from relit.core.arrays import Array, grow
from relit.core.cameras import PIXEL_FILTER_SIGMA, Camera
from relit.core.lights import EnvironmentLight, KnownLight, lamps_in, maps_in
from relit.core.lights.emitter import Emitter
from relit.core.mesh import Asset
from relit.tracing.backend import constant, dr, floats, indices, mi, on_all_cores, start
from relit.tracing.emitters import SkySampler
from relit.tracing.paths import Sampler, SkyChoice, reflect
from relit.tracing.rays import ray_of_length
from relit.tracing.surface import Surface, TextureMaterials

BOUNCES = 5
_MAP_HEIGHT = 512
_PATHS_AT_ONCE = 1 << 20
_SPIRAL_STEP = 0.3027756377  # from the root of 13; the golden ratio would tie it to one of `Sampler`' steps


class PathTracer:
    def __init__(self, asset: Asset, bounces: int | None = None) -> None:
        start()
        self._depth = 1 + (BOUNCES if bounces is None else bounces)
        self._surface = Surface(asset.mesh, TextureMaterials(asset))
        self._sky_sampler = envmap.cached_per_map(_sky_sampler)

    @on_all_cores
    def render(
        self, camera: Camera, lights: Sequence[KnownLight], samples: int, seed: int = 0, part: str = "all"
    ) -> Array:
        """(H, W, 4) premultiplied radiance. `part` is "all", "direct" or "indirect"."""
        sky, lamps = self._sky(maps_in(lights)), [lamp.emitter() for lamp in lamps_in(lights)]
        counted = {"all": range(self._depth), "direct": range(1), "indirect": range(1, self._depth)}[part]
        picture = np.zeros((camera.height * camera.width, 4), np.float32)
        count, width = dr.opaque(mi.UInt32, samples), dr.opaque(mi.UInt32, camera.width)
        near_object, stride = self._pixels_near_object(camera), max(1, _PATHS_AT_ONCE // samples)
        for first in range(0, len(near_object), stride):
            pixels = near_object[first : first + stride]
            lane = dr.arange(mi.UInt32, len(pixels) * samples)
            pixel, sample = dr.gather(mi.UInt32, indices(pixels), lane // count), lane % count
            x, y = _filter_offset(pixel, sample, samples, seed) + mi.Vector2f(pixel % width, pixel // width) + 0.5
            sums = self._follow(_camera_ray(camera, x, y), pixel, sample, sky, lamps, counted, seed)
            picture[pixels] = np.stack([dr.block_sum(channel, samples).numpy() for channel in sums], -1) / samples
        return picture.reshape(camera.height, camera.width, 4)

    def _follow(
        self, ray: Any, pixel: Any, sample: Any, sky: SkyChoice | None, lamps: list[Emitter], counted: range, seed: int
    ) -> list[Any]:
        """Red, green, blue and coverage of each path. Most paths end early, so the living are packed at each bounce."""
        path, throughput = dr.arange(mi.UInt32, len(pixel)), mi.Vector3f(1)
        sums = [dr.zeros(mi.Float, len(pixel)) for _ in range(4)]
        for bounce in range(counted.stop):
            point = self._surface.hit(ray, coherent=bounce == 0)
            sampler = Sampler(pixel, sample, seed + 7919 * bounce, even=bounce == 0)
            light, following, weight = reflect(self._surface, point, sky, lamps, sampler)
            light = dr.select(point.found & dr.isfinite(throughput * light), throughput * light, 0)
            if bounce in counted:
                for channel in range(3):
                    dr.scatter_add(sums[channel], light[channel], path, mode=dr.ReduceMode.Direct)
            if bounce == 0:
                sums[3] = dr.select(point.found, 1.0, 0.0)
            ray, alive = point.ray(-following.view), following.found
            carried = ray.o, ray.d, throughput * weight, path, pixel, sample
            dr.eval(carried, alive, sums)
            alive = dr.compress(alive)
            if not len(alive):
                break
            origin, direction, throughput, path, pixel, sample = (dr.gather(type(v), v, alive) for v in carried)
            ray = ray_of_length(origin, direction)
        return sums

    def _sky(self, maps: list[EnvironmentLight]) -> SkyChoice | None:
        """Several maps are added up into one."""
        if not maps:
            return None
        if len(maps) > 1:
            directions = envmap.texel_directions(_MAP_HEIGHT)
            resized = (replace(one, radiance=envmap.resample(one.radiance, _MAP_HEIGHT)) for one in maps)
            maps = [EnvironmentLight(np.sum([one.lookup(directions) for one in resized], 0))]
        rotation = dr.gather(mi.Matrix3f, floats(maps[0].world_from_map.T), dr.opaque(mi.UInt32, 0))
        return SkyChoice(self._sky_sampler(maps[0].radiance), mi.UInt32(0), rotation)

    def _pixels_near_object(self, camera: Camera) -> Array:
        """Lanes that miss cost as much as those that hit, so empty pixels are found first, at twice the size."""
        fine = camera.resized(2 * camera.width, 2 * camera.height)
        width, step, bands = dr.opaque(mi.UInt32, fine.width), max(1, _PATHS_AT_ONCE // camera.width), []
        for top in range(0, camera.height, step):
            lane = dr.arange(mi.UInt32, 2 * min(step, camera.height - top) * fine.width)
            y = mi.Float(lane // width) + dr.opaque(mi.Float, 2 * top + 0.5)
            hit = self._surface.scene.ray_test(_camera_ray(fine, mi.Float(lane % width) + 0.5, y), True)
            bands.append(hit.numpy().reshape(-1, 2, camera.width, 2).any((1, 3)))
        return np.flatnonzero(grow(np.vstack(bands)))


def _sky_sampler(radiance: Array) -> SkySampler:
    return SkySampler(envmap.resample(radiance, int(np.clip(len(radiance), 32, _MAP_HEIGHT)))[None])


def _filter_offset(pixel: Any, sample: Any, samples: int, seed: int) -> Any:
    """A Gaussian spiral around the pixel's centre."""
    turn = mi.sample_tea_float32(pixel, dr.opaque(mi.UInt32, (seed + 1) % 2**32))
    share = (mi.Float(sample) + 0.5) / dr.opaque(mi.Float, samples)
    sin, cos = dr.sincos(dr.two_pi * (turn + mi.Float(sample) * _SPIRAL_STEP))
    return mi.Vector2f(cos, sin) * PIXEL_FILTER_SIGMA * dr.sqrt(-2 * dr.log(1 - share))


def _camera_ray(camera: Camera, x: Any, y: Any) -> Any:
    right, up, back = camera.rotation.T
    corner = -back - right * camera.cx / camera.fx + up * camera.cy / camera.fy
    direction = constant(corner) + constant(right / camera.fx) * x - constant(up / camera.fy) * y
    return ray_of_length(constant(camera.position), dr.normalize(direction))
