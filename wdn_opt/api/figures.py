"""The figures and pages that show a design. What they need is solved first."""

from pathlib import Path
from typing import TYPE_CHECKING

from wdn_opt.results.parts import Part
from wdn_opt.runs.run import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_design(run: Run, design: int | str = "knee", *, load_case: str | None = None) -> "Figure":
    """A design's map: changed pipes marked and labelled, and junctions by their spare pressure."""
    from wdn_opt.output.maps.design_map import plot_check  # matplotlib is slow to import

    number = run.pick(design)
    run.assess([number], {Part.HYDRANTS})
    return plot_check(run.assessment(number), load_case or run.problem.load_cases[0].name)


def write_report(run: Run, path: str | Path) -> None:
    """Write the interactive report, with the failure analysis if the run has one."""
    from wdn_opt.output.report import write_page

    run.assess_for_report()
    run.keep_assessments()
    write_page(run, Path(path))
