"""The command that checks one design, and how a diagnosis is printed."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import wdn_opt
from wdn_opt.cli import printing
from wdn_opt.cli.arguments import AsJson, EquipmentTable, Threads, Year, option
from wdn_opt.cli.printing import print_json, print_table, shown_progress, tell_notes
from wdn_opt.errors import listing
from wdn_opt.results.verdict import merged

if TYPE_CHECKING:
    import pandas as pd

    from wdn_opt.problem.model import Problem
    from wdn_opt.results.assessment import Assessment

_MOST_ROWS, _MOST_CASES, _MOST_PROJECTS = 8, 12, 15
_USUAL_SECONDS = 50  # so that with starting up, the answer comes within a minute


def check(
    source: Annotated[str, typer.Argument(help="A config, an .inp file or a run folder.")],
    design: Annotated[
        str | None, option("Of a run: a number, cheapest, knee, best or as-drawn.", "DESIGN")
    ] = None,
    year: Year = None,
    designs: Annotated[Path | None, option("A table to take it from.", "designs.csv")] = None,
    equipment: EquipmentTable = None,
    out: Annotated[Path | None, option("Write the full tables and a map here.", "DIR")] = None,
    threads: Threads = None,
    as_json: AsJson = False,
    time_limit: Annotated[
        float | None,
        option(f"Default: {_USUAL_SECONDS}, but none with --out or --json.", "SECONDS", min=0),
    ] = None,
) -> None:
    """Check the existing network, or a design, against every limit."""
    if time_limit is None and not (as_json or out):
        time_limit = _USUAL_SECONDS
    with shown_progress():
        checked = wdn_opt.check(
            source,
            design,
            year=year,
            designs=designs,
            equipment=equipment,
            out=out,
            threads=threads,
            time_limit=time_limit,
        )
        record, found = checked.record(), checked.assessment
    tell_notes([*found.problem.notes, *found.hydrant_notes])
    if as_json:
        print_json(record)
    else:
        print_price_lists(found.problem)
        _print_zones(found.problem)
        _print_load_cases(found)
        print_equipment(found)
        print_priorities(found.priorities)
        _print_hydrants(found)
        _print_endurance(found)
        _print_bursts(found)
        if found.water_age_in_words:
            print(f"\n{found.water_age_in_words}.")
        if not found.is_feasible:
            print_breaches(found.breaches)
            print_remedies(found, found.diagnosis.reasons)
        for reservation in merged(found.verdict.reservations):
            print(f"\nWarning: {reservation.words}.")
        if found.is_feasible:
            print(
                f"\n{found.verdict.sentence}." if found.verdict.warnings else "\nEvery limit holds."
            )
        if found.problem.stage.is_dated and year is None:
            print(
                "\nOf the plan's stages, this is the first to fail or have a warning, or the last."
            )
        if checked.left_out:
            print(
                f"\nLeft out for lack of time: {', '.join(checked.left_out)}. Raise --time-limit."
            )
        if out:
            print(f"\nThe full tables and a map are in {out}")
    if not found.is_feasible:
        raise typer.Exit(printing.NO_FEASIBLE_DESIGN)


def print_breaches(breaches: "pd.DataFrame") -> None:
    if breaches.empty:
        return
    worst = breaches.groupby("load_case", sort=False).head(
        max(1, _MOST_ROWS // breaches.load_case.nunique())
    )
    shown = worst.head(_MOST_CASES).drop(columns=[] if any(breaches.when) else ["when"])
    some = "The worst of " * (len(shown) < len(breaches))
    print(f"\n{some}{len(breaches):,} breach{'es' * (len(breaches) > 1)}:\n")
    print_table(_plainly(shown), {"value": "z.2f", "limit": "z.2f"})


def print_price_lists(problem: "Problem") -> None:
    from wdn_opt.output.columns import headed
    from wdn_opt.output.prices import price_table

    for name in problem.price_lists:
        table = headed(problem, price_table(problem, name))
        print(f"The catalogue {name}, as it was read:\n")
        print_table(table.to_dict("records"), dict.fromkeys(table, ",.7g"))
        print()


def print_equipment(found: "Assessment") -> None:
    from wdn_opt.output.equipment_tables import equipment_table

    if len(found.equipment):
        print(f"\nThe equipment of {found.title}:\n")
        print_table(equipment_table(found).to_dict("records"), {"cost": ",.0f", "year": "g"})


def print_priorities(table: "pd.DataFrame") -> None:
    """One project needs no order."""
    from wdn_opt.output.plans import readable

    if len(table) > 2:
        rest = f" (the first {_MOST_PROJECTS} of {len(table):,} rows)" * (
            len(table) > _MOST_PROJECTS
        )
        print(f"\nWhat comes first{rest}:\n")
        formats = {"year": "g", "cost": ",.0f", "capital so far": ",.0f"}
        print_table(readable(table).head(_MOST_PROJECTS).to_dict("records"), formats)


def print_remedies(found: "Assessment", reasons: list[str]) -> None:
    for reason in reasons:
        print(f"\n{reason}.")
    for place, lines in list(found.diagnosis.lines_to_paste.items())[:_MOST_CASES]:
        print(f"\nTo accept that, add to {place}:", *lines, sep="\n")
    for remedy in found.diagnosis.advice:
        print(f"\n{remedy}.")


def _print_zones(problem: "Problem") -> None:
    zones = problem.config.zones.items()
    if rows := [
        {"zone": name, "junctions": len(ids)} for name, ids in zones if isinstance(ids, list)
    ]:
        print_table(rows, {"junctions": ","})
        print()


def _print_load_cases(found: "Assessment") -> None:
    units, table = found.problem.config.units, found.load_cases
    names = {"worst_member": "worst scenario"}
    names |= {"demand": f"demand ({units.flow})", "spare_pressure": f"spare ({units.pressure})"}
    tightest = table.sort_values("spare_pressure", na_position="first")[:_MOST_CASES].sort_index()
    shown = tightest.drop(columns=[] if any(table.worst_member) else ["worst_member"])
    shown = shown.rename(columns=lambda name: names.get(name, name.replace("_", " ")))
    of_many = f" (the tightest {len(shown)} of {len(table):,} load cases)" * (
        len(shown) < len(table)
    )
    stage = found.problem.stage
    when = (
        f", under the demands of year {stage.year:g}"
        if stage.is_dated and found.built.is_existing
        else ""
    )
    print(f"{found.problem.name}, {found.title}{when}{of_many}:\n")
    formats = dict.fromkeys([*names.values(), "times average"], ",.2f")
    print_table(shown.to_dict("records"), formats)


def _print_hydrants(found: "Assessment") -> None:
    if len(table := found.hydrants):
        share = table.available_flow / table.needed_flow
        short, unit = int((share < 1).sum()), found.problem.config.units.flow
        print(f"\n{short:,} of {len(table):,} hydrants fall short. The weakest, in {unit}:\n")
        weakest = table.loc[share.nsmallest(_MOST_ROWS // 2 + 1).index]
        formats = {"needed flow": ",.1f", "available flow": ",.1f", "holds minutes": ",.0f"}
        print_table(_plainly(weakest.dropna(axis=1, how="all")), formats)


def _print_bursts(found: "Assessment") -> None:
    from wdn_opt.output.bursts import next_valve_table
    from wdn_opt.output.columns import headed

    if not len(table := found.bursts.segments):
        return
    unit, worst = found.problem.config.units.flow, table.head(_MOST_ROWS)
    print(f"\nThe worst bursts of {len(table):,} segments. Demands are in {unit}:\n")
    worst = worst.assign(pipes=[listing(pipes, 3) for pipes in worst.pipes]).drop(
        columns="valves_to_shut"
    )
    formats = {
        "length": ",.0f",
        "demand inside": ",.1f",
        "demand cut off": ",.1f",
        "delivered": ".1%",
    }
    print_table(_plainly(worst), formats)
    if len(places := headed(found.problem, next_valve_table(found))):
        print("\nWhere one more valve would help most:\n")
        print_table(places.to_dict("records"), {places.columns[-1]: ",.1f"})


def _print_endurance(found: "Assessment") -> None:
    for name, table in found.endurance.groupby("load_case", sort=False):
        short, needed = (table.lasts_hours < table.needed_hours).sum(), table.needed_hours.max()
        print(
            f"\nLoad case {name} must last {needed:g} hours, and fails that from {short:,} of "
            f"{len(table):,} starting hours. The shortest:\n"
        )
        rows = table.nsmallest(_MOST_ROWS // 2 + 1, "lasts_hours").to_dict("records")
        print_table(
            [
                {
                    "from hour": row["start_hour"],
                    "lasts (hours)": "over " * (not row["limiting_node"])
                    + f"{row['lasts_hours']:.2f}",
                    "limited by": row["limiting_node"],
                }
                for row in rows
            ]
        )


def _plainly(table: "pd.DataFrame") -> list[dict[str, object]]:
    """Its rows, with spaces in the headings."""
    return table.rename(columns=lambda name: name.replace("_", " ")).to_dict("records")
