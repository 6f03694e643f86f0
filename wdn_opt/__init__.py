"""Design water distribution networks: cost against entropy and resilience, confirmed by EPANET.

The names in `__all__` are the public API. They load on first use, to keep the command quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wdn_opt.errors import InputError, InternalError, ObjectiveError

__version__ = "0.7.0"

if TYPE_CHECKING:
    from wdn_opt.analysis.calibration import Calibration
    from wdn_opt.analysis.maximum_entropy import MaxEntropy
    from wdn_opt.api.check import check
    from wdn_opt.api.evaluate import Evaluation, evaluate
    from wdn_opt.api.figures import plot_design, write_report
    from wdn_opt.api.init import init
    from wdn_opt.api.maximum_entropy import calibrate, max_entropy
    from wdn_opt.api.problems import cases, load_problem
    from wdn_opt.api.prove import prove
    from wdn_opt.api.pymoo_adapter import pymoo_problem
    from wdn_opt.api.reliability import reliability
    from wdn_opt.api.report import report
    from wdn_opt.api.run import run
    from wdn_opt.output.figures.fronts import plot_front, plot_fronts
    from wdn_opt.output.figures.plots import (
        plot_case_entropies,
        plot_convergence,
        save_figure,
    )
    from wdn_opt.problem.objectives import Batch, Constraint, Objective
    from wdn_opt.progress import Progress
    from wdn_opt.proof.bounding import Proof
    from wdn_opt.results.check import Check
    from wdn_opt.results.result import Failures
    from wdn_opt.runs.run import Run
    from wdn_opt.runs.storage import load_run
    from wdn_opt.study.run import Study, run_study

_MODULES = {
    "api.problems": ("load_problem", "cases"),
    "problem.objectives": ("Objective", "Constraint", "Batch"),
    "progress": ("Progress",),
    "api.run": ("run",),
    "api.evaluate": ("evaluate", "Evaluation"),
    "api.check": ("check",),
    "results.check": ("Check",),
    "api.pymoo_adapter": ("pymoo_problem",),
    "runs.run": ("Run",),
    "results.result": ("Failures",),
    "runs.storage": ("load_run",),
    "output.figures.fronts": ("plot_front", "plot_fronts"),
    "output.figures.plots": (
        "plot_convergence",
        "plot_case_entropies",
        "save_figure",
    ),
    "api.maximum_entropy": ("max_entropy", "calibrate"),
    "analysis.maximum_entropy": ("MaxEntropy",),
    "analysis.calibration": ("Calibration",),
    "api.init": ("init",),
    "api.figures": ("plot_design", "write_report"),
    "api.reliability": ("reliability",),
    "api.prove": ("prove",),
    "proof.bounding": ("Proof",),
    "api.report": ("report",),
    "study.run": ("run_study", "Study"),
}
__all__ = [
    "Batch",
    "Calibration",
    "Check",
    "Constraint",
    "Evaluation",
    "Failures",
    "InputError",
    "InternalError",
    "MaxEntropy",
    "Objective",
    "ObjectiveError",
    "Progress",
    "Proof",
    "Run",
    "Study",
    "calibrate",
    "cases",
    "check",
    "evaluate",
    "init",
    "load_problem",
    "load_run",
    "max_entropy",
    "plot_case_entropies",
    "plot_convergence",
    "plot_design",
    "plot_front",
    "plot_fronts",
    "prove",
    "pymoo_problem",
    "reliability",
    "report",
    "run",
    "run_study",
    "save_figure",
    "write_report",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"wdn_opt.{module}"), name)
    raise AttributeError(f"module 'wdn_opt' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
