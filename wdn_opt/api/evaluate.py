"""Solve given designs, or the existing network."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wdn_opt.api.problems import load_problem
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.errors import InputError
from wdn_opt.evaluation.engine_choice import choose_engine
from wdn_opt.metrics.scores import COLUMN_OF
from wdn_opt.problem.load_cases import CUT_OFF_PRESSURE
from wdn_opt.problem.model import NONE
from wdn_opt.runs.given_designs import GivenDesigns, given_designs
from wdn_opt.runs.problems import Source
from wdn_opt.runs.tables import own_columns, summary_table


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`pressure` (m) and `flow` (m3/s) have a row per design and load case, and a column per ID.

    The flow in a link that the design does not have is NaN. So is the pressure at a junction
    that is cut off from every source, and the deficit of its design.
    """

    summary: pd.DataFrame
    pressure: pd.DataFrame
    flow: pd.DataFrame
    breaches: dict[Any, list[str]]  # by design, in words
    engine: str
    notes: tuple[str, ...] = ()  # on the tables of designs

    def records(self) -> list[dict[str, Any]]:
        """What `wdn-opt evaluate --json` prints."""
        columns = ("design", "cost", "deficit", "feasible", "entropy", "resilience", "todini")
        return [
            {name: row[name] for name in columns}
            | {"load_cases": [self._case(row, name) for name in self.flow.loc[row["design"]].index]}
            for row in self.summary.to_dict("records")
        ]

    def _case(self, row: dict[str, Any], name: str) -> dict[str, Any]:
        return {
            "name": name,
            "entropy": row[f"entropy_{name}"],
            "pressure_m": self.pressure.loc[row["design"], name].to_dict(),
            "flow_m3s": self.flow.loc[row["design"], name].dropna().to_dict(),
        }


def evaluate(
    source: Source,
    designs: GivenDesigns = None,
    *,
    equipment: GivenDesigns = None,
    settings: Mapping[str, Any] | None = None,
    engine: str = "auto",
    threads: int | None = None,
) -> Evaluation:
    """Cost, deficit, entropy and resilience, with every pressure and flow.

    `designs` is a table or CSV file like designs.csv, or a matrix of option numbers such as a
    pymoo result holds. `equipment` is a table like equipment.csv: by default the one beside the
    file. The figures are EPANET's unless `engine` is "native".

    >>> round(float(evaluate("bengali-camp").pressure["26"].iloc[0]), 2)
    27.18
    """
    problem = load_problem(source, settings=settings)
    if engine not in ("auto", "native", "epanet"):
        raise InputError(f"engine: '{engine}' is not valid. Choose from: auto, native, epanet.")
    notes: list[str] = []
    labels, options = given_designs(problem, designs, equipment, notes)
    name = closing = "epanet" if engine == "auto" else engine
    if engine == "auto" and "failure_tolerance" in problem.config.objectives:
        closing, _ = choose_engine(problem, problem.config.search.engine)
    objectives = [*COLUMN_OF, *problem.own_objectives]
    confirmed = confirm(
        problem,
        options,
        threads=threads,
        engine=name,
        objectives=objectives,
        closing_engine=closing,
    )
    network, choices = problem.network, problem.choices
    cases = [case.name for case in problem.load_cases]
    index = pd.MultiIndex.from_arrays(
        [[label for label in labels for _ in cases], cases * len(labels)],
        names=["design", "load_case"],
    )
    pressure = (confirmed.head - network.elevation)[..., : network.junctions]
    pressure[(confirmed.cut_off != NONE)[..., None] & (pressure < CUT_OFF_PRESSURE)] = np.nan
    is_absent = (choices.of(choices.diameter, options) == 0) & network.is_pipe
    is_absent |= choices.equipment.fittings(options).is_absent
    flow = np.where(is_absent[:, None], np.nan, confirmed.flow)
    infeasible = np.flatnonzero(~confirmed.is_feasible).tolist()
    return Evaluation(
        summary=summary_table(problem, confirmed, labels).assign(**own_columns(problem, confirmed)),
        pressure=pd.DataFrame(
            np.concatenate(pressure), index, network.node_ids[: network.junctions]
        ),
        flow=pd.DataFrame(np.concatenate(flow), index, network.link_ids),
        breaches={labels[row]: confirmed.details[row].breaches.in_words() for row in infeasible},
        engine=name,
        notes=tuple(notes),
    )
