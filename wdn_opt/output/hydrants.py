"""Hydrants, before and after."""

import pandas as pd

from wdn_opt.output.columns import AVAILABLE_FLOW, Column
from wdn_opt.results.assessment import Assessment


def short_hydrants(found: Assessment) -> int:
    return found.hydrants.id[found.hydrants.available_flow < found.hydrants.needed_flow].nunique()


def hydrant_comparison(after: Assessment, before: Assessment) -> pd.DataFrame:
    """What there was no time for is blank."""
    table = after.hydrants
    earlier = table[["load_case", "id"]].merge(before.hydrants, how="left")
    minutes = {
        Column("holds before", "minutes"): earlier.holds_minutes,
        Column("holds after", "minutes"): table.holds_minutes,
    }
    is_timed = any(c.conditions.extended and len(c.hydrants) for c in after.problem.load_cases)
    return pd.DataFrame(
        {
            "hydrant": table.id,
            "load case": table.load_case,
            Column("needed flow", "flow"): table.needed_flow,
            AVAILABLE_FLOW.at("before"): earlier.available_flow,
            AVAILABLE_FLOW.at("after"): table.available_flow,
            "limiting node": table.limiting_node,
        }
        | (minutes if is_timed else {})
    )
