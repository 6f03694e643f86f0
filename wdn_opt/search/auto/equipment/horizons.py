"""How many days a design is tried for. Most changes are settled by the first few."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Ints
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.problem.model import NONE, Problem
from wdn_opt.problem.variants import first_days, shifted
from wdn_opt.search.auto import tuning
from wdn_opt.search.auto.linearisation.objectives import Benefits
from wdn_opt.search.auto.linearisation.step import Linearisation
from wdn_opt.units import DAY


class Horizon(NamedTuple):
    evaluator: Evaluator
    model: Linearisation
    benefits: Benefits
    steps: int  # of all its load cases, as a measure of time
    own_scenarios: Ints  # beside those that the ledger tracks


def horizons(whole: Evaluator) -> list[Horizon]:
    """The last is the problem itself. A short one comes first, if it saves enough."""
    cases, short = len(whole.problem.load_cases), _short(whole)
    found = [_horizon(whole, cases)]
    if short.steps.sum() * tuning.LEAST_SHORTENING <= found[0].steps:
        evaluator = Evaluator(short, whole.engine.name, threads=whole.workers.count)
        evaluator.forgives_deadline = True
        found.insert(0, _horizon(evaluator, cases))
    return found


def _short(whole: Evaluator) -> Problem:
    """A few days from lower tanks, and one from higher: what fails later mostly fails there."""
    problem, network = whole.problem, whole.problem.network
    config = problem.config.model_copy(update={"objectives": ["cost"], "own_objectives": None})
    cases = list(problem.load_cases)
    higher = []
    for number, case in enumerate(cases if whole.other_starts else ()):
        if case.has_other_starts:
            cases[number] = replace(shifted(case, network, "lower"), name=case.name)
            case = shifted(case, network, "higher")
            higher.append(
                replace(
                    case, conditions=replace(case.conditions, duration=DAY, until_settled=False)
                )
            )
    few = first_days(replace(problem, load_cases=tuple(cases)), tuning.SHORT_HORIZON)
    return replace(problem, config=config, load_cases=(*few.load_cases, *higher))


def _horizon(evaluator: Evaluator, cases: int) -> Horizon:
    model = Linearisation(evaluator)
    benefits = Benefits(evaluator, model.sensitivities.corridors)
    steps = sum(x.problem.steps.sum() for x in (evaluator, evaluator.other_starts) if x)
    added = [(number, NONE) for number in range(cases, len(evaluator.problem.load_cases))]
    return Horizon(evaluator, model, benefits, int(steps), np.array(added, int).reshape(-1, 2))
