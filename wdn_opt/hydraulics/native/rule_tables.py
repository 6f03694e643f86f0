"""Rule-based controls as tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Ints
from wdn_opt.hydraulics.native import system as s
from wdn_opt.hydraulics.native.device_tables import STATUSES, DeviceTables
from wdn_opt.network import operation as op
from wdn_opt.network.conditions import Conditions
from wdn_opt.network.operation import Premise, RuleAction, Status
from wdn_opt.problem.model import NONE
from wdn_opt.units import FOOT

TOLERANCE = 1e-3  # in the file's units for a premise, and in EPANET's own for a setting

# `scale` * (the variable in SI units - `base`) is what the file compares with `value`.
PREMISE = np.dtype(
    [
        *((name, np.int64) for name in ("is_or", "variable", "relation", "index", "device")),
        ("decided", np.int64),  # its place among the levels that designs set, or NONE
        *((name, float) for name in ("base", "scale", "value")),
    ]
)
# It gives a setting, or else a status. `branch` is 1 after THEN, and 0 after ELSE.
ACTION = np.dtype(
    [
        *((name, np.int64) for name in ("rule", "device")),
        *((name, float) for name in ("branch", "tolerance")),
        *s.EFFECT,
    ]
)


class Rules(NamedTuple):
    """By falling priority."""

    first_premise: Ints  # by rule, and then the end
    premises: np.ndarray
    actions: np.ndarray  # [load case, action]


def rule_tables(tables: DeviceTables, cases: Sequence[Conditions]) -> Rules:
    rules = sorted(tables.network.rules, key=lambda rule: -rule.priority)  # of equals, the first
    decided = {name: place for place, name in enumerate(tables.network.candidates.rules)}
    premises = [
        _premise(tables, premise, NONE if place else decided.get(rule.name, NONE))
        for rule in rules
        for place, premise in enumerate(rule.premises)
    ]
    actions = [
        [
            (number, *_action(tables, action, conditions))
            for number, rule in enumerate(rules)
            for action in rule.actions
        ]
        for conditions in cases
    ]
    first_premise = np.cumsum([0, *(len(rule.premises) for rule in rules)])
    return Rules(first_premise, np.array(premises, PREMISE), np.array(actions, ACTION))


def _premise(tables: DeviceTables, premise: Premise, decided: int) -> tuple[float, ...]:
    is_or, variable, relation, subject, base, unit, value = premise
    is_of_link = variable in (op.FLOW, op.STATUS, op.SETTING)
    device = tables.number_of.get(subject, NONE) if is_of_link else NONE
    if variable == op.STATUS:
        value = STATUSES[Status(int(value))]
    elif variable == op.SETTING:
        base = tables.for_solver(subject, 0.0)
        unit = tables.for_solver(subject, unit) - base
    return is_or, variable, relation, subject, device, decided, base, 1 / unit, value


def _action(tables: DeviceTables, action: RuleAction, conditions: Conditions) -> tuple[float, ...]:
    kind = tables.kind(action.link)
    unit = tables.for_solver(action.link, 1.0) if kind in (s.PUMP, s.TCV) else FOOT
    tolerance = TOLERANCE * (FOOT**3 if kind == s.FCV else unit)
    effect = tables.effect(action, conditions)
    return tables.number_of[action.link], not action.is_else, tolerance, *effect
