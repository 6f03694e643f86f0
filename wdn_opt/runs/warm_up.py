"""What the second process of `compilation` does: the later stages of a run, on a tiny case."""

import numpy as np

from wdn_opt.assessment.confirmation import confirm
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.evaluation.workers import collect_garbage_seldom
from wdn_opt.hydraulics.epanet.engine import EpanetEngine
from wdn_opt.problem.decisions import nearest_to_existing
from wdn_opt.results.front_tables import target_table
from wdn_opt.runs.problems import read_problem
from wdn_opt.search.auto import moves
from wdn_opt.search.auto.front import FrontSearch
from wdn_opt.search.auto.neighbourhood import Neighbourhood
from wdn_opt.search.ledger import Ledger

if __name__ == "__main__":
    collect_garbage_seldom()
    problem, random = read_problem("two-loop"), np.random.default_rng(0)
    drawn = nearest_to_existing(problem)[None]
    # Nothing is scored yet: by the end of these two, the first process has compiled that.
    EpanetEngine(problem).solve(drawn)
    moves.varied(Neighbourhood.of(problem), drawn, np.zeros(1, int), moves.numbered(["shift"]))
    search = FrontSearch(Ledger(Evaluator(problem, "epanet", threads=1)))
    search.ledger.score(search.uniform_designs(16))
    search.ascent.wave(random)
    target_table(problem, confirm(problem, drawn))
