"""Everything about one design that an engineer asks first."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wdn_opt.arrays import Designs
from wdn_opt.confirmation import Confirmed, confirm, spare_head
from wdn_opt.diagnosis.beyond_help import Hopeless, beyond_help, lines_to_paste, short_of_supply
from wdn_opt.diagnosis.breach_table import COLUMNS, breach_table
from wdn_opt.diagnosis.hydrants import hydrant_table
from wdn_opt.diagnosis.period import timeline
from wdn_opt.errors import listing
from wdn_opt.evaluator import Evaluator
from wdn_opt.network.edits import demands_of, peak_of
from wdn_opt.problem.model import Problem

_REMEDIES = {
    "unsolved": "Look for controls that undo each other, and for pumps with nowhere to deliver",
    "cut_off": "Let a pipe be duplicated there, or take the closure out of the load case",
    "min_pressure": "Offer larger pipes, let more pipes change, or lower min_pressure there",
    "max_pressure": "Pipes can do little against high pressure. Raise max_pressure there, or draw "
    "a pressure-reducing valve",
    "min_velocity": "Offer smaller pipes, or lower min_velocity: a dead end has only its demand",
    "max_velocity": "Offer larger pipes, let that pipe change, or raise max_velocity",
    "max_headloss": "Offer larger pipes, or raise max_headloss",
    "tank_empty": "Offer larger pipes between the sources and that tank, or look at its pumps",
    "tanks_recover": "Offer larger pipes between the sources and that tank, or look at its pumps",
    "pressure_rating": "Offer a size with a higher max_pressure",
}


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """One design against every limit, by EPANET. The tables are in the config's units."""

    problem: Problem
    name: str
    confirmed: Confirmed  # of this design alone
    threads: int | None = None

    @classmethod
    def of(
        cls, problem: Problem, design: Designs, name: str, threads: int | None = None
    ) -> "Check":
        return cls(problem, name, confirm(problem, design[None], threads=threads), threads)

    def __repr__(self) -> str:
        return f"<Check of {self.problem.name}, {self.name}: {len(self.breaches)} breaches>"

    @property
    def design(self) -> Designs:
        return self.confirmed.designs[0]

    @property
    def feasible(self) -> bool:
        return bool(self.confirmed.is_feasible[0])

    @cached_property
    def load_cases(self) -> pd.DataFrame:
        problem, network = self.problem, self.problem.network
        cases, spare = problem.load_cases, spare_head(problem, self.confirmed)[0]
        shown = [c.member(network, m) for c, m in zip(cases, self.confirmed.member[0])]
        demand = np.array(
            [
                demands_of(network, c.conditions, peak_of(network, c.conditions)).clip(0).sum()
                for c in shown
            ]
        )
        average, counts = (
            network.loading.average(network.duration),
            self.breaches.load_case.value_counts(),
        )
        return pd.DataFrame(
            {
                "load_case": [case.name for case in cases],
                "demand": demand / problem.unit["flow"],
                "times_average": demand / (average or np.nan),
                "spare_pressure": spare.min(axis=1) / problem.unit["pressure"],
                "at_node": [network.node_ids[node] for node in spare.argmin(axis=1)],
                "worst_member": [m.name if c.sweep else "" for c, m in zip(cases, shown)],
                "breaches": [int(counts.get(case.name, 0)) for case in cases],
            }
        )

    @cached_property
    def breaches(self) -> pd.DataFrame:
        if self.feasible:
            return pd.DataFrame(columns=COLUMNS)
        return breach_table(self._evaluator("epanet"), self.design)

    @cached_property
    def hydrants(self) -> pd.DataFrame:
        """It takes many solves, so these flows are the native engine's wherever that is trusted."""
        has_hydrants = any(len(case.hydrants) for case in self.problem.load_cases)
        engine = self.problem.config.search.engine if has_hydrants else "epanet"
        table = hydrant_table(self._evaluator(engine), self.design)
        if self.feasible:  # EPANET has drawn the needed flow, and it has the last word
            table["available_flow"] = table.available_flow.clip(table.needed_flow)
        return table

    @cached_property
    def timelines(self) -> dict[str, pd.DataFrame]:
        """By extended load case."""
        cases = enumerate(self.problem.load_cases)
        return {
            c.name: timeline(self.problem, self.design, n)
            for n, c in cases
            if c.conditions.extended and not c.sweep
        }

    @cached_property
    def beyond_help(self) -> pd.DataFrame:
        return pd.DataFrame(self._hopeless, columns=list(Hopeless._fields))

    @property
    def lines_to_paste(self) -> dict[str, list[str]]:
        return lines_to_paste(self.problem, self._hopeless)

    @property
    def advice(self) -> list[str]:
        """A remedy for each kind of limit that is missed, where pipes can help."""
        hopeless = {(h.load_case, "min_pressure", h.id) for h in self._hopeless}
        rows = zip(self.breaches.load_case, self.breaches.kind, self.breaches.id)
        remedies = list(dict.fromkeys(_REMEDIES[row[1]] for row in rows if row not in hopeless))
        if starved := short_of_supply(self._hopeless):
            supply = "Check its demand, its pumps and its tanks, and the pipes that may not change"
            remedies.insert(0, f"Load case {listing(starved)} seems to lack supply. {supply}")
        return remedies

    def record(self) -> dict[str, Any]:
        """What `wdn-opt check --json` prints."""
        tables = ("load_cases", "breaches", "hydrants", "beyond_help")
        found = {name: getattr(self, name).to_dict("records") for name in tables}
        return {"design": self.name, "feasible": self.feasible} | found

    @cached_property
    def _hopeless(self) -> list[Hopeless]:
        if not (self.breaches.kind == "min_pressure").any():
            return []
        tried, sizes = self.confirmed, self.problem.choices.sizes
        if len(sizes):
            largest = (sizes - 1).astype(np.uint8)[None]
            tried = tried.joined(confirm(self.problem, largest, threads=self.threads))
        return beyond_help(self.problem, tried)

    def _evaluator(self, engine: str) -> Evaluator:
        return Evaluator(
            self.problem, engine, threads=self.threads, objectives=["cost"], law="fixed"
        )
