"""Any known light as a few small emitters, and what reaches a point from each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relit.core import envmap
from relit.core.arrays import Array, dot, normalized, sphere_spiral
from relit.core.lights import DirectionalLight, EnvironmentLight, KnownLight, PointLight, RectangleLight
from relit.shading.patches import split_by_energy
from relit.shading.suns import split_suns

FAR = 1e6  # the distance given for a distant light
_BINNED_HEIGHT = 32


class Arrivals(NamedTuple):
    """Light at N points from K emitters, with no shadows."""

    directions: Array  # (N, K, 3), towards the light
    distances: Array  # (N, K)
    irradiance: Array  # (N, K, 3), on a surface that faces the light
    variance: Array  # (N, K) of the directions, along one axis


@dataclass(frozen=True, eq=False)
class Emitters:
    """`rows` is (K, 11), or (sets, K, 11) where each point or photo has emitters of its own.

    A row holds the place (x, y, z, 1) or the direction (x, y, z, 0), the side that shines (zero for all sides), the
    RGB intensity, and the variance of the place or direction.
    """

    rows: Array

    def __len__(self) -> int:
        return self.rows.shape[-2]

    def __getitem__(self, sets: Array) -> "Emitters":
        """Some of the stacked sets, filled up no further than the longest of them needs."""
        return Emitters(self.rows[:, : self.counts[sets].max(initial=1)].take(sets, 0))

    @cached_property
    def counts(self) -> Array:
        """For each stacked set, how many emitters come before those that fill it up."""
        return (self.power.any(-1) * np.arange(1, len(self) + 1)).max(-1)

    @property
    def power(self) -> Array:
        return self.rows[..., 7:10]

    @classmethod
    def of(cls, lights: Sequence[KnownLight], per_lamp: int, per_map: int) -> "Emitters":
        """About `per_lamp` emitters for each rectangle, and `per_map` besides its suns for each map."""
        parts = [_rows(light, per_lamp, per_map) for light in lights]
        rows = np.concatenate([np.zeros((0, 11)), *parts]).astype(np.float32)
        return cls(rows[rows[:, 7:10].any(1)])

    @classmethod
    def distant(cls, directions: Array, irradiance: Array | float, variance: Array | float) -> "Emitters":
        rows = np.zeros((len(directions), 11), np.float32)
        rows[:, :3], rows[:, 7:10], rows[:, 10] = directions, irradiance, variance
        return cls(rows)

    @classmethod
    def stacked(cls, sets: Sequence["Emitters"]) -> "Emitters":
        """Shorter sets are filled up with emitters that are off."""
        rows = np.zeros((len(sets), max(1, *map(len, sets)), 11), np.float32)
        rows[..., 2] = 1
        for target, emitters in zip(rows, sets, strict=True):
            target[: len(emitters)] = emitters.rows
        return cls(rows)

    def one_each(self, count: int, rng: np.random.Generator) -> "Emitters":
        """One emitter for each of `count` points, drawn by its light at the centre, and scaled to stand for all."""
        rows = self.rows if self.rows.ndim == 3 else self.rows[None]
        chance = rows[..., 7:10].sum(-1) / np.maximum(dot(rows[..., :3], rows[..., :3]), 1) + 1e-30
        chance /= chance.sum(-1, keepdims=True)
        drawn = (chance.cumsum(-1) < rng.random((count, 1), np.float32)).sum(-1).clip(max=len(self) - 1)
        sets = np.arange(count) % len(rows)
        chosen = rows[sets, drawn]
        chosen[:, 7:10] /= chance[sets, drawn, None]
        return Emitters(chosen[:, None])

    def as_distant(self) -> "Emitters":
        """Each emitter moved far away, with the light that it gave at the centre."""
        arrivals, rows = self.arriving(np.zeros((1, 3), np.float32)), np.zeros_like(self.rows)
        shape = (*rows.shape[:-1], -1)
        rows[..., :3], rows[..., 7:10] = arrivals.directions.reshape(shape), arrivals.irradiance.reshape(shape)
        rows[..., 10:] = arrivals.variance.reshape(shape)
        return Emitters(rows)

    def arriving(self, points: Array) -> Arrivals:
        near, side = self.rows[..., 3], self.rows[..., 4:7]
        if self.rows.ndim == 2 and len(points) > 1 and not near.any():  # distant light is the same everywhere
            return Arrivals(*(part.repeat(len(points), 0) for part in self.arriving(points[:1])))
        offsets = self.rows[..., :3] - near[..., None] * points[:, None]
        squares = np.maximum(dot(offsets, offsets), np.float32(1e-6))
        lengths = np.sqrt(squares)
        directions = offsets / lengths[..., None]
        strength = (np.maximum(-dot(directions, side), 0) + ~side.any(-1)) / squares
        distances = np.where(near > 0, lengths, np.float32(FAR))
        return Arrivals(directions, distances, strength[..., None] * self.power, self.rows[..., 10] / squares)


def split_map(light: EnvironmentLight) -> tuple[Emitters, Emitters]:
    """A map's suns, and the rest as one emitter for each texel of a coarse map; both in the map's own axes."""
    suns, rest = split_suns(light.radiance)
    energy = (rest * envmap.texel_solid_angles(len(rest))[..., None].astype(np.float32)).astype(np.float64)
    block = len(rest) // _BINNED_HEIGHT
    energy = energy.reshape(_BINNED_HEIGHT, block, -1, block, 3).sum((1, 3)).reshape(-1, 3)
    directions, irradiance = (np.reshape([getattr(s, name) for s in suns], (-1, 3)) for name in _SUN_VECTORS)
    return (
        Emitters.distant(directions, irradiance, np.array([sun.variance for sun in suns])),
        Emitters.distant(envmap.texel_directions(_BINNED_HEIGHT).reshape(-1, 3), energy, 0),
    )


_SUN_VECTORS = "direction", "irradiance"


def turned(distant: Emitters, rotation: Array) -> Emitters:
    return Emitters.distant(distant.rows[:, :3] @ rotation.T, distant.power, distant.rows[:, 10])


def sky_cells(count: int) -> Emitters:
    """Even cells, fixed in the world. Since they never move, a picture is exactly linear in their light."""
    return Emitters.distant(sphere_spiral(count), 1.0, 2 / count)


def into_cells(distant: Emitters, count: int) -> Array:
    """(count, 3) irradiance. Each emitter is shared among the nearest cells, so that it glides as the map turns."""
    reach = np.cos(min(np.pi, np.sqrt(4 * np.pi / count)))
    weights = np.maximum(distant.rows[:, :3] @ sphere_spiral(count).T - np.float32(reach), 0) ** 2
    return (weights / weights.sum(1, keepdims=True)).T @ distant.power


def _rows(light: KnownLight, per_lamp: int, per_map: int) -> Array:
    if isinstance(light, PointLight):
        return np.array([[*light.position, 1, 0, 0, 0, *light.intensity, 0]])
    if isinstance(light, DirectionalLight):
        return Emitters.distant(light.direction[None], light.irradiance, 0).rows
    if isinstance(light, RectangleLight):
        return _rectangle_rows(light, per_lamp)
    suns, rest = split_map(light)
    brightness = rest.power.sum(-1).reshape(_BINNED_HEIGHT, -1) / envmap.texel_solid_angles(_BINNED_HEIGHT)
    patches, labels = split_by_energy(brightness, per_map, np.eye(3))
    power = np.stack([np.bincount(labels, channel) for channel in rest.power.T], -1)
    both = suns, Emitters.distant(patches[:3].T, power, patches[3])
    return np.concatenate([turned(part, light.world_from_map).rows for part in both])


def _rectangle_rows(lamp: RectangleLight, count: int) -> Array:
    """The centres of patches that are as nearly square as `count` allows."""
    long, short = sorted((lamp.edge_u, lamp.edge_v), key=lambda edge: -float(edge @ edge))
    across = max(1, int(np.sqrt(count * np.linalg.norm(short) / np.linalg.norm(long)) + 0.01))
    counts = np.array([count // across, across])
    edges, area = np.stack([long, short]) / counts[:, None], np.cross(lamp.edge_u, lamp.edge_v)
    rows = np.ones((counts.prod(), 11))
    rows[:, :3] = lamp.center + (np.indices(counts.tolist()).reshape(2, -1).T - (counts - 1) / 2) @ edges
    rows[:, 4:7], rows[:, 7:10] = normalized(area), lamp.radiance * np.linalg.norm(area) / len(rows)
    rows[:, 10] = (edges**2).sum() / 24
    return rows
