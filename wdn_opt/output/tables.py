"""The tables that every format is made from, in the config's units.

A column is [row] where it is the same for all designs, and else [design, row].
"""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from wdn_opt.arrays import Floats, Ints
from wdn_opt.errors import InputError
from wdn_opt.metrics.scores import CARBON
from wdn_opt.output.columns import RATE, Column
from wdn_opt.output.maps.geometry import changed_options
from wdn_opt.output.style import capitalised
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.problem.model import NONE, Option, Problem
from wdn_opt.results.assessment import Assessment
from wdn_opt.results.confirmed import Confirmed, spare_head
from wdn_opt.results.front_tables import daily_leakage, energy_use, running_costs

Columns = dict[Hashable, np.ndarray]
MEAN_PRICE = Column("Mean price of a kWh", "currency")
RUNNING_COSTS = {"energy": "pumping energy", "leakage_cost": "leaked water"}  # by column
COLLAPSED = -10_000.0  # m: only a junction that is cut off gets such a figure


class Tables:
    """Flows are those of load case number `case`: by default the first that is no sweep."""

    def __init__(self, designs: Sequence[Assessment], case: int | None = None) -> None:
        """The last is the existing network."""
        self.problem = problem = designs[0].problem
        self.confirmed = Confirmed.joined([found.confirmed for found in designs])
        self._counted = problem.choices.equipment.counted(self.confirmed.designs)
        self._is_feasible = [found.is_feasible for found in designs]
        years = np.array([found.years for found in designs])
        self._years = np.pad(years, ((0, 0), (0, 1)), constant_values=np.nan)
        self.case = int(problem.ordinary_cases[0]) if case is None else case
        self.built = [found.built for found in designs]
        network = problem.network
        self.links = np.flatnonzero(
            (network.is_pipe & ~network.is_candidate)[: network.links_in_file]
        )

    @cached_property
    def pipes(self) -> Columns:
        """A parallel pipe stands in the row of the pipe that it duplicates."""
        network, links, (action, size) = self.problem.network, self.links, self._words
        nodes, head = np.array(network.node_ids, object), self.confirmed.head[:, self.case]
        flow = self.confirmed.flow[:, self.case]
        loss = np.abs(head[:, network.start] - head[:, network.end]) * (flow != 0)
        fastest = np.abs(self.confirmed.fastest_flow).max(axis=1)
        decisions, twins = self.problem.choices.job_of[links], self.problem.choices.twin_of[links]
        is_present = np.array([built.is_present for built in self.built])[:, links]
        actions = self._chosen(action)
        actions[is_present & network.is_drawn[links] & (actions == "none")] = "build"
        is_new = (actions == "size") | ~is_present | network.is_drawn[links]
        columns: Columns = {
            "pipe": np.array(network.link_ids, object)[links],
            "from": nodes[network.start[links]],
            "to": nodes[network.end[links]],
            "action": actions,
            **({"year": self._years[:, decisions]} if self.problem.stage.is_dated else {}),
            **self._column("length", "length", network.length[links]),
            **self._column(
                "old diameter", "diameter", np.where(is_new, np.nan, network.diameter[links])
            ),
            **self._column("new diameter", "diameter", self._chosen(self._laid)),
            **({"size": self._chosen(size)} if (size != "").any() else {}),
            "cost": self._chosen(self.problem.choices.price) * network.length[links]
            + self._chosen(self._fixed),
            **self._column("flow", "flow", flow[:, links]),
            **self._column("velocity", "velocity", self._velocity(flow)[:, links]),
            **self._column("head loss", "pressure", loss[:, links]),
        }
        if len(self.problem.scenarios) > 1 or self.problem.runs_through_time.any():
            speed = self._velocity(fastest)
            speed = np.fmax(speed[:, links], np.where(twins >= 0, speed[:, twins], np.nan))
            columns |= self._column("highest velocity", "velocity", speed)
        if (twins >= 0).any():
            blank = np.where(columns["action"] == "duplicate", 1, np.nan)
            columns |= self._column("parallel flow", "flow", flow[:, twins] * blank)
            columns |= self._column(
                "parallel velocity", "velocity", self._velocity(flow)[:, twins] * blank
            )
        return columns

    @property
    def rates(self) -> Columns:
        """By pipe. Its cost is its length times its rate, and any fixed cost."""
        fixed, price = self._chosen(self._fixed), self._chosen(self.problem.choices.price)
        return {
            RATE: price * self.problem.unit["length"],
            "fixed cost": np.where(fixed > 0, fixed, np.nan),
        }

    @cached_property
    def nodes(self) -> Columns:
        """A pressure is the lowest of its period or sweep."""
        network = self.problem.network
        elevation = network.elevation[: network.junctions]
        lowest = self.confirmed.lowest_head[..., : network.junctions]
        columns: Columns = {
            "node": np.array(network.node_ids[: network.junctions], object),
            Column("elevation", "height"): elevation / network.length_unit,
            **self._column("least spare", "pressure", self._spare),
        }
        for number, case in enumerate(self.problem.load_cases):
            heads = {"pressure": lowest[:, number], "minimum": case.least_head}
            if np.isfinite(case.max_head).any():
                heads["maximum"] = case.max_head
            for word, head in heads.items():
                columns |= self._column(f"{word}, {case.name}", "pressure", head - elevation)
        return columns

    @cached_property
    def works(self) -> tuple[list[Option], Ints]:
        """Each kind of work that any design has; and by [design, pipe], its place or NONE."""
        choices, kinds = self.problem.choices, dict[Option, int]()
        kind = np.full(choices.price.shape, NONE)
        for pipes, options in choices.decisions:
            kind[list(pipes), : len(options)] = [
                NONE
                if x.action == "none"
                else kinds.setdefault(x._replace(fixed_cost=0), len(kinds))
                for x in options
            ]
        for link in np.flatnonzero(choices.of(choices.is_laid, choices.existing)):
            at = (
                link,
                choices.sizes[choices.decision_of[link]],
            )  # a new pipe at the size that is drawn
            drawn = Option("size", choices.diameter[at], None, choices.price[at])
            kind[at] = kinds.setdefault(drawn, len(kinds))
        chosen, listed = self._chosen(kind), list(kinds)
        used = sorted(
            set(chosen.ravel().tolist()) - {NONE},
            key=lambda n: (
                listed[n].action,
                listed[n].diameter or 0,
                listed[n].name,
                listed[n].price,
                n,
            ),
        )
        place = np.full(len(listed) + 1, NONE)
        place[used] = range(len(used))
        return [listed[n] for n in used], place[chosen]

    @cached_property
    def quantities(self) -> Columns:
        """A row for each of the `works`."""
        (kinds, chosen), length = self.works, self.problem.network.length[self.links]
        count = np.array([np.bincount(row + 1, minlength=len(kinds) + 1)[1:] for row in chosen])
        total = np.array([np.bincount(row + 1, length, len(kinds) + 1)[1:] for row in chosen])
        price, catalogues = np.array([x.price for x in kinds]), [x.listed_at[0] for x in kinds]
        columns: Columns = {"action": np.array([x.action for x in kinds], object)}
        if len(set(catalogues) - {""}) > 1:
            columns["catalogue"] = np.array(catalogues, object)
        if "size" in self.pipes:
            columns["size"] = np.array([x.name for x in kinds], object)
        return columns | {
            **self._column("diameter", "diameter", np.array([x.diameter or np.nan for x in kinds])),
            "pipes": count,
            **self._column("length", "length", total),
            RATE: price * self.problem.unit["length"],
            "cost": total * price,
        }

    @cached_property
    def other_costs(self) -> dict[str, Floats]:
        """By design: the capital that `quantities` does not hold."""
        costs = {"fixed costs of pipe work": self._chosen(self._fixed).sum(axis=1)}
        costs["equipment"] = np.array(
            [sum(row.cost for row in built.equipment) for built in self.built], float
        )
        return {name: cost for name, cost in costs.items() if cost.any()}

    @cached_property
    def running_costs(self) -> dict[str, Floats]:
        """By design. In a plan they are present worths, as in its table of stages."""
        problem, stage, energy = self.problem, self.problem.stage, self.problem.config.energy
        costs = running_costs(problem, self.confirmed)
        if not (stage.is_dated and energy):
            return {RUNNING_COSTS[name]: x for name, x in costs.items()}
        discount = (1 + energy.discount_rate) ** -stage.year
        return {
            f"{RUNNING_COSTS[name]} in this stage, in present worth": x * discount
            for name, x in costs.items()
        }

    @cached_property
    def summary(self) -> Columns:
        """Each figure, by design."""
        problem, confirmed = self.problem, self.confirmed
        cost, capital = confirmed.scores[:, 0], problem.choices.capital(confirmed.designs)
        is_work, length = self.pipes["action"] != "none", problem.network.length[self.links]
        first, amount = ("Capital so far", capital) if problem.stage.is_dated else ("Cost", cost)
        totals: Columns = {Column(first, "money"): amount}
        if problem.config.energy and not problem.stage.is_dated:
            totals[Column("Capital", "money")] = capital
        totals |= {Column(f"Of which {name}", "money"): x for name, x in self.other_costs.items()}
        if problem.config.energy:
            totals |= {
                Column(capitalised(name), "money"): x for name, x in self.running_costs.items()
            }
            totals |= zip(
                (Column("Pumping", "kWh a day"), MEAN_PRICE), energy_use(problem, confirmed)
            )
        if problem.network.has_leaks:
            totals[Column("Leakage a day", "volume")] = daily_leakage(problem, confirmed)
        carbon: Columns = {
            Column("Carbon", f"t CO2{problem.per}"): confirmed.scores[:, CARBON] / 1000
        }
        nodes = np.array(problem.network.node_ids, object)
        # A narrower pipe can hold a tank back for a moment, which may not be what anyone wants.
        is_narrower = self._chosen(self._laid) < 0.99 * problem.network.diameter[self.links]
        narrowed = (is_narrower & (self.pipes["action"] == "replace")).sum(axis=1)
        least = self._spare.min(axis=1)
        fires = (
            ", with fires or without" if any(len(x.hydrants) for x in problem.load_cases) else ""
        )
        ((heading, spare),) = self._column("Least spare pressure", "pressure", least).items()
        return {
            **totals,
            **(carbon if problem.counts_carbon else {}),
            "Meets every limit": np.where(self._is_feasible, "yes", "no").astype(object),
            "Pipes with work": is_work.sum(axis=1),
            **({"Pipes replaced by narrower ones": narrowed} if narrowed.any() else {}),
            **self._column("Length of work", "length", is_work @ length),
            f"Junctions below their minimum{fires}": (self._spare < -TOLERANCE).sum(axis=1),
            heading: np.where(least < COLLAPSED, "no supply", spare.astype(object)),
            "Critical junction": nodes[self._spare.argmin(axis=1)],
        }

    @cached_property
    def is_changed(self) -> np.ndarray:
        """[design, pipe]: whether it is changed, or has a new pipe beside it."""
        changed, twins = changed_options(self.problem), self.problem.choices.twin_of
        has_work = self.pipes["action"] != "none"
        has_work[-1] = False  # the existing network, even if all its pipes are priced as new
        return has_work | self._chosen(changed | changed[twins] & (twins >= 0)[:, None])

    @cached_property
    def _spare(self) -> Floats:
        return spare_head(self.problem, self.confirmed).min(axis=1)

    @cached_property
    def _laid(self) -> Floats:
        """[link, option]: the diameter of the new pipe in its place or beside it."""
        choices = self.problem.choices
        laid = np.where(choices.is_laid, choices.diameter, np.nan)
        return np.fmax(laid, np.where(choices.twin_of[:, None] >= 0, laid[choices.twin_of], np.nan))

    @cached_property
    def _fixed(self) -> Floats:
        """[link, option]: its share of its group's fixed cost."""
        fixed = np.zeros(self.problem.choices.price.shape)
        for pipes, options in self.problem.choices.decisions:
            fixed[list(pipes), : len(options)] = [o.fixed_cost / len(pipes) for o in options]
        return fixed

    @cached_property
    def _words(self) -> tuple[np.ndarray, np.ndarray]:
        """[link, option]: the action, and the name of the size."""
        choices = self.problem.choices
        action = np.where(choices.is_laid, "size", "none").astype(object)
        size = np.full(action.shape, "", object)
        for pipes, options in choices.decisions:
            action[list(pipes), : len(options)] = [option.action for option in options]
            size[list(pipes), : len(options)] = [option.name for option in options]
        return action, size

    def _chosen(self, table: np.ndarray) -> np.ndarray:
        return self.problem.choices.of(table, self._counted)[:, self.links]

    def _velocity(self, flow: Floats) -> Floats:
        diameter = self.problem.choices.of(self.problem.choices.diameter, self.confirmed.designs)
        return np.abs(flow) / np.where(diameter > 0, np.pi / 4 * diameter**2, np.nan)

    def _column(self, name: str, quantity: str, si: Floats | Ints) -> Columns:
        values = np.where(np.isfinite(si), si / self.problem.unit[quantity], np.nan)
        return {Column(name, quantity): values.round(9)}


def case_number(problem: Problem, name: str) -> int:
    if (case := problem.load_case(name)) not in problem.load_cases:
        raise InputError(
            f"{problem.origin}: '{name}' is one scenario of a sweep, which only an .inp file can "
            "hold. Name the whole load case."
        )
    return problem.load_cases.index(case)


def frame(columns: Columns, design: int) -> pd.DataFrame:
    return pd.DataFrame({name: x[design] if x.ndim > 1 else x for name, x in columns.items()})
