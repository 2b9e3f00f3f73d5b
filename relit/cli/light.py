"""`relit fit-light`."""

from pathlib import Path
from typing import Annotated

import typer

from relit.cli.options import DEFAULT_MODEL, DeviceOption, ModelOption, ThreadsOption


def fit_light(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The map; ends in .exr or .hdr.")],
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[BUNDLE]",
            help="The bundle. Default: $RELIT_BUNDLE, else the nearest one at or above this folder.",
            show_default=False,
        ),
    ] = None,
    view: Annotated[
        list[str] | None,
        typer.Option(metavar="N", help="A photo's name or index; it may be held out. Repeat it, or list several."),
    ] = None,
    cameras: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A transforms.json of photos that the bundle lacks; --view picks from it."),
    ] = None,
    model: ModelOption = DEFAULT_MODEL,
    device: DeviceOption = "auto",
    threads: ThreadsOption = None,
) -> None:
    """Find the environment map under which the unchanged model best matches some photos."""
    from relit.bundle.bundle import BundleFolder
    from relit.pipeline.light import check_call, matching_map, write_map
    from relit.pipeline.loading import open_capture, open_model
    from relit.pipeline.variant import PLAIN
    from relit.rendering.renderer import Renderer

    # In `--view 3 5 7`, the later views reach us as arguments.
    words, views = list(words or ()), list(view or ())
    folder = next((word for word in words if Path(word, "relit.json").exists()), None)
    if folder is None and words and (not views or "/" in words[0]):
        folder = words[0]
    if folder is not None:
        words.remove(folder)
    check_call(views := views + words, cameras, output)
    bundle = BundleFolder.open(None if folder is None else Path(folder))
    renderer = Renderer(open_model(bundle, model, PLAIN), open_capture(bundle, model))
    write_map(output, matching_map(renderer, model, views, cameras))
    print(output)
