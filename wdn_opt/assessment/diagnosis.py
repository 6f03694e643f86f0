"""Why a design misses its limits, and what could be done about it."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.assessment.beyond_help import beyond_help, in_words, lines_to_paste, short_of_supply
from wdn_opt.assessment.examiner import StageExaminer
from wdn_opt.assessment.supply import ShortZone, lost_tanks, short_zones
from wdn_opt.deadline import OutOfTime
from wdn_opt.errors import listing
from wdn_opt.problem import remedies
from wdn_opt.problem.decisions import generous_designs, nearest_to_existing
from wdn_opt.problem.limits import LIMITS, TOLERANCE
from wdn_opt.problem.model import Problem
from wdn_opt.problem.remedies import any_of
from wdn_opt.problem.tanks import TankLimits
from wdn_opt.results.confirmed import Confirmed, spare_head
from wdn_opt.results.parts import Diagnosis, Hopeless


def diagnosis(examiner: StageExaminer, confirmed: Confirmed) -> Diagnosis:
    found = _Comparison(examiner, confirmed)
    return Diagnosis(found.tried, found.reasons, found.advice, found.lines_to_paste, found.hopeless)


class _Comparison:
    """The design beside others that have large pipes, if there is time to solve them."""

    def __init__(self, examiner: StageExaminer, confirmed: Confirmed) -> None:
        self._built, self._problem = confirmed.details[0].built, examiner.problem
        self.tried, self._is_feasible = confirmed, bool(confirmed.is_feasible[0])
        if not self._is_feasible and self._problem.choices.decisions:
            designs, first = generous_designs(self._problem), self._problem.choices.equipment.first
            designs[:, first:] = self._built.options[first:]
            designs = np.vstack(
                [*_sparing_the_sinks(self._problem, confirmed, designs[-1]), designs]
            )
            with suppress(OutOfTime):
                found = examiner.confirmed(designs)
                self.tried = Confirmed.joined(
                    [confirmed, found.only(np.flatnonzero(found.has_converged))]
                )

    @property
    def reasons(self) -> list[str]:
        """What pipes cannot cure, as far as that can be told."""
        pipes = "even with much larger pipes" if len(self.tried.designs) > 1 else "with these pipes"
        zones = [zone.in_words(self._problem.network, pipes) for zone in self._short_zones]
        return [*zones, *self._lost_tanks, *in_words(self.hopeless)]

    @property
    def advice(self) -> list[str]:
        """A remedy for each kind of limit that is missed, where pipes can help."""
        hopeless = {(h.load_case, "min_pressure", h.id) for h in self.hopeless}
        rows = () if self._is_feasible else self.tried.details[0].breaches.rows()
        cases = {case.name: case for case in self._problem.load_cases}
        kinds = dict.fromkeys(
            (cases.get(case, self._problem.load_cases[0]), kind)
            for case, kind, name, *_ in rows
            if (case, kind, name) not in hopeless and (case, name) not in self._starved
        )
        explained = (*TankLimits._fields, "cut_off") if self._lost_tanks else ()
        missed = ((case, kind) for case, kind in kinds if kind not in explained)
        advice = list(
            dict.fromkeys(
                remedies.in_words(LIMITS[kind].remedy, self._problem, case) for case, kind in missed
            )
        )
        if starved := short_of_supply(self.hopeless):
            network = self._problem.network
            present = [f"its {noun}" for noun in ("pumps", "tanks") if getattr(network, noun)]
            supply = "Check " + any_of(
                ["its demand", *present, "the pipes that may not change"], "and"
            )
            advice.insert(0, f"Load case {listing(starved)} seems to lack supply. {supply}")
        return advice

    @property
    def lines_to_paste(self) -> dict[str, list[str]]:
        """Where equipment may be chosen, that comes before lower limits."""
        return {} if self._problem.has_equipment else lines_to_paste(self._problem, self.hopeless)

    @cached_property
    def hopeless(self) -> list[Hopeless]:
        if not (spare_head(self._problem, self.tried)[0] < -TOLERANCE).any():
            return []
        found = beyond_help(self._built, self.tried)
        return [h for h in found if h.is_proven or (h.load_case, h.id) not in self._starved]

    @cached_property
    def _short_zones(self) -> list[ShortZone]:
        return [] if self._is_feasible else short_zones(self._built, self.tried)

    @cached_property
    def _lost_tanks(self) -> list[str]:
        return (
            []
            if self._is_feasible
            else list(lost_tanks(self._built, self.tried, self._short_zones))
        )

    @cached_property
    def _starved(self) -> set[tuple[str, str]]:
        """Load cases with the nodes that fail in them for want of water, not of pressure."""
        return {(z.load_case, node) for z in self._short_zones for node in (*z.junctions, *z.tanks)}


def _sparing_the_sinks(problem: Problem, confirmed: Confirmed, generous: Designs) -> list[Designs]:
    """A tank or reservoir that fills draws the pressure down, the more so through a wider pipe."""
    network, sinks = (
        problem.network,
        np.arange(problem.network.junctions, len(problem.network.node_ids)),
    )
    is_short = (spare_head(problem, confirmed)[0] < -TOLERANCE).any(axis=0)
    needed = np.max([case.least_head[is_short].max(initial=-np.inf) for case in problem.load_cases])
    fills = np.any([network.net_inflow(flow)[sinks] > 0 for flow in confirmed.flow[0]], axis=0)
    sinks = sinks[fills & (network.loading.source_head < needed)]
    decisions = problem.choices.decision_of[
        np.isin(network.start, sinks) | np.isin(network.end, sinks)
    ]
    design, decisions = generous.copy(), decisions[decisions >= 0]
    design[decisions] = nearest_to_existing(problem)[decisions]
    return [design] if len(decisions) else []
