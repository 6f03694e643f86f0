"""How much more demand a design can bear, and which limit then fails."""

from wdn_opt import deadline
from wdn_opt.arrays import Designs
from wdn_opt.assessment.confirmation import confirm
from wdn_opt.assessment.examiner import StageExaminer
from wdn_opt.evaluation.evaluator import Evaluator
from wdn_opt.evaluation.feasibility import is_feasible
from wdn_opt.problem.scenarios import as_sought, grown
from wdn_opt.progress import stage
from wdn_opt.results.parts import Headroom

_FIRST_STEP, _MOST = 0.01, 4.0  # the steps double, so that an early failure is not jumped over
_PRECISION = 0.002


@stage("Finding the growth that it can bear")
def headroom(examiner: StageExaminer, design: Designs) -> Headroom:
    """For a design that is feasible. It is found by bisection, and rounded down."""
    engine, threads = examiner.quick_engine, examiner.threads

    def holds(factor: float) -> bool:
        deadline.current().check()
        evaluator = Evaluator(
            as_sought(grown(examiner.problem, factor)),
            engine,
            threads=threads,
            law="fixed",
        )
        return bool(is_feasible(evaluator(design[None]))[0])

    low, high = 1.0, 1 + _FIRST_STEP
    while holds(high):
        if high >= _MOST:
            return Headroom(high)
        low, high = high, min(2 * high - 1, _MOST)
    while high - low > _PRECISION:
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return Headroom(low, *_first_limit(examiner, design, high))


def _first_limit(examiner: StageExaminer, design: Designs, factor: float) -> tuple[str, str]:
    """The worst breach under that growth, in the first load case that has any."""
    problem, engine = as_sought(grown(examiner.problem, factor)), examiner.quick_engine
    found = confirm(
        problem, design[None], threads=examiner.threads, engine=engine, objectives=["cost"]
    )
    for case, kind, name, *_, when in found.details[0].breaches.rows():
        scenario = when if problem.load_case(case or None).sweep and when else case
        places = [f" at {name}"] if name else []
        return kind, "".join([*places, f", in {scenario}"] if scenario else places)
    return "", ""
