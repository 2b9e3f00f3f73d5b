"""From single checks that failed to faults: places that several photos deny, named as a person would."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree, distance_matrix

from relit.bundle.capture import Capture, Photo
from relit.bundle.verdict import Fault
from relit.capture.views import spread_out
from relit.core.arrays import Array, normalized
from relit.core.cameras import Camera
from relit.core.mesh import Mesh, surface_area
from relit.fit.camera.photometry import Photometry
from relit.fit.light.patch_colors import surface_points
from relit.fit.verdict.evidence import Checks, ViewComparison, check_depths
from relit.io.pictures import fitted_size, resized
from relit.tracing.rays import RayCaster

Render = Callable[[Photo, Camera], Array]  # (H, W, 4) premultiplied radiance under that photo's lights

_MOST_PHOTOS = 40  # that are rendered
_SIDE = 96
_SURFACE_POINTS = 40_000
_REGIONS = 200
_LEAST_PHOTOS = 3
_MOST_FAULTS = 3


@dataclass(frozen=True)
class _Rule:
    share: float  # of a region's checks that fail; a highlight in the wrong place fails in few of the photos
    in_photo: int  # failed checks for a photo to disagree
    in_all: int


# The surest evidence first.
_RULES = {"depth": _Rule(0.5, 1, 40), "outline": _Rule(0.3, 6, 60), "color": _Rule(0.5, 30, 600)}


def judge(capture: Capture, mesh: Mesh, render: Render, photometry: Photometry) -> list[Fault]:
    """The gravest faults, one for each place; none where the fit explains the fitting photos."""
    photos, caster = capture.fitting_photos, RayCaster(mesh)
    surface, comparisons = surface_points(mesh, _SURFACE_POINTS)[0], []
    for index in spread_out([photo.camera for photo in photos], _MOST_PHOTOS):
        photo = photos[index]
        size = fitted_size(photo.camera.width, photo.camera.height, _SIDE)
        camera = photo.camera.resized(*size)
        comparisons.append(ViewComparison(index, camera, resized(photo.pixels(), size), render(photo, camera), caster))
    evidence = {
        "depth": (check_depths(photos, capture.points, caster, surface), len(photos)),
        "outline": (Checks.joined([it.check_outline() for it in comparisons]), len(comparisons)),
        "color": (Checks.joined([it.check_colors(photometry) for it in comparisons]), len(comparisons)),
    }
    faults: dict[str, Fault] = {}
    for name, rule in _RULES.items():
        checks, compared = evidence[name]
        for rows in _failed_together(checks, rule, surface[:_REGIONS], np.sqrt(surface_area(mesh) / _REGIONS)):
            counts = np.bincount(checks.photo[rows])
            against = [photos[at] for at in np.argsort(-counts, kind="stable") if counts[at] >= rule.in_photo]
            if len(against) >= _LEAST_PHOTOS:
                place = _place_name(checks.places[rows], len(rows) / len(checks.failed), surface, against)
                faults.setdefault(place, Fault(place, name, [photo.name for photo in against], compared))
    return list(faults.values())[:_MOST_FAULTS]


def _failed_together(checks: Checks, rule: _Rule, centres: Array, spacing: float) -> list[Array]:
    """The failed checks in each connected set of regions where many fail, the largest set first."""
    region = KDTree(centres).query(checks.places)[1]
    faulty = np.bincount(region, checks.failed, len(centres)) > rule.share * np.bincount(region, minlength=len(centres))
    labels = connected_components((distance_matrix(centres, centres) < 2 * spacing) & faulty & faulty[:, None])[1]
    sets = [np.flatnonzero(checks.failed & (labels[region] == label)) for label in np.unique(labels[faulty])]
    return sorted((rows for rows in sets if len(rows) >= rule.in_all), key=len, reverse=True)


def _place_name(places: Array, share: float, surface: Array, photos: Sequence[Photo]) -> str:
    """`share` is the part of all checks that failed at these places."""
    low, middle, high = (np.quantile(places[:, 2], [0.1, 0.5, 0.9]) - surface[:, 2].min()) / np.ptp(surface[:, 2])
    if share > 0.3 and high - low > 0.5:
        return "much of the object"
    if not 0.3 < middle < 0.7:
        return "the top" if middle > 0.5 else "the bottom"
    outwards = places.mean(0) - surface.mean(0)
    return f"the side towards {max(photos, key=lambda photo: normalized(photo.camera.position) @ outwards).name}"
