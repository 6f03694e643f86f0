"""Every kind of limit, as one record. `metrics/measures.py` has the measure of each."""

from typing import Any, NamedTuple

from wdn_opt.problem import remedies
from wdn_opt.problem.remedies import Remedy
from wdn_opt.problem.values import Count, NonNegative, Positive

TOLERANCE = 1e-6  # m: the accuracy of a solution, within which a limit counts as met
LEAST_BREACH = 2 * TOLERANCE  # added to the breach of a limit that has no tolerance


class Limit(NamedTuple):
    """With a `number`, it is a config key of that type, and each load case has it in `bounds`."""

    key: str  # also the kind of its breaches
    name: str  # in plain words
    item: str  # what it applies to
    quantity: (
        str  # whose unit it has. Without one, a breach has no size and comes before all others
    )
    remedy: Remedy
    is_least: bool = False
    weight: float = 1.0  # the metres of head that count as much as one SI unit of it
    number: Any = None
    basis: str = ""  # how a client's document states that number
    breach: str = "{place} is {excess} {side} its {key}{when}"
    is_eased: bool = True  # where no design meets it: moved to what one achieves, or else waived


_ALL = (
    Limit(
        "unsolved",
        "a solution at all",
        "node",
        "",
        remedies.for_no_solution,
        breach="the hydraulics do not converge{flutter}{when}",
    ),
    Limit(
        "cut_off",
        "supply",
        "node",
        "",
        remedies.for_lost_supply,
        breach="{place} is cut off from every source{exactly_when}",
    ),
    Limit(
        "unaccounted",
        "the balance of water",
        "tank",
        "water",
        "EPANET has made or lost water in that tank. Try a shorter hydraulic time step",
        breach="the water in {place} does not add up, by {volume}",
    ),
    Limit("budget", "budget", "", "", "Raise that stage's budget, or let more of its work wait"),
    Limit("equipment", "a rule", "", "", "Keep to the rules that the config's decisions set"),
    Limit(
        "min_pressure",
        "minimum pressure",
        "node",
        "pressure",
        remedies.by_pipes_or("lower min_pressure there"),
        is_least=True,
    ),
    Limit(
        "max_pressure",
        "maximum pressure",
        "node",
        "pressure",
        "Pipes can do little against high pressure. Raise max_pressure there, or draw a "
        "pressure-reducing valve and offer it as a project",
    ),
    Limit(
        "min_velocity",
        "minimum velocity",
        "pipe",
        "velocity",
        "Offer smaller pipes, or lower min_velocity: a dead end has only its demand",
        is_least=True,
        weight=10.0,
        number=NonNegative,
        basis="velocity at least {value} {unit}",
    ),
    Limit(
        "max_velocity",
        "maximum velocity",
        "pipe",
        "velocity",
        remedies.by_pipes_or("raise max_velocity there"),
        weight=10.0,
        number=Positive,
        basis="velocity at most {value} {unit}",
    ),
    Limit(
        "max_starts",
        "maximum starts",
        "pump",
        "starts",
        "Widen the band between that pump's levels, add storage, or raise max_starts",
        weight=0.5,
        number=Count,
        basis="pumps start at most {value} times a day",
        breach="{place} starts {value} times in a day{when}",
    ),
    Limit(
        "max_headloss",
        "maximum headloss",
        "pipe",
        "slope",
        "Offer larger pipes, or raise max_headloss",
        weight=5.0,  # for twice the loss that is allowed
        number=Positive,
        basis="head loss in new pipes at most {value} {unit}",
    ),
    Limit(
        "pressure_rating",
        "pressure rating",
        "pipe",
        "pressure",
        "Offer a size with a higher max_pressure",
        is_eased=False,
    ),
    Limit("tank_reserve", "reserve", "tank", "height", remedies.for_a_tank, is_least=True),
    Limit(
        "tank_empty",
        "storage",
        "tank",
        "height",
        remedies.for_a_tank,
        is_least=True,
        breach="{place} runs empty{when}",
        is_eased=False,
    ),
    Limit(
        "tank_freeboard",
        "freeboard",
        "tank",
        "height",
        "Let what fills that tank stop sooner, or enlarge it",
        breach="{place} gets too full{when}",
        is_eased=False,
    ),
    Limit(
        "tank_drawdown",
        "drawdown",
        "tank",
        "height",
        remedies.for_a_tank,
        is_least=True,
        breach="{place} is {excess} short of its least final level{when}",
    ),
    Limit(
        "tanks_recover",
        "refilling",
        "tank",
        "height",
        remedies.for_a_tank,
        is_least=True,
        breach="{place} is {excess} short of its level to recover to{when}",
    ),
    Limit(
        "still_falling",
        "a steady level",
        "tank",
        "height",
        remedies.for_a_tank,
        breach="{place} is still falling, by {excess} in the last quarter{when}",
        is_eased=False,
    ),
    Limit(
        "max_mean_age",
        "the water's age",
        "",
        "age",
        "Let the tanks turn over more, with wider bands for their pumps, or raise max_mean_age",
        breach="the water's mean age is {excess} above its max_mean_age",
        is_eased=False,
    ),
    Limit(
        "min_robustness",
        "robustness",
        "",
        "share",
        remedies.by_pipes_or("lower min_robustness"),
        is_least=True,
        weight=10.0,
        breach="the lower bound of its robustness is {excess} short of min_robustness",
        is_eased=False,
    ),
    Limit(
        "constraint",
        "an own constraint",
        "constraint",
        "count",
        "Offer more choices, or ease that constraint",
        breach="{place} gives {value}, which is above 0",
        is_eased=False,
    ),
    Limit(
        "backlog",
        "the backlog",
        "",
        "count",
        "Raise that stage's backlog, or its budget",
    ),
    Limit(
        "generators",
        "standby power",
        "the station of pump",
        "power",
        "Give that station larger generators",
        weight=10.0,  # for generators that cover none of their load
        breach="{place} is {excess} above its generators' power{when}",
        is_eased=False,
    ),
)
LIMITS = {limit.key: limit for limit in _ALL}
NUMBERED = [limit for limit in _ALL if limit.number]
