"""Confirmed designs as pandas tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wdn_opt.arrays import Floats
from wdn_opt.maxent.targets import entropy_targets
from wdn_opt.metrics.robustness import interval
from wdn_opt.metrics.scores import (
    CARBON,
    COST,
    DEFICIT,
    ENTROPY,
    FAILURE_TOLERANCE,
    RESILIENCE,
    ROBUSTNESS,
    TODINI,
    columns_of,
    joint_entropy,
)
from wdn_opt.metrics.travel import travel_time
from wdn_opt.problem.model import NONE, Problem
from wdn_opt.problem.uncertainty import Draw, sample_count
from wdn_opt.results.confirmed import Confirmed, spare_head
from wdn_opt.units import DAY


def summary_table(problem: Problem, confirmed: Confirmed, labels: Sequence[object]) -> pd.DataFrame:
    """One row per design. Deficit and spare pressure are in metres of head."""
    network, cases, scores = problem.network, problem.load_cases, confirmed.scores
    spare = spare_head(problem, confirmed).reshape(len(scores), -1)
    tightest, is_fed = spare.argmin(axis=1), (confirmed.cut_off == NONE).all(axis=1)
    columns = {
        "design": labels,
        "cost": scores[:, COST].round(6),
        "deficit": np.where(confirmed.has_converged & is_fed, scores[:, DEFICIT], np.nan),
        "feasible": confirmed.is_feasible,
        "entropy": scores[:, ENTROPY],
        "resilience": scores[:, RESILIENCE],
        "todini": scores[:, TODINI],
    }
    for number, case in enumerate(cases):
        columns[f"entropy_{case.name}"] = confirmed.case_scores[:, number, ENTROPY]
    columns["critical_node"] = [network.node_ids[n] for n in tightest % network.junctions]
    columns["critical_load_case"] = [cases[n].name for n in tightest // network.junctions]
    columns["spare_pressure_m"] = np.where(is_fed, spare.min(axis=1), np.nan)
    if "failure_tolerance" in problem.config.objectives:
        tolerance = scores[:, FAILURE_TOLERANCE]
        columns["failure_tolerance"] = np.where(tolerance > 0, tolerance, np.nan)
    if problem.config.uncertainty:
        columns["robustness"] = share = scores[:, ROBUSTNESS]
        bounds = interval(share, sample_count(problem, Draw.FRESH))
        columns["robustness_low"], columns["robustness_high"] = bounds
    diameters = problem.choices.of(problem.choices.diameter, confirmed.designs)
    states = zip(diameters, confirmed.ordinary_flow[:, 0], confirmed.is_solved)
    columns["travel_time_h"] = [
        travel_time(network, d, q) / 3600 if ok else np.nan for d, q, ok in states
    ]
    if problem.config.energy:
        columns["capital"] = problem.choices.capital(confirmed.designs).round(6)
        columns["energy"] = running_costs(problem, confirmed)["energy"].round(6)
        columns["kwh_per_day"], columns["mean_price"] = energy_use(problem, confirmed)
    if network.has_leaks:
        columns["leakage"] = daily_leakage(problem, confirmed)
    if problem.leak_price:
        columns["leakage_cost"] = running_costs(problem, confirmed)["leakage_cost"].round(6)
    if problem.counts_carbon:
        columns["carbon"] = scores[:, CARBON].round(6)
    return pd.DataFrame(columns)


def own_columns(problem: Problem, confirmed: Confirmed) -> dict[str, Floats]:
    """The values of the own objectives whose functions are at hand."""
    names = [name for name in problem.own_objectives if name in problem.functions]
    values = confirmed.scores[:, columns_of(problem, names)].T
    return dict(zip(names, np.where(confirmed.has_converged, values, np.nan)))


def running_costs(problem: Problem, confirmed: Confirmed) -> dict[str, Floats]:
    """By column of the tables, then design: all that is priced but the capital."""
    if not problem.config.energy:
        return {}
    total = confirmed.scores[:, COST] - problem.choices.capital(confirmed.designs)
    if not problem.leak_price:
        return {"energy": total}
    leakage = confirmed.leak[:, problem.energy_case] * problem.leak_price
    return {"energy": (total - leakage).clip(0), "leakage_cost": leakage}


def daily_leakage(problem: Problem, confirmed: Confirmed) -> Floats:
    """By design, in the config's unit of volume."""
    leak = np.where(confirmed.has_converged, confirmed.leak[:, problem.everyday_case], np.nan)
    return leak * DAY / problem.unit["volume"]


def energy_use(problem: Problem, confirmed: Confirmed) -> tuple[Floats, Floats]:
    """By design: the kWh a day, and what one of them costs on average."""
    power, energy = confirmed.power[:, problem.energy_case], problem.config.energy
    bill = running_costs(problem, confirmed)["energy"]
    return 24 * power, bill / (energy.hours if energy else np.nan) / np.where(
        power > 0, power, np.nan
    )


def target_table(problem: Problem, confirmed: Confirmed) -> pd.DataFrame:
    """Each design's alfa entropy and the share of it reached: joint, then by load case."""
    entropy, solved = confirmed.case_scores[:, problem.ordinary_cases, ENTROPY], confirmed.is_solved
    problem = problem.without_sweeps
    target = np.full(entropy.shape, np.nan)
    for case in range(entropy.shape[1]):
        flows = confirmed.ordinary_flow[solved, case]
        target[solved, case] = entropy_targets(problem.network, flows, entropy[solved, case])
    joint = joint_entropy(target, problem.config.joint_entropy)
    columns = {"alfa_entropy": joint, "alfa_share": _share(confirmed.scores[:, ENTROPY], joint)}
    for number, case_name in enumerate(case.name for case in problem.load_cases):
        columns[f"alfa_entropy_{case_name}"] = target[:, number]
        columns[f"alfa_share_{case_name}"] = _share(entropy[:, number], target[:, number])
    return pd.DataFrame(columns)


def _share(entropy: Floats, target: Floats) -> Floats:
    return np.divide(entropy, target, out=np.ones(len(target)), where=target != 0)


def front_table(problem: Problem, confirmed: Confirmed, labels: Sequence[object]) -> pd.DataFrame:
    summary = summary_table(problem, confirmed, labels).assign(**own_columns(problem, confirmed))
    return pd.concat([summary, target_table(problem, confirmed)], axis=1)
