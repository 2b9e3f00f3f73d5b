"""`relit view`."""

import ipaddress
import os
from typing import Annotated

import typer

from relit.cli.flag_groups import Flags, edit_flags, trace_flags, with_flags
from relit.cli.options import DEFAULT_MODEL, BundleArgument, DeviceOption, ThreadsOption
from relit.core.extras import require
from relit.core.progress import say, warn


@with_flags(edit=edit_flags, trace=trace_flags)
def view(
    bundle: BundleArgument = None,
    envmap: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="A panorama to offer and start with. Repeatable.")
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="The model to start with. Default: the best one at hand.")
    ] = None,
    max_size: Annotated[
        int, typer.Option(min=32, max=4096, metavar="N", help="The longer side of a sharp frame, at most.")
    ] = 1024,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen.")] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(min=0, max=64000, metavar="N", help="If it is taken, the next free one is used.")
    ] = 8080,
    device: DeviceOption = "auto",
    threads: ThreadsOption = None,
    *,
    edit: Flags,
    trace: Flags,
) -> None:
    """Orbit and relight the object in a browser."""
    # Set before the libraries load. Their idle threads would spin, taking the cores from each other and the browser.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    require("viser", "viewer")
    from relit.bundle.bundle import BundleFolder
    from relit.pipeline.loading import models_showing, open_capture, open_model, read_edit
    from relit.pipeline.variant import Variant
    from relit.viewer.painter import Painter
    from relit.viewer.server import Viewer, make_menu

    variant, opened = Variant(**edit, **trace), BundleFolder.open(bundle)
    opened.require("capture")
    ready = sorted(models_showing(opened, read_edit(opened, variant)), key=lambda name: not variant.suits(name))
    models = list(dict.fromkeys([*([model] if model else []), *ready])) or [DEFAULT_MODEL]
    variant.check(models[:1])
    painter = Painter(
        lambda name: open_capture(opened, name),
        lambda name: open_model(opened, name, variant),
        lambda: variant.floor(opened),
    )
    viewer = Viewer(opened.root, painter, make_menu(painter, models, envmap or [], max_size, variant), host, port)
    if not _is_loopback(host):
        warn(f"The token and the pictures travel to {host} unencrypted. Beyond a network that you trust, use ssh -L.")
    print(viewer.url, flush=True)
    say("Open that address in a browser. Ctrl-C stops the viewer.")
    viewer.run()


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
