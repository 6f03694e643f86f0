"""Rule-based controls on the native engine, against EPANET."""

import numpy as np
import pytest
from helpers import problem_of, third_party

import wdn_opt
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.evaluation.engine_choice import choose_engine

# Whatever the rules close, reservoir S can supply every junction.
TOWN = """\
[JUNCTIONS]
A 0 0
B 5 8 day
C 3 6 day
D 2 5
E 4 0
F 4 3 day
G 1 0
[RESERVOIRS]
R 10
S 38
[TANKS]
T 40 3 0 12 14 0
[PIPES]
ab A B 400 200 120
bc B C 500 150 120
cd C D 600 150 120
bd B D 900 100 120
tc T C 200 200 120
sf S F 2500 80 120
sb S B 900 150 120 0 CV
ef E F 100 100 120
gd G D 300 100 120
[PUMPS]
U R A HEAD curve
[VALVES]
prv C E 100 PRV 33 2
tcv B G 100 TCV 20
[CURVES]
curve 35 38
[PATTERNS]
day 0.4 0.7 1.5 1.2 1.8 0.9
[TIMES]
DURATION 30
PATTERN TIMESTEP 4
START CLOCKTIME 5 AM
[OPTIONS]
UNITS LPS
"""
ORDER = "<", "<=", ">", ">=", "BELOW", "ABOVE"
PREMISES = {
    "TANK T LEVEL": (2, 5),
    "TANK T HEAD": (42, 45),
    "TANK T PRESSURE": (2, 5),
    "TANK T DEMAND": (-15, 10),
    "TANK T FILLTIME": (10, 40),
    "TANK T DRAINTIME": (3, 12),
    "JUNCTION D PRESSURE": (38, 43),
    "NODE B GRADE": (41, 46),
    "JUNCTION B DEMAND": (4, 13),
    "PIPE tc FLOW": (3, 20),
    "PUMP U SETTING": (0.5, 1.1),
    "VALVE prv SETTING": (30, 37),
    "VALVE tcv SETTING": (10, 200),
    "SYSTEM DEMAND": (12, 33),
    "SYSTEM TIME": (1, 29),
    "SYSTEM CLOCKTIME": (0, 24),
    "PUMP U STATUS": None,
    "VALVE prv STATUS": None,
    "PIPE bd STATUS": None,
}
ACTIONS = [
    *(f"LINK {n} STATUS IS {s}" for n in ("U", "bd", "prv", "tcv") for s in ("OPEN", "CLOSED")),
    *(f"PUMP U SETTING IS {speed}" for speed in (0, 0.95, 1.05)),
    *("VALVE prv SETTING IS 31", "VALVE prv SETTING IS 36", "VALVE tcv SETTING IS 300"),
]


def premise(random, subject):
    if not PREMISES[subject]:
        status = random.choice(["OPEN", "CLOSED", *["ACTIVE"] * ("prv" in subject)])
        return f"{subject} {random.choice(['IS', 'NOT'])} {status}"
    relations = [*ORDER, *["=", "=", "<>"] * subject.startswith(("SYSTEM T", "SYSTEM C"))]
    return f"{subject} {random.choice(relations)} {random.uniform(*PREMISES[subject]):.2f}"


def random_rules(seed):
    """The first has the seed's own kind of premise, and prevails."""
    random, subjects, lines = np.random.default_rng(seed), list(PREMISES), ["[RULES]"]
    for rule in range(5):
        first = random.choice(subjects) if rule else subjects[seed % len(subjects)]
        lines += [f"RULE {rule}", f"IF {premise(random, first)}"]
        for _ in range(random.integers(3) * (rule > 0)):
            lines.append(
                f"{random.choice(['AND', 'OR'])} {premise(random, random.choice(subjects))}"
            )
        for word in ["THEN", *["ELSE"] * (random.random() < 0.5)]:
            actions = random.choice(ACTIONS, random.integers(1, 3))
            lines += [f"{w} {action}" for w, action in zip((word, "AND"), actions)]
        lines.append(f"PRIORITY {random.integers(3) if rule else 3}")
    return "\n".join([*lines, "[TIMES]", *["RULE TIMESTEP 0:07"] * (seed % 2)])


def extremes(problem, engine):
    found = confirm(problem, problem.choices.existing[None], engine=engine)
    assert found.has_converged[0]
    return np.array([found.lowest_head, found.highest_head, found.last_head])


def test_the_engines_agree_on_random_rules(tmp_path):
    keys, effects = {"load_cases": [{"extended": True}]}, []
    plain = extremes(problem_of(tmp_path, TOWN, **keys), "epanet")
    for seed in range(3 * len(PREMISES)):
        problem = problem_of(tmp_path, TOWN + random_rules(seed), **keys)
        ours, theirs = extremes(problem, "native"), extremes(problem, "epanet")
        assert ours == pytest.approx(theirs, abs=0.01), seed
        effects.append(np.abs(theirs - plain).max())
    assert np.median(effects) > 1


@pytest.mark.parametrize("engine", ["native", "epanet"])
def test_a_rule_acts_at_the_first_rule_step_at_which_it_holds(tmp_path, engine):
    """The tank alone feeds 10 L/s, until 2:06. OR binds first, and the higher priority wins."""
    text = (
        "[JUNCTIONS]\nA 0 10\n[RESERVOIRS]\nR 60\n[TANKS]\nT 40 3 0 6 10 0\n[PIPES]\n"
        "t T A 10 200 120\nr R A 10 200 120 0 Closed\n[TIMES]\nDURATION 4\n[OPTIONS]\nUNITS LPS\n"
        "[RULES]\nRULE low\nIF SYSTEM TIME > 0\nTHEN PIPE t STATUS IS OPEN\n"
        "RULE high\nIF SYSTEM TIME >= 2:01\nAND TANK T LEVEL ABOVE 9\nOR SYSTEM TIME > 1\n"
        "THEN PIPE t STATUS IS CLOSED\nAND PIPE r STATUS IS OPEN\nPRIORITY 1\n"
    )
    problem = problem_of(tmp_path, text, load_cases=[{"extended": True}])
    last = extremes(problem, engine)[2, 0, 0, problem.network.node_index["T"]]
    assert last == pytest.approx(43 - 0.01 * 126 * 60 / (25 * np.pi), abs=1e-3)


@pytest.mark.parametrize("path", ["networks/towns/BWSN_Network_1.inp", "d-town/known.inp"])
def test_towns_with_rules_take_the_fast_path(path):
    problem = wdn_opt.load_problem(third_party(path), settings={"load_cases": [{"extended": True}]})
    assert choose_engine(problem, "auto")[0] == "native"
