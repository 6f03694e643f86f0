"""Check the existing network, or any design, against every limit."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from wdn_opt.api.problems import load_problem
from wdn_opt.assessment.assess import checked, unassessed
from wdn_opt.assessment.examiner import Examiner
from wdn_opt.deadline import Deadline
from wdn_opt.errors import InputError, suggestion
from wdn_opt.output.run_folder import save_check
from wdn_opt.progress import phase
from wdn_opt.results.assessment import EXISTING_NAME
from wdn_opt.results.check import Check
from wdn_opt.runs.given_designs import GivenDesigns, given_designs
from wdn_opt.runs.problems import Source
from wdn_opt.runs.run import Run
from wdn_opt.runs.storage import load_run


def check(
    source: "Source | Run",
    design: int | str | None = None,
    *,
    year: float | None = None,
    designs: GivenDesigns = None,
    equipment: GivenDesigns = None,
    settings: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    threads: int | None = None,
    time_limit: float | None = None,
) -> Check:
    """Every breach, each hydrant's available flow, and the junctions that no pipe can help.

    Of a run or its folder, it checks `design`: by default the cheapest, or "as drawn". Of any other
    `source`, it checks the existing network, or one of `designs`, given as for `evaluate`.
    `out` names a folder for the tables and a map. Of a plan, it checks the stage of `year`; or else
    every stage, and gives the first that fails or has a reservation, or the last.
    After `time_limit` seconds, whatever goes beyond EPANET's run of the load cases is left out.

    >>> check("two-loop", settings={"limits": {"min_pressure": 50}}).beyond_help.id.tolist()
    ['3', '6', '7']
    """
    if isinstance(source, str | Path) and Path(source, "run.json").exists():
        source = load_run(source)
    problem = load_problem(source.problem if isinstance(source, Run) else source, settings=settings)
    is_given = designs is not None or equipment is not None
    if str(design).replace("-", " ") == EXISTING_NAME:
        label, options = None, problem.choices.existing
    elif isinstance(source, Run) and not is_given:
        number = source.pick(min(source.headlines.values()) if design is None else design)
        label, options = str(number), source.options[number - 1]
    else:
        notes = list(problem.notes)
        labels, rows = given_designs(problem, designs, equipment, notes)
        problem = (
            problem if len(notes) == len(problem.notes) else replace(problem, notes=tuple(notes))
        )
        known = [str(label) for label in labels]
        if design is not None and str(design) not in known:
            advice = (
                "Name a run folder, or a table of designs."
                if not is_given
                else suggestion(str(design), known)
            )
            raise InputError(f"{problem.origin}: there is no design '{design}'. {advice}")
        row = 0 if design is None else known.index(str(design))
        label, options = known[row] if is_given else None, rows[row]
    with Deadline(time_limit).enforced(), phase("Checking"):
        if isinstance(source, Run) and problem is source.problem and not (threads or is_given):
            found = source.check(int(label or 0), year=year).assessment
        else:
            examiner = Examiner(problem, threads)
            found = checked(examiner, unassessed(examiner, options, label), year)
    if out is not None:
        save_check(found, Path(out))
    return Check(found)
