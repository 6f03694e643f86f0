"""One design as it would stand in the ground. Whatever judges or shows a design takes this."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats
from wdn_opt.network.condition_edits import with_conditions, with_growth, with_new_demands
from wdn_opt.network.edits import with_pipes
from wdn_opt.network.equipment_edits import as_exported
from wdn_opt.network.fittings import Fittings, fitted
from wdn_opt.network.inp import InpFile
from wdn_opt.network.model import Network
from wdn_opt.network.topology import unsupplied
from wdn_opt.problem.equipment.model import Row
from wdn_opt.problem.model import NONE, LoadCase, Problem
from wdn_opt.problem.tanks import tank_ranges


@dataclass(frozen=True, eq=False)
class BuiltDesign:
    """Nodes, links and tanks are numbered as in the problem, whatever the design builds.

    So the arrays of any two designs line up. A tank that is not built has no limits.
    """

    problem: Problem
    options: Designs

    @property
    def is_existing(self) -> bool:
        return np.array_equal(self.options, self.problem.choices.existing)

    @cached_property
    def network(self) -> Network:
        """With its equipment. The sizes of its pipes are in `diameter` and `roughness`."""
        network = self.problem.network
        return fitted(network, self._fittings) if self.problem.has_equipment else network

    @cached_property
    def load_cases(self) -> tuple[LoadCase, ...]:
        return tuple(map(self._resolved, self.problem.load_cases))

    @cached_property
    def diameter(self) -> Floats:
        """By link, and 0 for a pipe that is not built."""
        return self.chosen(self.problem.choices.diameter) * ~self._is_unbuilt

    @cached_property
    def roughness(self) -> Floats:
        return self.chosen(self.problem.choices.roughness)

    @cached_property
    def is_laid(self) -> Bools:
        """By link: whether it is a new pipe."""
        return self.chosen(self.problem.choices.is_laid) & ~self._is_unbuilt

    @cached_property
    def equipment(self) -> list[Row]:
        return self.problem.choices.equipment.rows(self.options)

    @cached_property
    def standby(self) -> set[str]:
        """The pumps that get a generator."""
        network = self.problem.network
        return {
            network.link_ids[x.link] for x in compress(network.pumps, self._fittings.has_standby)
        }

    @cached_property
    def is_present(self) -> Bools:
        """By link."""
        return ((self.diameter > 0) | ~self.network.is_pipe) & ~self.network.is_absent

    @cached_property
    def is_on_unbuilt_works(self) -> Bools:
        """By junction: whether only a project that it lacks would join it to a source."""
        is_lost = np.zeros(self.problem.network.junctions, bool)
        if self._is_unbuilt.any():
            is_lost[unsupplied(self.problem.network, ~self._fittings.is_absent)] = True
        return is_lost

    def lacks_hydrant(self, case: LoadCase, incident: int) -> bool:
        """Whether the fire of that scenario is on works that are not built."""
        node = case.sweep.incidents.hydrant[incident] if case.sweep and incident != NONE else NONE
        return node != NONE and bool(self.is_on_unbuilt_works[node])

    def site_of(self, tank: str) -> int:
        """The junction at which a new tank stands."""
        return int(self._fittings.site[self.problem.network.tank_ids.index(tank)])

    def chosen(self, table: np.ndarray) -> np.ndarray:
        """Each link's entry in a [link, option] table."""
        return self.problem.choices.of(table, self.options)

    def inp(self, case: LoadCase | None = None) -> InpFile:
        """The user's file with this design in it, under a load case or its stage's growth."""
        network = self.network
        inp = with_pipes(network, self.diameter, self.roughness)
        if case:
            conditions = case.conditions.with_equipment(
                network.candidates.out_of_service, self.standby
            )
            unlaid = compress(network.link_ids, self.diameter == 0)
            absent = set(unlaid).intersection(network.link_ids[network.links_in_file :])
            conditions = conditions.with_equipment(absent, ())
            inp = with_conditions(inp, network, conditions)
        else:
            demand = self.problem.stage.demand
            inp = with_growth(inp, network, demand.growth) if demand.growth else inp
            inp = with_new_demands(inp, network, demand.new)
        return as_exported(inp, network).in_reading_order()

    @cached_property
    def _is_unbuilt(self) -> Bools:
        """By link: those of the projects that it lacks."""
        is_drawn = self.problem.network.is_drawn
        return is_drawn & self._fittings.is_absent if is_drawn.any() else is_drawn

    @cached_property
    def _fittings(self) -> Fittings:
        return self.problem.choices.equipment.fittings(self.options[None]).of(0)

    def _resolved(self, case: LoadCase) -> LoadCase:
        if not self.problem.has_equipment:
            return case
        network = self.network
        conditions = case.conditions.with_equipment(network.candidates.out_of_service, self.standby)
        empty, full = tank_ranges(network.tanks)
        is_closed = network.are_links([*network.candidates.out_of_service, *conditions.closed])
        return replace(
            case,
            conditions=conditions,
            is_closed=case.is_closed | is_closed,
            may_close=case.may_close | is_closed,
            may_run_empty=case.may_run_empty | ~network.is_tank_built,
            tanks=case.tanks.moved(self.problem.network.tanks, empty, full, network.is_tank_built),
        )
