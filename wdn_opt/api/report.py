"""Refresh a run's report, and write its figures."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from wdn_opt.api.figures import plot_design, write_report
from wdn_opt.errors import InputError, suggestion
from wdn_opt.files.writing import make_folder
from wdn_opt.output.figures import fronts, plots
from wdn_opt.runs.storage import load_run


def report(
    folder: str | Path,
    *,
    figures: Sequence[str] = (),
    overlay: Sequence[str | Path] = (),
    design: int | str | None = None,
    load_case: str | None = None,
    width: float | None = None,
    dpi: float | None = None,
    reference: Sequence[str | Path] = (),
) -> list[Path]:
    """Write report.html, and the figures in each of the formats `figures`. Returns the files.

    `overlay` names other run folders to draw on the same axes. `design` and `load_case` choose
    the map. `width` and `reference` are for the fronts, as in `plot_front`. Any of these implies
    PNG figures if no format is given.
    """
    for kind in figures:
        if kind not in plots.FORMATS:
            raise InputError(f"figures: '{kind}' is not valid. {suggestion(kind, plots.FORMATS)}")
    folder, run = Path(folder), load_run(folder)
    written = [folder / "report.html"]
    write_report(run, written[0])
    if not (figures or overlay or design or load_case or width or dpi or reference):
        return written
    number = run.pick(design or run.headlines.get("knee") or min(run.headlines.values()))
    how: dict[str, Any] = {"width": width or plots.USUAL_WIDTH, "reference": reference}
    drawn = {
        "front": fronts.plot_front(run, **how),
        "convergence": plots.plot_convergence(run),
        "entropy-by-load-case": plots.plot_case_entropies(run),
        f"design-{number}": plot_design(run, number, load_case=load_case),
    }
    if overlay:
        others = {str(other): load_run(other) for other in overlay}
        drawn["fronts"] = fronts.plot_fronts({str(folder): run} | others, **how)
    make_folder(folder / "figures")
    for name, figure in drawn.items():
        for kind in figures or ["png"]:
            written.append(folder / "figures" / f"{name}.{kind}")
            plots.save_figure(figure, written[-1], dpi=dpi or plots.USUAL_DPI)
    return written
