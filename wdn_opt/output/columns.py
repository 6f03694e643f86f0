"""Code finds a table's column by what it is. Only the last step words its heading."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import pandas as pd

from wdn_opt.problem.model import Problem

_AMOUNTS = (
    "cost",
    "fixed cost",
    "capital",
    "capital so far",
    "budget",
    "present worth",
    "energy",
    "leakage cost",
)


@dataclass(frozen=True)
class Column:
    """It is the key of a column that has a unit. Any other column's key is just its label."""

    label: str
    quantity: str  # or else the unit itself, where no config can change it

    def at(self, when: str) -> "Column":
        return replace(self, label=f"{self.label} {when}")


LENGTH, RATE = Column("length", "length"), Column("rate", "rate")
DIAMETER, BORE = Column("diameter", "diameter"), Column("bore", "diameter")
OLD_DIAMETER, NEW_DIAMETER = Column("old diameter", "diameter"), Column("new diameter", "diameter")
PRICE_BY_LENGTH = Column("cost", "price by length")
AVAILABLE_FLOW = Column("available", "flow")


def heading(problem: Problem, column: Hashable, *, with_money: bool = False) -> str:
    """`with_money` names the currency of amounts and rates too."""
    if with_money and column in _AMOUNTS:
        column = Column(str(column), "money")
    if not isinstance(column, Column):
        return str(column)
    money, per = problem.money, f"per {problem.config.units.length}"
    units = {
        "money": money,
        "currency": problem.config.units.currency,
        "rate": f"{money} {per}" if with_money else per,
        "price by length": f"{money} {per}",
        "price by piece": f"{money} each",
    }
    is_configured = column.quantity in problem.unit
    unit = (
        problem.unit_name(column.quantity)
        if is_configured
        else units.get(column.quantity, column.quantity)
    )
    return f"{column.label} ({unit.strip()})" if unit else column.label


def headed(problem: Problem, table: pd.DataFrame, *, with_money: bool = False) -> pd.DataFrame:
    """As people read it. In a summary, each `figure` is a column too."""
    if "figure" in table:
        table = table.assign(figure=[heading(problem, figure) for figure in table.figure])
    return table.set_axis(
        [heading(problem, x, with_money=with_money) for x in table], axis="columns"
    )


def money_headings(problem: Problem) -> dict[str, str]:
    """From the headings of the amounts and rates, to the same with the currency."""
    return {heading(problem, x): heading(problem, x, with_money=True) for x in (*_AMOUNTS, RATE)}
