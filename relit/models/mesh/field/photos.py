"""The field's radiance at the photos' pixels, with gradients. All that training leaves alone is shaded once."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from relit.core.arrays import Array, sphere_spiral
from relit.core.lights import KnownLight
from relit.core.machine import in_threads
from relit.fit.light.groups import LightGroups, known_lights, lights_of
from relit.fit.light.table import Table
from relit.geometry.surface import SurfacePoints
from relit.models.mesh.cells import CELL_DIRECTIONS, CELLS, footprints
from relit.models.mesh.field import weights
from relit.models.mesh.field.network import FieldNetwork, describe
from relit.models.mesh.field.reflections import Reflections
from relit.models.mesh.field.shader import Field, LearnedBounce
from relit.models.mesh.field.visibility import Visibility
from relit.models.mesh.phases import PhotoPoints, TrainingInputs
from relit.shading import extra_lobes, many_lights
from relit.shading.bsdf import Lobes
from relit.shading.many_lights import Receivers

_AT_ONCE = 1 << 17  # points
# The table's light is even, so it is shaded from a quarter as many cells.
_WIDE_CELLS = sphere_spiral(CELLS // 4)
_WIDE_LIGHTS = np.vstack([_WIDE_CELLS.T, np.full(len(_WIDE_CELLS), 8 / CELLS)]).astype(np.float32, order="C")


class PhotoShader:
    """The `network` has learned its bounced light, which stays as it is."""

    def __init__(self, network: FieldNetwork, sky: Visibility, inputs: TrainingInputs, points: PhotoPoints) -> None:
        self._network, surface, count = network, points.surface, len(points.photo)
        above_table, vertices = sky, inputs.scene.asset.mesh.vertices
        if inputs.table is not None:
            above_table = sky.dimmed(partial(inputs.table.dim, points=vertices, directions=CELL_DIRECTIONS))
        field = Field(inputs.scene, weights.FieldWeights(network.arrays()), above_table)
        self._described, self._materials = describe(inputs.scene, surface), weights.material_features(surface)
        self._lobes = np.stack(surface.lobes, 1)
        self._sums, self._bounced = np.zeros((count, extra_lobes.SUMS, 3), "f"), np.zeros((count, 3), "f")
        groups, each = LightGroups.of(inputs.photos), np.arange(len(inputs.photos))
        # Photos under one light are shaded together; on a turntable or under lamps each has its own.
        sets = each if groups.turning or any(map(known_lights, inputs.photos)) else groups.of_photo

        def shade(part: tuple[Array, list[KnownLight]]) -> None:
            rows, lights = part
            some = surface[rows]
            self._sums[rows], power = field.direct(some, points.pixel_widths[rows], with_extra_lobes=True)(lights)
            self._bounced[rows] = _bounced(field, some, self._described[rows, 9:], power, lights)

        parts = []
        for light_set, photo in zip(*np.unique(sets, return_index=True), strict=True):
            rows = np.flatnonzero(sets[points.photo] == light_set)
            lights = lights_of(inputs.photos[photo], inputs.lights)
            parts += [(rows[first : first + _AT_ONCE], lights) for first in range(0, len(rows), _AT_ONCE)]
        list(in_threads(shade, parts))
        if inputs.table is not None:
            self._add_table_light(inputs, inputs.table, surface, sky)

    def _add_table_light(self, inputs: TrainingInputs, table: Table, surface: SurfacePoints, sky: Visibility) -> None:
        """Where the table hides the map, it shines in its place."""
        seen, (light,) = sky.of_patches(footprints(_WIDE_LIGHTS, 0)), inputs.lights.values()
        for cell, direction in enumerate(_WIDE_CELLS):
            seen[:, cell] = seen[:, cell] * table.shine_along(inputs.scene.asset.mesh.vertices, direction) + 0.5
        lit = np.flatnonzero(seen.any(0))
        seen, lights = np.ascontiguousarray(seen[:, lit]), np.ascontiguousarray(_WIDE_LIGHTS[:, lit])
        irradiance = table.radiance(light.radiance) * 4 * np.pi / len(_WIDE_CELLS)
        power = irradiance.astype(np.float32)[:, None].repeat(len(lit), 1)
        receivers = Receivers(surface.views, surface.corners, surface.weights, np.zeros(len(surface), np.int32))
        self._sums[:, :3] += many_lights.gather(receivers, surface.normals, surface.alpha, seen, lights, power[None])
        self._sums[:, 3:] += extra_lobes.gather(receivers, surface.normals, seen, lights, power)

    def __call__(self, rows: Array) -> Tensor:
        parts = self._described, self._materials, self._lobes, self._sums, self._bounced
        described, materials, lobes, sums, bounced = (torch.from_numpy(part.take(rows, 0)) for part in parts)
        *on_direct, on_bounced = self._network.log_gains(described).exp().chunk(3, -1)
        gained = Lobes(*lobes.unbind(1)).scaled(*on_direct)
        return extra_lobes.radiance(gained, self._network.lobe_shares(materials), sums.unbind(1)) + on_bounced * bounced


def _bounced(field: Field, surface: SurfacePoints, hint: Array, power: Array, lights: Sequence[KnownLight]) -> Array:
    """(N, 3) radiance, learned and traced."""
    arriving = LearnedBounce(field, surface, hint, traced=True)(power, lights)
    if field.traces_reflections:
        shifts = np.random.default_rng(0).random((len(surface), 2))
        arriving[:, 3:] += Reflections(field, surface, shifts).arriving(lights)
    return surface.lobes.diffuse * arriving[:, :3] + surface.lobes.specular_albedo * arriving[:, 3:]
