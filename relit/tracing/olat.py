"""The object under one distant light at a time. Several lights share each camera path."""

import numpy as np

from relit.core.arrays import Array
from relit.core.mesh import Asset
from relit.tracing.backend import dr, floats, mi, on_all_cores, start, to_rows, vectors
from relit.tracing.paths import Sampler, step
from relit.tracing.rays import ray_of_length
from relit.tracing.surface import Surface, TextureMaterials


class OlatTracer:
    def __init__(self, asset: Asset) -> None:
        start()
        self._surface = Surface(asset.mesh, TextureMaterials(asset))

    @on_all_cores
    def transfer(
        self, origins: Array, directions: Array, lights: Array, paths: int, bounces: int, seed: int
    ) -> tuple[Array, Array]:
        """Direct and bounced radiance (N, L, 3) back along N rays, under unit irradiance from (N, L, 3) directions."""
        direct = self._light(origins, directions, lights)
        indirect = np.zeros_like(direct)
        lane = dr.arange(mi.UInt32, len(origins) * paths)
        rows = np.repeat(np.arange(len(origins)), paths)
        origins, directions = origins[rows], directions[rows]
        throughput, sample = np.full((len(rows), 3), 1 / paths, np.float32), (lane % paths).numpy()
        # Most paths leave the object at once, so the living ones are packed after each bounce.
        for bounce in range(bounces):
            point = self._surface.hit(ray_of_length(vectors(origins), vectors(directions)))
            stream = rows if bounce == 0 else rows * paths + sample
            sampler = Sampler(mi.UInt32(stream.astype(np.uint32)), mi.UInt32(sample), seed + bounce)
            following, weight, _ = step(self._surface, point, sampler)
            leaving, alive = point.ray(-following.view), following.found
            dr.eval(leaving.o, leaving.d, weight, alive)
            alive = np.flatnonzero(alive.numpy())
            if not len(alive):
                break
            origins, directions = to_rows(leaving.o)[alive], to_rows(leaving.d)[alive]
            rows, sample, throughput = rows[alive], sample[alive], throughput[alive] * to_rows(weight)[alive]
            arriving = self._light(origins, directions, lights[rows]) * throughput[:, None]
            firsts = np.flatnonzero(np.diff(rows, prepend=-1))
            indirect[rows[firsts]] += np.add.reduceat(arriving, firsts)
        return direct, indirect

    def _light(self, origins: Array, directions: Array, lights: Array) -> Array:
        point = self._surface.hit(ray_of_length(vectors(origins), vectors(directions)))
        flat, first = floats(lights), dr.arange(mi.UInt32, len(lights)) * lights.shape[1]
        values = []
        for index in range(lights.shape[1]):
            light = dr.gather(mi.Vector3f, flat, first + index)
            values.append(self._surface.reflected(point, light, None, 1))
        dr.eval(values)
        return np.nan_to_num(np.stack([to_rows(value) for value in values], 1), posinf=0)
