"""A full tank takes no water in, and an empty one lets none out."""

from wdn_opt.compiled import part
from wdn_opt.compiled.lanes import Lanes, where
from wdn_opt.hydraulics.native.system import (
    FLOW_TOLERANCE,
    HEAD_TOLERANCE,
    OPEN,
    PAUSED,
    PUMP,
    Record,
)

# What a tank does to a link that ends in it, or starts from it.
FULL, EMPTY = 1, 2


@part
def status_at_tank(link: Record, status: Lanes, drop: Lanes, flow: Lanes) -> Lanes:
    """Pause an open link that would overfill or overdraw its tank."""
    is_open = status >= OPEN
    if link.kind == PUMP:
        return where(is_open, PAUSED, status) if link.bars_forward else status
    for bar, way in ((link.bars_forward, 1.0), (link.bars_backward, -1.0)):
        is_driven = way * drop > HEAD_TOLERANCE
        if bar & FULL:
            status = where(is_open & (is_driven | (way * flow > FLOW_TOLERANCE)), PAUSED, status)
        if bar & EMPTY:
            status = where(is_open & is_driven & (way * flow >= -FLOW_TOLERANCE), PAUSED, status)
    return status
