"""Why a design misses its limits, and what could be done about it."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from wdn_opt.assessment.beyond_help import (
    Hopeless,
    beyond_help,
    in_words,
    lines_to_paste,
    short_of_supply,
)
from wdn_opt.assessment.confirmation import TOLERANCE, Confirmed, spare_head
from wdn_opt.assessment.solutions import Solutions
from wdn_opt.assessment.supply import ShortZone, lost_tanks, short_zones
from wdn_opt.deadline import OutOfTime
from wdn_opt.errors import listing
from wdn_opt.problem.decisions import generous_designs
from wdn_opt.problem.tanks import TankLimits

_REMEDIES = {
    "unsolved": "Look for controls that undo each other, and for pumps with nowhere to deliver",
    "cut_off": "Let a pipe be duplicated there, or take the closure out of the load case",
    "min_pressure": "Offer larger pipes, let more pipes change, or lower min_pressure there",
    "max_pressure": "Pipes can do little against high pressure. Raise max_pressure there, or draw "
    "a pressure-reducing valve",
    "min_velocity": "Offer smaller pipes, or lower min_velocity: a dead end has only its demand",
    "max_velocity": "Offer larger pipes, let that pipe change, or raise max_velocity",
    "max_headloss": "Offer larger pipes, or raise max_headloss",
    **dict.fromkeys(
        TankLimits._fields,
        "Offer larger pipes between the sources and that tank, or look at its pumps",
    ),
    "unaccounted": "EPANET has made or lost water in that tank. Try a shorter hydraulic time step",
    "equipment": "Keep to the rules that the config's decisions set",
    "pressure_rating": "Offer a size with a higher max_pressure",
}


class Diagnosis:
    """It compares the design with others that have large pipes, if there is time to solve them."""

    def __init__(self, solutions: Solutions, confirmed: Confirmed) -> None:
        self._built, self._problem = confirmed.details[0].built, solutions.problem
        self._tried, self._is_feasible = confirmed, bool(confirmed.is_feasible[0])
        if not self._is_feasible and self._problem.choices.decisions:
            designs, first = generous_designs(self._problem), self._problem.choices.equipment.first
            designs[:, first:] = self._built.options[first:]
            with suppress(OutOfTime):
                found = solutions.confirmed(designs)
                self._tried = Confirmed.joined(
                    [confirmed, found.only(np.flatnonzero(found.has_converged))]
                )

    @property
    def reasons(self) -> list[str]:
        """What pipes cannot cure, as far as that can be told."""
        pipes = (
            "even with much larger pipes" if len(self._tried.designs) > 1 else "with these pipes"
        )
        zones = [zone.in_words(self._problem.network, pipes) for zone in self._short_zones]
        return [*zones, *self._lost_tanks, *in_words(self.hopeless)]

    @property
    def advice(self) -> list[str]:
        """A remedy for each kind of limit that is missed, where pipes can help."""
        hopeless = {(h.load_case, "min_pressure", h.id) for h in self.hopeless}
        rows = () if self._is_feasible else self._tried.details[0].breaches.rows()
        kinds = (
            kind
            for case, kind, name, *_ in rows
            if (case, kind, name) not in hopeless and (case, name) not in self._starved
        )
        explained = (*TankLimits._fields, "cut_off") if self._lost_tanks else ()
        remedies = list(dict.fromkeys(_REMEDIES[kind] for kind in kinds if kind not in explained))
        if starved := short_of_supply(self.hopeless):
            supply = "Check its demand, its pumps and its tanks, and the pipes that may not change"
            remedies.insert(0, f"Load case {listing(starved)} seems to lack supply. {supply}")
        return remedies

    @property
    def lines_to_paste(self) -> dict[str, list[str]]:
        """Where equipment may be chosen, that comes before lower limits."""
        return {} if self._problem.has_equipment else lines_to_paste(self._problem, self.hopeless)

    @cached_property
    def hopeless(self) -> list[Hopeless]:
        if not (spare_head(self._problem, self._tried)[0] < -TOLERANCE).any():
            return []
        found = beyond_help(self._built, self._tried)
        return [h for h in found if h.is_proven or (h.load_case, h.id) not in self._starved]

    @cached_property
    def _short_zones(self) -> list[ShortZone]:
        return [] if self._is_feasible else short_zones(self._built, self._tried)

    @cached_property
    def _lost_tanks(self) -> list[str]:
        return (
            []
            if self._is_feasible
            else list(lost_tanks(self._built, self._tried, self._short_zones))
        )

    @cached_property
    def _starved(self) -> set[tuple[str, str]]:
        """Load cases with the nodes that fail in them for want of water, not of pressure."""
        return {(z.load_case, node) for z in self._short_zones for node in (*z.junctions, *z.tanks)}
