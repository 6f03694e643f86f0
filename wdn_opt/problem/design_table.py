"""Designs to and from rows of `design, pipe, action, diameter, cost`, as in designs.csv."""

from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from wdn_opt.arrays import Designs
from wdn_opt.errors import InputError, listing, suggestion
from wdn_opt.files.tables import Column, Table, read_table
from wdn_opt.files.writing import csv_line, replacing
from wdn_opt.problem.decisions import UNBUILT, nearest_to_existing, same_size
from wdn_opt.problem.equipment.table import (
    FILE,
    YEAR,
    OnMisfit,
    read_equipment,
    refuse,
    unchanged,
    whole_label,
    years_in,
)
from wdn_opt.problem.model import Decision, Problem
from wdn_opt.problem.plan import Plan

_HEADER = ("design", "pipe", "action", "diameter", "cost")
_COLUMNS = {
    "design": Column(required=False),
    "pipe": Column(("pipe id", "link")),
    "action": Column(required=False),
    "diameter": Column(numeric=True),
    "size": Column(required=False),
    "year": YEAR,
}
_UNSET = 255


class _OtherSize(InputError):
    nearest: tuple[int, int]  # its decision, and the option


def design_header(problem: Problem) -> tuple[str, ...]:
    has_names = any(c.name and c.diameter for c in problem.config.catalogues.values())
    return (*_HEADER, "size") if has_names else _HEADER


def design_rows(problem: Problem, designs: Designs) -> Iterator[tuple[Any, ...]]:
    """Designs count from 1. The diameter is the new pipe's, and 0 where none is laid."""
    cells = cache(partial(_cells, problem, len(design_header(problem)) - 1))
    for label, choices in enumerate(_choices_by_pipe(problem, designs), 1):
        yield from ((label, *cells(*choice)) for choice in choices)


def write_designs(problem: Problem, designs: Designs, path: Path) -> None:
    header = design_header(problem)
    line_end = cache(lambda *choice: csv_line(_cells(problem, len(header) - 1, *choice)))
    with replacing(path) as stream:
        stream.write(csv_line(header).encode())
        for label, choices in enumerate(_choices_by_pipe(problem, designs), 1):
            stream.write("".join(f"{label},{line_end(*choice)}" for choice in choices).encode())


def _choices_by_pipe(problem: Problem, designs: Designs) -> Iterator[Iterator[tuple[int, int]]]:
    """For each design: every decided pipe with its option."""
    pipes = sorted(pipe for decision in problem.choices.decisions for pipe in decision.pipes)
    designs = problem.choices.equipment.counted(designs)
    return (
        zip(pipes, design.tolist()) for design in designs[:, problem.choices.decision_of[pipes]]
    )


def _cells(problem: Problem, width: int, pipe: int, chosen: int) -> tuple[Any, ...]:
    network, (group, options) = problem.network, _decision(problem, pipe)
    option = (*options, UNBUILT)[chosen]  # as its project may be
    diameter = round((option.diameter or 0) / problem.unit["diameter"], 9)
    cost = round(option.price * float(network.length[pipe]) + option.fixed_cost / len(group), 6)
    return (network.link_ids[pipe], option.action, diameter, cost, option.name)[:width]


def read_designs(
    problem: Problem,
    pipes: Any,
    equipment: Any = None,
    notes: list[str] | None = None,
    on_misfit: OnMisfit = refuse,
) -> tuple[list[str], Designs]:
    """The labels and options of the designs in CSV files or pandas tables.

    By default, `equipment` is the equipment.csv beside a file of `pipes`.
    Unless `on_misfit` raises, a row that does not fit gets the nearest size, or is left out.
    """
    choices = problem.choices
    if problem.is_plan:
        return _read_plans(problem, pipes, equipment, notes, on_misfit)
    if not choices.equipment.items:
        if equipment is not None:
            raise InputError(f"{problem.origin}: it decides no equipment. Leave that table out.")
        return _read_pipes(problem, pipes, on_misfit)
    if equipment is None and isinstance(pipes, str | Path):
        equipment = Path(pipes).with_name(FILE)
    if equipment is None or (isinstance(equipment, Path) and not equipment.exists()):
        words = f"{equipment or 'designs'}: these designs have equipment too. Give their {FILE}."
        on_misfit(InputError(words))
        labels, found = _read_pipes(problem, pipes, on_misfit)
        return labels, np.hstack([found, [unchanged(choices.equipment)] * len(labels)])
    others = read_equipment(choices.equipment, equipment, problem.stage, on_misfit)
    has_pipes = len(choices.decisions) and pipes is not None
    labels, designs = _read_pipes(problem, pipes, on_misfit) if has_pipes else (list(others), None)
    if designs is None:
        designs = np.tile(nearest_to_existing(problem)[choices.of_pipes], (len(labels), 1))
    if not set(labels) & set(others):
        raise InputError(f"{FILE}: it has no row for design {listing(labels)}. Number them alike.")
    if (stray := [label for label in others if label not in labels]) and notes is not None:
        notes.append(
            f"{FILE} has rows for design {listing(stray)}, which the table of pipes lacks. "
            "They are left out"
        )
    rest = [others.get(label, unchanged(choices.equipment)) for label in labels]
    return labels, np.hstack([designs, rest])


def _read_plans(
    problem: Problem, pipes: Any, equipment: Any, notes: list[str] | None, on_misfit: OnMisfit
) -> tuple[list[str], Designs]:
    plan = Plan(problem)
    designs = [read_designs(own, pipes, equipment, None, on_misfit)[1] for own in plan.stages[:-1]]
    labels, final = read_designs(plan.stages[-1], pipes, equipment, notes, on_misfit)
    origin = pipes if isinstance(pipes, str | Path) else "designs"
    for row, number in np.argwhere(final < plan.lowest):
        pipe = problem.network.link_ids[problem.choices.decisions[number].pipes[0]]
        on_misfit(
            InputError(
                f"{origin}: design {labels[row]} never "
                f"builds pipe {pipe}. Give it a size, or make its decision optional."
            )
        )
    return labels, plan.of_stages(np.array([*designs, final]))


def _read_pipes(problem: Problem, source: Any, on_misfit: OnMisfit) -> tuple[list[str], Designs]:
    table, choices, stage = read_table(source, _COLUMNS), problem.choices, problem.stage
    if "design" in table.cells and "" in table.cells["design"]:
        raise table.error(table.cells["design"].index(""), "design is empty. Fill it in.")
    label_of_row = list(map(cache(whole_label), table.text("design")))
    labels = list(dict.fromkeys(label_of_row))
    if all(label.isdecimal() for label in labels):
        labels.sort(key=int)
    position = {label: index for index, label in enumerate(labels)}
    unit = table.factor("diameter", "diameter", str(problem.config.units.diameter))
    diameters = (np.nan_to_num(table.numbers("diameter", optional=True)) * unit).tolist()
    designs = np.full((len(labels), len(choices.decisions)), _UNSET, np.uint8)
    known: dict[tuple[str, str, float, str], tuple[int, int]] = {}
    rows = zip(table.text("pipe"), table.text("action"), diameters, table.text("size"))
    for row, (label, year, entry) in enumerate(
        zip(label_of_row, years_in(table, stage, on_misfit), rows)
    ):
        if not stage.has_built(year):
            continue
        try:
            decision, option = known.get(entry) or known.setdefault(entry, _choice(problem, *entry))
        except InputError as reason:
            on_misfit(table.error(row, str(reason)))
            if not isinstance(reason, _OtherSize):
                continue
            decision, option = reason.nearest
        if designs[position[label], decision] not in (_UNSET, option):
            words = f"pipe {entry[0]} contradicts an earlier row for it or its group. Keep one."
            on_misfit(table.error(row, words))
        designs[position[label], decision] = option
    _leave_unlisted(problem, table, labels, designs, on_misfit)
    return labels, designs


def _choice(
    problem: Problem, pipe: str, action: str, diameter: float, size: str
) -> tuple[int, int]:
    choices, network = problem.choices, problem.network
    link = network.link_index.get(pipe)
    if link is None or link not in _decision(problem, link).pipes:
        decided = (network.link_ids[p] for d in choices.decisions for p in d.pipes)
        raise InputError(
            f"the config decides nothing for pipe '{pipe}'. {suggestion(pipe, decided)}"
        )
    options = _decision(problem, link).options
    if network.is_drawn[link] and not diameter:  # its project is not built
        return int(choices.decision_of[link]), 0
    actions = list(dict.fromkeys(option.action for option in options))
    laying = list(dict.fromkeys(option.action for option in options if option.diameter))
    if diameter and not action and len(laying) > 1:
        raise InputError(f"pipe {pipe} needs an action. Add a column of {' or '.join(laying)}.")
    action = action.lower() or (laying[0] if diameter else "none")
    if action in laying and not diameter and "none" in actions:
        action = "none"
    if action not in actions:
        raise InputError(f"'{action}' is not open to pipe {pipe}. {suggestion(action, actions)}")
    if action not in laying and diameter and not same_size(diameter, network.diameter[link]):
        raise InputError(
            f"'{action}' lays no pipe. Set its diameter to 0, or its action to {laying[0]}."
        )
    offered = {
        n: option.diameter or 0 for n, option in enumerate(options) if option.action == action
    }
    nearest = min(offered, key=lambda n: abs(offered[n] - diameter))
    if action in laying and not same_size(diameter, offered[nearest]):
        unit = problem.unit["diameter"]
        sizes = listing((f"{size / unit:g}" for size in offered.values()), 30)
        error = _OtherSize(
            f"diameter {diameter / unit:g} {problem.config.units.diameter} is not in the "
            f"catalogue of pipe {pipe}. Choose from: {sizes}."
        )
        error.nearest = int(choices.decision_of[link]), nearest
        raise error
    if len(alike := {options[n].name: n for n in offered if offered[n] == offered[nearest]}) > 1:
        if size not in alike:
            raise InputError(f"several sizes have that bore. Add a column size: {listing(alike)}.")
        nearest = alike[size]
    return int(choices.decision_of[link]), nearest


def _decision(problem: Problem, link: int) -> Decision:
    number = problem.choices.decision_of[link]
    return (
        problem.choices.decisions[number]
        if 0 <= number < len(problem.choices.decisions)
        else Decision((), ())
    )


def _leave_unlisted(
    problem: Problem, table: Table, labels: list[str], designs: Designs, on_misfit: OnMisfit
) -> None:
    nearest = nearest_to_existing(problem)
    for design, number in np.argwhere(designs == _UNSET):
        decision = problem.choices.decisions[number]
        actions = [option.action for option in decision.options]
        if "none" not in actions and not problem.network.is_drawn[decision.pipes[0]]:
            on_misfit(
                InputError(
                    f"{table.path}: design {labels[design]} gives no size for pipe "
                    f"{problem.network.link_ids[decision.pipes[0]]}. Add a row for it."
                )
            )
        designs[design, number] = actions.index("none") if "none" in actions else nearest[number]
