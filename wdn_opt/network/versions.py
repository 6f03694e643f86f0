"""Where EPANET 2.2, which solves for us, and 2.3 read one file differently.

A file with a keyword that only 2.3 knows was saved by 2.3, and is rewritten so that both read it
as 2.3 does. Any other keeps 2.2's reading. Either way a note says so.
"""

from collections.abc import Iterable, Iterator

from wdn_opt.errors import listing
from wdn_opt.network.inp import InpFile, Line, starts_with
from wdn_opt.network.solver_input import (
    flow_unit,
    foreign_pressure_unit,
    misread_demands,
    solver_pressure_unit,
    with_pressures_scaled,
)
from wdn_opt.units import PRESSURE, US_FLOW


def is_from_2_3(inp: InpFile) -> bool:
    return bool(
        any(section.name == "LEAKAGE" for section in inp.sections)
        or any("BACKFLOW" in line.words[:2] for line in inp.rows("OPTIONS"))
        or any(line.words[-1] == "DISABLED" for line in inp.rows("CONTROLS", "RULES"))
        or any(line.fields[3:] for line in inp.rows("CURVES"))
        or flow_unit(inp) == "CMS"
        or foreign_pressure_unit(inp)
    )


def reconciled(inp: InpFile, is_newer: bool, notes: list[str]) -> InpFile:
    inp = _with_one_multiplier(inp)
    notes += _solver_differences(inp)
    inp = _with_ruled_pumps_stopped(_with_startable_pumps(inp, notes), is_newer, notes)
    return _with_agreed_pressures(inp, is_newer, notes)


def _with_one_multiplier(inp: InpFile) -> InpFile:
    """2.2 also takes it from a line under [DEMANDS], which 2.3 refuses. The last line prevails."""
    junctions = inp.ids("JUNCTIONS")

    def is_multiplier(line: Line) -> bool:
        return starts_with(line, "MULT", "") and line.fields[0] not in junctions

    if not (lines := list(filter(is_multiplier, inp.rows("DEMANDS")))):
        return inp
    lines += [line for line in inp.rows("OPTIONS") if starts_with(line, "DEMA", "MULT", "")]
    last = max(lines, key=lambda line: line.number)
    inp = inp.without("DEMANDS", is_multiplier)
    return inp.with_setting(
        "OPTIONS", "DEMAND MULTIPLIER", last.fields[1 if is_multiplier(last) else 2]
    )


def _with_ruled_pumps_stopped(inp: InpFile, is_newer: bool, notes: list[str]) -> InpFile:
    """In 2.2 a pump that is Closed keeps its speed, so a rule that sets that speed does nothing."""
    lines = (x for x in inp.rows("RULES") if x.words[3:4] == ["SETTING"] and x.words[1] != "SYSTEM")
    ruled = inp.ids("PUMPS").intersection(line.fields[2] for line in lines)
    last = {line.fields[0]: line for line in inp.rows("STATUS") if line.fields[0] in ruled}
    closed = [line for line in last.values() if line.words[-1].startswith("CLOS")]
    if closed:
        notes.append(
            f"EPANET 2.3 gives closed pump {listing(line.fields[0] for line in closed)} speed 0, "
            f"and 2.2 does not, which matters to the rules on its speed; {_reading(is_newer)}"
        )
    return inp.edited("STATUS", lambda x: x.with_field(1, 0) if is_newer and x in closed else x)


def _reading(is_newer: bool) -> str:
    return f"the file {'is from 2.3, and is read so' if is_newer else 'is read as by 2.2'}"


def _with_startable_pumps(inp: InpFile, notes: list[str]) -> InpFile:
    """In 2.2 a pressure control starts a pump at speed 0, but never one that is Closed."""
    junctions, pumps = (inp.ids(name) for name in ("JUNCTIONS", "PUMPS"))
    pumps &= {
        x.fields[1]
        for x in inp.rows("CONTROLS")
        if junctions & set(x.fields[5:6]) and x.words[3] == "IF"
    }

    def stop(line: Line) -> Line:
        if line.fields[0] not in pumps or line.words[1:] != ["CLOSED"]:
            return line
        notes.append(
            f"wrote closed pump {line.fields[0]} as speed 0, or EPANET 2.2 would never start it"
        )
        return line.with_field(1, 0)

    return inp.edited("STATUS", stop)


def _with_agreed_pressures(inp: InpFile, is_newer: bool, notes: list[str]) -> InpFile:
    unit = foreign_pressure_unit(inp) or solver_pressure_unit(inp)
    is_metric, is_height = flow_unit(inp) not in US_FLOW, unit in ("m", "ft")
    try:
        gravity = float(next(iter(inp.option("SPEC", "")), 1))
    except ValueError:  # EPANET will say so
        return inp
    differences = []
    if is_metric and inp.rows("EMITTERS") and (unit == "kPa" or gravity != 1):
        differences.append("takes emitter coefficients per metre of head")
    if is_height and gravity != 1 and with_pressures_scaled(inp, 2) != inp:
        differences.append("leaves the specific gravity out of pressure settings")
    if not differences or gravity <= 0:
        return inp
    what = f"EPANET 2.3 {' and '.join(differences)}, and 2.2 does not"
    notes.append(f"{what}; {_reading(is_newer)}")
    if not is_newer:
        return inp
    head = PRESSURE[unit] / (1 if is_height else gravity)
    inp = with_pressures_scaled(inp, head if is_metric else head * gravity / PRESSURE["psi"])
    stems = [("PRES", word) for word in ("KPA", "BAR", "PSI", "FEET", "METER")] + [
        ("SPEC",)
    ] * is_metric
    return inp.without("OPTIONS", lambda line: any(starts_with(line, *stem) for stem in stems))


def power_pump_note(pumps: Iterable[str]) -> str:
    return (
        f"pump {listing(pumps)} has a constant power in kW. EPANET 2.3.5 wrongly gives it 1.341 "
        "times that, so it will show higher pressures than these, which are 2.2's. "
        "A curve avoids that"
    )


def _solver_differences(inp: InpFile) -> Iterator[str]:
    if misread := sorted({line.fields[0] for line in misread_demands(inp)}):
        yield (
            f"EPANET 2.2 takes the demand of junction {listing(misread)} for a multiplier of all "
            "demands. It is read as a demand here, as by 2.3. To use 2.2, rename the junction"
        )
    powered = [x.fields[0] for x in inp.rows("PUMPS") if "POWER" in x.words[3::2]]
    if powered and flow_unit(inp) not in US_FLOW:
        yield power_pump_note(powered)
    for line in inp.rows("VALVES"):
        if line.words[4:5] == ["FCV"] and "".join(line.fields[6:7]).strip("0."):
            yield (
                f"flow control valve {line.fields[0]} has a minor loss. Near its setting, "
                "EPANET 2.3 opens it sooner than 2.2, which is used"
            )
