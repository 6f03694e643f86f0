"""Work on pipes that adjoin is one project. What fails without it is what it serves."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.assessment.measures import Extremes, measures, tank_measures
from wdn_opt.compiled.lanes import LANES
from wdn_opt.evaluation.evaluator import Evaluator, Piece
from wdn_opt.hydraulics.engine import FIRST_HEAD, Solution
from wdn_opt.metrics.scores import DEFICIT, EXCESS
from wdn_opt.network.topology import islands
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.decisions import leaving_option
from wdn_opt.problem.model import Problem
from wdn_opt.problem.variants import other_starts, with_only
from wdn_opt.progress import stage

_NOTICEABLE = 1e-3  # m: more than the engines differ by
_IN_WORDS = {"tank_empty": "storage", "tanks_recover": "refilling"}


class Trial(NamedTuple):
    design: Designs
    change: str  # in words


def project_numbers(built: BuiltDesign) -> Ints:
    """By link: its project, counted from 1 for the most expensive; or 0."""
    problem, cost = built.problem, np.full(len(built.diameter), np.nan)
    for (pipes, options), chosen in zip(problem.choices.decisions, built.options):
        if (option := options[chosen]).action != "none":
            cost[list(pipes)] = option.price * problem.network.length[
                list(pipes)
            ] + option.fixed_cost / len(pipes)
    has_work = ~np.isnan(cost)
    island = islands(problem.network, has_work)[problem.network.start]
    labels, inverse = np.unique(island[has_work], return_inverse=True)
    ranks = np.argsort(
        np.argsort(-np.bincount(inverse, cost[has_work], len(labels)), kind="stable")
    )
    numbers = np.zeros(len(has_work), int)
    numbers[has_work] = 1 + ranks[inverse]
    return numbers


def violations(evaluator: Evaluator, built: BuiltDesign) -> Floats:
    """By scenario that sets limits, on the engine that the trials use."""
    scenarios = built.problem.scenarios[built.problem.sets_limits]
    return evaluator.by_scenario(built.options[None], scenarios)[0][:, [DEFICIT, EXCESS]].sum(
        axis=1
    )


@stage("Finding what each project serves")
def purposes(evaluator: Evaluator, built: BuiltDesign, own: Callable[[], Floats]) -> list[str]:
    """By project. `own` gives the design's `violations`, if there is anything to compare."""
    problem, design, project = built.problem, built.options, project_numbers(built)
    numbers = range(1, project.max(initial=0) + 1)
    return _served(
        evaluator, built, own, [_without(problem, design, project == n) for n in numbers]
    )


@stage("Finding what each purchase serves")
def equipment_purposes(
    evaluator: Evaluator, built: BuiltDesign, own: Callable[[], Floats]
) -> list[str]:
    """By row of its equipment. A way to run things has none."""
    equipment, design = built.problem.choices.equipment, built.options
    listed = [item for item, _ in equipment.listed(design)]
    trials = []
    for item, columns in equipment.columns:
        if item in listed and item.is_purchase:
            trials.append(Trial(design.copy(), "without it"))
            trials[-1].design[columns] = item.without(design[columns])
    words = iter(_served(evaluator, built, own, trials))
    return [next(words) if item.is_purchase else "" for item in listed]


def _served(
    evaluator: Evaluator, built: BuiltDesign, own: Callable[[], Floats], trials: list[Trial]
) -> list[str]:
    if not trials:
        return []
    problem, designs = built.problem, np.array([trial.design for trial in trials])
    missed = _limits_missed(evaluator, built, own(), designs)
    if not all(missed) and (cases := other_starts(problem)):
        other = BuiltDesign(with_only(problem, cases), built.options)
        evaluator = Evaluator(other.problem, evaluator.engine.name, threads=evaluator.workers.count)
        more = _limits_missed(evaluator, other, violations(evaluator, other), designs)
        missed = [first or second for first, second in zip(missed, more)]
    aims = " or ".join(
        problem.config.objectives[1:] or ["pumping cost"] * bool(problem.config.energy)
    )
    return [
        "supply to its junctions, at the smallest size"
        if np.array_equal(trial.design, built.options)
        else words or f"{f'{aims}, as ' * bool(aims)}no limit fails {trial.change}"
        for trial, words in zip(trials, missed)
    ]


def _without(problem: Problem, design: Designs, links: Bools) -> Trial:
    """New pipes cannot be left out, so they are made a size smaller."""
    decisions, design = np.unique(problem.choices.decision_of[links]), design.copy()
    leaving, choices = leaving_option(problem)[decisions], problem.choices
    is_optional = np.array([choices.decisions[n].options[0].diameter == 0 for n in decisions])
    # An optional link to a new district stays, or the trial would only cut that district off.
    smallest = np.minimum(is_optional & ((leaving < 0) & ~is_optional).any(), design[decisions])
    smaller = np.maximum(design[decisions].clip(1) - 1, smallest)
    design[decisions] = np.where(leaving >= 0, leaving, smaller)
    return Trial(design, "without it" if (leaving >= 0).all() else "at a size less")


def _limits_missed(
    evaluator: Evaluator, built: BuiltDesign, before: Floats, trials: Designs
) -> list[str]:
    """By trial: the limit in the scenario that it worsens most, or nothing."""
    scenarios, lock = built.problem.scenarios[built.problem.sets_limits], threading.Lock()
    worst: dict[int, tuple[float, int, Solution]] = {}

    def keep_worst(piece: Piece, scores: Floats, solution: Solution) -> None:
        places = np.broadcast_to(piece.places, scores.shape[:2])
        worse = scores[..., DEFICIT] + scores[..., EXCESS] - before[places]
        for row, column in np.argwhere(worse > _NOTICEABLE).tolist():
            rank, trial = (worse[row, column], -places[row, column]), int(piece.rows[row])
            with lock:
                if trial not in worst or rank > worst[trial][:2]:
                    arrays = (
                        array[row // LANES, column, ..., row % LANES].copy() for array in solution
                    )
                    worst[trial] = *rank, Solution._make(arrays)

    evaluator.each(trials, scenarios, keep_worst)
    words = {
        row: _in_words(BuiltDesign(built.problem, trials[row]), scenarios[-place], solution)
        for row, (_, place, solution) in worst.items()
    }
    return [words.get(row, "") for row in range(len(trials))]


def _in_words(built: BuiltDesign, scenario: Ints, solution: Solution) -> str:
    case = built.load_cases[scenario[0]].scenario(built.network, scenario[1])
    if not solution.converged:
        return f"a solution at all, in {case.name}"
    state = Extremes._make(getattr(solution, name) for name in Extremes._fields)
    heads = solution.storage[FIRST_HEAD], state.lowest_head, solution.last_head
    tanks = list(tank_measures(built, case, *heads))
    emptied = [each for each in tanks if each.kind == "tank_empty" and each.excess.max() > 0]
    measure = max(
        emptied or [*measures(built, case, state), *tanks], key=lambda each: each.excess.max()
    )
    limit = _IN_WORDS.get(measure.kind, measure.kind.removeprefix("tank_"))
    limit = limit.replace("min_", "minimum ").replace("max_", "maximum ")
    return f"{limit} at {measure.noun} {measure.ids[measure.excess.argmax()]}, in {case.name}"
