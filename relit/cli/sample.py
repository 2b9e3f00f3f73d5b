"""`relit sample`."""

from pathlib import Path
from typing import Annotated

import typer

from relit.cli.options import DeviceOption, SeedOption, ThreadsOption
from relit.core.limits import MAX_PHOTOS


def sample(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Gets capture/ and truth/.", show_default=False)],
    photos: Annotated[int, typer.Option(min=2, max=MAX_PHOTOS, metavar="N", help="How many photos.")] = 32,
    size: Annotated[str, typer.Option(metavar="WxH", help="Of each photo, or its longer side alone.")] = "240x180",
    lights: Annotated[int, typer.Option(min=1, metavar="N", help="Groups of photos, each under its own light.")] = 1,
    point_lamps: Annotated[
        bool, typer.Option("--point-lamps", help="Light each photo by one known lamp, as on a light stage.")
    ] = False,
    samples: Annotated[int, typer.Option(min=1, max=4096, metavar="N", help="Paths a pixel; more is cleaner.")] = 16,
    truth: Annotated[bool, typer.Option(help="Also render the truth, which takes as long as the photos.")] = True,
    seed: SeedOption = None,
    device: DeviceOption = "auto",
    threads: ThreadsOption = None,
) -> None:
    """Make a small capture to try relit on, with a truth to score it by."""
    from relit.core.devices import check_device
    from relit.rendering.cameras import parse_size
    from relit.sample.scene import SampleSettings, write_sample

    settings = SampleSettings(
        photos=photos,
        size=parse_size(size),
        lights=lights,
        samples=samples,
        seed=seed or 0,
        point_lamps=point_lamps,
        truth=truth,
    )
    check_device(device)
    print(write_sample(folder, settings))
