"""The design basis: all that a design was designed for, in full, so that a client can audit it."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from wdn_opt.findings import statement_of
from wdn_opt.network.conditions import clock, loading_of
from wdn_opt.network.model import Formula, LinkKind
from wdn_opt.output.style import capitalised, length_in_words, money
from wdn_opt.problem.config import Leakage, Uncertainty
from wdn_opt.problem.config.decisions import DecisionKeys, PipeKeys, PipeSelection, ProjectKeys
from wdn_opt.problem.config.load_cases import LoadCaseKeys
from wdn_opt.problem.config.stages import StageKeys
from wdn_opt.problem.limits import NUMBERED
from wdn_opt.problem.load_cases import limits_of
from wdn_opt.problem.model import NONE, LoadCase, Problem, Stage
from wdn_opt.results.result import Result
from wdn_opt.units import HOUR, figure

_FORMULAS = dict(zip(Formula, ("Hazen-Williams", "Darcy-Weisbach", "Chezy-Manning")))
_MOST_CRITERIA = 5  # load cases, on a first page
_FEW = 12  # hydrants. More are listed last, so that they do not bury the limits
_CHOICES = {
    "sites": "New tanks at junctions",
    "tanks": "Enlarge tanks",
    "controls": "Switching levels of",
    "schedules": "Hours of pumps",
    "valves": "Settings of valves",
    "standby": "Standby power for pumps",
}


def design_basis(run: Result, *, with_lists: bool = True) -> pd.DataFrame:
    """Of a plan: under one stage's demands, or else the last one's.

    Without lists, it only counts the junctions of zones and of large sweeps.
    """
    problem = run.in_year(None).problem
    config, rows = problem.config, [("Network", _network(problem, run.info["network_sha256"]))]
    rows += (
        [("Stages", _stages(run.whole.problem, problem.stage))] if problem.stage.is_dated else []
    )
    for keys, case in zip(config.load_cases or [LoadCaseKeys()], problem.load_cases):
        rows.append((f"Load case {case.name}", _sentences(_loading(problem, keys, case))))
        rows.append(("Limits", _sentences(_limits(problem, keys, case))))
        rows.append(("Exceptions", _sentences(_exceptions(problem, keys, case)) or "None."))
    rows += [
        (f"Zone {name}", ", ".join(ids) if with_lists else _left_to_workbook(len(ids)))
        for name, ids in config.zones.items()
        if isinstance(ids, list)
    ]
    rows.append(("Open to choice", _sentences(_choice(problem, x) for x in config.decisions)))
    rows += [("Energy", _energy(problem))] if config.energy else []
    rows += [("Leakage", _leakage(problem))] if problem.network.has_leaks else []
    rows += [("Uncertainty", _uncertainty(config.uncertainty))] if config.uncertainty else []
    rows.append(("Search", _search(run)))
    rows += [("Note", _sentences([statement_of(note)])) for note in run.info["notes"]]
    rows += [
        (
            f"Hydrants of {case.name}",
            _hydrants(problem, case) if with_lists else _left_to_workbook(len(case.hydrants)),
        )
        for case in problem.load_cases
        if len(case.hydrants) > _FEW
    ]
    return pd.DataFrame(rows, columns=["item", "basis"])


def outline(run: Result) -> list[tuple[str, str]]:
    """The little that whoever decides must know of it."""
    problem, rows = run.in_year(None).problem, list[tuple[str, str]]()
    cases = list(zip(problem.config.load_cases or [LoadCaseKeys()], problem.load_cases))
    if growth := _growth(run.whole.problem):
        rows.append(("Growth", growth))
    criteria = [_criterion(problem, keys, case) for keys, case in cases[:_MOST_CRITERIA]]
    if (more := len(cases) - _MOST_CRITERIA) > 0:
        criteria.append(f"the design basis has {more:,} more load cases")
    return [*rows, ("Criteria", _sentences(criteria))]


def _growth(problem: Problem) -> str:
    def change(stage: Problem) -> str:
        conditions, network = stage.load_cases[stage.everyday_case].conditions, stage.network
        grown, drawn = (
            loading.average(network.duration)
            for loading in (loading_of(network, conditions), network.loading)
        )
        return f"{grown / drawn - 1:+.0%}" if drawn and not np.isclose(grown, drawn) else ""

    changes = [(change(stage), stage.stage) for stage in problem.in_stages]
    words = ", ".join((size or "none") + stage.when(" from year {}") for size, stage in changes)
    return (
        f"Total demand, against the model's: {words}." if any(size for size, _ in changes) else ""
    )


def _criterion(problem: Problem, keys: LoadCaseKeys, case: LoadCase) -> str:
    own, units = limits_of(problem.config, keys), problem.config.units
    words = f"at least {own.min_pressure or 0:g}"
    if own.max_pressure is not None:
        words = f"{own.min_pressure or 0:g} to {own.max_pressure:g}"
    terms = [f"{words} {units.pressure}"]
    if keys.multiplier != 1:
        terms.append(f"at {keys.multiplier:g} times the demand")
    if keys.fire_flow:
        flow = f"{figure(keys.fire_flow)} {units.flow}"
        terms.append(f"with {flow} at any of {len(case.hydrants):,} hydrants")
    return f"{case.name}: {' '.join(terms)}"


def _left_to_workbook(junctions: int) -> str:
    return f"{junctions:,} junction{'s' if junctions > 1 else ''}, which the workbook lists."


def _sentences(parts: Iterable[str]) -> str:
    return " ".join(f"{capitalised(part)}." for part in parts if part)


def _by_id(values: Mapping[str, float], unit: str, scale: float = 1) -> str:
    return ", ".join(f"{figure(value * scale)}{unit} at {name}" for name, value in values.items())


def _by_zone(problem: Problem, values: Mapping[str, float]) -> dict[str, float]:
    """A zone whose junctions all have one value stands for them."""
    zones, rest = {}, dict(values)
    for name in problem.config.zones:
        junctions = problem.config.junctions_of(name)
        if len(shared := {rest.get(node) for node in junctions}) == 1 and None not in shared:
            zones[name] = values[junctions[0]]
            rest = {node: value for node, value in rest.items() if node not in set(junctions)}
    return zones | rest


def _network(problem: Problem, digest: str) -> str:
    network = problem.network.as_in_file or problem.network
    counts = {
        "junctions": network.junctions,
        "pipes": network.is_pipe.sum(),
        "reservoirs": len(network.node_ids) - network.junctions - len(network.tanks),
        "tanks": len(network.tanks),
        "pumps": len(network.pumps),
        "valves": (network.kind == LinkKind.VALVE).sum(),
    }
    units, length = problem.config.units, network.length[network.is_pipe].sum()
    demand = network.loading.average(network.duration) / problem.unit["flow"]
    return _sentences(
        [
            " ".join(line.data for line in network.inp.rows("TITLE")[:1]).rstrip("."),
            ", ".join(f"{n:,} {noun[: -1 if n == 1 else None]}" for noun, n in counts.items() if n),
            f"{length_in_words(problem, length)} of pipe, by {_FORMULAS[network.formula]}",
            f"mean demand {figure(demand, 4)} {units.flow} before any growth",
            f"the file's SHA-256 begins {digest[:16]}",
        ]
    )


def _stages(plan: Problem, shown: Stage) -> str:
    def words(keys: StageKeys) -> str:
        parts = [f"growth {keys.general_growth:g}", _by_id(keys.growth_at, "")]
        parts += (
            [f"new demands of {_by_id(keys.new_demand_at, f' {plan.config.units.flow}')}"]
            if keys.new_demand_at
            else []
        )
        parts += [f"a backlog of at most {keys.backlog:,}"] if keys.backlog else []
        parts += [] if keys.budget is None else [f"a budget of {money(plan, keys.budget)}"]
        parts += [f"only load case {', '.join(keys.load_cases)}"] if keys.load_cases else []
        return f"year {keys.year:g}: {', '.join(filter(None, parts))}"

    rate = plan.config.plan.discount_rate if plan.config.plan else 0
    rest = f"capital is discounted at {100 * rate:g}%", f"what follows is for year {shown.year:g}"
    return _sentences([*(words(stage.keys) for stage in plan.stages), *rest])


def _loading(problem: Problem, keys: LoadCaseKeys, case: LoadCase) -> Iterator[str]:
    own, flow = case.conditions, f" {problem.config.units.flow}"
    yield _when(problem, keys, case)
    yield f"demands times {keys.multiplier:g}" if keys.multiplier != 1 else ""
    yield "" if keys.growth is None else f"the water drawn times {keys.growth:g}"
    yield f"growth by a factor of {_by_id(_by_zone(problem, keys.growth_at), '')}" * bool(
        keys.growth_at
    )
    yield "demands as in the network file" * (keys.multiplier == 1 and not own.growth)
    yield f"tanks start at {_by_id(own.first_levels, '% of the range', 100)}" * bool(
        own.first_levels
    )
    if keys.new_demand_at:
        yield f"new demands of {_by_id(keys.new_demand_at, flow)}"
    if keys.extra_demand:
        yield f"extra demands of {_by_id(keys.extra_demand, flow)}"
    if count := len(case.hydrants):
        flows = [f"{figure(keys.fire_flow)}{flow}"] if keys.fire_flow else []
        flows += [_by_id(keys.fire_flow_at, flow)] if keys.fire_flow_at else []
        names = _hydrants(problem, case) if count <= _FEW else "they are listed below"
        chosen = (
            f"chosen by {_selection(keys, problem)}"
            if not isinstance(keys.hydrants, list)
            else names
        )
        chosen = "all junctions" if keys.hydrants == ["all"] else chosen
        yield f"a fire of {', or '.join(flows)}, at each of {count:,} hydrants in turn: {chosen}"
    if case.sweep and (count := len(set(case.sweep.incidents.outage) - {NONE})):
        named = (
            keys.outages
            if isinstance(keys.outages, list)
            else [f"tag {keys.outages and keys.outages.tag}"]
        )
        yield f"each of {count:,} links out of service in turn: {', '.join(named)}"
    if case.sweep and (count := len(case.sweep.incidents.shutdowns.first_link) - 1):
        yield f"each of {count:,} segments shut off in turn, with the demand inside it excused"
    yield "a power cut, in which only pumps with standby power run" * keys.power_cut
    yield f"closed: {', '.join(keys.closed)}" * bool(keys.closed)
    yield f"running: {', '.join(keys.running)}" * bool(keys.running)
    yield "tanks may be drawn down to their floors" * keys.use_reserves


def _when(problem: Problem, keys: LoadCaseKeys, case: LoadCase) -> str:
    own, peak = case.conditions, ", the peak" * (keys.time == "peak")
    hours = (problem.network.duration if own.duration is None else own.duration) / HOUR
    if not own.extended:
        return f"one moment, at {clock(own.time)}{peak}"
    if own.is_repeated:
        times = f"{hours * HOUR / own.period:g} times" + ", or until it recurs" * own.until_settled
        return f"a period of {own.period / HOUR:g} hours, {times}"
    if keys.time == "each":
        return f"for {hours:g} hours from each of {own.starts} full hours"
    each = f", in each of {own.starts} periods of {own.period / HOUR:g} hours" * bool(own.starts)
    return f"for {hours:g} hours from {clock(own.time)}{peak}{each}"


def _hydrants(problem: Problem, case: LoadCase) -> str:
    return ", ".join(problem.network.node_ids[node] for node in case.hydrants)


def _selection(keys: LoadCaseKeys, problem: Problem) -> str:
    tag, least = (getattr(keys.hydrants, key) for key in ("tag", "min_diameter"))
    words = [f"the tag {tag}"] * bool(tag)
    words += [f"mains of {least:g} {problem.config.units.diameter} or more"] if least else []
    return " and ".join(words)


def _limits(problem: Problem, keys: LoadCaseKeys, case: LoadCase) -> Iterator[str]:
    own, units = limits_of(problem.config, keys), problem.config.units
    is_split = own.pressure_nodes == "demand" or own.min_pressure_elsewhere is not None
    place = "where water is drawn" if is_split else "at every junction"
    yield f"at least {own.min_pressure or 0:g} {units.pressure} {place}"
    has_tanks = bool(problem.network.tanks)
    for words, value, unit in (
        ("elsewhere at least", own.min_pressure_elsewhere, units.pressure),
        ("pressure at most", own.max_pressure, units.pressure),
    ):
        yield "" if value is None else f"{words} {value:g} {unit}"
    for limit in NUMBERED:
        if (value := getattr(own, limit.key)) is not None:
            yield limit.basis.format(value=f"{value:g}", unit=problem.unit_name(limit.quantity))
    if has_tanks and own.tank_reserve is not None:
        kept = f", and keep {100 * own.tank_reserve:g}% of their range"
        yield "tanks never run empty" + kept * bool(own.tank_reserve)
    if has_tanks and own.tank_drawdown is not None:
        fall = f"at most {100 * own.tank_drawdown:g}% of their range below"
        yield f"tanks end {fall if own.tank_drawdown else 'no lower than'} their start"
    if case.freeboard is not None:
        yield (
            f"tanks keep {case.freeboard:.0%} of their range empty"
            if case.freeboard
            else "tanks are never full"
        )
    if problem.config.uncertainty and own.min_robustness:
        yield f"the pressures hold with a probability of at least {own.min_robustness:.1%}"
    if case.max_mean_age:
        yield f"water is at most {case.max_mean_age():.1f} hours old on average"
    yield "no tank is still falling at the end" * bool(case.must_settle.any())
    yield "tanks recover, where they do in the existing network" * case.tanks_recover
    if has_tanks and own.tank_reserve is None and own.tank_drawdown is None:
        yield "no general limit on tanks" * (not case.tanks_recover and not case.must_settle.any())


def _exceptions(problem: Problem, keys: LoadCaseKeys, case: LoadCase) -> Iterator[str]:
    own, pressure = limits_of(problem.config, keys), f" {problem.config.units.pressure}"
    lost = np.unique(case.sweep.cut_off.hydrant) if case.sweep else ()
    listed = {
        "pressure is not checked at": ", ".join(own.exempt or ()),
        "other minimum pressures:": _by_id(_by_zone(problem, own.min_pressure_at), pressure),
        "other maximum pressures:": _by_id(_by_zone(problem, own.max_pressure_at), pressure),
        "may run empty: tank": ", ".join(own.may_run_empty or ()),
        "other reserves:": _by_id(own.tank_reserve_at, "%", 100),
        "other drawdowns:": _by_id(own.tank_drawdown_at, "%", 100),
        "no fire is checked at": ", ".join(keys.except_hydrants),
        "an outage leaves no water for a fire at": ", ".join(
            problem.network.node_ids[n] for n in lost
        ),
    }
    yield from (f"{words} {names}" for words, names in listed.items() if names)


def _choice(problem: Problem, keys: DecisionKeys) -> str:
    if isinstance(keys, ProjectKeys):
        return _project(problem, keys)
    stated = keys.model_dump()
    words = _CHOICES.get(keys.subject) or f"{' or '.join(stated['action'])} {keys.subject}"
    if isinstance(keys, PipeKeys) and isinstance(keys.pipes, PipeSelection):
        names = " and ".join(_pipes_selected(keys.pipes, str(problem.config.units.diameter)))
    else:
        names = f"tag {stated['tag']}" if stated.get("tag") else ", ".join(keys.names)
    terms = {
        "except_pipes": f"except {', '.join(stated.get('except_pipes', ()))}",
        "catalogue": f"catalogue: {stated.get('catalogue')}",
        "optional": "or left unbuilt",
        "clean": "or cleaned",
        "together": "all together",
        "by_tariff": "by tariff",
        "cost_factor_at": f"prices times {_by_id(stated.get('cost_factor_at') or {}, '')}",
        "min_band": f"at least {stated.get('min_band') or 0:g} {problem.network.height_unit} apart",
        "fixed_cost": f"at a fixed cost of {money(problem, keys.fixed_cost or 0)} a job",
    }
    return "; ".join(
        [f"{words}: {names}", *(term for key, term in terms.items() if stated.get(key))]
    )


def _pipes_selected(keys: PipeSelection, unit: str) -> Iterator[str]:
    if keys.tag:
        yield f"tagged {' or '.join(keys.tag)}"
    if keys.zone:
        yield f"in zone {' or '.join(keys.zone)}"
    if keys.min_diameter:
        yield f"of {keys.min_diameter:g} {unit} or more"
    if keys.max_diameter:
        yield f"of at most {keys.max_diameter:g} {unit}"


def _project(problem: Problem, keys: ProjectKeys) -> str:
    lists = {"made of": [*keys.links, *keys.tanks], "it closes": keys.closes}
    lists |= {"only with": keys.requires, "never with": keys.excludes}
    terms = [f"{words} {', '.join(names)}" for words, names in lists.items() if names]
    terms += [f"not before year {keys.earliest:g}"] if keys.earliest else []
    terms += [] if keys.latest is None else [f"built by year {keys.latest:g}"]
    return "; ".join([f"{keys.project}, for {money(problem, keys.cost)}", *terms])


def _energy(problem: Problem) -> str:
    energy = problem.config.energy
    assert energy
    price = (
        "the network's prices"
        if energy.price is None
        else f"{energy.price:g} {problem.config.units.currency}".strip() + " a kWh"
    )
    hours = "one day" if energy.daily else f"{energy.hours_per_year:,g} hours a year"
    years = f"{energy.years or 1:g} years, discounted at {100 * energy.discount_rate:g}%"
    return _sentences(
        [
            f"load case {problem.load_cases[problem.energy_case].name} for {hours}, at {price}, "
            "times any tariff pattern",
            f"all prices are by the {energy.span}" if energy.span else years,
            "" if energy.carbon is None else f"{energy.carbon:g} kg of CO2 a kWh",
        ]
    )


def _leakage(problem: Problem) -> str:
    keys, units = problem.config.leakage or Leakage(), problem.config.units
    price = f"{keys.price or 0:g} {units.currency}".strip()
    return _sentences(
        [
            f"{keys.share:.0%} of today's demand, spread by pipe length"
            if keys.share
            else "what leaves by the network's emitters",
            f"it is proportional to the pressure to the power "
            f"{1 / problem.network.emitters.exponent:g}",
            f"it costs {price} per {units.volume}, over the same years as energy"
            if keys.price
            else "it is not priced",
        ]
    )


def _uncertainty(keys: Uncertainty) -> str:
    spreads = f"{keys.demand:.0%} for each demand, and {keys.roughness:.0%} for each roughness"
    together = f"any two demands have a correlation of {keys.correlation:g}"
    return _sentences([f"standard deviations of {spreads}", together if keys.correlation else ""])


def _search(run: Result) -> str:
    info = run.info
    ending = (
        "it ended by itself"
        if info["status"] == "complete"
        else f"it was cut short ({info['status']})"
    )
    return _sentences(
        [
            f"objectives: {' and '.join(run.problem.config.objectives)}",
            f"algorithm: {info['algorithm']}, with seed {info['seed']}",
            f"{ending}, after {info['evaluations']:,} evaluations",
            *(caution.statement for caution in run.cautions),
            "it was still finding better designs" * ("still_improving" in info),
            f"the {'cheapest design' if run.is_feasible else 'problem'} is {run.optimality}"
            if run.is_feasible or "proof" in info
            else "no feasible design was found",
        ]
    )
