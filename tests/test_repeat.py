"""Periods that come again and again; first levels; growth and zones; starts and bands."""

import json

import numpy as np
import pytest
from helpers import DATA, cheapest_by_enumeration, problem_of, random_designs
from towns import NODES, hourly_heads, town

import wdn_opt
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.problem.built import BuiltDesign

ENGINES = pytest.mark.parametrize("engine", ["native", "epanet"])
DAY = {"name": "day", "extended": True}
TOWN = """\
[JUNCTIONS]
A 0 0
B 12 14 day
C 16 8 {second}
[RESERVOIRS]
R 10
[TANKS]
T 40 3 0 6 {width} 0
[PIPES]
ab A B 900 200 120
bc B C 700 150 120
by B C 900 100 120
tb T B 1500 200 120
[PUMPS]
P R A HEAD big
Q R A HEAD small
[CURVES]
big 38 42
small 8 40
[CONTROLS]
LINK P OPEN IF NODE T BELOW 2
LINK P CLOSED IF NODE T ABOVE 5
{controls}
[RULES]
{rules}
[PATTERNS]
day 0.4 0.7 1.5 1.2 1.9 0.6
{patterns}
[ENERGY]
GLOBAL PRICE 0.1
[COORDINATES]
A 0 0
B 10 0
C 20 0
[TAGS]
NODE C hill
[TIMES]
DURATION {hours}
PATTERN TIMESTEP 4
[OPTIONS]
UNITS LPS
ACCURACY 0.000001
"""
PLAIN = {"second": "day", "width": 26, "controls": "", "rules": "", "patterns": "", "hours": 24}


def text_of(**changes):
    return TOWN.format(**PLAIN | changes)


def timed_town(days, *, by_hand):
    """It has timers, a rule on the time, and a pattern of five steps in a day of six."""
    shifts = range(0, 24 * days, 24) if by_hand else [0]
    rule = "RULE r{0}\nIF SYSTEM TIME >= {1}\nAND SYSTEM TIME < {2}\nTHEN PIPE by STATUS IS {3}\n"
    hours = (0, 9, "OPEN"), (9, 19, "CLOSED"), (19, 25, "OPEN")
    return text_of(
        second="odd",
        patterns="odd 1 0.2 1.6 0.9 1.3" + " 1" * by_hand,
        controls="".join(
            f"LINK Q CLOSED AT TIME {n + 5.5}\nLINK Q OPEN AT TIME {n + 21}\n" for n in shifts
        ),
        rules="".join(
            rule.format(n + a, n + a, n + min(b, 24), x) for n in shifts for a, b, x in hours
        ),
        hours=24 * len(shifts),
    )


def heads_of(folder, text, nodes="BCT"):
    (folder / "hand.inp").write_text(text)
    return hourly_heads(folder / "hand.inp", list(nodes))


def exported(problem, case=None, design=None):
    design = problem.choices.existing if design is None else design
    return BuiltDesign(problem, design).inp(problem.load_case(case)).encoded().decode()


def last_heads(problem, engine, nodes="BCT", design=None):
    design = problem.choices.existing if design is None else design
    found = confirm(problem, design[None], engine=engine)
    return found.last_head[0, 0, [problem.network.node_index[name] for name in nodes]]


@ENGINES
def test_a_repeated_case_agrees_with_those_days_written_by_hand(tmp_path, engine):
    by_hand = heads_of(tmp_path, timed_town(4, by_hand=True))
    problem = problem_of(tmp_path, timed_town(4, by_hand=False), load_cases=[DAY | {"repeat": 4}])
    assert heads_of(tmp_path, exported(problem)) == pytest.approx(by_hand, abs=1e-3)
    assert last_heads(problem, engine)[-1] == pytest.approx(by_hand[-1, -1], abs=0.005)
    assert np.ptp(by_hand[::24, -1]) > 0.5


@pytest.mark.parametrize("seed", range(9))
@pytest.mark.parametrize(
    "case",
    [
        DAY | {"repeat": 3},
        DAY | {"repeat": 5, "duration": 12, "growth": 1.2},
        DAY | {"time": 18, "duration": 8, "first_levels": 0.4},
    ],
    ids=["days", "half days", "late start"],
)
def test_both_engines_follow_the_export_however_the_file_keeps_time(tmp_path, seed, case):
    problem = problem_of(tmp_path, town(seed)[0], load_cases=[case])
    heads = heads_of(tmp_path, exported(problem), NODES)[-1]
    for engine in ("native", "epanet"):
        assert last_heads(problem, engine, "TU") == pytest.approx(heads[-2:], abs=0.01)


@ENGINES
def test_an_emergency_starts_from_its_hour_on_each_day(tmp_path, engine):
    fire = {"name": "fire", "extended": True, "time": 16, "duration": 2, "extra_demand": {"C": 12}}
    problem = problem_of(tmp_path, text_of(), load_cases=[fire | {"repeat": 5, "min_pressure": 99}])
    lowest = []
    for hour in range(16, 5 * 24, 24):
        fire_pattern = "fire " + "\nfire ".join(["0"] * (hour // 4) + ["1"])
        by_hand = text_of(hours=hour + 2, patterns=fire_pattern) + "[DEMANDS]\nC 8 day\nC 12 fire"
        lowest.append(heads_of(tmp_path, by_hand, "C")[hour:].min())
        assert heads_of(tmp_path, exported(problem, f"fire:{hour}h"), "C")[
            hour:
        ].min() == pytest.approx(lowest[-1], abs=1e-3)
    found = confirm(problem, problem.choices.existing[None], engine=engine)
    assert found.lowest_head[0, 0, 2] == pytest.approx(min(lowest), abs=0.01)
    assert min(lowest) < lowest[0] - 1


@ENGINES
def test_first_levels_are_those_at_which_an_emergency_begins(tmp_path, engine):
    case = DAY | {"time": 16, "duration": 3, "first_levels": {"T": 0.25}}
    problem = problem_of(tmp_path, text_of(), load_cases=[case])
    by_hand = text_of(hours=3).replace("T 40 3", "T 40 1.5") + "[TIMES]\nPATTERN START 16"
    assert last_heads(problem, engine) == pytest.approx(heads_of(tmp_path, by_hand)[-1], abs=0.002)


@ENGINES
def test_energy_is_that_of_the_days_after_the_first(tmp_path, engine):
    """Alone on timers, the tank finds its own level, and the days then recur."""
    text = text_of(width=9).replace("LINK P", ";").replace("big 38 42", "big 14 34")

    def bill(**keys):
        problem = problem_of(tmp_path, text, load_cases=[DAY | keys], energy={"yearly": True})
        return wdn_opt.evaluate(problem, engine=engine).summary.energy[0]

    whole, first = bill(duration=28 * 24), bill()
    assert bill(repeat=True) == pytest.approx((28 * whole - first) / 27, rel=1e-5)
    assert bill(repeat=True) != pytest.approx(first, rel=1e-3)
    hours = wdn_opt.check(problem_of(tmp_path, text, load_cases=[DAY | {"repeat": True}])).timelines
    assert hours["day"].hour.iloc[-1] in range(48, 27 * 24, 24)


@ENGINES
def test_growth_leaves_an_inflow_alone_and_a_falling_tank_is_a_breach(tmp_path, engine):
    """10 L/s come in and 10.02 are drawn: 12 m3 in a week, of a tank of 78.5 m2."""
    text = (DATA / "faults/inflow.inp").read_text()
    grown = problem_of(tmp_path, text, load_cases=[DAY | {"growth": 1.002, "repeat": True}])
    (breach,) = (
        confirm(grown, grown.choices.existing[None], engine=engine).details[0].breaches.rows()
    )
    assert (breach.kind, breach.value) == (
        "still_falling",
        pytest.approx(0.02e-3 * 7 * 86400 / 78.54, rel=0.01),
    )
    scaled = problem_of(tmp_path, text, load_cases=[DAY | {"multiplier": 1.25, "repeat": True}])
    assert wdn_opt.evaluate(scaled, engine=engine).summary.feasible[0]
    assert "also scales the inflow at WORKS" in scaled.notes[0] and not grown.notes


def one_day_wonder(folder, **keys):
    return problem_of(
        folder,
        text_of(),
        objectives=["cost"],
        catalogues={"mains": {"diameter": [100, 150, 200], "cost": [10, 17, 26]}},
        decisions=[
            {"pipes": ["bc", "tb"], "action": "duplicate"},
            {"pipes": ["by"], "action": "replace"},
        ],
        limits={"min_pressure": 20, "pressure_nodes": "demand", "tank_reserve": 0.1},
        load_cases=[DAY | keys],
    )


def test_a_design_that_fails_on_a_later_day_is_caught_or_avoided(tmp_path):
    once = wdn_opt.run(one_day_wonder(tmp_path))
    (warning,) = (words for words in once.info["warnings"] if "runs on" in words)
    assert "node C" in warning and "on day" in warning and "repeat = true" in warning
    lasting = one_day_wonder(tmp_path, repeat=True)
    run = wdn_opt.run(lasting)
    assert run.front.cost[0] == cheapest_by_enumeration(lasting) > once.front.cost[0]
    assert heads_of(tmp_path, exported(lasting, design=run.options[0]), "C").min() >= 16 + 20


def test_a_bill_that_storage_distorts_gets_a_warning(tmp_path):
    keys = {"load_cases": [DAY | {"first_levels": 0}], "energy": {"yearly": True}}
    warnings = wdn_opt.check(problem_of(tmp_path, text_of(width=22), **keys)).warnings
    assert any("tanks gain water" in words and "too high" in words for words in warnings)


@ENGINES
def test_starts_are_counted_by_the_day(tmp_path, engine):
    timers = "".join(
        f"LINK Q CLOSED AT TIME {n}\nLINK Q OPEN AT TIME {n + 1}\n" for n in (2, 8, 14)
    )
    for most, count in ((2, 1), (3, 0)):
        case = DAY | {"repeat": 3, "max_starts": most}
        problem = problem_of(tmp_path, text_of(controls=timers), load_cases=[case])
        rows = (
            confirm(problem, problem.choices.existing[None], engine=engine)
            .details[0]
            .breaches.rows()
        )
        assert [(row.id, row.value) for row in rows] == [("Q", 3)] * count


def test_levels_keep_their_least_band(tmp_path):
    problem = problem_of(
        tmp_path, text_of(), decisions=[{"controls": "P", "min_band": 3.5, "step": 0.5}]
    )
    for design in random_designs(problem, 30):
        start, stop = (
            float(x.fields[7]) for x in BuiltDesign(problem, design).inp().rows("CONTROLS")
        )
        assert stop - start >= 3.5


@ENGINES
def test_any_one_pump_out_includes_a_bought_one(tmp_path, engine):
    text = (
        text_of()
        .replace("Q R A HEAD small", "")
        .replace("tb T B 1500 200 120", "tb T B 1500 50 120")
    )
    problem = problem_of(
        tmp_path,
        text,
        objectives=["cost"],
        catalogues={"pumps": {"curve": [[[5, 20]], [[38, 42]]], "cost": [1, 5]}},
        decisions=[{"pumps": "P", "action": "duplicate"}],
        load_cases=[
            {"name": "firm", "outages": "pumps", "min_pressure": 20, "pressure_nodes": "demand"}
        ],
    )
    assert [problem.case_of(n).name for n in (1, 2)] == ["firm:P", "firm:P_dup"]
    assert wdn_opt.run(problem, engine=engine).equipment.value.tolist() == ["38 LPS at 42 m"]


@pytest.mark.parametrize("form", ["ids", "tag", "list.csv", "table.csv", "area.geojson"])
def test_a_zone_stands_for_its_junctions(tmp_path, form):
    square = {"type": "Polygon", "coordinates": [[[15, -5], [25, -5], [25, 5], [15, 5], [15, -5]]]}
    area = {"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": square}]}
    files = {
        "list.csv": "C\n",
        "table.csv": "Junction,note\nC,x\n",
        "area.geojson": json.dumps(area),
    }
    (tmp_path / form).write_text(files.get(form, ""))
    zone = {"ids": ["C"], "tag": {"tag": "hill"}}.get(form, {"file": str(tmp_path / form)})
    case = {"growth": 1.5, "growth_at": {"up": 2}, "min_pressure_at": {"up": 99}}
    problem = problem_of(tmp_path, text_of(), zones={"up": zone}, load_cases=[case])
    found = wdn_opt.check(problem)
    assert found.load_cases.demand[0] == pytest.approx(0.4 * (14 * 1.5 + 8 * 2))
    assert found.breaches.id.tolist() == ["C"]
    assert problem.saved_config()["zones"] == {"up": ["C"]}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"load_cases": [{"repeat": True}]}, "repeat is for a case that runs a period"),
        ({"load_cases": [DAY | {"repeat": 0}]}, "write true, or a whole number"),
        (
            {"load_cases": [DAY | {"repeat": 2, "duration": 7}]},
            "does not end where a pattern step does",
        ),
        (
            {"load_cases": [DAY | {"repeat": 2, "time": 30, "duration": 1}]},
            "within the period of 24:00",
        ),
        ({"load_cases": [DAY | {"first_levels": 50}]}, "first_levels: 50 is no share"),
        ({"load_cases": [DAY | {"first_levels": {"K": 0.5}}]}, "no tank 'K'"),
        ({"zones": {"up": []}}, "zones.up: it has no junction"),
        ({"zones": {"B": ["C"]}}, "zones.B: that is the ID of a node"),
        ({"zones": {"up": {"tag": "hil"}}}, "hill"),
        (
            {
                "zones": {"x": ["B", "C"], "y": ["C"]},
                "load_cases": [{"growth_at": {"x": 1, "y": 2}}],
            },
            "junction C is in both x and y",
        ),
        (
            {"decisions": [{"controls": "P", "min_band": 7}]},
            "min_band: the levels of P can be at most",
        ),
    ],
)
def test_bad_input(tmp_path, keys, words):
    with pytest.raises(wdn_opt.InputError, match=words):
        problem_of(tmp_path, text_of(), **keys)


def test_init_asks_for_every_day(tmp_path):
    (tmp_path / "town.inp").write_text(text_of())
    config = wdn_opt.load_problem(wdn_opt.init(tmp_path / "town.inp", reinforce=True)).config
    (case,) = config.load_cases
    assert (case.repeat, case.growth, case.multiplier) == (True, 1.25, 1)
    assert config.decisions[-1].min_band == pytest.approx(0.2 * 6, abs=0.011)
