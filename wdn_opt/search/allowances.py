"""The problem that a search is set, where the config allows it to be coarser and stricter."""

from dataclasses import replace

from wdn_opt.network.conditions import clock
from wdn_opt.problem.model import LoadCase, Problem


def with_allowances(problem: Problem) -> Problem:
    """With the longer `time_step`, and `spare_pressure` and `spare_level` to cover its error."""
    search, network = problem.config.search, problem.network
    spare = (search.spare_pressure or 0) * problem.unit["pressure"]
    level = (search.spare_level or 0) * network.length_unit
    if search.time_step:
        step = min(round(60 * search.time_step), network.report_step, network.loading.step)
        inp = network.inp.with_setting("TIMES", "HYDRAULIC TIMESTEP", clock(step))
        network = replace(network, inp=inp, hydraulic_step=step)

    def stricter(case: LoadCase) -> LoadCase:
        sweep = case.sweep and case.sweep._replace(min_head=case.sweep.min_head + spare)
        return replace(
            case, min_head=case.min_head + spare, sweep=sweep, tanks=case.tanks.stricter(level)
        )

    return replace(problem, network=network).with_each_case(stricter)
