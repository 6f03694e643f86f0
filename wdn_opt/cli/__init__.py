"""The `wdn-opt` command: arguments, progress and printing."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

import wdn_opt
from wdn_opt.cli import analysis, checking, design, entropy
from wdn_opt.cli.printing import BAD_INPUT, INTERNAL_ERROR, tell
from wdn_opt.errors import InputError, InternalError
from wdn_opt.evaluation.workers import collect_garbage_seldom

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    *(design.init, checking.check, design.run, design.evaluate, design.export, design.cases),
    *(analysis.prove, analysis.reliability, analysis.report, analysis.study),
    *(entropy.maxent, entropy.calibrate),
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"wdn-opt {wdn_opt.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Design water distribution networks: cost against entropy, confirmed by EPANET.

    Try: wdn-opt run hanoi
    """


def main() -> None:
    collect_garbage_seldom()
    atexit.register(gc.freeze)  # or Python takes half a second to collect what it is about to drop
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # an ID may be beyond the terminal
    try:
        app(prog_name="wdn-opt")
    except InputError as error:
        tell(f"Error: {error}")
        sys.exit(BAD_INPUT)
    except InternalError as error:
        tell(f"Internal error: {error}. This is a fault in wdn-opt; please report it.")
        sys.exit(INTERNAL_ERROR)
