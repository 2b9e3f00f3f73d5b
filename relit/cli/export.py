"""`relit export`."""

from pathlib import Path
from typing import Annotated

import typer

from relit.cli.flag_groups import Flags, edit_flags, with_flags
from relit.cli.options import BundleArgument, DeviceOption, ThreadsOption
from relit.cli.standing_flags import extent_flags, trim_flags
from relit.export.options import FORMATS, ExportOptions


def _file_flags(
    standing: Annotated[
        bool, typer.Option("--standing", help="Upright on the origin, at true size where that is known.")
    ] = False,
    in_place: Annotated[bool, typer.Option("--in-place", help="In the source's coordinates.")] = False,
    upright: Annotated[bool, typer.Option("--upright", help="In the bundle's own axes, as maps are.")] = False,
    faces: Annotated[int | None, typer.Option(metavar="N", help="At most this many triangles.")] = None,
    texture_size: Annotated[int | None, typer.Option(metavar="N", help="At most this many texels on a side.")] = None,
    textures: Annotated[str, typer.Option(metavar="png|jpeg|webp", help="How textures are stored.")] = "png",
    quality: Annotated[int, typer.Option(metavar="N", help="Of JPEG or WebP, from 1 to 100.")] = ExportOptions.quality,
    compress: Annotated[bool, typer.Option("--compress", help="Compress a glTF's mesh with Draco.")] = False,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose shape, material or recovered map. Default: the fit's.")
    ] = None,
    group: Annotated[
        str | None, typer.Option(metavar="NAME", help="The group of photos whose recovered map is wanted.")
    ] = None,
    credit: Annotated[str, typer.Option(metavar="TEXT", help="A line of credit to put in the file.")] = "",
) -> Flags:
    """Fields of `ExportOptions`."""
    return locals()


@with_flags(file=_file_flags, extents=extent_flags, trim=trim_flags, edit=edit_flags)
def export(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help=f"Ends in {', '.join(FORMATS)}.")],
    bundle: BundleArgument = None,
    device: DeviceOption = "auto",
    threads: ThreadsOption = None,
    *,
    file: Flags,
    extents: Flags,
    trim: Flags,
    edit: Flags,
) -> None:
    """Write the mesh, the textured asset, the recovered map or a web page."""
    options = ExportOptions(**file, **extents, **trim, edit=edit["edit"])
    options.format_of(output)

    from relit.bundle.bundle import BundleFolder
    from relit.pipeline.exports import export_bundle

    for path in export_bundle(BundleFolder.open(bundle), output, options, edit["others"]):
        print(path)
