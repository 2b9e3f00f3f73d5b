"""The field's radiance at the photos' pixels, with gradients. All that training leaves alone is shaded once."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from torch import Tensor

from relit.core.arrays import Array, sphere_spiral
from relit.core.lights import KnownLight
from relit.core.workers import in_threads
from relit.fit.light.groups import LightGroups, known_lights, lights_of
from relit.fit.light.table import Table
from relit.geometry.surface import SurfacePoints
from relit.kernels.resident import placed, step_device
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


class LitPixels(NamedTuple):
    photo: Tensor
    color: Tensor
    views: Tensor
    described: Tensor  # what the network reads
    materials: Tensor  # and what its extra lobes do
    lobes: Tensor  # (N, 4, 3)
    sums: Tensor  # (N, SUMS, 3) of direct light
    bounced: Tensor  # (N, 3) radiance

    def radiance(self, network: FieldNetwork) -> Tensor:
        *on_direct, on_bounced = network.log_gains(self.described).exp().chunk(3, -1)
        gained, shares = Lobes(*self.lobes.unbind(1)).scaled(*on_direct), network.lobe_shares(self.materials)
        return extra_lobes.radiance(gained, shares, self.sums.unbind(1)) + on_bounced * self.bounced


def lit_pixels(network: FieldNetwork, sky: Visibility, inputs: TrainingInputs, points: PhotoPoints) -> LitPixels:
    """The `network` has learned its bounced light, which stays as it is."""
    surface, above_table, vertices = points.surface, sky, inputs.scene.asset.mesh.vertices
    if inputs.table is not None:
        above_table = sky.dimmed(partial(inputs.table.dim, directions=CELL_DIRECTIONS), vertices)
    field = Field(inputs.scene, weights.FieldWeights(network.arrays()), above_table)
    described = describe(inputs.scene, surface)
    sums, bounced = np.zeros((len(surface), extra_lobes.SUMS, 3), "f"), np.zeros((len(surface), 3), "f")

    def shade(part: tuple[Array, list[KnownLight]]) -> None:
        (rows, lights), some = part, surface[part[0]]
        sums[rows], power = field.direct(some, points.pixel_widths[rows], with_extra_lobes=True)(lights)
        bounced[rows] = _bounced(field, some, described[rows, 9:], power, lights)

    list(in_threads(shade, _under_one_light(inputs, points)))
    if inputs.table is not None:
        _add_table_light(sums, inputs, inputs.table, surface, sky)
    seen = points.photo, points.color, surface.views
    material = weights.material_features(surface), np.stack(surface.lobes, 1)
    return LitPixels(*placed(step_device(), *seen, described, *material, sums, bounced))


def _under_one_light(inputs: TrainingInputs, points: PhotoPoints) -> Iterator[tuple[Array, list[KnownLight]]]:
    """Runs of rows, with their lights. On a turntable or under lamps each photo has its own."""
    groups, each = LightGroups.of(inputs.photos), np.arange(len(inputs.photos))
    sets = each if groups.turning or any(map(known_lights, inputs.photos)) else groups.of_photo
    for light_set, photo in zip(*np.unique(sets, return_index=True), strict=True):
        rows, lights = np.flatnonzero(sets[points.photo] == light_set), lights_of(inputs.photos[photo], inputs.lights)
        yield from ((rows[first : first + _AT_ONCE], lights) for first in range(0, len(rows), _AT_ONCE))


def _add_table_light(
    sums: Array, inputs: TrainingInputs, table: Table, surface: SurfacePoints, sky: Visibility
) -> None:
    """Where the table hides the map, it shines in its place."""
    seen, (light,) = sky.of_patches(footprints(_WIDE_LIGHTS, 0)), inputs.lights.values()
    below = np.flatnonzero(_WIDE_CELLS @ table.frame[3] < 0)
    seen, lights = np.ascontiguousarray(seen[:, below]), np.ascontiguousarray(_WIDE_LIGHTS[:, below])
    for cell, shine in enumerate(
        in_threads(partial(table.shine_along, inputs.scene.asset.mesh.vertices), _WIDE_CELLS[below])
    ):
        seen[:, cell] = seen[:, cell] * shine + 0.5
    irradiance = table.radiance(light.radiance) * 4 * np.pi / len(_WIDE_CELLS)
    power = irradiance.astype(np.float32)[:, None].repeat(len(below), 1)
    receivers = Receivers(surface.views, surface.corners, surface.weights, np.zeros(len(surface), np.int32))
    sums[:, :3] += many_lights.gather(receivers, surface.normals, surface.alpha, seen, lights, power[None])
    sums[:, 3:] += extra_lobes.gather(receivers, surface.normals, seen, lights, power)


def _bounced(field: Field, surface: SurfacePoints, hint: Array, power: Array, lights: Sequence[KnownLight]) -> Array:
    """(N, 3) radiance, learned and traced."""
    arriving = LearnedBounce(field, surface, hint, traced=True)(power, lights)
    if field.traces_reflections:
        shifts = np.random.default_rng(0).random((len(surface), 2))
        arriving[:, 3:] += Reflections(field, surface, shifts).arriving(lights)
    return surface.lobes.diffuse * arriving[:, :3] + surface.lobes.specular_albedo * arriving[:, 3:]
