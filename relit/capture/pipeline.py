"""An import from end to end: read the source, develop its photos, complete the masks and place the world."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from relit.bundle.capture import Capture
from relit.capture import light_groups
from relit.capture.advice import Adviser
from relit.capture.archives import unpacked
from relit.capture.companions import with_companions
from relit.capture.depth import MILLIMETRE, settle_depth, with_usable_depth
from relit.capture.develop import Treatment, develop
from relit.capture.diagnosis import Diagnosis, check_masks, diagnose, is_turntable, write_preview
from relit.capture.exposures import settle_exposures
from relit.capture.finding import unique_names
from relit.capture.formats import bare, read_posed
from relit.capture.given_masks import complete_masks, with_mask_files
from relit.capture.lamps import one_station
from relit.capture.lamps.choosing import chosen_rig, with_lamps
from relit.capture.lamps.holdout import under_held_out_lamps
from relit.capture.lamps.mounting import mount_lamps
from relit.capture.lamps.strength import check_strength, choose_strength
from relit.capture.options import ImportOptions
from relit.capture.parsing import check_photo_count
from relit.capture.placement import check_cameras, frame_of_cameras, place_world
from relit.capture.plans import Plan, plan_photos
from relit.capture.posing.earlier_frame import file_from_world, is_same_world
from relit.capture.scale import metres_per_unit
from relit.capture.shots import Shot
from relit.capture.source import Source, SourcePhoto, SourcePoints
from relit.capture.stations import find_stations
from relit.capture.threads import each_photo
from relit.capture.unposed import report_unposed
from relit.capture.upright import find_up, parse_up
from relit.capture.views import Thumbnail
from relit.capture.workspace import Workspace
from relit.core.arrays import Array, similarity_scale
from relit.core.errors import RelitError
from relit.core.lights import DEFAULT_GROUP, Light, maps_in
from relit.core.limits import SURROUNDINGS_SIDE
from relit.core.progress import say, warn
from relit.core.workers import in_threads


@dataclass(frozen=True, eq=False)
class Imported:
    shots: list[Shot]  # in name order, with cameras and lights in the world
    views: list[Thumbnail]
    report: Diagnosis
    source_from_world: Array
    scale: float | None  # metres to one unit of the camera file, if the user gave the size
    treatment: Treatment  # its depth steps are in the world's lengths
    true_up: bool
    in_metres: bool
    coarse_depth: bool
    turntable_given: bool
    groups_given: bool
    read_points: Callable[[], SourcePoints] | None
    world_from_file: Array  # for those points, which `--scale` does not change


def import_source(options: ImportOptions, workspace: Workspace, seed: int) -> Imported:
    """The shots' pixels live in the workspace's scratch folder."""
    folder = unpacked(options.source, workspace.scratch)
    try:
        return _import(replace(options, source=folder), workspace, seed)
    except RelitError as error:  # the user knows an archive's files by the archive's name
        raise type(error)(str(error).replace(str(folder), str(options.source))) from error


def _import(options: ImportOptions, workspace: Workspace, seed: int) -> Imported:
    given_up = parse_up(options.up) if options.up else None
    rig = chosen_rig(options)
    source = read_posed(options.source) or bare.pose(options, rig, workspace, seed)
    source = with_lamps(source, options, rig)
    if not options.depth:
        source = replace(source, photos=tuple(with_usable_depth(source.photos, workspace.scratch)))
    source = with_companions(source, options)
    report_unposed(source, options.source)
    plans = plan_photos(_named_photos(source, options))
    if not (is_relief := one_station.is_one_station(source.photos)):
        check_cameras([plan.camera for plan in plans.values()], options.source)
    depth_steps = options.depth_unit or source.depth_unit or MILLIMETRE, options.depth_unit or 1
    shots = _develop_all(plans, workspace.scratch, Treatment(*depth_steps, rig.color_matrix))
    stated = light_groups.unknown_lights(shots)
    light_groups.assign_groups(shots, options.light_groups or [light_groups.BY_FOLDER] * source.passes_in_folders)
    if options.holdout_group:
        light_groups.hold_out_group(shots, options.holdout_group)
    scale = metres_per_unit(shots, options.scale_marks, options.scale) if options.scale else None
    if is_relief:
        one_station.fill_masks(shots)
        options = replace(options, force=True)  # a mask that fills the frame is right here
    masked_here = complete_masks(shots, source, options, workspace.masking)

    views, adviser = list(in_threads(Shot.view, shots)), Adviser(source.posed_here, masked_here, options.force)
    with _previewing_refusal(views, workspace.refusal_preview, source.up):
        _leave_out(shots, one_station.unusable(shots, options.source) if is_relief else check_masks(views, adviser))
        up = _find_up(one_station.held_alike(shots) if is_relief else shots, source) if given_up is None else given_up
        place = one_station.place_relief if is_relief else partial(place_world, adviser=adviser)
        world_from_source = place(shots, up, options.source)
        earlier = workspace.earlier if source.posed_here and given_up is None else None
        world_from_source, source_from_world = _settled_world(world_from_source, scale, earlier)
        views = [replace(view, camera=view.camera.transformed(world_from_source)) for view in views]
        report = Diagnosis() if is_relief else diagnose(views, _is_light_stage(shots), adviser)
    if not is_relief:
        _leave_out(shots, report.unusable)
    for shot in shots:
        shot.camera = shot.camera.transformed(world_from_source)
        shot.lights = tuple(_in_world(light, world_from_source, source) for light in shot.lights)
    settle_exposures(shots)
    per_file_unit = similarity_scale(world_from_source)
    per_given_unit = per_file_unit / (scale or 1)  # with --scale, what flags give is in metres
    mount_lamps(shots, per_given_unit, options.lp_distance)
    choose_strength(shots)
    check_strength(shots)
    per_depth_unit = per_given_unit if options.depth else per_file_unit
    settle_depth(shots, per_depth_unit, options.depth)
    _settle_turntable(shots, views, options.turntable)
    light_groups.check_groups(shots, options.source)
    return Imported(
        shots,
        views,
        report,
        source_from_world,
        scale,
        Treatment(depth_steps[0] * per_depth_unit, depth_steps[1] * per_depth_unit, rig.color_matrix),
        true_up=source.up is not None and not source.posed_here and np.array_equal(up, source.up),
        in_metres=source.in_metres or scale is not None,
        coarse_depth=source.coarse_depth and not options.depth,
        turntable_given=options.turntable is not None or any(light.attached_to_camera for light in stated),
        groups_given=bool(options.light_groups) or any(light.group != DEFAULT_GROUP for light in stated),
        read_points=source.read_points,
        world_from_file=world_from_source,
    )


@contextmanager
def _previewing_refusal(views: Sequence[Thumbnail], path: Path | None, promised_up: Array | None) -> Iterator[None]:
    """The views are in the source's coordinates."""
    try:
        yield
    except RelitError as error:
        if path is None:
            raise
        cameras = [view.camera for view in views]
        frame = frame_of_cameras(cameras, find_up(cameras, promised_up))
        write_preview([replace(view, camera=view.camera.transformed(frame)) for view in views], None, path)
        raise RelitError(f"{error} {path} shows the cameras and the masks.") from error


def _settled_world(world_from_file: Array, scale: float | None, earlier: Capture | None) -> tuple[Array, Array]:
    """`world_from_file` and `source_from_world`. An earlier world that serves is kept, so that nothing moves."""
    unit = np.diag([scale or 1] * 3 + [1])
    if earlier is None or not is_same_world(world_from_file, earlier):
        return world_from_file, unit @ _inverse(world_from_file)
    kept = earlier.source_from_world if earlier.scale == scale else unit @ file_from_world(earlier)
    is_repeat = np.array_equal(kept, unit @ _inverse(world_from_file))  # which must give the very same files
    return world_from_file if is_repeat else _inverse(kept) @ unit, kept


def _leave_out(shots: Sequence[Shot], names: set[str]) -> None:
    for shot in shots:
        shot.left_out = shot.name in names


def _is_light_stage(shots: Sequence[Shot]) -> bool:
    """Known lamps, and several photos from each camera."""
    lit = [shot.source for shot in shots if not light_groups.unknown_lights([shot])]
    return len(lit) > len(shots) / 2 and len(lit) >= 2 * len(find_stations(lit))


def _find_up(shots: Sequence[Shot], source: Source) -> Array:
    if source.up is not None and source.up_is_measured:
        return source.up
    fitted = [shot for shot in shots if shot.is_fitted] or shots
    if source.passes_in_folders:  # the object stands as in the first pass
        fitted = [shot for shot in fitted if shot.source.path.parent == fitted[0].source.path.parent]
    up = find_up([shot.camera for shot in fitted], source.up)
    if source.up is not None and up is not source.up:
        written = ",".join(f"{value + 0:g}" for value in up.round(2))
        say(f"The cameras show that up is {written} in the source, not +Z. `--up z` overrides this.")
    return up


def _settle_turntable(shots: Sequence[Shot], views: Sequence[Thumbnail], turntable: bool | None) -> None:
    lights = light_groups.unknown_lights(shots)
    if turntable and not lights:
        warn("--turntable changes nothing, since every photo's light is known.")
    if turntable is not None:
        light_groups.attach_to_camera(shots, turntable)
    elif lights and not any(light.attached_to_camera for light in lights) and is_turntable(views):
        say("This looks like a turntable, so the light is taken to stay with the camera. `--no-turntable` overrides.")
        light_groups.attach_to_camera(shots, True)


def _named_photos(source: Source, options: ImportOptions) -> dict[str, SourcePhoto]:
    """In name order, each with its mask's file and its split."""
    check_photo_count(options.source, len(source.photos))
    stems = unique_names([photo.path for photo in source.photos])
    photos: dict[str, SourcePhoto] = {}
    for photo, stem in zip(source.photos, stems, strict=True):
        if photos.setdefault(photo.name or stem, photo) is not photo:
            raise RelitError(f"{photo.path}: two cameras claim this photo, or its name. Remove one of them.")
    ordered, every = [photos[name] for name in sorted(photos)], options.holdout_lights
    unseen = under_held_out_lamps(ordered, every, options.source) if every else set()
    for index, name in enumerate(sorted(photos)):
        photo = photos.pop(name)
        held_out = photo.held_out or photo in unseen or bool(options.holdout and index % options.holdout == 0)
        photos[name] = replace(photo, held_out=held_out)
    if sum(not photo.held_out for photo in photos.values()) < 2:
        raise RelitError(f"{options.source}: fewer than two photos are left to fit. Add photos from around the object.")
    return with_mask_files(photos, source.root, options.masks, options.force)


def _develop_all(plans: dict[str, Plan], scratch: Path, treatment: Treatment) -> list[Shot]:
    def whole_frame(index: int) -> Shot:
        return develop(plans[names[index]], SURROUNDINGS_SIDE, names[index], scratch / "shots" / str(index), treatment)

    names = list(plans)
    return each_photo(whole_frame, list(plans.values()), "Reading photos")


def _in_world(light: Light, world_from_source: Array, source: Source) -> Light:
    if source.maps_in_source_axes and (maps := maps_in([light])):
        return maps[0].turned(world_from_source[:3, :3] / similarity_scale(world_from_source))
    return light.transformed(world_from_source)


def _inverse(similarity: Array) -> Array:
    """Exact in its zeros, so that a Z-up source is not turned even by rounding."""
    inverse = np.eye(4)
    inverse[:3, :3] = similarity[:3, :3].T / (similarity[:3, 0] @ similarity[:3, 0])
    inverse[:3, 3] = -inverse[:3, :3] @ similarity[:3, 3]
    return inverse
