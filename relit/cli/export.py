"""`relit export`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from relit.cli.flag_groups import Flags, edit_flags, with_flags
from relit.cli.options import BundleArgument, DeviceOption, ThreadsOption
from relit.export.options import FORMATS, ExportOptions


@with_flags(edit=edit_flags)
def export(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help=f"Ends in {', '.join(FORMATS)}.")],
    bundle: BundleArgument = None,
    upright: Annotated[
        bool, typer.Option("--upright", help="Stand the mesh upright in the unit sphere, not where the source has it.")
    ] = False,
    faces: Annotated[int | None, typer.Option(metavar="N", help="At most this many triangles.")] = None,
    texture_size: Annotated[int | None, typer.Option(metavar="N", help="At most this many texels on a side.")] = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose shape, material or recovered map. Default: the fit's.")
    ] = None,
    group: Annotated[
        str | None, typer.Option(metavar="NAME", help="The group of photos whose recovered map is wanted.")
    ] = None,
    credit: Annotated[str, typer.Option(metavar="TEXT", help="A line of credit to put in the file.")] = "",
    device: DeviceOption = "cpu",
    threads: ThreadsOption = None,
    *,
    edit: Flags,
) -> None:
    """Write the mesh, the textured asset, the recovered map or a web page."""
    options = ExportOptions(
        upright=upright,
        faces=faces,
        texture_size=texture_size,
        model=model,
        group=group,
        edit=edit["edit"],
        credit=credit,
    )
    options.check(output)

    from relit.bundle.bundle import Bundle
    from relit.export import exporting
    from relit.pipeline.loading import MESH_MODEL, SOLID_MODEL, models_showing, open_model, read_edit
    from relit.pipeline.variant import Variant

    variant, opened = Variant(**edit), Bundle.open(bundle)
    variant.check([model] if model else [])
    changes = read_edit(opened, variant)
    if changes and model is None and "model" in FORMATS[output.suffix.lower()]:
        ready = models_showing(opened, changes)
        options = replace(
            options, model=SOLID_MODEL if SOLID_MODEL in ready and MESH_MODEL not in ready else MESH_MODEL
        )
    for path in exporting.export(opened, output, options, lambda name: open_model(opened, name, device, variant)):
        print(path)
