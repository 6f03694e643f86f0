"""Branch and bound, lowest bound first. It can be stopped at any time."""

import heapq
import itertools
import threading
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from wdn_opt import deadline
from wdn_opt.evaluation.workers import Workers
from wdn_opt.proof.boxes import Box, Continuity, whole_box
from wdn_opt.proof.branched import cheapest_tree, is_branched
from wdn_opt.proof.branching import Branching, Split
from wdn_opt.proof.certificate import Certificate
from wdn_opt.proof.curves import Curves
from wdn_opt.proof.incumbent import Incumbent
from wdn_opt.proof.polygons import Pieces
from wdn_opt.proof.program import Program
from wdn_opt.proof.tightening import tightened

_MOST_BYTES = 400e6  # of waiting nodes. Beyond that, each node's subtree is finished first
_WORTH_A_ROUND = 0.02  # of the gap: what a round of tightening must close for another to follow
_TURN = 0.25  # s between two reports
_STEPS = 2000, 100_000  # of dynamic programming: for a good design, and then for a bound


class _Node(NamedTuple):
    bound: float
    number: int  # so that no two are equal
    box: Box
    split: Split | None
    basis: Any


class Tree:
    def __init__(
        self, curves: Curves, incumbent: Incumbent, workers: Workers, decisions: int
    ) -> None:
        self._curves, self._incumbent, self._workers = curves, incumbent, workers
        self._decisions, self._continuity = decisions, Continuity(curves)
        self._numbers, self._lock = itertools.count(), threading.Lock()
        self._floor = float(np.where(curves.exists, curves.cost, np.inf).min(axis=1).sum())
        can_hold = bool((curves.lowest <= curves.highest).all())
        self._waiting = [_Node(self._floor, -1, whole_box(curves), None, None)] * can_hold
        self._dives: list[list[_Node]] = [[] for _ in range(workers.count)]
        self._unsolved = np.inf  # the least bound of the nodes whose program had no answer
        self._is_root = True
        self.nodes = 0

    @property
    def is_finished(self) -> bool:
        return not (self._waiting or any(self._dives))

    @property
    def bound(self) -> float:
        """On every design that is cheaper than the incumbent. Infinite if there can be none."""
        nodes = itertools.chain(self._waiting[:1], *self._dives)
        least = max(min([self._unsolved, *(node.bound for node in nodes)]), self._floor)
        is_open = least <= self._incumbent.ceiling and self._incumbent.cost > 0
        return least if is_open else np.inf

    def step(self) -> None:
        if self._is_root:
            self._tighten_the_root()
        else:
            turn = deadline.Deadline(min(_TURN, deadline.current().left))
            self._workers.map(lambda number: self._work(number, turn), range(self._workers.count))
        self._incumbent.flush()
        if self.bound == np.inf:
            self._waiting, self._dives = [], []

    def _tighten_the_root(self) -> None:
        """Each round ends with new columns, since many pieces are then gone."""
        (root,), ceiling = self._waiting, self._incumbent.ceiling
        box = root.box.copy()
        if root.split:
            looped = np.flatnonzero(box.high - box.low > 1e-7)
            shares = np.array_split(looped, self._workers.count)
            found = self._workers.map(
                lambda own: tightened(self._curves, box, ceiling, own), shares
            )
            box = Box(
                box.allowed,
                np.max([x.low for x in found], axis=0),
                np.min([x.high for x in found], axis=0),
            )
        node = None
        if self._continuity.narrow(box) and ceiling > 0:
            self._pieces = Pieces(self._curves, box)
            self._branching = Branching(self._curves, self._pieces)
            self._programs = [Program(self._curves, self._pieces, ceiling) for _ in self._dives]
            node = self._examined(self._programs[0], box, root.bound, None)
        self._waiting = [node] if node else []
        if node and not root.split and is_branched(self._curves):
            self._solve_branched(node)
        gain = (node.bound - root.bound) / (ceiling - root.bound or 1) if node else 0
        self._is_root = bool(node) and (not root.split or gain > _WORTH_A_ROUND)

    def _solve_branched(self, root: _Node) -> None:
        curves, box = self._curves, root.box
        with suppress(deadline.OutOfTime):
            for steps, scenario in itertools.product(
                _STEPS, range(len(curves.start) // curves.per_scenario)
            ):
                if not (
                    node := self._examined(self._programs[0], box.copy(), root.bound, root.basis)
                ):
                    return
                cost, design = cheapest_tree(
                    curves, node.box, scenario, steps, is_bound=steps == _STEPS[1]
                )
                self._floor = max(self._floor, cost * (steps == _STEPS[1]))
                self._incumbent.offer(design[None, : self._decisions])

    def _work(self, number: int, turn: deadline.Deadline) -> None:
        program, dive = self._programs[number], self._dives[number]
        while turn.left:
            with self._lock:
                if not dive and self._waiting:
                    dive.append(heapq.heappop(self._waiting))
            if not dive:
                return
            children = self._children(program, dive[-1])
            size = (
                sum(array.nbytes for array in dive.pop().box)
                + self._pieces.corners * len(self._pieces.sign)
                + 1000
            )
            with self._lock:
                if len(self._waiting) * size > _MOST_BYTES:
                    dive += sorted(children, reverse=True)
                    continue
                for child in children:
                    heapq.heappush(self._waiting, child)

    def _children(self, program: Program, node: _Node) -> list[_Node]:
        ceiling = self._incumbent.ceiling
        if node.bound > ceiling or not node.split:
            return []
        halves = self._branching.halves(node.box, node.split)
        found = [self._examined(program, half, node.bound, node.basis) for half in halves]
        self._branching.learn(node.split, [(x.bound if x else ceiling) - node.bound for x in found])
        return list(filter(None, found))

    def _examined(self, program: Program, box: Box, bound: float, basis: Any) -> _Node | None:
        """None if nothing in the box is left to look for. `bound` is its parent's."""
        curves, pieces, incumbent = self._curves, self._pieces, self._incumbent
        if not self._continuity.narrow(box):
            return None
        polygons = pieces.polygons(box)
        if not _has_an_option_each(curves, pieces, polygons.is_there):
            return None
        self.nodes += 1
        program.load(polygons, basis)
        if not (answer := program.solve() or program.solve(afresh=True)):
            with self._lock:
                self._unsolved = min(self._unsolved, bound)
            return None
        found, ceiling = Certificate(curves, pieces, polygons, answer.prices), incumbent.ceiling
        if found.bound > ceiling or not self._continuity.narrow(box := found.narrowed(ceiling)):
            return None
        if (box.allowed.sum(axis=1) == 1).all():
            incumbent.offer(box.allowed[None, : self._decisions].argmax(axis=2).astype(np.uint8))
            return None
        weights = self._branching.options(answer)[: self._decisions]
        incumbent.guess((weights.cumsum(axis=1) > 0.7).argmax(axis=1).astype(np.uint8))
        split = self._branching.choose(box, polygons, answer, found)
        return _Node(max(bound, found.bound), next(self._numbers), box, split, answer.basis)


def _has_an_option_each(curves: Curves, pieces: Pieces, is_there: np.ndarray) -> bool:
    """Whether each decision has an option that fits in all its corridors."""
    lacks = np.ones(curves.is_closed.shape, bool)
    lacks[pieces.corridor[is_there], pieces.option[is_there]] = False
    fails = np.zeros(curves.cost.shape, bool)
    np.logical_or.at(fails, curves.decision, lacks)
    return not fails.all(axis=1).any()
