"""Segments, as the tables and maps of every format show them."""

import numpy as np
import pandas as pd

from wdn_opt.errors import listing
from wdn_opt.output.columns import Column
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
    numbers = pd.Index([*new.index[:_WORST], *old.index[:_WORST]]).unique()
    named, (new, old) = (
        new.combine_first(old).loc[numbers],
        (x.reindex(numbers) for x in (new, old)),
    )
    columns = {
        "segment": numbers,
        "pipes": [listing(pipes, 3) for pipes in named.pipes],
        "valves": named.valves,
        Column("demand inside", "flow"): named.demand_inside,
        Column("cut off before", "flow"): old.demand_cut_off,
        Column("cut off after", "flow"): new.demand_cut_off,
        Column("delivered before", "%"): 100 * old.delivered,
        Column("delivered after", "%"): 100 * new.delivered,
        "takes out": named.takes_out,
    }
    return pd.DataFrame({name: np.asarray(x) for name, x in columns.items()}).infer_objects()


def next_valve_table(found: Assessment) -> pd.DataFrame:
    saved = Column("expected saving", f"{found.problem.config.units.volume} a year")
    return found.bursts.next_valves.rename(columns={"node": "at node", "saved_per_year": saved})
