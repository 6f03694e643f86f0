"""Commands that make, check and export designs."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import wdn_opt
from wdn_opt.cli import printing
from wdn_opt.cli.arguments import (
    AsJson,
    Config,
    Engine,
    EquipmentTable,
    Overwrite,
    RunFolder,
    Threads,
    Year,
    option,
    output_option,
    refuse_existing,
)
from wdn_opt.cli.checking import (
    print_breaches,
    print_equipment,
    print_price_lists,
    print_priorities,
    print_remedies,
)
from wdn_opt.cli.printing import print_json, print_table, shown_progress, tell, tell_notes
from wdn_opt.errors import InputError, listing
from wdn_opt.files.writing import DiskFull, make_folder
from wdn_opt.progress import phase, stage
from wdn_opt.results.verdict import Reservation, merged
from wdn_opt.units import figure

if TYPE_CHECKING:
    from wdn_opt.problem.model import Problem

_MOST_BREACHES = 3


def run(
    config: Config,
    out: Annotated[Path | None, option("The run folder. Default: runs/NAME.", "DIR")] = None,
    algorithm: Annotated[
        str | None, option("auto, nsga2, cross-entropy or alfa-lp.", "NAME")
    ] = None,
    objectives: Annotated[
        str | None,
        option(
            "cost, with any of entropy, resilience, todini, failure_tolerance, carbon, deficit.",
            "cost,entropy",
        ),
    ] = None,
    evaluations: Annotated[int | None, option("Designs to solve. Default: by size.", "N")] = None,
    time_limit: Annotated[
        float | None, option("Stop searching after this long.", "SECONDS")
    ] = None,
    seed: Annotated[int | None, option("The same seed gives the same front.", "S")] = None,
    engine: Engine = None,
    threads: Threads = None,
    start_from: Annotated[
        Path | None, option("Try the designs of this run folder or table first.", "DIR|CSV")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue a run, or give it more --evaluations.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the run in --out.")
    ] = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip report.html.")] = False,
) -> None:
    """Find the trade-off between cost and redundancy."""
    with shown_progress():
        problem = wdn_opt.load_problem(config)
    tell_notes(problem.notes)
    print_price_lists(problem)
    from wdn_opt.runs.folder import default_folder

    with (
        default_folder(out, problem.name, resume=resume) as folder,
        _resumable(folder),
        shown_progress(),
    ):
        result = wdn_opt.run(
            problem,
            out=folder,
            algorithm=algorithm,
            objectives=objectives,
            evaluations=evaluations,
            time_limit=time_limit,
            seed=seed,
            engine=engine,
            threads=threads,
            start_from=start_from,
            resume=resume,
            overwrite=overwrite,
            report=not no_report,
        )
    _print_run(result)
    if result.info["status"] == "interrupted":
        raise typer.Exit(printing.INTERRUPTED)
    if not result.is_feasible:
        raise typer.Exit(printing.NO_FEASIBLE_DESIGN)


def evaluate(
    config: Config,
    designs: Annotated[Path | None, option("Default: the existing network.", "designs.csv")] = None,
    equipment: EquipmentTable = None,
    engine: Engine = None,
    threads: Threads = None,
    as_json: AsJson = False,
) -> None:
    """Solve given designs, or the existing network."""
    problem = wdn_opt.load_problem(config)
    tell_notes(problem.notes)
    with shown_progress(), stage("Solving"):
        result = wdn_opt.evaluate(
            problem, designs, equipment=equipment, engine=engine or "auto", threads=threads
        )
    tell_notes(result.notes)
    tell(f"Engine: {result.engine}.")
    if as_json:
        print_json(result.records())
        return
    _print_designs(problem, result.summary.to_dict("records"))
    for design, breaches in result.breaches.items():
        print(f"Design {design}: {'; '.join(breaches)}.")


def export(
    run_dir: RunFolder,
    design: Annotated[str, typer.Argument(help="A number, cheapest, knee or best.")] = "best",
    output: Annotated[
        Path | None, output_option("FILE", "Ends in .inp, .xlsx, .geojson or .pdf.")
    ] = None,
    everything: Annotated[
        Path | None,
        typer.Option("--all", help="Write every format here.", metavar="DIR", show_default=False),
    ] = None,
    budget: Annotated[float | None, option("Leave out designs that cost more.", "COST")] = None,
    capital_only: Annotated[
        bool, typer.Option("--capital-only", help="The budget is for capital, without energy.")
    ] = False,
    year: Year = None,
    load_case: Annotated[
        str | None, option("Apply this load case, or CASE:ID of a sweep.", "NAME")
    ] = None,
    crs: Annotated[str | None, option("The network's coordinates, for a map.", "EPSG:CODE")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a design for EPANET, or as a workbook, a map layer or a drawing."""
    if (output is None) == (everything is None):
        raise InputError("give -o FILE for one file, or --all DIR for every format.")
    result = wdn_opt.load_run(run_dir)
    number = result.pick(design, budget=budget, capital_only=capital_only)
    files = (
        _every_file(result, number, everything, year) if everything else {output or Path(): year}
    )
    for path in files:
        refuse_existing(path, overwrite)
    if everything:
        make_folder(everything)
    notes: list[str] = []
    with shown_progress(), phase("Writing"):
        for path, its_year in files.items():
            its_crs = crs if output or path.suffix == ".geojson" else None
            how: dict[str, Any] = {"year": its_year, "load_case": load_case, "crs": its_crs}
            result.export(number, path, **how, tell=notes.append)
    tell_notes(dict.fromkeys(notes))
    _print_designs(result.problem, [result.front.iloc[[number - 1]].to_dict("records")[0]])
    print(f"Wrote design {number} to {output or everything}")


def _every_file(
    result: "wdn_opt.Run", number: int, folder: Path, year: float | None
) -> dict[Path, float | None]:
    """Each with its year. A plan has an .inp file for each stage."""
    stem = f"design-{number}"
    files = {folder / f"{stem}.{kind}": year for kind in ("xlsx", "pdf", "geojson")}
    if not result.problem.is_plan:
        return {folder / f"{stem}.inp": year} | files
    years = result.problem.stages[0].years
    return {folder / f"{stem}-year-{x:g}.inp": x for x in years} | files


def init(
    network: Annotated[Path, typer.Argument(help="An EPANET .inp file.")],
    output: Annotated[
        Path | None, output_option("FILE.toml", "Default: beside the network.")
    ] = None,
    reinforce: Annotated[
        bool, typer.Option("--reinforce", help="Add to the pipes, pumps and tanks, under growth.")
    ] = False,
    overwrite: Overwrite = False,
    time_limit: Annotated[
        float | None, option("For running the existing network. Default: 14.", "SECONDS", min=0)
    ] = None,
) -> None:
    """Write a first config for your network."""
    how: dict[str, Any] = {} if time_limit is None else {"time_limit": time_limit}
    remarks: list[str] = []
    with shown_progress():
        path = wdn_opt.init(
            network, output, overwrite=overwrite, reinforce=reinforce, tell=remarks.append, **how
        )
    for remark in remarks:
        print(f"{remark}.")
    print(f"Wrote {path}. Its prices are placeholders: put in yours, then run")
    print(f"  {shlex.join(['wdn-opt', 'run', str(path)])}")


def cases() -> None:
    """List the bundled cases."""
    print_table(wdn_opt.cases().to_dict("records"))


@contextmanager
def _resumable(folder: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        if (folder / "run.json").exists():
            tell(f"Interrupted. To continue, add: --out {folder} --resume")
        raise
    except DiskFull as error:
        if (folder / "run.json").exists():
            error.args = (f"{error} To continue then, add: --out {folder} --resume",)
        raise


def _print_run(result: "wdn_opt.Run") -> None:
    from wdn_opt.problem.scenarios import terms_of_search
    from wdn_opt.results.assessment import least_sound

    info, rows = result.info, result.front.to_dict("records")
    tell_notes(info["notes"][len(result.problem.notes) :])
    print(f"Engine: {info['engine']} ({info['engine_reason']}).")
    print(
        f"{info['name']}: {result.outcome}, "
        f"from {info['evaluations']:,} evaluations in {info['search_seconds']:.1f} s.\n"
    )
    for caution in result.cautions:
        print(f"{caution}.\n")
    _print_designs(
        result.problem, [rows[n - 1] | {"": name} for name, n in result.headlines.items()]
    )
    if result.needs_no_work and len(rows) > 1:
        print("\nNo work is needed to meet the limits: design 1 is the existing network.")
    _print_work(result, min(result.headlines.values()))
    first = rows[min(result.headlines.values()) - 1]
    if "leakage" in first:
        lost = f"{first['leakage']:,.0f} {result.problem.unit_name('volume')} a day"
        print(f"\nDesign {first['design']} loses {lost} by leakage{result.problem.stage.when()}.")
    if first.get("kwh_per_day"):
        price = f"{figure(first['mean_price'], 3)} {result.problem.config.units.currency}"
        print(
            f"\nDesign {first['design']} pumps with {first['kwh_per_day']:,.0f} kWh a day, at a "
            f"mean price of {price.strip()} a kWh."
        )
    for name, words in list(info.get("water_age", {}).items())[:1]:
        print(f"\nIn {name}, {words[0].lower()}{words[1:]}.")
    if not result.is_feasible:
        closest = least_sound(result.assessments[result.headlines["closest"]])
        tell(
            f"\nNo feasible design. In the closest, {'; '.join(info['breaches'][:_MOST_BREACHES])}."
        )
        with redirect_stdout(sys.stderr):
            print_breaches(closest.breaches)
            if info.get("more_needed"):  # only money is lacking
                print(f"\n{info['reasons'][0]}.")
            else:
                print_remedies(closest, info.get("reasons") or closest.diagnosis.reasons)
    _print_warnings(result)
    if left_out := info.get("left_out"):
        command = shlex.join(["wdn-opt", "check", str(result.folder)])
        print(f"\nLeft out for lack of time: {', '.join(left_out)}. To get that, run: {command}")
    if info.get("tried_every_design") and result.is_feasible:
        terms = " and ".join(terms_of_search(result.problem))
        among = f" among those that hold with {terms}" if terms else ""
        print(f"\nEvery design was tried, so there is none better{among}.")
    if "proof" in info and result.is_feasible:
        print(f"\nThe cheapest design is {result.optimality}.")
    if info["status"] != "complete":
        print(
            f"\nStopped early ({info['status']}). To continue, add: --out {result.folder} --resume"
        )
    elif "still_improving" in info and "unfinished" not in info:
        more = f"--out {result.folder} --resume --evaluations {3 * info['budget']}"
        print(
            f"\nThe search was still improving: by {info['still_improving']:.1%} in its last "
            f"fifth. To go on, add: {more}"
        )
    print(f"\nSaved in {result.folder}")


def _print_warnings(result: "wdn_opt.Run") -> None:
    """Each kind once: in full for the first design that has it, and by name for the others."""
    by_kind: dict[str, dict[str, Reservation]] = {}
    for number in result.headlines.values():
        for found in (own.assessment(number) for own in result.in_stages):
            for reservation in merged(found.verdict.reservations):
                by_kind.setdefault(reservation.kind, {})[found.name] = reservation
    for (_, first), *others in (alike.items() for alike in by_kind.values()):
        also = f" There is a similar warning on {listing(name for name, _ in others)}." * bool(
            others
        )
        tell(f"\nWarning: {first.words}.{also}")


def _print_work(result: "wdn_opt.Run", number: int) -> None:
    from wdn_opt.output.plans import (
        backlog_summary,
        baseline_summary,
        priority_table,
        stage_summary,
    )

    money = dict.fromkeys(("capital", "budget", "present worth", "energy", "leakage cost"), ",.0f")
    formats = money | dict.fromkeys(("year", "growth", "bears growth", "allowed"), "g")
    formats[f"leakage a day ({result.problem.unit_name('volume')})"] = ",.0f"
    for title, table in (
        (f"The stages of design {number}", stage_summary(result, number)),
        (
            "Junctions and hydrants that lack pressure today, and still do",
            backlog_summary(result, number),
        ),
        ("Other ways to plan", baseline_summary(result)),
    ):
        if len(table):
            print(f"\n{title}:\n")
            print_table(table.to_dict("records"), formats)
    print_equipment(result.assessment(number))
    print_priorities(priority_table(result, number))


def _print_designs(problem: "Problem", designs: list[dict[str, Any]]) -> None:
    units = problem.config.units
    cost = ("present worth" if problem.is_plan else "cost") + f" ({problem.money})" * bool(
        problem.money
    )
    spare = f"spare ({units.pressure})"
    benefits = [
        *["entropy", "resilience"] * (problem.seeks_redundancy),
        *(n for n in ("todini", "failure_tolerance") if n in problem.config.objectives),
        *problem.own_objectives,
    ]
    rows = [
        {name: row[name] for name in ("", "design") if name in row}
        | {cost: row["cost"]}
        | {name: row[name] for name in ("capital", "energy") if name in row}
        | ({"leakage cost": row["leakage_cost"]} if "leakage_cost" in row else {})
        | ({"carbon (t)": row["carbon"] / 1000} if "carbon" in row else {})
        | {name: row[name] for name in benefits if name in row}
        | (_robustness(row) if problem.config.uncertainty else {})
        | {
            spare: row["spare_pressure_m"] / problem.unit["pressure"],
            "at node": row["critical_node"],
        }
        for row in designs
    ]
    print_table(
        rows,
        {
            cost: ",.0f",
            "capital": ",.0f",
            "energy": ",.0f",
            "leakage cost": ",.0f",
            "carbon (t)": ",.1f",
            spare: ".2f",
        },
    )


def _robustness(row: dict[str, Any]) -> dict[str, str]:
    share, low, high = (row[f"robustness{end}"] for end in ("", "_low", "_high"))
    return {"robustness (95% interval)": f"{share:.1%} ({low:.1%} to {high:.1%})"}
