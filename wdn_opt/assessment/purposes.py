"""What each project serves: the limit that fails without it."""

import threading
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.assessment.worst import WorstBreaches
from wdn_opt.compiled.lanes import LANES
from wdn_opt.evaluation.evaluator import Evaluator, Piece
from wdn_opt.hydraulics.engine import Solution
from wdn_opt.metrics.backlog import missed_by_scenario
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.decisions import leaving_option, nearest_to_existing
from wdn_opt.problem.limits import LIMITS
from wdn_opt.problem.model import NONE, Problem
from wdn_opt.progress import stage
from wdn_opt.results.projects import Project

_NOTICEABLE = 1e-3  # m: more than the engines differ by
_MANY_SOLVES = 5000  # a second or two, on a town


class Trial(NamedTuple):
    design: Designs
    change: str  # in words


@stage("Finding what each project serves")
def purposes(evaluator: Evaluator, design: Designs, projects: list[Project]) -> list[str]:
    """By project."""
    problem, built = evaluator.problem, BuiltDesign(evaluator.problem, design)
    trials = [_without(problem, design, project) for project in projects]
    designs, scenarios = (
        np.array([x.design for x in trials]),
        problem.scenarios[problem.sets_limits],
    )
    likely = _likely_to_fail(evaluator, design, projects, scenarios)
    missed = np.array(_limits_missed(evaluator, built, designs, likely), object)
    if len(likely) < len(scenarios) and (is_open := missed == "").any():
        missed[is_open] = _limits_missed(evaluator, built, designs[is_open], scenarios)
    aims = problem.config.objectives[1:] or (["pumping cost"] if problem.config.energy else [])
    aims += ["leakage"] if problem.leak_price else []
    aims += ["the water's age"] if any(case.max_mean_age for case in problem.load_cases) else []
    other_aims = f"{' or '.join(aims)}, as " if aims else ""
    return [
        "supply to its junctions, at the smallest size"
        if np.array_equal(trial.design, design)
        else words or f"{other_aims}no limit fails {trial.change}"
        for trial, words in zip(trials, missed)
    ]


def _without(problem: Problem, design: Designs, project: Project) -> Trial:
    """New pipes cannot be left out, so they are made a size smaller."""
    decisions, design = project.decisions, design.copy()
    if not len(project.pipes):
        design[decisions] = nearest_to_existing(problem)[decisions]
        return Trial(design, "without it")
    leaving, choices = leaving_option(problem)[decisions], problem.choices
    is_optional = np.array([choices.decisions[n].options[0].diameter == 0 for n in decisions])
    # An optional link to a new district stays, or the trial would only cut that district off.
    is_interim = np.array([choices.decisions[n].options[0].is_interim for n in decisions])
    stays = is_optional & ((leaving < 0) & (is_interim | ~is_optional)).any()
    smallest = np.minimum(stays, design[decisions])
    smaller = np.maximum(design[decisions].clip(1) - 1, smallest)
    design[decisions] = np.where(leaving >= 0, leaving, smaller)
    return Trial(design, "without it" if (leaving >= 0).all() else "at a size less")


def _likely_to_fail(
    evaluator: Evaluator, design: Designs, projects: list[Project], scenarios: Ints
) -> Ints:
    """Of a large sweep, the incidents that fail without any of the work on pipes."""
    if len(scenarios) * len(projects) < _MANY_SOLVES:
        return scenarios
    for project in projects:
        if len(project.pipes):
            design = _without(evaluator.problem, design, project).design
    missed = missed_by_scenario(evaluator.by_scenario(design[None], scenarios)[0])
    return scenarios[(missed >= min(_NOTICEABLE, missed.max())) | (scenarios[:, 1] == NONE)]


def _limits_missed(
    evaluator: Evaluator, built: BuiltDesign, trials: Designs, scenarios: Ints
) -> list[str]:
    """By trial: the limit in the scenario that it worsens most, or nothing."""
    lock = threading.Lock()
    before = missed_by_scenario(evaluator.by_scenario(built.options[None], scenarios)[0])
    worst: dict[int, tuple[float, int, Solution]] = {}

    def keep_worst(piece: Piece, scores: Floats, solution: Solution) -> None:
        places = np.broadcast_to(piece.places, scores.shape[:2])
        worse = missed_by_scenario(scores) - before[places]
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
    """Once a tank is empty, the pressures that it held up mean little."""
    problem, network = built.problem, built.problem.network
    case = problem.load_cases[scenario[0]].scenario(network, scenario[1])
    worst = WorstBreaches(built)
    if solution.converged:
        arrays = {name: array[None] for name, array in solution._asdict().items()}
        worst.note_states(0, case, np.array([NONE]), arrays, np.zeros((1, 1), bool))
    if not (missed := worst.breaches.missed):
        return f"{LIMITS['cut_off' if solution.converged else 'unsolved'].name}, in {case.name}"
    first = max(
        missed, key=lambda x: (x.kind == "tank_empty", LIMITS[x.kind].weight * x.excess.max())
    )
    limit = LIMITS[first.kind]
    return f"{limit.name} at {limit.item} {first.ids[first.excess.argmax()]}, in {case.name}"
