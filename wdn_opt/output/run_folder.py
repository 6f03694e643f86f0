"""The pictures and tables that `run` and `check --out` leave in a folder."""

from pathlib import Path

from wdn_opt.files.changes import changing
from wdn_opt.files.writing import make_folder, write_frame
from wdn_opt.output.bursts import with_lists_as_text
from wdn_opt.output.plans import priority_table
from wdn_opt.output.report import write_page
from wdn_opt.progress import phase
from wdn_opt.results.assessment import Assessment
from wdn_opt.results.result import Result


@phase("Drawing")
def illustrate(run: Result, folder: Path, *, with_report: bool) -> None:
    from wdn_opt.output.figures.fronts import plot_front  # matplotlib is slow to import
    from wdn_opt.output.figures.plots import save_figure
    from wdn_opt.output.figures.stages import plot_stages

    number = min(run.headlines.values())
    with changing(folder) as draft:
        save_figure(plot_front(run), draft / "front.png")
        if len(table := priority_table(run, number)):
            write_frame(draft / "priorities.csv", table)
        if run.problem.is_plan:
            save_figure(plot_stages(run, number), draft / "stages.png")
        if with_report:
            write_page(run, draft / "report.html")


def save_check(found: Assessment, folder: Path) -> None:
    from wdn_opt.output.figures.plots import (
        plot_endurance,
        plot_period,
        save_figure,
    )  # slow to import
    from wdn_opt.output.figures.pump_curves import plot_pumps
    from wdn_opt.output.maps.burst_map import plot_bursts
    from wdn_opt.output.maps.design_map import plot_check

    make_folder(folder)
    for name in ("load_cases", "breaches", "hydrants", "beyond_help"):
        write_frame(folder / f"{name.replace('_', '-')}.csv", getattr(found, name))
    save_figure(plot_check(found), folder / "map.png")
    if len(found.priorities):
        write_frame(folder / "priorities.csv", found.priorities)
    if len(found.bursts.segments):
        write_frame(folder / "segments.csv", with_lists_as_text(found.bursts.segments))
        write_frame(folder / "next-valves.csv", found.bursts.next_valves)
        save_figure(plot_bursts(found), folder / "segments.png")
    if len(found.duty_points):
        write_frame(folder / "duty-points.csv", found.duty_points)
        save_figure(plot_pumps(found), folder / "pumps.png")
    if len(found.water_age):
        write_frame(folder / "water-age.csv", found.water_age)
    if len(found.endurance):
        write_frame(folder / "endurance.csv", found.endurance)
        save_figure(plot_endurance(found.problem, found.endurance), folder / "endurance.png")
    for number, (name, table) in enumerate(found.timelines.items(), 1):
        stem = "period" if number == 1 else f"period-{number}"
        write_frame(folder / f"{stem}.csv", table)
        save_figure(plot_period(found.built, name, table), folder / f"{stem}.png")
