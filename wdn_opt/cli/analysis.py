"""Commands that look into a finished run, or make many."""

import math
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

import wdn_opt
from wdn_opt.cli import printing
from wdn_opt.cli.arguments import AsJson, Engine, RunFolder, Threads, option
from wdn_opt.cli.printing import print_json, print_table, shown_progress, tell, tell_notes


def prove(
    source: Annotated[str, typer.Argument(help="A run folder; or a config, to search first.")],
    time_limit: Annotated[float, option("Default: 300.", "SECONDS")] = 300,
    out: Annotated[Path | None, option("For a config. Default: runs/NAME.", "DIR")] = None,
    threads: Threads = None,
    as_json: AsJson = False,
) -> None:
    """Find how much cheaper any design could possibly be."""
    from wdn_opt.runs.folder import default_folder

    is_run = Path(source, "run.json").exists()
    saving = (
        nullcontext(out)
        if is_run
        else default_folder(out, wdn_opt.load_problem(source).name, resume=False)
    )
    with saving as folder, shown_progress():
        proof = wdn_opt.prove(source, time_limit=time_limit, out=folder, threads=threads)
    tell_notes(proof.notes)
    if as_json:
        print_json(proof.record())
    else:
        subject = "The cheapest design" if proof.cost < math.inf else "The problem"
        print(f"{subject} is {proof.words}.\n")
        row = {"cost": proof.cost, "lower bound": proof.lower_bound, "gap": proof.gap}
        print_table([row], {"cost": ",.0f", "lower bound": ",.0f", "gap": ".3%"})
        print(f"\nSaved in {folder or source}")
    if proof.cost == math.inf:
        raise typer.Exit(printing.NO_FEASIBLE_DESIGN)


def reliability(
    run_dir: RunFolder,
    law: Annotated[
        str, option("How demand falls with pressure: logistic or power.", "NAME")
    ] = "auto",
    engine: Engine = None,
    threads: Threads = None,
) -> None:
    """Close each pipe in turn, for every design and load case."""
    with shown_progress() as progress:
        run = wdn_opt.reliability(
            run_dir, law=law, engine=engine or "auto", threads=threads, progress=progress
        )
    assert run.failures
    table = run.failures.table.assign(cost=run.front.cost)
    notable = run.headlines | {"most tolerant": int(table.failure_tolerance.argmax()) + 1}
    rows = table[["design", "cost", "reliability", "failure_tolerance", "critical_pipe"]].to_dict(
        "records"
    )
    print(f"Engine: {run.failures.engine}, with the {run.failures.law} law.\n")
    print_table(
        [{"": name} | rows[n - 1] for name, n in notable.items()],
        {"cost": ",.0f", "reliability": ".6f"},
    )
    print(f"\nRank correlation with failure tolerance, over {len(rows):,} designs:\n")
    print_table(
        run.failures.correlations.to_dict("records"),
        dict.fromkeys(("correlation", "allowing_for_cost"), "+.2f"),
    )
    tell_notes(run.failures.notes)
    print(f"\nWrote reliability.csv and report.html in {run_dir}")


def report(
    run_dir: RunFolder,
    figures: Annotated[str, option("Also write figures: png, svg, pdf.", "png,pdf")] = "",
    overlay: Annotated[
        list[Path] | None, option("Another run to draw too. Repeatable.", "RUN_DIR")
    ] = None,
    design: Annotated[str | None, option("The design to map. Default: knee.", "DESIGN")] = None,
    load_case: Annotated[str | None, option("The load case to map.", "NAME")] = None,
    width: Annotated[float | None, option("Of the fronts. One column is 3.5.", "INCHES")] = None,
    dpi: Annotated[float | None, option("The resolution of PNG figures.", "N")] = None,
    reference: Annotated[
        list[Path] | None, option("An outside front to draw too. Repeatable.", "CSV")
    ] = None,
) -> None:
    """Refresh report.html, and write figures for papers."""
    kinds = figures.lower().replace(",", " ").split()
    with shown_progress():
        written = wdn_opt.report(
            run_dir,
            figures=kinds,
            overlay=overlay or (),
            design=design,
            load_case=load_case,
            width=width,
            dpi=dpi,
            reference=reference or (),
        )
    for path in written:
        print(f"Wrote {path}")


def study(
    file: Annotated[Path, typer.Argument(help="A STUDY.toml file.")],
    out: Annotated[Path | None, option("Its folder. Default: runs/study-NAME.", "DIR")] = None,
    workers: Annotated[
        int | None, option("Local processes. Default: all cores.", "N", min=1)
    ] = None,
    scheduler: Annotated[str | None, option("Run on this Dask cluster instead.", "ADDRESS")] = None,
) -> None:
    """Run cases by algorithms by settings by seeds. Repeat the command to resume."""
    out = out or Path("runs", f"study-{file.stem}")
    try:
        with shown_progress() as progress:
            result = wdn_opt.run_study(
                file, out, workers=workers, scheduler=scheduler, progress=progress
            )
    except KeyboardInterrupt:
        tell(f"Interrupted. Finished runs are kept in {out}; repeat the command to go on.")
        raise typer.Exit(printing.INTERRUPTED) from None
    shown = [
        "case",
        "variant",
        "runs",
        "best_cost",
        "median_cost",
        "median_hypervolume",
        "success_rate",
    ]
    table = result.summary[shown].dropna(axis=1, how="all")
    print_table(
        table.to_dict("records"),
        {"best_cost": ",.0f", "median_cost": ",.0f", "success_rate": ".0%"},
    )
    for words in result.warnings:
        tell(f"Warning: {words}")
    print(f"\nSaved in {out}; start with summary.md")
    failed = result.runs[result.runs.status == "failed"]
    for row in failed.itertuples():
        tell(f"Failed: {row.case}, {row.variant}, seed {row.seed}: {row.error}")
    if len(failed):
        raise typer.Exit(printing.RUNS_FAILED)
