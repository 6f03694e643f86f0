"""When a tank is full or empty, for either engine.

EPANET 2.2 makes water in two ways. It shuts an empty tank's outlet only if that loses head, and it
lets a tank that is less than half a second from its limit run on for a whole step. Here an outlet
also shuts if it carries water, and a tank that is within a second of its limit is there at once.
That also ends the steps of one second in which two full tanks can take turns for hours.
"""

from typing import Any

from wdn_opt.compiled import inlined, kernel
from wdn_opt.units import FOOT

# EPANET's constants, which it states in feet and cubic feet per second.
HEAD_TOLERANCE = 0.0005 * FOOT  # of the rules that switch a link
FLOW_TOLERANCE = 0.0001 * FOOT**3
STILL = 1e-6 * FOOT**3  # an inflow that it takes for none


@inlined
def is_empty(head: Any, empty: Any) -> Any:
    """For one head, or for `Lanes`."""
    return head <= empty + HEAD_TOLERANCE


@inlined
def is_full(head: Any, full: Any) -> Any:
    return head >= full - HEAD_TOLERANCE


@inlined
def is_about_to_reach(limit: float, head: float, volume_left: float, inflow: float) -> bool:
    """Whether the time until then rounds to a second or less."""
    return abs(limit - head) > HEAD_TOLERANCE and 0 < volume_left * inflow < 1.5 * inflow**2


@kernel
def most_pauses(tanks: int) -> int:
    """Steps in a row in which no time passes. Beyond these, time does not advance at all."""
    return 2 * tanks + 4
