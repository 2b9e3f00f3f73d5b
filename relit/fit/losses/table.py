"""Every weight and schedule of the fits. Weights are against a mean error of the photos in perceptual units."""

import numpy as np

from relit.core.arrays import Array
from relit.fit.losses import material, paper, shape
from relit.fit.losses.objective import Term

SHAPE = (
    Term(shape.photo, 1.0),
    Term(shape.silhouette, 0.3),
    Term(shape.stereo_distance, 0.002, ((0, 1), (1, 0.15))),  # the finest grid resolves more than the search did
    Term(shape.stereo_depth, 0.006),
    Term(shape.erosion, 0.018),
    Term(shape.unevenness, 0.015),
    Term(shape.exposure_spread, 0.005),
)
# Fused into the distance field's update, as a mean over its surface. So is bending, whose weight is the grid's.
EIKONAL = 0.0006
FINE_TEXTURE_DECAY = 0.01  # in each step, so that what the shape can explain does not stay in the colour

_EARLY = ((0, 6), (0.33, 2.45), (0.67, 1))  # light must explain all that it can before colour does
_SKY_AND_CAMERA = (
    Term(material.map_variation, 0.002),
    Term(material.map_hue_variation, 0.008),
    Term(material.exposure_spread, 0.005),  # most captures have one exposure, and a free gain would soak up shading
)
# The first steps, through the path tracer.
TRACED_MATERIAL = (
    Term(material.traced_photo, 10),
    Term(material.albedo_variation, 0.08),
    Term(material.microfacet_variation, 0.16),
    Term(material.normal_variation, 0.1),
    *_SKY_AND_CAMERA,
)
MATERIAL = (
    Term(material.photo, 1),
    Term(material.background, 0.03),  # light: the room is not truly distant
    Term(material.albedo_variation, 0.01, _EARLY),
    Term(material.albedo_at_shadow_edges, 1.0),
    Term(material.microfacet_variation, 0.02, _EARLY),
    Term(material.normal_variation, 0.012, _EARLY),
    Term(material.normal_deviation, 0.003),
    Term(material.normal_drift, 0.02),
    Term(material.albedo_outliers, 0.005, _EARLY),
    Term(material.clipped_hue, 0.05),
    Term(material.shadows_in_albedo, 0.5, ((0, 1), (1, 0))),
    Term(material.half_metal, 0.003, ((0, 0), (0.6, 0), (0.8, 1))),
    Term(material.paint_like_metal, 0.01, ((0, 0), (0.46, 0), (0.55, 1))),
    Term(material.dark_metal, 0.02, ((0, 0.1), (0.45, 0.1), (0.55, 1))),
    Term(material.matte_metal, 0.002),
    Term(material.unusual_specular, 0.003),
    Term(material.white_albedo, 0.02),
    Term(material.sun_spread, 0.0004, ((0, 0), (0.2, 0), (0.7, 1))),
    Term(material.unseen_light, 0.001),
    Term(material.anchors, 1),
    Term(material.light_cast, 1),
    Term(material.albedo_level, 0.3),
    Term(material.channel_level, 1),
    Term(material.unevenness, 0.15),
    Term(material.tone_curve, 0.001),
    Term(material.vignetting, 0.0005),
    *_SKY_AND_CAMERA,
)
# `--preset paper`, against a squared error of radiance over the photos' mean.
PAPER = (Term(paper.photo, 1), Term(paper.map_variation, 0.001), Term(paper.albedo_variation, 0.3))

# The rest weigh least-squares problems. Moving the mesh, against one vertex's variance of contrast, in pixels:
MESH_BENDING = 400.0
MESH_KNEE = 0.005  # curvature above which bending is charged linearly, so that edges stay sharp
MESH_ANCHOR = 0.03  # to the distance field's surface, which the outlines hold and highlights do not fool
MESH_OUTLINE = 0.5  # for each photo that has the vertex on its outline
# Carving the relief, against one square pixel's error of slope:
RELIEF_MATCHING = 0.05
RELIEF_OUTLINE = 0.05
RELIEF_ANCHOR = 0.002
RELIEF_MISFIT = 0.006  # of a typical pixel; above it the anchor grows, since wide slopes are then errors of the light
RELIEF_REACH = 0.18  # world units; under coarse pixels the anchor grows, so that slopes shape nothing wider


def texel_priors(misfit: float, smoothness: float) -> Array:
    """As `texel_kernels.relax` takes them, against one pixel's squared error. Noisier fits need firmer priors."""
    #             brightness, hue, roughness, metallic, normal
    damping = [0.0005, 0, 0.003, 0.01, 0.003]
    anchor = [0, 0, 0.001, 0.02, 0.001]
    smooth = [0.008, 0.006, 0.1, 0.1, 0.005]
    knee = [0.02, 0.02, 0.02, 0.05, 0.04]
    weights = np.array([damping, anchor, np.multiply(smooth, smoothness)]) * misfit / 0.01
    return np.vstack([weights, knee]).astype(np.float32)
