"""A limit is its record and its measure. Everything else follows from those."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import SIZING, problem_of, random_designs

from wdn_opt.assessment.confirmation import confirm
from wdn_opt.evaluation.feasibility import violation_of
from wdn_opt.problem.limits import LIMITS

# The config's keys are made on import, so the record is added in a process of its own.
NEW_LIMIT = """
import sys
from wdn_opt.problem import limits, values

record = limits.Limit(
    "max_flow", "maximum flow", "pipe", "flow", "Share it", weight=1000.0, number=values.Positive,
    basis="flow at most {value} {unit}",
)
limits.LIMITS[record.key] = record
limits.NUMBERED.append(record)

from wdn_opt.metrics import measures

@measures._measure_of("max_flow")
def flow(outcome):
    return measures.Measure(abs(outcome.read("fastest_flow")), outcome.case.bounds["max_flow"])

import wdn_opt
from wdn_opt.output.documents.basis import design_basis

keys = eval(sys.argv[1])
found, run = wdn_opt.check(keys), wdn_opt.run(keys)
print(found.breaches[["kind", "id", "limit", "unit"]].values.tolist(), found.advice)
print(wdn_opt.evaluate(keys, run.designs).flow.abs().max().max() <= 0.015)
print("Flow at most 15 LPS" in design_basis(run).to_string())
"""


def test_a_record_and_a_measure_make_a_limit(tmp_path):
    problem_of(tmp_path)
    (network,) = tmp_path.glob("*.inp")
    keys = SIZING | {"network": str(network), "objectives": ["cost"], "limits": {"max_flow": 15}}
    command = [sys.executable, "-c", NEW_LIMIT, repr(keys)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert lines == ["[['max_flow', 'P1', 15.0, 'LPS']] ['Share it']", "True", "True"]


@pytest.mark.parametrize(
    "limit",
    [{"min_pressure": 30}, {"max_pressure": 49}, {"min_velocity": 0.2}, {"max_velocity": 1}],
)
def test_the_compiled_score_is_the_sum_of_the_measured_breaches(tmp_path, limit):
    problem = problem_of(tmp_path, **SIZING | {"limits": {"min_pressure": -1000} | limit})
    found = confirm(problem, random_designs(problem, 40))
    measured = [
        sum(LIMITS[x.kind].weight * x.excess.sum() for x in details.breaches.missed)
        for details in found.details
    ]
    assert 0 < found.is_feasible.sum() < 40
    assert violation_of(found.scores) == pytest.approx(np.array(measured), abs=1e-7)
