"""`relit render`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from relit.cli.flag_groups import Flags, edit_flags, trace_flags, with_flags
from relit.cli.options import DEFAULT_MODEL, BundleArgument, DeviceOption, ModelOption, ThreadsOption
from relit.core.errors import UsageError
from relit.core.progress import warn

if TYPE_CHECKING:
    from relit.bundle.capture import Capture
    from relit.rendering.destinations import Destination
    from relit.rendering.shots import RenderShot

TURN_FRAMES = 120
FASTEST_GIF = 50
LARGEST_MOVIE = 4096  # many players stop here

SamplesOption = Annotated[
    int | None,
    typer.Option(min=1, max=65_536, metavar="N", help="More is cleaner and slower. Default: the model's own."),
]


def _option(metavar: str, text: str, *names: str, **limits: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, **limits)


@with_flags(edit=edit_flags, trace=trace_flags)
def render(
    bundle: BundleArgument = None,
    output: Annotated[
        Path | None,
        _option("PATH", "A .png or .exr; a folder for --cameras; .mp4, .gif or a folder for a turn.", "-o", "--output"),
    ] = None,
    view: Annotated[
        str | None, _option("N", "A photo's name, else its index in name order. Default: the first.")
    ] = None,
    undistorted: Annotated[
        bool, typer.Option("--undistorted", help="Draw a photo's view without its lens distortion.")
    ] = False,
    cameras: Annotated[Path | None, _option("FILE", "A transforms.json; every frame is rendered.")] = None,
    look_from: Annotated[str | None, _option("X,Y,Z", "A free camera's place, in the source's coordinates.")] = None,
    look_at: Annotated[str | None, _option("X,Y,Z", "What it looks at. Default: the object's centre.")] = None,
    fov: Annotated[
        float | None, _option("DEGREES", "Its horizontal field of view. Default: the first photo's.")
    ] = None,
    size: Annotated[str | None, _option("WxH", "In pixels, or the longer side alone. Default: the camera's.")] = None,
    envmap: Annotated[
        str | None, _option("MAP", "A panorama's file, or studio, overcast, sunset or recovered.")
    ] = None,
    rotate: Annotated[float, _option("DEGREES", "Turn the map anticlockwise, seen from above.")] = 0.0,
    light: Annotated[
        list[str] | None,
        _option(
            "LAMP", "sun, point or softbox, as in sun:azimuth=30,elevation=20,strength=2,color=orange. Repeatable."
        ),
    ] = None,
    ground: Annotated[
        bool | None, typer.Option(help="Catch the object's shadow on an unseen floor. Default: over a picture.")
    ] = None,
    background: Annotated[
        str, _option("WHAT", "transparent, map, a colour, a picture's file, or photo for the view's own. Not for EXR.")
    ] = "transparent",
    exposure: Annotated[float, _option("STOPS", "Each stop doubles the brightness. Not for EXR.")] = 0.0,
    tone: Annotated[Literal["clip", "filmic"], typer.Option(help="What becomes of highlights. Not for EXR.")] = "clip",
    aov: Annotated[
        list[str] | None,
        _option("PASSES", "Also write passes, such as albedo,normal,depth, or all that the model has."),
    ] = None,
    orbit: Annotated[bool, typer.Option("--orbit", help="Carry the camera once round the object.")] = False,
    spin_light: Annotated[bool, typer.Option("--spin-light", help="Carry the lights once round the object.")] = False,
    frames: Annotated[
        int | None, _option("N", f"Frames in a turn. Default: {TURN_FRAMES}.", min=1, max=100_000)
    ] = None,
    fps: Annotated[int, _option("N", "Frames a second in a movie.", min=1, max=120)] = 25,
    format: Annotated[
        Literal["png", "exr"] | None, typer.Option(help="Of the pictures in a folder. Default: png.")
    ] = None,
    model: ModelOption = DEFAULT_MODEL,
    samples: SamplesOption = None,
    device: DeviceOption = "auto",
    threads: ThreadsOption = None,
    *,
    edit: Flags,
    trace: Flags,
) -> None:
    """Render the object from any camera, under any light.

    With neither --envmap nor --light, each frame keeps its own light, or the one recovered from the capture.
    """
    from relit.bundle.bundle import BundleFolder
    from relit.bundle.layout import OWNED
    from relit.pipeline.loading import open_capture, open_model
    from relit.pipeline.variant import Variant
    from relit.rendering.backplate import OWN_PHOTO, read_backplate, stored_backplate
    from relit.rendering.cameras import find_photo, parse_size
    from relit.rendering.display import Look, background_file
    from relit.rendering.lamps import parse_lamp
    from relit.rendering.lighting import Lighting, open_envmap
    from relit.rendering.outputs import RenderJob
    from relit.rendering.renderer import Renderer, parse_passes
    from relit.rendering.shots import full_turn

    variant = Variant(**edit, **trace)
    variant.check([model])
    turning = orbit or spin_light
    _check_call(view, cameras, look_from, look_at is not None or fov is not None, turning, frames)
    look, picture = Look(background=background, exposure=exposure, tone=tone), background_file(background)
    from_a_photo = cameras is None and look_from is None and not orbit
    if background == OWN_PHOTO and not from_a_photo:
        raise UsageError(f"--background {OWN_PHOTO} needs a photo's own camera. Give --view, or a picture's file.")
    lamps, passes = [parse_lamp(text) for text in light or ()], parse_passes(aov or (), model)
    pixels = None if size is None else parse_size(size)

    opened = BundleFolder.open(bundle)
    capture = open_capture(opened, model)
    photo = find_photo(capture, 0 if view is None else view)
    if picture or background == OWN_PHOTO:
        plate = read_backplate(picture, photo if from_a_photo else None) if picture else stored_backplate(photo)
        look = replace(look, background=plate)
        if picture and cameras is None:
            pixels = plate.frame_size(pixels)
        holds_shadow = plate.lens is not None and envmap is None and not (lamps or rotate or spin_light)
        ground = not holds_shadow if ground is None else ground
    shots = _shots(capture, view, cameras, look_from, look_at, fov, pixels)
    if undistorted or orbit or background == OWN_PHOTO:  # the bundle's copy of a photo is undistorted
        shots = [replace(shot, lens=None) for shot in shots]
    destination = _destination(output, format, shots[0].name, envmap, cameras is not None, turning)
    placed = tuple(lamp.place(shots[0].camera, capture.source_from_world) for lamp in lamps)
    lighting = Lighting(None if envmap is None else open_envmap(envmap), placed, rotate)
    if turning:
        shots = full_turn(shots[0], frames or TURN_FRAMES, orbit, spin_light)
        _check_turn(shots, destination, fps)
    if destination.format == "exr" and look != Look():
        warn("EXR files are linear and transparent, so --background, --exposure and --tone do not apply.")
    if rotate and lamps and envmap is None:
        warn("--rotate does not move the lamps of --light. Give them an azimuth.")

    loaded = open_model(opened, model, variant)
    renderer = Renderer(loaded, capture, samples, lambda: variant.floor(opened))
    inputs = [opened.root / name for name in OWNED] + [Path(x).expanduser() for x in (envmap, picture) if x]
    job = RenderJob(
        renderer=renderer, lighting=lighting, look=look, ground=bool(ground), passes=passes, fps=fps, inputs=inputs
    )
    for path in job.write(shots, destination):
        print(path, flush=True)


def _check_call(
    view: str | None, cameras: Path | None, look_from: str | None, aimed: bool, turning: bool, frames: int | None
) -> None:
    if sum(choice is not None for choice in (view, cameras, look_from)) > 1:
        raise UsageError("Give only one of --view, --cameras and --look-from.")
    if aimed and look_from is None:
        raise UsageError("--look-at and --fov need --look-from.")
    if turning and cameras is not None:
        raise UsageError("--orbit and --spin-light start from one camera. Give --view or --look-from, not --cameras.")
    if frames is not None and not turning:
        raise UsageError("--frames needs --orbit or --spin-light.")


def _check_turn(shots: list["RenderShot"], destination: "Destination", fps: int) -> None:
    if destination.format == "gif" and fps > FASTEST_GIF:
        raise UsageError(f"Browsers play a GIF of over {FASTEST_GIF} frames a second at 10. Lower --fps, or write MP4.")
    camera = shots[0].camera
    if not destination.is_folder and max(camera.width, camera.height) > LARGEST_MOVIE:
        warn(f"Frames of {camera.width} x {camera.height} are slow to make and to play. --size 1920 suits a movie.")
    if destination.is_folder and (spare := destination.file(f"{len(shots):0{len(shots[0].name)}}", "")).exists():
        warn(f"{spare} and any later frames are not part of this turn. Remove them before you join the frames.")


def _shots(
    capture: "Capture",
    view: str | None,
    cameras: Path | None,
    look_from: str | None,
    look_at: str | None,
    fov: float | None,
    size: int | tuple[int, int] | None,
) -> list["RenderShot"]:
    from relit.rendering.lamps import parse_numbers
    from relit.rendering.shots import file_shots, free_shot, photo_shot

    if cameras is not None:
        return file_shots(capture, cameras, size)
    if look_from is None:
        return [photo_shot(capture, 0 if view is None else view, size)]
    target = None if look_at is None else parse_numbers("--look-at", look_at, 3)
    return [free_shot(capture, parse_numbers("--look-from", look_from, 3), target, fov, size)]


def _destination(
    output: Path | None, format: str | None, shot: str, envmap: str | None, many: bool, turning: bool
) -> "Destination":
    """A default name starts with `render_`, so that it never replaces a photo in the working folder."""
    from relit.rendering.destinations import MOVIE_FORMATS, PICTURE_FORMATS, Destination

    stem = "_".join(["render", shot, *([Path(envmap).stem] if envmap else [])])
    if many:
        return Destination.choose(output or Path("renders"), format, (), folder=True)
    if turning:
        return Destination.choose(output or Path(stem if format else f"{stem}.mp4"), format, MOVIE_FORMATS, folder=True)
    return Destination.choose(output or Path(f"{stem}.{format or 'png'}"), format, PICTURE_FORMATS, folder=False)
