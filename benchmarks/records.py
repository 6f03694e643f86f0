"""Designs that beat the best-known cost-resilience fronts. Run this to check them with EPANET.

results/records/CASE.csv.gz has a row per design. Its `options` hold one base-36 digit per
decision, in the config's order: the number of the option, counted from the smallest.
CASE-cheapest.csv is the cheapest in the form of designs.csv, if it undercuts the whole front.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from common import RESULTS, best_known_front, load, markdown_table, publish

import wdn_opt
from wdn_opt.arrays import Designs
from wdn_opt.metrics.fronts import non_dominated, relative_hypervolume
from wdn_opt.problem.design_table import write_designs

FOLDER = RESULTS / "records"
# The published figures are rounded, and New York's were priced a little differently.
MARGINS = np.array([1e-3, 1e-4])  # a share of the cost; resilience


def beating(case: str, designs: Designs) -> pd.DataFrame:
    """The feasible, non-dominated designs that no published design matches."""
    summary = wdn_opt.evaluate(load(case), designs).summary
    summary["options"] = [
        "".join(np.base_repr(option, 36) for option in design) for design in designs
    ]
    summary = summary[summary.feasible]
    front = summary.iloc[non_dominated(summary[["cost", "resilience"]].to_numpy() * [1, -1])]
    known = best_known_front(case)
    is_matched = [
        ((known[:, 0] <= cost * (1 + MARGINS[0])) & (-known[:, 1] >= resilience - MARGINS[1])).any()
        for cost, resilience in zip(front.cost, front.resilience)
    ]
    return front.loc[~np.array(is_matched), ["cost", "resilience", "options"]]


def saved(path: Path) -> Designs:
    options = pd.read_csv(path, dtype={"options": str}).options
    return np.array([[int(digit, 36) for digit in design] for design in options], np.uint8)


def add(case: str, designs: Designs) -> None:
    path = FOLDER / f"{case}.csv.gz"
    table = beating(case, np.vstack([designs, saved(path)]) if path.exists() else designs)
    if len(table):
        FOLDER.mkdir(parents=True, exist_ok=True)
        table.round(6).to_csv(path, index=False, compression={"method": "gzip", "mtime": 0})
        if table.cost.iloc[0] * (1 + MARGINS[0]) < best_known_front(case)[:, 0].min():
            write_designs(load(case), saved(path)[:1], FOLDER / f"{case}-cheapest.csv")


def check(path: Path) -> tuple[object, ...]:
    case, designs = path.name.removesuffix(".csv.gz"), saved(path)
    table, known = beating(case, designs), best_known_front(case)
    points = table[["cost", "resilience"]].to_numpy() * [1, -1]
    dominated = sum(((points <= point).all(axis=1)).any() for point in known)
    return (
        *(case, f"{len(designs):,}", f"{len(table):,}", f"{dominated:,} of {len(known):,}"),
        *(f"{table.cost.min():,.0f}", f"{known[:, 0].min():,.0f}"),
        f"{relative_hypervolume(np.vstack([points, known]), known):.2%}",
    )


if __name__ == "__main__":
    header = (
        "Case",
        "Saved",
        "Confirmed",
        "Published designs dominated",
        "Our cheapest",
        "Their cheapest",
        "Hypervolume of both together",
    )
    publish(
        "Designs beyond the best-known fronts",
        "Each saved design is solved again by EPANET. It counts as confirmed if it is feasible "
        "and no published design comes within 0.1% of its cost and 0.0001 of its resilience.",
        markdown_table(header, map(check, sorted(FOLDER.glob("*.csv.gz")))),
    )
