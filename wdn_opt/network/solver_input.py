"""The part of a file that the EPANET 2.2 solver is given, in units that it knows."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from wdn_opt.network.edits import MAX_ID_BYTES, unused_id
from wdn_opt.network.inp import HYDRAULIC_SECTIONS, InpFile, Line, Section, starts_with
from wdn_opt.units import FLOW, PRESSURE, US_FLOW, unit_named

Change = Callable[[float], float]
_NEARLY_ZERO = 1e-12
# The fields that may name a curve or a pattern.
_NAMING_SERIES = {
    **{"CURVES": (0,), "PATTERNS": (0,), "JUNCTIONS": (3,), "RESERVOIRS": (2,), "TANKS": (7,)},
    **{"PUMPS": (4, 6, 8, 10), "VALVES": (5,), "DEMANDS": (2,), "OPTIONS": (1,)},
}


def flow_unit(inp: InpFile) -> str:
    return next(iter(inp.option("UNIT")), "GPM").upper()


def solver_flow_factor(unit: str) -> float:
    """From the flows that the solver works in, given the file's unit, to m3/s."""
    return FLOW["LPS" if unit == "CMS" else unit]


def solver_pressure_unit(inp: InpFile) -> str:
    """EPANET 2.2 knows psi beside US flow units, and m or kPa beside the others."""
    if flow_unit(inp) in US_FLOW:
        return "psi"
    return "kPa" if _stated_pressure_unit(inp) == "kPa" else "m"


def foreign_pressure_unit(inp: InpFile) -> str | None:
    """The file's pressure unit, if only EPANET 2.3 allows it."""
    unit = _stated_pressure_unit(inp)
    return None if unit == solver_pressure_unit(inp) else unit


def solver_input(inp: InpFile, also: tuple[str, ...] = ()) -> InpFile:
    """Hydraulic sections only, without comments, and with nodes before the links between them."""
    sections = tuple(
        Section(name, Line(f"[{name}]"), tuple(Line(x.data, x.number) for x in inp.rows(name)))
        for name in (*HYDRAULIC_SECTIONS, *also)
    )
    inp = replace(inp, sections=sections, newline="\n")
    inp = _with_short_ids(inp.without("OPTIONS", _is_not_hydraulic))
    if flow_unit(inp) == "CMS":
        inp = _with_flows_scaled(inp, 1000).with_setting("OPTIONS", "UNITS", "LPS")
    if unit := foreign_pressure_unit(inp):
        inp = with_pressures_scaled(inp, PRESSURE[unit] / PRESSURE[solver_pressure_unit(inp)])
        inp = inp.without("OPTIONS", _names_pressure_unit)
    return inp.appended("REPORT", [Line("STATUS NO"), Line("SUMMARY NO")])


def misread_demands(inp: InpFile) -> list[Line]:
    """Under [DEMANDS], EPANET 2.2 takes a junction named like MULTIPLY for that keyword."""
    return [line for line in inp.rows("DEMANDS") if starts_with(line, "MULT", "")]


def without_misread_demands(inp: InpFile) -> InpFile:
    """They are added once the file is open. As ever, they replace their junctions' own."""
    names = {line.fields[0] for line in misread_demands(inp)}
    if not names:
        return inp
    inp = inp.without("DEMANDS", lambda line: line.fields[0] in names)
    return inp.edited(
        "JUNCTIONS", lambda x: x.with_field(2, 0) if x.fields[0] in names and x.fields[2:] else x
    )


def without_zero_settings(inp: InpFile) -> InpFile:
    """The toolkit reports a setting of 0 for a valve that has none, so none may be just that."""
    return _with_valve_settings(
        inp, lambda x: x or _NEARLY_ZERO, {"PRV", "PSV", "PBV", "FCV", "TCV"}
    )


def _with_short_ids(inp: InpFile) -> InpFile:
    """EPANET 2.2 leaves the longest IDs of curves and patterns unterminated, and may lose them."""
    ids = inp.ids("CURVES", "PATTERNS")
    longest = sorted(name for name in ids if len(name.encode(inp.encoding)) == MAX_ID_BYTES)
    short = {name: unused_id("long", "_id", ids) for name in longest}
    for section, places in _NAMING_SERIES.items() if short else ():

        def shortened(line: Line, places: tuple[int, ...] = places) -> Line:
            for place, name in enumerate(line.fields):
                line = (
                    line.with_field(place, short[name])
                    if place in places and name in short
                    else line
                )
            return line

        inp = inp.edited(section, shortened)
    return inp


def _is_not_hydraulic(option: Line) -> bool:
    return option.words[0].startswith(("QUAL", "DIFF", "TOLE"))


def _stated_pressure_unit(inp: InpFile) -> str | None:
    lines = [line for line in inp.rows("OPTIONS") if _names_pressure_unit(line)]
    return unit_named(lines[-1].fields[1], "pressure") if lines else None


def _names_pressure_unit(option: Line) -> bool:
    return starts_with(option, "PRES", "") and not starts_with(option, "PRES", "EXP")


def _with_flows_scaled(inp: InpFile, factor: float) -> InpFile:
    pumps, valves = inp.rows("PUMPS"), inp.rows("VALVES")
    curves = {curve for x in pumps for word, curve in zip(x.words, x.fields[1:]) if word == "HEAD"}
    curves |= {curve for x in valves if x.words[4:5] == ["GPV"] for curve in x.fields[5:6]}
    inp = _scaled(inp, "JUNCTIONS", 2, factor)
    inp = _scaled(inp, "DEMANDS", 1, factor)
    inp = _scaled(inp, "EMITTERS", 1, factor)
    inp = _scaled(inp, "CURVES", 1, factor, lambda x: x.fields[0] in curves)
    inp = _scaled(inp, "OPTIONS", -1, factor, lambda x: starts_with(x, "FLOWCHANGE"))
    inp = _scaled(inp, "RULES", -1, factor, lambda x: x.words[-3:-2] in (["FLOW"], ["DEMAND"]))
    return _with_valve_settings(inp, lambda value: factor * value, {"FCV"})


def with_pressures_scaled(inp: InpFile, factor: float) -> InpFile:
    junctions = inp.ids("JUNCTIONS")
    inp = _scaled(inp, "CONTROLS", 7, factor, lambda x: bool(junctions & set(x.fields[5:6])))
    inp = _scaled(inp, "RULES", -1, factor, lambda x: x.words[-3:-2] == ["PRESSURE"])
    inp = _scaled(inp, "OPTIONS", -1, factor, lambda x: x.words[0].startswith(("MINI", "REQU")))
    return _with_valve_settings(inp, lambda value: factor * value, {"PRV", "PSV", "PBV"})


def _with_valve_settings(inp: InpFile, change: Change, kinds: set[str]) -> InpFile:
    valves = {x.fields[0] for x in inp.rows("VALVES") if kinds & set(x.words[4:5])}
    if not valves:
        return inp
    inp = _changed(inp, "VALVES", 5, change, lambda x: x.fields[0] in valves)
    inp = _changed(inp, "STATUS", 1, change, lambda x: x.fields[0] in valves)
    inp = _changed(inp, "CONTROLS", 2, change, lambda x: bool(valves & set(x.fields[1:2])))
    return _changed(
        inp, "RULES", 5, change, lambda x: x.words[3:4] == ["SETTING"] and x.fields[2] in valves
    )


def _scaled(
    inp: InpFile, section: str, field: int, factor: float, applies: Callable[[Line], bool] = bool
) -> InpFile:
    return _changed(inp, section, field, lambda value: factor * value, applies)


def _changed(
    inp: InpFile, section: str, field: int, change: Change, applies: Callable[[Line], bool]
) -> InpFile:
    def edit(line: Line) -> Line:
        # A field that is absent or a word, such as OPEN, is EPANET's to judge.
        with suppress(IndexError, ValueError):
            if applies(line):
                return line.with_field(field, change(float(line.fields[field])))
        return line

    return inp.edited(section, edit)
