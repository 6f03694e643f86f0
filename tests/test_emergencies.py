"""Fires that last and draw their whole flow, and each hydrant's available flow."""

import warnings
from importlib.resources import files

import numpy as np
import pytest
from helpers import DATA, SIZING, SMALL, epanet_2_3, problem_of, random_designs
from test_check import PUMPED

import wdn_opt
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.metrics.scores import DEFICIT
from wdn_opt.problem.built import BuiltDesign

FAULTS = DATA / "faults"
NET1 = (files("wntr") / "library" / "networks" / "Net1.inp").read_text()
FIRE = {"name": "fire", "time": 18, "extended": True, "hydrants": ["H"], "fire_flow": 40}
VALVE = "[JUNCTIONS]\nV 700 80\n[VALVES]\nv 23 V 6 PRV 40\n[CONTROLS]\nLINK v 55 AT TIME 3\n"
RULE = "[RULES]\nRULE 1\nIF SYSTEM TIME >= 5\nTHEN PIPE 113 STATUS IS CLOSED\n"


def lowest_heads(path, nodes, start, end):
    """In EPANET 2.3, in m, between these hours."""
    en = epanet_2_3()
    project, heads = en.createproject(), []
    en.open(project, str(path), str(path.with_suffix(".rpt")), "")
    en.setoption(project, en.ACCURACY, 1e-6)
    en.openH(project)
    en.initH(project, 0)
    with warnings.catch_warnings(action="ignore"):
        while True:
            if round(start * 3600) <= en.runH(project) <= round(end * 3600):
                heads.append(
                    [en.getnodevalue(project, en.getnodeindex(project, n), en.HEAD) for n in nodes]
                )
            if not en.nextH(project):
                break
    en.deleteproject(project)
    return 0.3048 * np.min(heads, axis=0)


@pytest.mark.parametrize("engine", ["native", "epanet"])
@pytest.mark.parametrize("more", [VALVE, RULE], ids=["valve", "rule"])
@pytest.mark.parametrize("hour", [6, 14])  # the pump is on, and then off
def test_an_emergency_agrees_with_the_event_written_by_hand(tmp_path, engine, more, hour):
    text = NET1.replace("[END]", more + "[END]")
    case = {"time": hour, "extended": True, "duration": 3, "closed": ["111"]}
    sweep = {"hydrants": ["31", "23"], "fire_flow": 600, "outages": ["122"]}
    problem = problem_of(tmp_path, text, load_cases=[case | sweep])
    by_hand = []
    for node, own in (("31", 100), ("23", 150)):
        event = f"[DEMANDS]\n{node} {own} 1\n{node} 600 fire\n"
        event += f"[PATTERNS]\nfire {'0 ' * (hour // 2)}1 1\n"
        event += (
            f"[CONTROLS]\nLINK 111 CLOSED AT TIME {hour}\nLINK 122 CLOSED AT TIME {hour}\n[END]"
        )
        (tmp_path / "hand.inp").write_text(text.replace("[END]", event + "[END]"))
        by_hand.append(
            lowest_heads(tmp_path / "hand.inp", problem.network.node_ids, hour, hour + 3)
        )
    found = confirm(problem, problem.choices.existing[None], engine=engine)
    assert found.lowest_head[0, 0] == pytest.approx(np.min(by_hand, axis=0), abs=0.005)


@pytest.mark.parametrize(("time", "closed"), [(6, ["111"]), (7.4, ["9"]), (13.25, ["9", "12"])])
def test_an_emergency_is_exported_as_it_was_solved(tmp_path, time, closed):
    """Pump 9 has controls, which must work before the emergency and not during it."""
    case = {"time": time, "extended": True, "duration": 2.5, "closed": closed}
    problem = problem_of(tmp_path, NET1, load_cases=[case | {"extra_demand": {"22": 700}}])
    design, nodes = problem.choices.existing, problem.network.node_ids
    (tmp_path / "out.inp").write_bytes(
        BuiltDesign(problem, design).inp(problem.load_cases[0]).encoded()
    )
    exported = lowest_heads(tmp_path / "out.inp", nodes, time, time + 2.5)
    for engine in ("native", "epanet"):
        found = confirm(problem, design[None], engine=engine)
        assert found.lowest_head[0, 0] == pytest.approx(exported, abs=0.01)


@pytest.mark.parametrize("engine", ["native", "epanet"])
def test_members_share_a_run_up_and_nothing_else(tmp_path, engine):
    case = {"time": 13, "extended": True, "duration": 2, "hydrants": "all", "fire_flow": 2500}
    keys = {
        "catalogues": {"c": {"diameter": [8, 12, 16], "cost": [1, 2, 3]}},
        "decisions": [{"pipes": [10, 11, 110, 111]}],
    }
    problem = problem_of(tmp_path, NET1, **keys, load_cases=[case | {"min_pressure": 100}])
    designs = random_designs(problem, 20)
    together = Evaluator(problem, engine, threads=2)(designs)
    assert np.array_equal(Evaluator(problem, engine, threads=1)(designs[[17]]), together[[17]])
    assert len(np.unique(together[:, DEFICIT])) > 10


def test_a_fire_that_outlasts_the_tank_fails_when_that_is_empty(cli):
    found = wdn_opt.check(FAULTS / "long-fire.toml")
    assert found.breaches.iloc[0][["id", "value"]].tolist() == ["H", pytest.approx(-101, abs=0.1)]
    assert found.hydrants.holds_minutes[0] == pytest.approx(49, abs=0.2)
    assert "holds minutes" in cli("check", FAULTS / "long-fire.toml").out
    short = wdn_opt.check(
        FAULTS / "long-fire.toml", settings={"load_cases": [FIRE | {"duration": 0.5}]}
    )
    assert short.load_cases.spare_pressure[0] == pytest.approx(38.4, abs=0.05)
    assert short.feasible and short.hydrants.holds_minutes.isna().all()


def test_a_fire_that_fails_as_the_tank_falls_is_timed_within_the_step():
    """H has 38.36 m after 30 minutes and 37.69 m after 45."""
    case = FIRE | {"duration": 0.75, "min_pressure": 38}
    found = wdn_opt.check(FAULTS / "long-fire.toml", settings={"load_cases": [case]})
    assert found.hydrants.holds_minutes[0] == pytest.approx(30 + 15 * 0.36 / 0.67, abs=0.3)


def test_an_emergency_keeps_the_reserve_but_need_not_refill():
    def kinds(**own):
        limits = {"tank_reserve": 0.5, "tank_drawdown": 0, "tanks_recover": True}
        settings = {"limits": limits, "load_cases": [FIRE | {"duration": 0.5} | own]}
        return wdn_opt.check(FAULTS / "long-fire.toml", settings=settings).breaches.kind.tolist()

    # The tank falls from 2.25 m to 0.86 m, of 3 m.
    assert kinds() == ["tank_reserve"]
    assert kinds(tank_reserve=0, tank_drawdown=0.47) == []
    assert kinds(tank_reserve=0, tank_drawdown=0.46) == ["tank_drawdown"]


def test_an_emergency_needs_a_duration():
    with pytest.raises(wdn_opt.InputError, match="Add its duration"):
        wdn_opt.load_problem(FAULTS / "long-fire.toml", settings={"load_cases": [FIRE]})


@pytest.mark.parametrize("engine", ["native", "epanet"])
def test_a_fire_draws_its_whole_flow_where_demand_is_pressure_driven(engine):
    found = wdn_opt.check(FAULTS / "pda-fire.toml", settings={"search": {"engine": engine}})
    assert found.breaches.value.tolist() == pytest.approx([5.06], abs=0.01)
    assert found.hydrants.available_flow[0] == pytest.approx(25.4, abs=0.05)
    swept = wdn_opt.evaluate(FAULTS / "pda-fire.toml", engine=engine)
    assert swept.flow.p.tolist() == pytest.approx([0.031])


@pytest.mark.parametrize("demand", [0, 1])
def test_a_hydrant_that_an_outage_cuts_off_has_no_flow(tmp_path, demand):
    text = (FAULTS / "lateral.inp").read_text().replace("H 0 0", f"H 0 {demand}")
    case = {"hydrants": ["H"], "fire_flow": 30, "outages": ["lat", "m1"]}
    found = wdn_opt.check(problem_of(tmp_path, text, load_cases=[case]))
    assert found.problem.notes[0].endswith("lat")
    assert found.hydrants.available_flow.tolist() == [0]
    assert "leaves hydrant H without any water" in found.warnings[0]


def test_a_junction_that_fails_without_a_fire_limits_no_other_hydrant(tmp_path):
    hill = SMALL.replace("[RESERVOIRS]", "hill 55 0\n[RESERVOIRS]")
    hill = hill.replace("[OPTIONS]", "P4 J1 hill 10 150 130\n[OPTIONS]")
    fire = {"hydrants": "all", "fire_flow": 5, "min_pressure": 20}
    flat, hilly = (wdn_opt.check(problem_of(tmp_path, t, load_cases=[fire])) for t in (SMALL, hill))
    assert hilly.hydrants.available_flow.tolist() == pytest.approx(
        [*flat.hydrants.available_flow, 0]
    )
    assert "node hill misses its limit without any fire" in hilly.hydrant_notes[0]


def test_a_selection_by_diameter_leaves_out_pump_suctions(tmp_path):
    text = PUMPED.replace("P0 R S 10 300 130", "P0 R I 10 300 130\nP9 I S 10 300 130")
    fire = {"hydrants": {"min_diameter": 150}, "fire_flow": 5}
    problem = problem_of(
        tmp_path, text.replace("S 10 0", "I 10 0\nS 10 0"), **SIZING, load_cases=[fire]
    )
    assert wdn_opt.check(problem).hydrants.id.tolist() == ["D", "J1", "J2"]
    assert "no fire is checked at a pump's suction: I, S" in problem.notes[0]


def test_a_fire_that_empties_the_only_tank_is_a_loss_of_supply_and_names_the_tank():
    fires = {"time": 10, "extended": True, "duration": 3, "hydrants": ["17"], "fire_flow": 1500}
    keys = {"network": "wntr:Net2", "load_cases": [fires | {"min_pressure": 5, "tank_reserve": 0}]}
    found = wdn_opt.check(keys)
    assert set(found.breaches.kind) == {"cut_off", "tank_empty"}
    assert found.load_cases.spare_pressure.isna().all()
    assert found.hydrants.limiting_node.tolist() == ["26"]
    assert 0 < found.hydrants.holds_minutes[0] < 180
