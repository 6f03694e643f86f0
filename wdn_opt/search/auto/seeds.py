"""Cheap starting designs: the linear program on the flows of a good tree."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled.random import seeded_state
from wdn_opt.evaluator import Simulation
from wdn_opt.maxent.corridors import UNBUILT_DIAMETER, corridor_flows, option_losses
from wdn_opt.maxent.linear_design import split_pipe_design
from wdn_opt.problem.model import Problem
from wdn_opt.search.auto import trees

_HEAT = 0.02
_ROUND_UP_FROM = 0.3  # of a pipe's length
_TYPICAL_VELOCITY = 1.2  # m/s


class TreeSeeds:
    """Built on one simulated design, which gives the demands and what pumps and valves do."""

    def __init__(self, problem: Problem, simulation: Simulation) -> None:
        network = problem.network
        self._problem, self._head = problem, simulation.head[0]
        self._flow = corridor_flows(problem, simulation.flow[0])
        least = np.array([case.min_head for case in problem.load_cases])
        self._case = case = int((self._head[:, : network.junctions] - least).min(axis=1).argmin())
        is_twin = np.isin(np.arange(len(network.kind)), problem.choices.twin_of)
        self._is_pipe = network.is_pipe & ~is_twin
        self._pipes = np.flatnonzero(self._is_pipe & ~problem.load_cases[case].is_closed)
        # Whatever a pump or valve delivers to is a source, at the head that it was given.
        is_root = np.arange(len(network.node_ids)) >= network.junctions
        devices = ~network.is_pipe & (self._flow[case] != 0)
        is_root[np.where(self._flow[case] > 0, network.end, network.start)[devices]] = True
        self._is_root = is_root
        self._layout = self._build_layout()

    def design(self, tries: int, random: np.random.Generator) -> Designs:
        tree = trees.blank_tree(self._random_tree(random))
        trees.improve(self._layout, tree, tree.feed.copy(), tries, _HEAT, seeded_state(random))
        flows = np.array([self._routed(tree, flow) for flow in self._flow])
        return split_pipe_design(self._problem, flows, self._head).rounded(_ROUND_UP_FROM)

    def _build_layout(self) -> trees.Layout:
        problem, pipes, case = self._problem, self._pipes, self._problem.load_cases[self._case]
        network, choices = problem.network, problem.choices
        decision = choices.decision_of[pipes]
        cost = choices.price[pipes] * network.length[pipes, None]
        resistance, capacity = np.empty((2, *cost.shape))
        for option in range(cost.shape[1]):
            diameter = np.maximum(choices.diameter[pipes, option], UNBUILT_DIAMETER)
            flow = _TYPICAL_VELOCITY * np.pi / 4 * diameter**2
            loss, velocity = (x[:, option] for x in option_losses(problem, self._case, pipes, flow))
            resistance[:, option] = loss / flow**trees.EXPONENT
            capacity[:, option] = flow * case.max_velocity / velocity
        sizes = np.where(decision < 0, 1, choices.sizes[decision])
        is_option = np.arange(cost.shape[1]) < sizes[:, None]
        head = self._head[self._case].copy()
        needed = np.maximum(case.min_head, network.elevation[: network.junctions])
        head[~self._is_root] = needed[~self._is_root[: network.junctions]]
        span = max(np.ptp(head), 1.0)
        return trees.Layout(
            ends=np.column_stack([network.start[pipes], network.end[pipes]]),
            sizes=sizes,
            extra_cost=cost - cost.min(axis=1, where=is_option, initial=np.inf, keepdims=True),
            resistance=resistance,
            capacity=capacity,
            demand=network.net_inflow(self._flow[self._case] * self._is_pipe),
            head=head,
            spacing=span / (trees.LEVELS - 1),
            penalty=float(choices.cost.max(axis=1).sum() / span),
        )

    def _random_tree(self, random: np.random.Generator) -> Ints:
        """Shortest paths from the roots, over lengths that are blurred at random."""
        ends, size = self._layout.ends, len(self._is_root)
        length = self._problem.network.length[self._pipes] * random.lognormal(0, 0.5, len(ends))
        graph = sparse.csr_array((length, ends.T.astype(np.int32)), (size, size))
        roots = np.flatnonzero(self._is_root)
        _, above, _ = dijkstra(graph, False, roots, return_predecessors=True, min_only=True)
        feed = np.full(size, trees.ROOT)
        for node, other in (ends.T, ends.T[::-1]):
            feeds = above[node] == other
            feed[node[feeds]] = np.flatnonzero(feeds)
        return feed

    def _routed(self, tree: trees.Tree, flow: Floats) -> Floats:
        """One load case's demands carried along the tree."""
        ends = self._layout.ends
        through = self._problem.network.net_inflow(flow * self._is_pipe)
        routed = flow * ~self._is_pipe
        for node in tree.order[: (tree.feed != trees.ROOT).sum()].tolist():
            start, end = ends[pipe := tree.feed[node]]
            routed[self._pipes[pipe]] = through[node] if end == node else -through[node]
            through[start + end - node] += through[node]
        return routed
