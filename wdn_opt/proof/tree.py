"""Branch and bound, lowest bound first. It can be stopped at any time."""

import heapq
import itertools
import threading
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wdn_opt import deadline
from wdn_opt.evaluation.workers import Workers
from wdn_opt.proof.boxes import Box, Continuity, whole_box
from wdn_opt.proof.branched import cheapest_tree, is_branched
from wdn_opt.proof.branching import NARROWEST, Branching, Split
from wdn_opt.proof.certificate import Certificate
from wdn_opt.proof.curves import Curves
from wdn_opt.proof.incumbent import Incumbent
from wdn_opt.proof.polygons import Pieces
from wdn_opt.proof.program import Program
from wdn_opt.proof.tightening import tightened

_MOST_BYTES = 400e6  # of waiting nodes. Beyond that, each node's subtree is finished first
_WORTH_A_ROUND = 0.02  # of the gap: what a round of tightening must close for another to follow
_TURN = 0.25  # s between two reports
_STEPS_FOR_A_DESIGN, _STEPS_FOR_A_BOUND = 2000, 100_000  # of dynamic programming
_OVERHEAD = 1000  # bytes, of a node's Python objects
_ROUNDED_UP_FROM = 0.7  # of a decision's weights: a guess leans to the larger sizes, so it holds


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
        is_first = not root.split
        box = root.box.copy() if is_first else self._tightened(root.box, ceiling)
        node = None
        if self._continuity.narrow(box) and ceiling > 0:
            self._pieces = Pieces(self._curves, box)
            self._branching = Branching(self._curves, self._pieces)
            self._programs = [Program(self._curves, self._pieces, ceiling) for _ in self._dives]
            node = self._examined(self._programs[0], box, root.bound, None)
        self._waiting = [node] if node else []
        if node and is_first and is_branched(self._curves):
            self._solve_branched(node)
        gain = (node.bound - root.bound) / (ceiling - root.bound or 1) if node else 0
        self._is_root = bool(node) and (is_first or gain > _WORTH_A_ROUND)

    def _tightened(self, box: Box, ceiling: float) -> Box:
        """Each thread takes a share of the flows that are still open."""
        unknown = np.flatnonzero(box.high - box.low > NARROWEST)
        shares = np.array_split(unknown, self._workers.count)
        found = self._workers.map(partial(tightened, self._curves, box, ceiling), shares)
        _, lows, highs = zip(*found)
        return Box(box.allowed.copy(), np.max(lows, axis=0), np.min(highs, axis=0))

    def _solve_branched(self, root: _Node) -> None:
        """First roughly, for a good design. That rules out most options before the bound."""
        scenarios = range(len(self._curves.start) // self._curves.per_scenario)
        with suppress(deadline.OutOfTime):
            for is_bound, scenario in itertools.product((False, True), scenarios):
                node = self._examined(self._programs[0], root.box.copy(), root.bound, root.basis)
                if not node:
                    return
                steps = _STEPS_FOR_A_BOUND if is_bound else _STEPS_FOR_A_DESIGN
                cost, design = cheapest_tree(
                    self._curves, node.box, scenario, steps, is_bound=is_bound
                )
                if is_bound:
                    self._floor = max(self._floor, cost)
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
            size = self._bytes_of(dive.pop())
            with self._lock:
                if len(self._waiting) * size > _MOST_BYTES:
                    dive += sorted(children, reverse=True)
                    continue
                for child in children:
                    heapq.heappush(self._waiting, child)

    def _bytes_of(self, node: _Node) -> int:
        """Its basis has one for each column."""
        basis = self._pieces.corners * len(self._pieces.sign)
        return sum(array.nbytes for array in node.box) + basis + _OVERHEAD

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
        incumbent.guess((weights.cumsum(axis=1) > _ROUNDED_UP_FROM).argmax(axis=1).astype(np.uint8))
        split = self._branching.choose(box, polygons, answer, found)
        return _Node(max(bound, found.bound), next(self._numbers), box, split, answer.basis)


def _has_an_option_each(curves: Curves, pieces: Pieces, is_there: np.ndarray) -> bool:
    """Whether each decision has an option that fits in all its corridors."""
    lacks = np.ones(curves.is_closed.shape, bool)
    lacks[pieces.corridor[is_there], pieces.option[is_there]] = False
    fails = np.zeros(curves.cost.shape, bool)
    np.logical_or.at(fails, curves.decision, lacks)
    return not fails.all(axis=1).any()
