"""Each new pump's curve, with the points at which the design works it."""

from matplotlib.figure import Figure

from wdn_opt.output.figures.plots import canvas
from wdn_opt.output.style import GREY, SERIES, document_title
from wdn_opt.results.assessment import Assessment
from wdn_opt.results.duty_points import curve_points, new_pumps

_MOST_PUMPS, _ACROSS = 12, 3  # on one page


def plot_pumps(found: Assessment, size: tuple[float, float] = (10, 7)) -> Figure:
    problem, duties = found.problem, found.duty_points
    pumps = list(new_pumps(found.built.network).items())[:_MOST_PUMPS]
    models = found.equipment.query("action in ('replace', 'duplicate')").set_index("id").value
    cases, across = list(duties.load_case.unique()), min(len(pumps), _ACROSS - (len(pumps) == 4))
    with canvas(
        "", size, document_title(problem) + "".join(models.index + models) + "".join(cases)
    ) as (
        figure,
        whole,
    ):
        whole.remove()
        figure.suptitle(
            f"{document_title(problem)}, {found.title}: new pumps and their duty points"
        )
        for place, (name, pump) in enumerate(pumps, 1):
            axes, own = (
                figure.add_subplot(-(-len(pumps) // across), across, place),
                duties[duties.pump == name],
            )
            axes.plot(*curve_points(problem, pump, own), color=GREY, label="at full speed")
            for case, points in own.groupby("load_case", sort=False):
                colour = SERIES[cases.index(case) % len(SERIES)]
                axes.plot(
                    points.flow, points["head"], "o", ms=4, color=colour, label=f"load case {case}"
                )
            axes.set_title(f"{name}: {models[name]}" + ", never runs" * own.empty, size=10)
            axes.set(xlim=0, ylim=0, xlabel=f"Flow ({problem.config.units.flow})")
            axes.set_ylabel(f"Head ({problem.network.height_unit})")
            axes.legend()
    return figure
