"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated, Any

import typer

from wdn_opt.errors import InputError


def option(text: str, metavar: str, **limits: Any) -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False, **limits)


def output_option(metavar: str, text: str) -> Any:
    return typer.Option("--output", "-o", help=text, metavar=metavar, show_default=False)


Config = Annotated[str, typer.Argument(help="A config, a bundled case's name, or an .inp file.")]
RunFolder = Annotated[Path, typer.Argument(help="A folder that `wdn-opt run` made.")]
Engine = Annotated[str | None, option("auto, native or epanet.", "NAME")]
Threads = Annotated[int | None, option("Default: all cores.", "N", min=1, max=1024)]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")]
Year = Annotated[float | None, option("Of a plan: the network as it stands then.", "YEAR")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]


def refuse_existing(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(f"{path}: already exists. Choose another name, or add --overwrite.")


EquipmentTable = Annotated[
    Path | None, option("Default: the one beside the designs.", "equipment.csv")
]
