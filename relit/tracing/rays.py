"""Casting rays against a mesh."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from relit.core.arrays import Array
from relit.core.cameras import Camera
from relit.core.mesh import Mesh
from relit.tracing.backend import constant, dr, floats, indices, mi, on_all_cores, start, vectors

SURFACE_OFFSET = 1e-3  # world units by which a ray starts above its surface
_RAYS_AT_ONCE = 1 << 23
_last_scene: dict[tuple[str, bytes], Any] = {}


@dataclass(frozen=True, eq=False)
class Hits:
    face: Array  # (N,) int32; -1 where the ray hit nothing
    weights: Array  # (N, 3) barycentric
    distance: Array  # (N,)

    @property
    def found(self) -> Array:
        return self.face >= 0

    def __getitem__(self, rows: Array) -> "Hits":
        """`rows` are indices, not a mask."""
        return Hits(self.face[rows], self.weights.take(rows, 0), self.distance[rows])


@on_all_cores
def build_scene(mesh: Mesh) -> Any:
    """The last one is kept: its tree takes about a second to build, and stage after stage asks for the same."""
    digest = hashlib.sha256(np.ascontiguousarray(mesh.vertices).data)
    digest.update(np.ascontiguousarray(mesh.faces).data)
    if (scene := _last_scene.get(key := (mi.variant(), digest.digest()))) is None:
        _last_scene.clear()
        scene = _last_scene[key] = _new_scene(mesh)
    return scene


def _new_scene(mesh: Mesh) -> Any:
    shape = mi.Mesh("object", len(mesh.vertices), len(mesh.faces))
    parameters = mi.traverse(shape)
    parameters["vertex_positions"], parameters["faces"] = floats(mesh.vertices), indices(mesh.faces)
    parameters.update()
    return mi.load_dict({"type": "scene", "object": shape})


def ray_of_length(origin: Any, direction: Any, length: Any = None) -> Any:
    ray = mi.Ray3f(mi.Point3f(origin), direction)
    if length is not None:
        ray.maxt = length
    return ray


class RayCaster:
    """Origins are (N, 3) or one (3,); directions are (N, 3) unit vectors or one (3,). Threads may share one."""

    def __init__(self, mesh: Mesh) -> None:
        start()
        self.scene = build_scene(mesh)

    @on_all_cores
    def intersect(self, origins: Array, directions: Array, coherent: bool = True) -> Hits:
        if not (origins.size and directions.size):
            return Hits(np.zeros(0, np.int32), np.zeros((0, 3), np.float32), np.zeros(0, np.float32))
        hit = self.scene.ray_intersect_preliminary(ray_of_length(vectors(origins), vectors(directions)), coherent)
        found = hit.is_valid()
        face, distance = dr.select(found, mi.Int32(hit.prim_index), -1), dr.select(found, hit.t, 0)
        u, v = hit.prim_uv
        weights = dr.ravel(dr.select(found, mi.Vector3f(1 - u - v, u, v), 0))
        dr.eval(face, distance, weights)
        return Hits(face.numpy().copy(), weights.numpy().reshape(-1, 3).copy(), distance.numpy().copy())

    @on_all_cores
    def occluded(self, origins: Array, directions: Array, distances: Array | None = None) -> Array:
        if not (origins.size and directions.size):
            return np.zeros(0, bool)
        ray = ray_of_length(vectors(origins), vectors(directions), None if distances is None else floats(distances))
        return self.scene.ray_test(ray, True).numpy().copy()

    @on_all_cores
    def seen_from(self, points: Array, normals: Array, camera: Camera, least_cosine: float) -> Array:
        """(N,) bool: whether each surface point lies in a camera's frame, faces it, and is not hidden."""
        facing = vectors(normals)
        origin = vectors(points) + SURFACE_OFFSET * facing
        offset = constant(camera.position) - origin
        x, y, depth = (dr.dot(offset, constant(axis)) for axis in camera.rotation.T)
        place = (
            constant((camera.cx, camera.cy, 0)) + constant((-camera.fx, camera.fy, 0)) * mi.Vector3f(x, y, 0) / depth
        )
        framed = dr.all((place >= 0) & (place < constant((camera.width, camera.height, 1)))) & (depth > 0)
        wanted = framed & (dr.dot(dr.normalize(offset), facing) > least_cosine)
        ray = ray_of_length(origin, dr.normalize(offset), dr.norm(offset))
        return (wanted & ~self.scene.ray_test(ray, True, wanted)).numpy().copy()

    @on_all_cores
    def shares_seen(self, bundles: Iterable[tuple[Array, Array]]) -> list[Array]:
        """For each bundle, (N,) the share of (D, 3) directions that reach the sky. They take (M, N, 3) origins in turn.

        One is traced while the next is made ready.
        """
        sent = [(self._blocked(origins, directions), len(directions)) for origins, directions in bundles]
        return [
            np.zeros(0, np.float32) if rays is None else 1 - rays.numpy().reshape(count, -1).mean(0, np.float32)
            for rays, count in sent
        ]

    def _blocked(self, origins: Array, directions: Array) -> Any:
        sets, count = origins.shape[:2]
        if not count:
            return None
        lane, width = dr.arange(mi.UInt32, len(directions) * count), dr.opaque(mi.UInt32, count)
        origin = dr.gather(mi.Vector3f, floats(origins), lane % dr.opaque(mi.UInt32, sets * count))
        ray = ray_of_length(origin, dr.gather(mi.Vector3f, floats(directions), lane // width))
        dr.eval(blocked := self.scene.ray_test(ray, True))
        return blocked

    @on_all_cores
    def visibility(self, points: Array, normals: Array, directions: Array, known: Array | None = None) -> Array:
        """(D, N) bool: whether each surface point sees the sky along each of (D, 3) directions.

        Where (D, N) `known` is 1 or -1, the way is taken to be free or blocked, and no ray is sent.
        """
        seen = np.zeros((len(directions), len(points)), bool)
        if not seen.size:
            return seen
        origins, facing = floats(points + SURFACE_OFFSET * normals), floats(normals)
        count, step = dr.opaque(mi.UInt32, len(points)), max(1, _RAYS_AT_ONCE // len(points))
        for first in range(0, len(directions), step):
            batch = directions[first : first + step]
            # Neighbouring lanes share a direction and start close together, which packet tracing needs.
            lane = dr.arange(mi.UInt32, len(batch) * len(points))
            row = lane // count
            point, direction = lane - row * count, dr.gather(mi.Vector3f, floats(batch), row)
            above = dr.dot(dr.gather(mi.Vector3f, facing, point), direction) > 0
            ray = ray_of_length(dr.gather(mi.Vector3f, origins, point), direction)
            traced = above
            if known is not None:
                given = floats(known[first : first + step])
                above, traced = above & (given >= 0), above & (given == 0)
            free = above & ~self.scene.ray_test(ray, True, traced)
            seen[first : first + step] = free.numpy().reshape(len(batch), -1)
        return seen
