"""Uncertain demands and roughness: the load cases that they cover, and samples of them."""

from dataclasses import replace
from enum import IntEnum

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.errors import InputError, listing, suggestion
from wdn_opt.network.headloss import resistance
from wdn_opt.problem.config import ROBUSTNESS
from wdn_opt.problem.model import Incidents, LoadCase, Problem, Samples, Sweep
from wdn_opt.problem.scenarios import with_only

# Of fresh samples. At 90%, the interval is then from 1.3 to 0.4 points to either side.
_FEWEST_FRESH, _MOST_FRESH = 2_000, 20_000
_FRESH_WORK = 2_000_000  # links times solutions: a tenth of a second for a design
_LEAST_ROUGHNESS = 1e-3  # as a factor: no formula takes a roughness of 0


class Draw(IntEnum):
    """Independent sets of samples. A search fits itself to those that it sees."""

    SEARCH = 0
    TRIAL = 1  # which a design must pass before the search keeps it
    FRESH = 2  # behind every reported figure


def check_uncertainty(problem: Problem) -> None:
    config, keys = problem.config, problem.config.uncertainty
    for number, case in enumerate(config.load_cases, 1):
        if case.min_robustness:
            raise InputError(
                f"load_cases[{number}].min_robustness: it is one probability for all load cases "
                "together. Move it to [limits]."
            )
    is_own = ROBUSTNESS in problem.own_objectives
    if not keys:
        if config.limits.min_robustness or (ROBUSTNESS in config.objectives and not is_own):
            raise InputError("robustness needs [uncertainty]. Add it, with demand or roughness.")
        return
    if is_own:
        raise InputError(f"with [uncertainty], '{ROBUSTNESS}' is built in. Rename your objective.")
    cases = {case.name: case for case in problem.load_cases}
    for name in keys.load_cases or ():
        if name not in cases:
            advice = suggestion(name, cases)
            raise InputError(f"uncertainty.load_cases: no load case '{name}'. {advice}")
    if others := [name for name in keys.load_cases or cases if not _is_moment(cases[name])]:
        raise InputError(
            f"uncertainty: it covers load cases of one moment, and {listing(others)} is a period "
            "or a sweep. List only single moments under [uncertainty], as load_cases = [...]."
        )


def covered_cases(problem: Problem) -> list[int]:
    if not (keys := problem.config.uncertainty):
        return []
    return [
        number
        for number, case in enumerate(problem.load_cases)
        if _is_moment(case) and not case.advisory and case.name in (keys.load_cases or [case.name])
    ]


def for_samples(problem: Problem) -> Problem:
    """Each covered case as a sweep in which any junction may draw more, from one shared run-up."""
    junctions = np.arange(problem.network.junctions)
    anywhere = Incidents.none(len(junctions))._replace(hydrant=junctions)
    cases = (problem.load_cases[number] for number in covered_cases(problem))
    return with_only(
        problem,
        (
            replace(case, sweep=Sweep(anywhere, case.min_head, case.max_head, Incidents.none(0)))
            for case in cases
        ),
    )


def sample_count(problem: Problem, draw: Draw) -> int:
    own = problem.config.uncertainty.samples if problem.config.uncertainty else 0
    if draw == Draw.SEARCH:
        return own
    affordable = _FRESH_WORK / len(problem.network.link_ids)
    return max(own, int(np.clip(round(affordable, -3), _FEWEST_FRESH, _MOST_FRESH)))


def drawn_samples(problem: Problem, draw: Draw) -> Samples:
    """A Latin hypercube of normal factors, cut off at zero. It is the same in every run."""
    from scipy.stats import norm, qmc  # slow to import

    keys, network, count = problem.config.uncertainty, problem.network, sample_count(problem, draw)
    assert keys
    random = np.random.default_rng(int(draw))

    def normal(columns: int) -> Floats:
        return norm.ppf(qmc.LatinHypercube(columns, seed=random).random(count))

    samples = Samples(number=np.arange(count))
    if keys.demand:
        shared, own = normal(1), normal(network.junctions)
        deviation = np.sqrt(keys.correlation) * shared + np.sqrt(1 - keys.correlation) * own
        samples = samples._replace(demand=np.ascontiguousarray(1 + keys.demand * deviation).clip(0))
    if keys.roughness:
        factor = 1 + keys.roughness * normal(len(network.link_ids)) * network.is_pipe
        factor, one = np.ascontiguousarray(factor).clip(_LEAST_ROUGHNESS), np.ones(1)
        effect = resistance(network, one, one, factor) / resistance(network, one, one, one)
        samples = samples._replace(roughness=factor, resistance=effect * np.ones_like(factor))
    return samples


def _is_moment(case: LoadCase) -> bool:
    return not (case.conditions.extended or case.sweep)
