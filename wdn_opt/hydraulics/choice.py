"""Which engine solves a problem, and why."""

from wdn_opt.errors import InputError
from wdn_opt.hydraulics.engine import DemandLaw, Engine
from wdn_opt.hydraulics.epanet.engine import EpanetEngine
from wdn_opt.hydraulics.native.engine import NativeEngine
from wdn_opt.problem.model import Problem


def beyond_steady_pipes(problem: Problem) -> str:
    """Whatever the problem has besides pipes between fixed heads at one moment, in words."""
    found = list(problem.network.features)
    conditions = [case.conditions for case in problem.load_cases]
    if any(c.extended or (c.time and problem.network.has_memory) for c in conditions):
        found.append("a load case that runs through time")
    return ", ".join(found)


def choose_engine(problem: Problem, wanted: str) -> tuple[str, str]:
    """The engine's name, and the reason for it."""
    obstacles = beyond_steady_pipes(problem)
    if wanted == "native" and obstacles:
        raise InputError(
            f"{problem.origin}: the native engine does not model {obstacles}. "
            "Use the engine auto or epanet."
        )
    if wanted != "auto":
        return wanted, "as requested"
    if obstacles:
        return "epanet", f"the native engine does not model {obstacles}"
    return "native", "it models everything in this network"


def open_engine(problem: Problem, wanted: str, law: DemandLaw = "fixed") -> Engine:
    name, _ = choose_engine(problem, wanted)
    return NativeEngine(problem, law) if name == "native" else EpanetEngine(problem, law)
