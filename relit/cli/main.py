"""The entry point: the table of commands, and how errors and exit codes reach the user."""

import gc
import io
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand

from relit import __version__
from relit.core.allocator import share_one_heap
from relit.core.errors import UsageError, describe
from relit.core.progress import closing_bars, say

# Each command's "module.function" in this package, in the order of `--help`.
COMMANDS = {
    "run": "stages.run",
    "import": "stages.import_capture",
    "reconstruct": "stages.reconstruct",
    "unwrap": "stages.unwrap",
    "fit-material": "stages.fit_material",
    "synth-olat": "stages.synth_olat",
    "train": "stages.train",
    "view": "view.view",
    "export": "export.export",
    "render": "render.render",
    "edit": "edit.edit",
    "scale": "scale.scale",
    "markers": "scale.markers",
    "fit-light": "light.fit_light",
    "eval": "evaluate.evaluate",
    "batch": "batch.batch",
    "info": "info.info",
    "sample": "sample.sample",
    "masks": "masks.masks",
    "calibrate": "calibrate.calibrate",
    "doctor": "doctor.doctor",
}


class Command(TyperCommand):
    """Adds what typer lacks, a repeatable option with several values: a `list[tuple]` with a metavar like "X Y"."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for parameter in self.params:
            if parameter.multiple and parameter.metavar:
                parameter.nargs = len(parameter.metavar.split())

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Arguments as their metavars spell them, without the brackets that typer would add."""
        arguments = [parameter for parameter in self.params if parameter.param_type_name == "argument"]
        return [*(argument.metavar or str(argument.name).upper() for argument in arguments), "[OPTIONS]"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code. Bugs keep their traceback."""
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="surrogateescape")  # a path prints as the bytes that it is
    try:
        with closing_bars():
            _application(arguments)(arguments, prog_name="relit")
    except SystemExit as ending:
        return int(ending.code or 0)
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        say(f"error: {describe(error)}")
        return 2 if isinstance(error, UsageError) else 1
    return 0


def run_and_exit() -> NoReturn:
    share_one_heap()
    gc.set_threshold(700, 10, 200)  # full collections would take a fifth of the libraries' time to load
    code = main()
    gc.freeze()  # Python would spend a good part of a second collecting the libraries' objects on its way out
    sys.exit(code)


def _application(arguments: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_relit)
    called = [name for name in arguments[:1] if name in COMMANDS]
    for name in called or COMMANDS:  # a command pays for no other command's imports
        module, function = COMMANDS[name].split(".")
        app.command(name, cls=Command)(getattr(import_module(f"relit.cli.{module}"), function))
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"relit {__version__}")
        raise typer.Exit


def _relit(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Turn photos of an object into an asset that can be seen from anywhere under any light.

    Start with `relit run SOURCE BUNDLE`, then `relit render BUNDLE --envmap FILE`.
    """
