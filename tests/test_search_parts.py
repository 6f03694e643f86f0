"""The default search's parts, each against a plain calculation."""

import itertools
import runpy

import numpy as np
import pytest
from helpers import ROOT, random_designs
from hypothesis import given
from hypothesis import strategies as st

import wdn_opt
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.metrics.scores import COLUMNS, COST, SHORTFALL
from wdn_opt.problem.decisions import generous_designs
from wdn_opt.search.archive import Archive
from wdn_opt.search.auto import moves
from wdn_opt.search.auto.equipment.changes import Changes
from wdn_opt.search.auto.linearisation.knapsack import Knapsack
from wdn_opt.search.auto.linearisation.knapsack_passes import solved_knapsack
from wdn_opt.search.auto.metropolis import Chains, advance, draw_thresholds
from wdn_opt.search.auto.neighbourhood import Neighbourhood, route
from wdn_opt.search.auto.perturbation import Perturbation
from wdn_opt.search.ledger import Ledger

HANOI = wdn_opt.load_problem("hanoi")
NEAR = Neighbourhood.of(HANOI)
SEEDS = st.integers(0, 10**6)


def do_touch(first, second):
    network = HANOI.network
    a, b = ({network.start[pipe], network.end[pipe]} for pipe in (first, second))
    return first != second and bool(a & b)


def random_knapsack(random):
    """Five decisions of three options, where more margin tends to cost more."""
    cost = random.normal(size=11)
    effect = (cost[:, None] * random.random((11, 3)) + random.normal(0, 0.2, (11, 3))).astype("f4")
    cost[0] = effect[0] = 0
    return Knapsack(np.append(0, np.arange(5).repeat(2)), cost, effect), random.normal(0.3, 0.5, 3)


def test_the_knapsack_meets_its_limits_and_mostly_finds_what_enumeration_does():
    every = np.array(list(itertools.product(*([0, 1 + 2 * n, 2 + 2 * n] for n in range(5)))))
    matches = []
    for random in map(np.random.default_rng, range(100)):
        k, margin = random_knapsack(random)
        holds = (margin + k.effect[every].sum(axis=1) >= 0).all(axis=1)
        least = k.cost[every[holds]].sum(axis=1).min(initial=np.inf)
        answer = solved_knapsack(k, margin, 5, np.inf, random)
        if answer.costs[1] < np.inf:
            assert (margin + k.effect[answer.best].sum(axis=0) >= -1e-5).all()
            assert k.cost[answer.best].sum() == pytest.approx(answer.costs[1])
            assert (every == answer.best).all(axis=1).any()
        matches.append(answer.costs[1] == pytest.approx(least))
    assert np.mean(matches) >= 0.8


@given(SEEDS, st.integers(1, 40))
def test_a_route_goes_onward_through_allowed_pipes_that_touch(seed, length):
    random = np.random.default_rng(seed)
    near = NEAR.seeded(random)._replace(is_allowed=random.random(34) < 0.9)
    way = near.found[: route(near, seed % 34, length)]
    assert way[0] == seed % 34 and len(way) <= length
    assert near.is_allowed[way[1:]].all()
    assert all(map(do_touch, way, way[1:]))
    assert not any(a == b or do_touch(a, b) for a, b in zip(way, way[2:]))


def children_by(name, pool, ceiling=None):
    near = NEAR.seeded(np.random.default_rng(1))
    return moves.varied(near, pool, np.zeros(300, int), moves.numbered([name]), ceiling)


@pytest.mark.parametrize("name", [name for name in moves.NAMES if name != "equip"])
def test_each_move_changes_the_design_and_keeps_to_its_options_and_its_ceiling(name):
    pool, capital = random_designs(HANOI, 8), HANOI.choices.capital
    children = children_by(name, pool)
    assert (children < HANOI.choices.sizes).all()
    assert (children != pool[0]).any(axis=1).mean() > 0.95
    assert capital(children).max() > capital(pool[0])
    cheaper = children_by(name, pool, np.full(300, capital(pool[0])))
    assert capital(cheaper).max() <= capital(pool[0]) * (1 + 1e-12)


def test_changes_reach_every_decision_but_the_locked_ones():
    problem, random = wdn_opt.load_problem("anytown"), np.random.default_rng(1)
    design, near = generous_designs(problem)[0] // 2 + 1, Neighbourhood.of(problem)
    design = design.clip(max=problem.choices.sizes - 1).astype(np.uint8)
    is_locked = random.random(len(design)) < 0.2
    children = Changes(problem, near).drawn(design, is_locked, 6000, random)
    assert (children < problem.choices.sizes).all()
    assert np.array_equal((children != design).any(axis=0), ~is_locked)


def test_what_each_move_does():
    pool = np.array([[2] * 34, [4] * 34], np.uint8)
    trades, shifts, grafts = (
        children_by(n, pool).astype(int) - 2 for n in ("trade", "shift", "graft")
    )
    assert np.mean((trades.min(axis=1) < 0) & (trades.max(axis=1) > 0)) > 0.9
    assert {frozenset(row) for row in shifts} == {frozenset({0, 1}), frozenset({0, -1})}
    assert set(grafts.ravel()) == {0, 2}
    for changed in map(np.flatnonzero, (*shifts, *grafts)):
        assert len(changed) < 2 or all(any(do_touch(a, b) for b in changed) for a in changed)


@given(SEEDS)
def test_a_perturbation_leaves_its_parent_alone_and_only_narrows_what_it_locks(seed):
    (design,), random = random_designs(HANOI, 1, seed), np.random.default_rng(seed)
    parent = design.copy()
    perturbed = Perturbation(HANOI, NEAR, random)(parent)
    change = perturbed.design.astype(int) - design
    assert np.array_equal(parent, design) and (change <= 0).all() and change.any()
    assert set(np.flatnonzero(change)) <= set(perturbed.locked)


def test_chains_accept_by_the_metropolis_rule_and_their_penalties_follow_their_breaches():
    count, weights = 20_000, np.eye(COLUMNS)[COST]
    scores, ones = np.zeros((count, COLUMNS)), np.ones(count)
    designs = np.zeros((count, 1), np.uint8)
    chains = Chains(designs, scores, np.tile(weights, (count, 1)), ones.copy(), 0 * ones, 2 * ones)
    offered, thresholds = scores + weights + 2 * np.eye(COLUMNS)[SHORTFALL], np.empty((count, 1))
    draw_thresholds(chains, np.ones(1, np.uint64), thresholds)
    advance(chains, designs + 1, offered, thresholds, 0.25)
    assert designs.mean() == pytest.approx(np.exp(-3 / 2), abs=0.01)
    assert chains.penalty == pytest.approx(np.where(designs[:, 0], 1.25, 0.8))


@pytest.mark.parametrize("budget", [51, 1000])
def test_branches_share_the_budget_and_lose_no_design(budget):
    problem = wdn_opt.load_problem("two-loop", settings={"search": {"evaluations": budget}})
    branched, plain = (Ledger(Evaluator(problem, threads=2)) for _ in range(2))
    halves = (7 + random_designs(problem, 400) // 2).reshape(2, 200, -1)
    branched.in_branches(lambda own, n, _: own.score(halves[n]), np.random.default_rng(0))
    plain.score(np.vstack([halves[0][: budget // 2], halves[1]]))
    assert branched.evaluations == branched.solves == plain.evaluations == min(budget, 400)
    assert len(plain.archive.designs) > 1
    assert np.array_equal(branched.archive.designs, plain.archive.designs)


def test_reserves_stay_just_above_the_cheapest_design():
    archive = Archive(wdn_opt.load_problem("two-loop", settings={"objectives": ["cost"]}))
    designs = np.arange(4, dtype=np.uint8)[:, None].repeat(8, axis=1)
    archive.add(designs[:1], 100 * np.eye(COLUMNS)[[COST]])
    for _ in range(3):
        archive.reserve(designs[1:], np.array([100.05, 101.5, 130]))
    assert archive.reserve_cost.tolist() == [100.05, 101.5, 130]


def test_the_process_that_compiles_ahead_gets_to_its_end():
    """It runs unseen, so nothing else would show that it had stopped working."""
    left = runpy.run_path(ROOT / "wdn_opt/runs/warm_up.py", run_name="__main__")
    assert left["search"].ascent.waves == 1
