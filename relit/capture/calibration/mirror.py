"""The optics of a mirror ball. All arrays broadcast, with vectors along the last axis."""

import numpy as np

from relit.core.arrays import Array, dot, normalized

STEPS = 8  # each one shrinks the error by about the ball's radius over the lamp's distance


def mirror_normal(eye: Array, lamp: Array, center: Array, radius: Array) -> Array:
    """The ball's normal where the eye sees the lamp in it. It halves the angle between the two."""
    point = center
    for _ in range(STEPS):
        normal = normalized(normalized(eye - point) + normalized(lamp - point))
        point = center + radius[..., None] * normal
    return normal


def spreading(eye: Array, lamp: Array, point: Array, normal: Array, radius: Array) -> Array:
    """A point lamp's intensity over the irradiance that its reflection casts on the eye, by Coddington's equations."""
    near, far = np.linalg.norm(eye - point, axis=-1), np.linalg.norm(lamp - point, axis=-1)
    cosine, bend = np.maximum(dot(normal, eye - point) / near, 1e-3), 2 * near * far / radius
    return (near + far + bend / cosine) * (near + far + bend * cosine)


def reflected(eye: Array, ray: Array, center: Array, radius: Array) -> Array:
    """Where a unit ray from the eye goes on from the ball."""
    along = dot(center - eye, ray)
    inside = np.maximum(radius**2 - dot(center - eye, center - eye) + along**2, 0)
    normal = normalized(eye + ray * (along - np.sqrt(inside))[..., None] - center)
    return ray - 2 * dot(ray, normal)[..., None] * normal
