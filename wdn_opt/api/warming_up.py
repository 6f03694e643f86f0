"""What the second process of `compiling` does: the later stages of a run, on a tiny case."""

import numpy as np

from wdn_opt.api.maximum_entropy import max_entropy
from wdn_opt.api.problems import load_problem
from wdn_opt.evaluator import Evaluator
from wdn_opt.hydraulics.epanet.engine import EpanetEngine
from wdn_opt.problem.decisions import nearest_to_drawn
from wdn_opt.search.auto import moves
from wdn_opt.search.auto.front import FrontSearch
from wdn_opt.search.auto.neighbourhood import Neighbourhood
from wdn_opt.search.ledger import Ledger
from wdn_opt.workers import collect_garbage_seldom

if __name__ == "__main__":
    collect_garbage_seldom()
    problem, random = load_problem("two-loop"), np.random.default_rng(0)
    drawn = nearest_to_drawn(problem)[None]
    # Nothing is scored yet: by the end of these two, the first process has compiled that.
    EpanetEngine(problem).solve(drawn)
    moves.varied(Neighbourhood.of(problem), drawn, np.zeros(1, int), moves.numbered(["shift"]))
    search = FrontSearch(Ledger(Evaluator(problem, "epanet", threads=1)))
    search.ledger.score(search.uniform_designs(16))
    search.ascent.wave(random)
    max_entropy(problem)
