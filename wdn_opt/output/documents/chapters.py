"""What the PDF says: a page for whoever decides, then the projects, drawings, evidence and basis.

It is a client's document, so it gives no advice on using the tool.
"""

import datetime
from collections.abc import Iterator
from typing import Any

import pandas as pd

from wdn_opt.output.columns import AVAILABLE_FLOW, LENGTH, headed
from wdn_opt.output.documents import blocks
from wdn_opt.output.documents.basis import design_basis, outline
from wdn_opt.output.documents.blocks import Block
from wdn_opt.output.documents.handover import Handover
from wdn_opt.output.documents.plain_words import translator
from wdn_opt.output.documents.sheets import details, plan
from wdn_opt.output.figures.plots import plot_endurance, plot_period
from wdn_opt.output.figures.pump_curves import plot_pumps
from wdn_opt.output.figures.stages import plot_spending
from wdn_opt.output.hydrants import short_hydrants
from wdn_opt.output.maps.burst_map import plot_bursts
from wdn_opt.output.maps.design_map import plot_check, plot_works
from wdn_opt.output.projects import project_name, work_in_words
from wdn_opt.output.style import capitalised, document_title, money
from wdn_opt.output.tables import RUNNING_COSTS
from wdn_opt.results.projects import project_numbers
from wdn_opt.results.verdict import merged

_SMALL_MAP, _MAP, _CHART, _LOW_CHART = (6.7, 3.6), (6.7, 4.1), (6.7, 4.2), (6.7, 2.6)  # inches
_MOST_MAPS = 2  # of load cases that fail
_MOST_ROWS, _MOST_PROJECTS = 20, 40  # of a table. The workbook has them all
_MOST_PERIODS = 3
_ABOUT = {
    "What each project is for": "A project is one purchase, or work on pipes that adjoin. It is "
    "needed for the limit that fails without it.",
    "Load cases": "Spare pressure is what a junction has above its minimum. It is blank where "
    "some demand gets no water at all.",
    "Stages": "Each stage serves the demands that are expected until the next. It bears the stated "
    "growth before a limit fails. Its energy and leakage cost are present worths, over all its "
    "years.",
    "Backlog": "The junctions and hydrants that lack pressure today, and how many of them still do "
    "in each year. None is worse than today.",
    "Other ways to plan": "Each keeps to the same limits, unless it is marked as not feasible.",
    "What comes first": "The order that cures most for the money, and what still fails after each "
    "project.",
    "Tanks": "A volume is all that the tank can supply when full. Levels are above its floor. "
    "The change of level is from the start of a load case to its end.",
    "Worst bursts": "A burst takes out all the pipes between the nearest valves: a segment.",
}


def first_page(handover: Handover) -> dict[str, Any]:
    problem, found, verdict = handover.problem, handover.after, handover.verdict
    keys, versions = problem.config.document, handover.run.info["versions"]
    people = [("Prepared for", keys.client), ("Prepared by", keys.author)] if keys else []
    shown = problem.stage.when(", with the details of year {}")
    is_all_new = bool((handover.pipes.action == "size").all())
    doubts = [*handover.failures[:2], *(each.kind for each in merged(verdict.reservations))]
    return {
        "paper": "us-letter" if keys and keys.paper == "letter" else "a4",
        "title": document_title(problem),
        "subject": f"Design {handover.number}{shown}",
        "author": (keys and keys.author) or "",
        "credits": [
            *((role, name) for role, name in people if name),
            ("Date", f"{datetime.date.today()}, with wdn-opt {versions['wdn-opt']}"),
        ],
        "verdict": {
            "words": f"{verdict.sentence}.",
            "is_sound": verdict.is_sound,
            "before": _without_work(handover) * (verdict.is_feasible and not is_all_new),
            "doubts": [f"{translator(problem)(words)}." for words in doubts],
        },
        "outline": [*outline(handover.run), *_backlog(handover), ("Search", _search(handover))],
        "work": _table(handover, _work(handover)),
        "costs": _costs(handover),
        "contingency": _contingency(handover),
        "map": plot_works(found, handover.project_of > 0, _SMALL_MAP),
    }


def chapters(handover: Handover) -> Iterator[Block]:
    plain = translator(handover.problem)
    if handover.reservations:
        yield blocks.chapter("Warnings", starts_page=False)
        yield from (blocks.paragraph(plain(x), is_grave=True) for x in handover.reservations)
    yield from _projects(handover)
    yield from _drawings(handover)
    yield from _evidence(handover)
    yield blocks.chapter("Design basis", is_appendix=True)
    basis = design_basis(handover.run, with_lists=False)
    yield blocks.facts(basis.assign(basis=basis.basis.map(plain)))
    for name, table in handover.prices_used.items():
        yield from _titled(handover, f"Catalogue: {name}", table)


def _backlog(handover: Handover) -> Iterator[tuple[str, str]]:
    if today := handover.run.info.get("backlog_today"):
        left = ", ".join(f"{sum(x.backlog):,}{x.problem.stage.when()}" for x in handover.stages)
        count = sum(today.values())
        yield "Backlog", f"{count:,} junctions and hydrants fail today. The work leaves {left}."


def _search(handover: Handover) -> str:
    run, doubts = handover.run, [caution.statement for caution in handover.run.cautions]
    if run.info["status"] != "complete":
        doubts.insert(0, "It was cut short")
    if "still_improving" in run.info:
        doubts.append("It was still finding better designs")
    claims = [f"The cheapest design is {run.optimality}"] if run.is_feasible else []
    return " ".join(f"{words}." for words in [*(doubts or ["It ran to its end"]), *claims])


def _contingency(handover: Handover) -> str:
    keys, problem = handover.problem.config.document, handover.problem
    if not (keys and keys.contingency):
        return ""
    capital = float(problem.choices.capital(handover.stages[-1].built.options))
    extra, total = (money(problem, capital * x) for x in (keys.contingency, 1 + keys.contingency))
    share = f"{100 * keys.contingency:g}%"
    words = f"Not included: a contingency of {share} of the capital, {extra}"
    return f"{words}. With it, the capital is {total}."


def _without_work(handover: Handover) -> str:
    for stage in handover.run.whole.in_stages:
        if not stage.assessment(0).is_feasible:
            when = stage.problem.stage.when(" from year {}")
            return f"The existing network misses its limits{when}."
    return "The existing network meets them too."


def _work(handover: Handover) -> pd.DataFrame:
    """Of a plan, the whole of it, whatever stage the rest of the document shows."""
    rows: list[dict[str, object]] = []
    for found in handover.stages:
        stage = found.problem.stage
        due = [x for x in found.projects if not x.year < stage.year]
        words = capitalised(work_in_words(found, due)) or "Nothing"
        when: dict[str, object] = {"when": f"Year {stage.year:g}"} if stage.is_dated else {}
        rows.append(
            when | {"work": words, "projects": len(due), "capital": sum(x.cost for x in due)}
        )
    return pd.DataFrame(rows).round()


def _costs(handover: Handover) -> list[tuple[str, str]]:
    """The last is what the search minimised."""
    problem, last, energy = handover.problem, handover.stages[-1], handover.problem.config.energy
    capital = float(problem.choices.capital(last.built.options))
    rows = [("Capital", capital)]
    if problem.stage.is_dated:
        stages = handover.planning["Stages"].rename(columns={"leakage cost": "leakage_cost"})
        rows = [("Capital, in all stages", capital)]
        rows += [("The same in present worth", stages["present worth"].sum())]
        running = {
            words: stages[name].sum() for name, words in RUNNING_COSTS.items() if name in stages
        }
    else:
        running = {words: costs[0] for words, costs in handover.tables.running_costs.items()}
    if energy and running:
        basis = f"a {energy.span}" if energy.span else "in present worth"
        years = (
            f"over {energy.years:g} years, " if energy.years and not problem.stage.is_dated else ""
        )
        total = rows[-1][1] + sum(running.values())
        rows += [(f"{capitalised(words)}, {years}{basis}", cost) for words, cost in running.items()]
        rows.append((f"Total, {basis}", total))
    return [(words, money(problem, cost)) for words, cost in rows]


def _projects(handover: Handover) -> Iterator[Block]:
    names = [project_name(handover.after, project) for project in handover.after.projects]
    projects = handover.projects.assign(work=names).rename(columns={"serves": "needed for"})
    yield blocks.chapter("Projects")
    if (stage := handover.problem.stage).is_dated:
        yield blocks.paragraph(
            f"the projects and their quantities are those up to year {stage.year:g}"
        )
    if projects.empty:
        yield blocks.paragraph("nothing is to be built" + " by then" * bool(stage.is_dated))
    yield from _titled(handover, "What each project is for", _largest(projects), total_in="work")
    for title, table in handover.planning.items():
        if title != "What comes first" or len(handover.stages[-1].projects) > 1:
            yield from _shortened(handover, title, table, "first")
        if title == "Stages":
            yield blocks.picture(plot_spending(handover.run, handover.number, _LOW_CHART))
            yield from _stage_maps(handover)
    yield from _titled(
        handover, "Equipment", handover.equipment.drop(columns="serves", errors="ignore")
    )
    has_drawn_pipes = (handover.pipes.action != "none").sum() > len(handover.schedule)
    about = "The pipes of a named project count as equipment here." * bool(has_drawn_pipes)
    yield from _titled(handover, "Quantities", handover.quantities, about, total_in="action")
    schedule = handover.schedule.drop(columns=list(handover.tables.rates), errors="ignore")
    if len(schedule) > _MOST_ROWS:
        schedule = schedule.sort_values("cost", ascending=False, kind="stable")
    about = f"Flows are for {handover.flow_case}."
    yield from _shortened(handover, "Schedule of pipes", schedule, "most expensive", about)


def _largest(projects: pd.DataFrame) -> pd.DataFrame:
    """The small ones share a row, so that the total stays true."""
    if len(projects) <= _MOST_PROJECTS:
        return projects
    shown = projects.nlargest(_MOST_PROJECTS - 1, "cost").sort_index()
    rest = projects.drop(index=shown.index)
    row = {"work": f"{len(rest):,} smaller projects, which the workbook lists"}
    row |= rest[["pipes", LENGTH, "cost"]].sum().to_dict()
    return pd.DataFrame([*shown.to_dict("records"), row], columns=projects.columns)


def _stage_maps(handover: Handover) -> Iterator[Block]:
    for found in handover.stages:
        year = found.problem.stage.year
        if due := [project for project in found.projects if project.year == year]:
            about = f"{capitalised(work_in_words(found, due))}."
            yield blocks.section(f"The work of year {year:g}", about, is_listed=False)
            yield blocks.picture(
                plot_works(found, project_numbers(found.built, due) > 0, _SMALL_MAP)
            )


def _drawings(handover: Handover) -> Iterator[Block]:
    yield blocks.sheet("Plan", plan(handover)) | {"chapter": "Drawings"}
    yield from (blocks.sheet(title, figure) for title, figure in details(handover))


def _evidence(handover: Handover) -> Iterator[Block]:
    found, stage = handover.after, handover.problem.stage
    yield blocks.chapter("Evidence")
    if stage.is_dated:
        yield blocks.paragraph(
            f"the existing network is shown under the forecast for year {stage.year:g}, except "
            "where it says today"
        )
    yield from map(blocks.paragraph, map(translator(handover.problem), handover.notes))
    yield from _titled(
        handover,
        "Before and after",
        headed(handover.problem, handover.summary).rename(columns={"figure": ""}),
    )
    yield from _titled(handover, "Load cases", handover.load_cases)
    yield from _failing_maps(handover)
    yield from _hydrants(handover)
    for title, table in handover.plant.items():
        yield from _shortened(handover, title, table, "first")
    if len(found.duty_points):
        yield blocks.picture(plot_pumps(found, _CHART))
    if found.timelines:
        yield blocks.section("Through the period")
    for name, timeline in list(found.timelines.items())[:_MOST_PERIODS]:
        yield blocks.picture(plot_period(found.built, name, timeline, _CHART))
    if len(found.endurance):
        yield blocks.section("How long an emergency can last")
        yield blocks.picture(plot_endurance(handover.problem, found.endurance, _CHART))
    for title, table in handover.bursts.items():
        yield from _titled(handover, title, table)
    if handover.bursts:
        yield blocks.picture(plot_bursts(found, _MAP))


def _failing_maps(handover: Handover) -> Iterator[Block]:
    failing = handover.before.load_cases.query("breaches > 0").sort_values(
        ["spare_pressure", "breaches"], ascending=[True, False], na_position="first"
    )
    if len(failing):
        many = f"These are the worst {_MOST_MAPS} of {len(failing)} load cases that fail."
        yield blocks.section("Where the existing network fails", many * (len(failing) > _MOST_MAPS))
    for name in failing.load_case[:_MOST_MAPS].sort_index():
        yield blocks.picture(plot_check(handover.before, name, _MAP))


def _hydrants(handover: Handover) -> Iterator[Block]:
    if len(table := handover.hydrants):
        before, after = map(short_hydrants, (handover.before, handover.after))
        about = (
            f"Of {table.hydrant.nunique():,} hydrants, {before:,} are short of flow before the "
            f"work, and {after:,} after it. The weakest after the work come first."
        )
        if len(handover.run.assessments[0][-1].today):
            about += " Both counts are under the forecast demand."
        if today := handover.run.info.get("backlog_today"):
            about += f" Today, {today['hydrants']:,} fail."
        weakest = table.sort_values([AVAILABLE_FLOW.at("after"), AVAILABLE_FLOW.at("before")])
        yield from _shortened(handover, "Hydrants", weakest, "weakest", about)


def _shortened(
    handover: Handover, title: str, table: pd.DataFrame, which: str, about: str = ""
) -> Iterator[Block]:
    """Only its first rows. `which` says what they are."""
    about = about or _ABOUT.get(title, "")
    if len(table) > _MOST_ROWS:
        about += f" These are the {which} {_MOST_ROWS} of the workbook's {len(table):,} rows."
    return _titled(handover, title, table[:_MOST_ROWS], about.strip())


def _titled(
    handover: Handover, title: str, table: pd.DataFrame, about: str = "", total_in: str = ""
) -> Iterator[Block]:
    """Nothing, if the table is empty. `total_in` is the column that labels a last row of sums."""
    if table.empty:
        return
    if total_in:
        total = {total_in: "Total"} | table[["pipes", LENGTH, "cost"]].sum().to_dict()
        table = pd.DataFrame([*table.to_dict("records"), total], columns=table.columns)
    yield blocks.section(title, about or _ABOUT.get(title, ""))
    yield _table(handover, table) | {"has_total": bool(total_in)}


def _table(handover: Handover, table: pd.DataFrame) -> Block:
    table = table.replace({"action": {"size": "lay"}})
    return blocks.table(headed(handover.problem, table, with_money=True))
