"""From the photos to a mesh: search for depth, fit a distance field, then match a fine mesh and the cameras."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from relit.bundle.capture import Capture
from relit.core.arrays import normalized
from relit.core.cameras import finest_pixel_width
from relit.core.mesh import Mesh, surface_area
from relit.core.settings import GeometrySettings
from relit.fit.light.finding import find_lights
from relit.fit.loop import Trainer
from relit.fit.shape.base import with_flat_base
from relit.fit.shape.coarse import coarse_mesh
from relit.fit.shape.fairing import faired
from relit.fit.shape.matching import can_match
from relit.fit.shape.outlines import OutlineConstraint
from relit.fit.shape.pieces import without_loose_pieces
from relit.fit.shape.refinement import matched_mesh
from relit.fit.shape.stereo import search_depths
from relit.fit.shape.support import Support
from relit.fit.shape.volume_fit import fit_volume
from relit.geometry.denoising import denoised
from relit.geometry.hull import visual_hull
from relit.geometry.meshing import decimate, even_mesh
from relit.geometry.volume import Volume

_SEARCH_PIXELS = 1.6  # across the object, for each voxel of the finest grid
_RELIEF_CONTRAST = 0.12  # of the photos, at which a ripple of the mesh is as likely to be relief as noise


@dataclass(frozen=True, eq=False)
class Reconstruction:
    mesh: Mesh
    volume: Volume
    capture: Capture  # with the refined cameras and the lights that were found


def reconstruct(capture: Capture, settings: GeometrySettings, trainer: Trainer) -> Reconstruction:
    depths = search_depths(capture.fitting_photos, 2 / (_SEARCH_PIXELS * settings.resolution), trainer.seed)
    hull = visual_hull(capture.fitting_photos)
    capture = find_lights(capture, coarse_mesh(hull, depths))
    photos, points = capture.fitting_photos, capture.points.positions
    volume, alignment = fit_volume(photos, hull, depths, points, settings, trainer)
    volume = with_flat_base(volume, alignment.cameras())
    mesh, pixel = even_mesh(volume), finest_pixel_width(photo.camera for photo in photos)
    matched, outlines = np.zeros(len(mesh.vertices)), OutlineConstraint(photos)
    if settings.matching_steps and can_match(photos):
        mesh, matched = matched_mesh(mesh, volume.voxel, photos, outlines, alignment, settings)
    mesh = without_loose_pieces(mesh, photos, matched)
    cameras = alignment.cameras()
    support = Support.of(mesh, photos, cameras, volume.voxel)
    mesh = denoised(mesh, volume.voxel, 1 - 1 / (1 + np.square(support.contrast / _RELIEF_CONTRAST)))
    mesh = faired(mesh, support.burnt, outlines, cameras, pixel)
    faces = min(settings.faces, max(round(surface_area(mesh) / (2 * pixel**2)), 1000))
    return Reconstruction(_decimated(mesh, faces), volume, capture.with_cameras(cameras))


def _decimated(mesh: Mesh, faces: int) -> Mesh:
    """With the fine mesh's normals, since long, thin triangles give poor ones."""
    vertices, triangles = decimate(mesh.vertices, mesh.faces, faces)
    gaps, nearest = KDTree(mesh.vertices).query(vertices, 3)
    normals = normalized((mesh.normals[nearest] / (gaps[..., None] + 1e-5) ** 2).sum(1))
    return Mesh(vertices, triangles, normals.astype(np.float32))
