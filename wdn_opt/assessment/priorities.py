"""What comes first: a design's projects, in the order that cures most for the money."""

import threading

import numpy as np
import pandas as pd

from wdn_opt import deadline
from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled.blocks import by_design
from wdn_opt.compiled.lanes import LANES
from wdn_opt.evaluation.evaluator import Evaluator, Piece
from wdn_opt.evaluation.feasibility import is_feasible
from wdn_opt.hydraulics.engine import Solution
from wdn_opt.metrics.backlog import missed_by_scenario
from wdn_opt.metrics.scores import DEFICIT, EXCESS, UNSOLVED
from wdn_opt.problem.backlog import allowed_backlog
from wdn_opt.problem.decisions import nearest_to_existing
from wdn_opt.problem.model import NONE
from wdn_opt.progress import stage
from wdn_opt.results.parts import PRIORITY_COLUMNS
from wdn_opt.results.projects import Project

_NOTICEABLE = 1e-3  # m: more than the engines differ by
_SEVERE = 10.0  # m: so large a breach counts half as much again as the slightest
# Links times solutions, for about a second. Beyond that, only the likeliest projects are tried in
# each round, and several are taken at once.
_AFFORDABLE, _LEAST_ROUNDS = 5e7, 4


@stage("Putting the projects in order")
def priorities(evaluator: Evaluator, design: Designs, projects: dict[int, Project]) -> pd.DataFrame:
    """The first row has none of these projects, but the design's other work and its operation."""
    problem, start = evaluator.problem, design.copy()
    undone = np.append(
        problem.choices.existing[problem.choices.of_pipes],
        nearest_to_existing(problem)[problem.choices.equipment.first :],
    )
    for project in projects.values():
        start[project.decisions] = undone[project.decisions]
    scenarios = problem.scenarios[problem.sets_limits]
    is_required = np.array([not problem.load_cases[case].advisory for case in scenarios[:, 0]])
    required, advisory = scenarios[is_required], scenarios[~is_required]
    designs, order = _greedy(evaluator, start, design, projects, required)
    junctions, hydrants, others = (x > _NOTICEABLE for x in _breaches(evaluator, designs, required))
    holds = np.hstack([junctions, hydrants, others]).sum(axis=1) == 0
    if allowed_backlog(problem):
        holds = is_feasible(evaluator(designs, required), _NOTICEABLE)
    if len(advisory):  # or the projects that make it last would seem needless
        holds[holds] = is_feasible(evaluator(designs[holds], advisory), _NOTICEABLE)
    cost = [0.0, *(projects[number].cost for number in order)]
    columns = (
        pd.array([None, *order], "Int64"),
        ["none yet", *(projects[number].work for number in order)],
        cost,
        np.cumsum(cost),
        junctions.sum(axis=1),
        hydrants.sum(axis=1),
        holds,
    )
    return pd.DataFrame(dict(zip(PRIORITY_COLUMNS, columns)))


def _greedy(
    evaluator: Evaluator,
    start: Designs,
    end: Designs,
    projects: dict[int, Project],
    scenarios: Ints,
) -> tuple[Designs, list[int]]:
    """The design before each project and after the last; and the projects in that order."""

    def with_project(design: Designs, number: int) -> Designs:
        design, decisions = design.copy(), projects[number].decisions
        design[decisions] = end[decisions]
        return design

    problem, designs, order = evaluator.problem, [start], list[int]()
    missed = missed_by_scenario(evaluator.by_scenario(start[None], scenarios)[0])
    scenarios = scenarios[(missed > _NOTICEABLE) | (missed == missed.max())]
    work = len(problem.network.link_ids) * problem.steps[scenarios[:, 0]].sum()
    tried = max(LANES - 1, int(_AFFORDABLE / work / max(len(projects), 1)))
    rounds = max(_LEAST_ROUNDS, int(_AFFORDABLE / work / (tried + 1)))
    at_once = -(-len(projects) // rounds)
    worth = dict.fromkeys(projects, np.inf)  # what each cured for its cost, when last tried
    while worth:
        deadline.current().check()
        due = sorted(worth, key=lambda number: -worth[number])
        due = due[: max(tried, at_once)] if order else due
        trials = np.array([*(with_project(designs[-1], number) for number in due), designs[-1]])
        *unmet, before = _unmet(np.hstack(_breaches(evaluator, trials, scenarios)))
        worth |= {n: (before - x) / max(projects[n].cost, 1e-9) for n, x in zip(due, unmet)}
        for number in sorted(due, key=lambda number: -worth[number])[:at_once]:
            order.append(number)
            designs.append(with_project(designs[-1], number))
            del worth[number]
    return np.array(designs), order


def _unmet(breaches: Floats) -> Floats:
    """By design: each failure counts, and a large one up to twice."""
    return ((breaches > _NOTICEABLE) * (1 + breaches / (breaches + _SEVERE))).sum(axis=1)


def _breaches(evaluator: Evaluator, designs: Designs, scenarios: Ints) -> list[Floats]:
    """By design, in m: at each junction without a fire, at each hydrant, and in each load case."""
    problem, count, lock = evaluator.problem, evaluator.problem.network.junctions, threading.Lock()
    junctions, hydrants = np.zeros((2, len(designs), count))
    others = np.zeros((len(designs), len(problem.load_cases)))

    def note(piece: Piece, scores: Floats, solution: Solution) -> None:
        for column, number in enumerate(piece.cases.tolist()):
            case, (deficit, excess) = (
                problem.load_cases[number],
                scores[:, column, [DEFICIT, EXCESS]].T,
            )
            fire = case.incidents_of(
                np.full(len(deficit), NONE) if piece.incidents is None else piece.incidents
            ).hydrant
            low, high = (
                by_design(head[:, column, :count], len(fire))
                for head in (solution.lowest_head, solution.highest_head)
            )
            with np.errstate(invalid="ignore"):  # a junction may have neither head nor limit
                beyond = np.fmax(np.fmax(case.min_head - low, high - case.max_head), 0)
            beyond[deficit >= UNSOLVED] = UNSOLVED * case.is_checked
            rows, burns = piece.rows, fire != NONE
            with lock:
                np.maximum.at(
                    hydrants,
                    (rows[burns], fire[burns]),
                    missed_by_scenario(scores[:, column])[burns],
                )
                np.maximum.at(junctions, rows[~burns], beyond[~burns])
                np.maximum.at(others[:, number], rows[~burns], excess[~burns])

    evaluator.each(designs, scenarios, note)
    return [junctions, hydrants, others]
