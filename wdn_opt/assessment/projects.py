"""Work on pipes that adjoin is one project, and so is each purchase.

What fails without a project is what it serves.
"""

import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.assessment.worst import WorstBreaches
from wdn_opt.compiled.lanes import LANES
from wdn_opt.errors import listing
from wdn_opt.evaluation.evaluator import Evaluator, Piece
from wdn_opt.hydraulics.engine import Solution
from wdn_opt.metrics.scores import DEFICIT, EXCESS
from wdn_opt.network.topology import islands
from wdn_opt.problem.built import BuiltDesign
from wdn_opt.problem.decisions import leaving_option, nearest_to_existing
from wdn_opt.problem.equipment.model import Item, Row
from wdn_opt.problem.limits import LIMITS
from wdn_opt.problem.model import NONE, Problem
from wdn_opt.progress import stage

_NOTICEABLE = 1e-3  # m: more than the engines differ by


class Trial(NamedTuple):
    design: Designs
    change: str  # in words


class Project(NamedTuple):
    decisions: Ints
    pipes: Ints  # none, for a purchase
    work: str  # in words
    cost: float
    year: float  # NaN without a plan


def projects_of(built: BuiltDesign, years: Floats) -> list[Project]:
    """By year, pipes before equipment, and the most expensive first. `years` is by decision."""
    found = [*_of_pipes(built, years), *_of_equipment(built, years)]
    return sorted(found, key=lambda x: (np.nan_to_num(x.year), not len(x.pipes), -x.cost))


def project_numbers(built: BuiltDesign, projects: list[Project]) -> Ints:
    """By link: its project, counted from 1; or 0."""
    numbers = np.zeros(len(built.diameter), int)
    for number, project in enumerate(projects, 1):
        numbers[project.pipes] = number
    return numbers


def _of_pipes(built: BuiltDesign, years: Floats) -> Iterator[Project]:
    network, choices, design = built.problem.network, built.problem.choices, built.options
    is_work = [
        chosen < len(options) and options[chosen].action != "none"
        for (_, options), chosen in zip(choices.decisions, design)
    ]
    for year in np.unique(years[np.flatnonzero(is_work)]):
        own = np.flatnonzero(is_work & np.isclose(years[: len(is_work)], year, equal_nan=True))
        groups = [choices.decisions[number].pipes for number in own]
        island = islands(network, np.isin(np.arange(len(built.diameter)), np.concatenate(groups)))
        for starts in (network.start[list(group)] for group in groups if len(group) > 1):
            island[np.isin(island, island[starts])] = island[starts[0]]  # a group stays together
        label = island[network.start[[group[0] for group in groups]]]
        for members in (own[label == each] for each in np.unique(label)):
            pipes = np.sort(np.concatenate([choices.decisions[n].pipes for n in members]))
            work = (
                f"pipe{'s' * (len(pipes) > 1)} {listing((network.link_ids[k] for k in pipes), 3)}"
            )
            yield Project(members, pipes, work, choices.cost[members, design[members]].sum(), year)


def _of_equipment(built: BuiltDesign, years: Floats) -> Iterator[Project]:
    equipment, jobs = built.problem.choices.equipment, dict[Item, list[Row]]()
    for item, row in equipment.listed(built.options):
        if item.is_purchase:
            jobs.setdefault(item.job, []).append(row)
    for job, rows in jobs.items():
        own = np.r_[tuple(columns for item, columns in equipment.columns if item.job is job)]
        work = f"{rows[0].kind} {listing(row.id for row in rows)}: {rows[0].action}"
        yield Project(own, own[:0], work, sum(row.cost for row in rows), years[own[0]])


def violations(evaluator: Evaluator, built: BuiltDesign) -> Floats:
    """By scenario that sets limits, on the engine that the trials use."""
    scenarios = built.problem.scenarios[built.problem.sets_limits]
    return evaluator.by_scenario(built.options[None], scenarios)[0][:, [DEFICIT, EXCESS]].sum(
        axis=1
    )


@stage("Finding what each project serves")
def purposes(
    evaluator: Evaluator, built: BuiltDesign, own: Callable[[], Floats], projects: list[Project]
) -> list[str]:
    """By project. `own` gives the design's `violations`, if there is anything to compare."""
    trials = [_without(built.problem, built.options, project) for project in projects]
    return _served(evaluator, built, own, trials)


def _served(
    evaluator: Evaluator, built: BuiltDesign, own: Callable[[], Floats], trials: list[Trial]
) -> list[str]:
    if not trials:
        return []
    problem, designs = built.problem, np.array([trial.design for trial in trials])
    missed = _limits_missed(evaluator, built, own(), designs)
    aims = " or ".join(
        problem.config.objectives[1:] or ["pumping cost"] * bool(problem.config.energy)
    )
    return [
        "supply to its junctions, at the smallest size"
        if np.array_equal(trial.design, built.options)
        else words or f"{f'{aims}, as ' * bool(aims)}no limit fails {trial.change}"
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
