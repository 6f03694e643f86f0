"""Segments, as the tables and maps of every format show them."""

import numpy as np
import pandas as pd

from wdn_opt.errors import listing
from wdn_opt.results.assessment import Assessment

_WORST = 15  # segments of each of the two networks


def with_lists_as_text(segments: pd.DataFrame) -> pd.DataFrame:
    return segments.assign(
        pipes=segments.pipes.map(" ".join), valves_to_shut=segments.valves_to_shut.map("; ".join)
    )


def by_link(found: Assessment) -> pd.DataFrame:
    """Each pipe's segment, with what that cuts off and leaves delivered. Others are blank."""
    table = found.bursts.segments.explode("pipes").set_index("pipes")
    columns = ["segment", "demand_inside", "demand_cut_off", "delivered"]
    return (
        table[columns].reindex(found.problem.network.link_ids).reset_index(drop=True).astype(float)
    )


def burst_comparison(after: Assessment, before: Assessment) -> pd.DataFrame:
    """The worst segments of both. What a network lacks, or there was no time for, is blank."""
    new, old = (found.bursts.segments.set_index("segment") for found in (after, before))
    numbers, unit = (
        pd.Index([*new.index[:_WORST], *old.index[:_WORST]]).unique(),
        after.problem.config.units.flow,
    )
    named, (new, old) = (
        new.combine_first(old).loc[numbers],
        (x.reindex(numbers) for x in (new, old)),
    )
    columns = {
        "segment": numbers,
        "pipes": [listing(pipes, 3) for pipes in named.pipes],
        "valves": named.valves,
        f"demand inside ({unit})": named.demand_inside,
        f"cut off before ({unit})": old.demand_cut_off,
        f"cut off after ({unit})": new.demand_cut_off,
        "delivered before (%)": 100 * old.delivered,
        "delivered after (%)": 100 * new.delivered,
        "takes out": named.takes_out,
    }
    return pd.DataFrame({name: np.asarray(x) for name, x in columns.items()}).infer_objects()


def next_valve_table(found: Assessment) -> pd.DataFrame:
    saved = f"expected saving ({found.problem.config.units.volume} a year)"
    return found.bursts.next_valves.rename(columns={"node": "at node", "saved_per_year": saved})
