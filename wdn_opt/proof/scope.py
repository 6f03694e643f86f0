"""Which problems have a bound, and which of their limits it leaves out."""

from wdn_opt.errors import InputError, listing
from wdn_opt.network.conditions import tanks_under
from wdn_opt.problem.model import Problem

MOST_SCENARIOS = 6  # each adds a whole network to every linear program
_AT_LIMIT = 0.001  # m from full or empty, where a tank may shut its pipes


def require_provable(problem: Problem) -> None:
    """Anything but open pipes between fixed heads could make the bound false."""
    network, cases = problem.network, problem.load_cases
    timed = [case.name for case, is_timed in zip(cases, problem.runs_through_time) if is_timed]
    tanks = (tank for case in cases for tank in tanks_under(network, case.conditions))
    is_at_limit = any(min(x.first - x.empty, x.full - x.first) < _AT_LIMIT for x in tanks)
    found = [
        *["stages"] * bool(problem.is_plan),
        *["min_robustness"] * bool(problem.config.limits.min_robustness),
        *["own constraints"] * bool(problem.own_constraints),
        *["decisions on equipment"] * problem.has_equipment,
        *network.features,
        *["a full or empty tank"] * is_at_limit,
        *[f"load case {listing(timed)}, which runs through time"] * bool(timed),
    ]
    if found:
        raise InputError(
            f"{problem.origin}: no bound can be proven with {', '.join(dict.fromkeys(found))}. "
            "A proof covers only pipes between fixed heads, with fixed demands, at single moments."
        )


def left_out(problem: Problem) -> list[str]:
    """Notes on the limits that only the confirmation of a design sees."""
    count = int(problem.sets_limits.sum())
    limits = [
        *["min_velocity"] * any(case.bounds["min_velocity"] for case in problem.load_cases),
        *["pressure ratings"] * problem.choices.has_ratings,
        *["limits on tanks"] * bool(problem.guards_tanks.any()),
        *[f"all but the tightest {MOST_SCENARIOS} of {count:,} scenarios"]
        * (count > MOST_SCENARIOS),
    ]
    return [f"the bound leaves out {' and '.join(limits)}, which only weakens it"] * bool(limits)
