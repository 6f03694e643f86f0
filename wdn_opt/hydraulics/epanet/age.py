"""Water age, from EPANET's quality solver."""

import ctypes
from collections.abc import Iterator
from typing import NamedTuple

from wdn_opt import deadline, progress
from wdn_opt.arrays import Floats
from wdn_opt.network import toolkit as en
from wdn_opt.network.conditions import Timing
from wdn_opt.network.inp import InpFile
from wdn_opt.units import HOUR


class Ages(NamedTuple):
    """By junction."""

    time: int  # s
    demand: Floats  # in the file's unit
    hours: Floats


def hourly_ages(inp: InpFile, junctions: int, timing: Timing, since: int) -> Iterator[Ages]:
    """At the first step of each hour from `since` on. Water starts fresh, unless the file gives
    it an age."""
    gives_ages = [word.upper() for word in inp.option("QUAL")[:1]] == ["AGE"]
    with en.Project(inp, also=("MIXING", *["QUALITY"] * gives_ages)) as project:
        project.call("setqualtype", en.AGE, b"", b"", b"")
        for call in (("openH",), ("initH", 0), ("openQ",), ("initQ", 0)):
            project.call(*call)
        due = since
        for _ in range(timing.most_steps):
            deadline.current().check()
            project.get("runH", kind=ctypes.c_long)
            if (time := project.get("runQ", kind=ctypes.c_long)) >= due:
                demand, hours = (
                    project.column("getnodevalue", junctions, x) for x in (en.DEMAND, en.QUALITY)
                )
                yield Ages(time, demand.clip(0), hours)
                due = time - time % HOUR + HOUR
            progress.count(min(time, timing.end) // HOUR, timing.end // HOUR)
            if not project.get("nextH", kind=ctypes.c_long):
                break
            project.get("nextQ", kind=ctypes.c_long)
        project.call("closeQ")
