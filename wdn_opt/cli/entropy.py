"""Commands for the maximum-entropy tools."""

from pathlib import Path
from typing import Annotated

import typer

import wdn_opt
from wdn_opt.cli.arguments import AsJson, Overwrite, option, output_option, refuse_existing
from wdn_opt.cli.printing import print_json, print_table, tell, tell_notes

Source = Annotated[str, typer.Argument(help="GRAPH.csv, a config, a bundled case or an .inp file.")]


def maxent(
    source: Source,
    load_case: Annotated[str | None, option("Default: the first.", "NAME")] = None,
    plot: Annotated[Path | None, option("Draw the flows as PNG, SVG or PDF.", "FILE")] = None,
    as_json: AsJson = False,
) -> None:
    """Find the flows of greatest entropy by the alfa method."""
    result = wdn_opt.max_entropy(source, load_case=load_case)
    if plot:
        wdn_opt.save_figure(result.plot(), plot)
    links, alfa = result.links.to_dict("records"), result.alfa.to_dict()
    if as_json:
        print_json(
            {"entropy": result.entropy, "alfa": alfa, "links": links, "flow_unit": result.flow_unit}
        )
        return
    print_table(links, {"flow": ".6g", "simulated_flow": ".6g"})
    print()
    print_table([{"source": name, "alfa": value} for name, value in alfa.items()], {"alfa": ".7g"})
    print(f"\nMaximum entropy: {result.entropy:.6f}")
    if result.simulated_entropy is not None:
        print(f"As simulated:    {result.simulated_entropy:.6f} (flows in {result.flow_unit})")


def calibrate(
    source: Source,
    pressures: Annotated[
        Path | None, option("Columns: node, pressure, load_case.", "FILE.csv")
    ] = None,
    output: Annotated[
        Path | None, output_option("FILE.inp", "Default: NAME-calibrated.inp.")
    ] = None,
    starts: Annotated[int, option("Starting points to try. Default: 8.", "N")] = 8,
    seed: Annotated[int, option("For the starting points.", "S")] = 1,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Estimate pipe roughness from little data. Its accuracy is limited."""
    from wdn_opt.maxent.graph_file import is_graph

    if output is None and not is_graph(source):
        output = Path(f"{Path(source).stem}-calibrated.inp")
    if output:
        refuse_existing(output, overwrite)
    result = wdn_opt.calibrate(source, pressures, starts=starts, seed=seed)
    if output:
        result.export(output)
        tell(f"Wrote {output}")
    pipes = result.pipes.to_dict("records")
    if as_json:
        summary = {"entropy": result.entropy, "head_misfit_m": result.head_misfit}
        print_json(summary | {"pipes": pipes, "notes": list(result.notes)})
        tell_notes(result.notes)
        return
    print_table(pipes, dict.fromkeys(result.pipes.columns, ".5g"))
    print(f"\nEntropy: {result.entropy:.6f}")
    for note in result.notes:
        print(f"Note: {note}.")
