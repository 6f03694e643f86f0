"""A load case's keys, as the conditions under which the network is solved."""

from dataclasses import replace

from wdn_opt.errors import InputError
from wdn_opt.network.conditions import Conditions, clock, loading_of
from wdn_opt.network.cycles import cycle_lengths, timer_period, true_cycle, usual_period
from wdn_opt.network.model import Network
from wdn_opt.problem.config import Config
from wdn_opt.problem.config.decisions import ScheduleKeys
from wdn_opt.problem.config.load_cases import LoadCaseKeys
from wdn_opt.problem.growth import demand_of
from wdn_opt.units import DAY, FLOW, HOUR

LASTING = 28 * DAY  # pumps on level controls have by then met the peak in most of their states


def conditions_of(keys: LoadCaseKeys, config: Config, network: Network) -> Conditions:
    unit = FLOW[str(config.units.flow)]
    extra = {node: flow * unit for node, flow in keys.extra_demand.items()}
    has_fire = bool(keys.hydrants) or any(flow > 0 for flow in extra.values())
    pumps = (network.link_ids[pump.link] for pump in network.pumps if keys.power_cut)
    stopped = [name for name in pumps if name not in (*keys.closed, *keys.running)]
    on_standby = tuple(name for name in stopped if name in network.candidates.standby)
    demand = demand_of(keys, config, network)
    conditions = Conditions(
        multiplier=keys.multiplier,
        extra_demand=extra,
        closed=(*keys.closed, *(name for name in stopped if name not in on_standby)),
        extended=keys.extended,
        duration=round(keys.duration * HOUR) if keys.duration else None,
        draws_in_full=has_fire and network.power_law is not None,
        running=(*keys.running, *on_standby),
        uses_reserves=keys.use_reserves,
        power_cut=keys.power_cut,
        on_standby=on_standby,
        growth=demand.growth,
        new_demand=demand.new,
        first_levels=_first_levels(keys, network),
    )
    return _timed(conditions, keys, config, network)


def _first_levels(keys: LoadCaseKeys, network: Network) -> dict[str, float]:
    if keys.first_levels is None or isinstance(keys.first_levels, dict):
        return keys.first_levels or {}
    return dict.fromkeys(network.tank_ids, keys.first_levels)


def _timed(
    conditions: Conditions, keys: LoadCaseKeys, config: Config, network: Network
) -> Conditions:
    """Where nothing depends on the past, one period is like any other."""
    period, count = cycle_of(config, network), 1
    stated = _stated_period(keys, config, network) if keys.repeat else None
    if keys.repeat:
        period = _repeatable(stated or period, network)
        count = lasting_count(period) if keys.repeat is True else keys.repeat
    if (
        not stated
        and (keys.repeat or keys.time in ("peak", "each"))
        and timer_period(network) < period
    ):
        conditions = replace(conditions, timer_period=timer_period(network))
    is_repeated = count > 1 and network.has_memory
    count, again = (count, period) if is_repeated else (1, 0)
    if keys.time == "each":
        return replace(conditions, period=again, starts=-(-count * period // HOUR))
    if keys.time == "peak":
        time = loading_of(network, conditions).peak_time(
            period - 1 if keys.repeat or period > network.duration else network.duration
        )
    else:
        time = round(keys.time * HOUR)
    if not (keys.repeat and keys.is_emergency):
        duration = count * period if keys.repeat else conditions.duration
        until_settled = is_repeated and keys.repeat is True
        return replace(
            conditions, time=time, duration=duration, period=again, until_settled=until_settled
        )
    if time >= period:
        raise InputError(
            f"time: with repeat, it must lie within the period of {clock(period)}. Lower it."
        )
    return replace(conditions, time=time, period=again, starts=count * is_repeated, spacing=period)


def cycle_of(config: Config, network: Network) -> int:
    return true_cycle(network, has_schedules=bool(config.decisions_of(ScheduleKeys)))


def _stated_period(keys: LoadCaseKeys, config: Config, network: Network) -> int | None:
    """A number of repeats counts the file's own periods.

    An emergency comes in the period of the first ordinary case that is repeated.
    """
    ordinary = (own for own in (keys, *config.load_cases) if own.repeat and not own.is_emergency)
    first = next(ordinary, keys)
    if first.duration and not first.is_emergency:
        return round(first.duration * HOUR)
    return None if first.repeat is True else usual_period(network)


def _repeatable(period: int, network: Network) -> int:
    if not can_repeat(period, network):
        raise InputError(
            f"repeat: a period of {clock(period)} does not end where a pattern step does. Make the "
            f"duration and the PATTERN START whole steps of {clock(network.loading.step)}."
        )
    return period


def lasting_count(period: int) -> int:
    """How often `repeat = true` runs it, at most."""
    return max(2, -(-LASTING // period))


def can_repeat(period: int, network: Network) -> bool:
    loading = network.loading
    rest = period % loading.step
    is_even = not any(period % length for length in cycle_lengths(network))
    return period > 0 and not rest and (is_even or not loading.start % loading.step)
