"""Write into an .inp file which pump stands in a place, and when it runs.

A file can set a pump's speed in five ways: on its own line, by a pattern, under [STATUS], by a
control and by a rule. Each edit here sees to all five.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.network.edits import unused_series_id
from wdn_opt.network.headloss import pump_power_unit
from wdn_opt.network.inp import InpFile, Line, new_line, speed_of
from wdn_opt.network.model import Network
from wdn_opt.network.pumps import Pump, PumpModel
from wdn_opt.network.rule_edits import LINK_WORDS
from wdn_opt.units import FLOW

_NAMING_LINKS = {"PIPES": 0, "PUMPS": 0, "STATUS": 0, "CONTROLS": 1, "ENERGY": 1, "RULES": 2}
_PER_LINE = 12  # of a pattern's factors; EPANET reads at most 40 words


def with_model(inp: InpFile, network: Network, pump: str, model: PumpModel) -> InpFile:
    """Its curve and its efficiency change. Its ID stays, and so does all that operates it."""
    curves, label = inp.ids("CURVES"), " ".join(model.name.split())
    words: tuple[str, str | float] = "POWER", model.power / pump_power_unit(network.flow_unit)
    if model.curve:
        words = "HEAD", unused_series_id(pump, "_curve", curves)
        points = np.divide(model.curve, [FLOW[network.flow_unit], network.length_unit]).tolist()
        lines = [Line(f";PUMP: {label}"), *(new_line(words[1], *point) for point in points)]
        inp = inp.appended("CURVES", lines)

    def replaced(line: Line) -> list[Line]:
        if line.fields[0] != pump:
            return [line]
        kept = _keywords(line, without=("HEAD", "POWE"))
        new = new_line(*line.fields[:3], *words, *kept, comment=f"new pump: {label}")
        return [line.commented_out()] * bool(line.number) + [new]

    inp = inp.expanded("PUMPS", replaced)
    inp = inp.dropping("ENERGY", lambda x: _names(x, "ENERGY") == pump and x.words[2][:4] == "EFFI")
    if model.efficiency:
        curve = unused_series_id(pump, "_efficiency", curves)
        lines = [Line(f";EFFICIENCY: {label}"), new_line(curve, 1, model.efficiency)]
        inp = inp.appended("CURVES", lines)
        inp = inp.appended("ENERGY", [new_line("PUMP", pump, "EFFIC", curve)])
    return inp


def with_copy(inp: InpFile, pump: str, copy: str, *, is_operated: bool = True) -> InpFile:
    """A second pump like it. If it `is_operated`, it starts, stops and changes speed with it."""

    def copies(section: str) -> Iterator[Line]:
        for line in inp.rows(section):
            if _names(line, section) == pump:
                yield Line(line.with_field(_NAMING_LINKS[section], copy).text)

    def for_both(action: Line) -> list[Line]:
        own = action.fields
        return [action, new_line("AND", own[1], copy, *own[3:])] if own[2] == pump else [action]

    (line,) = copies("PUMPS")
    kept = _keywords(line, without=() if is_operated else ("PATT",))
    new = inp.appended("PUMPS", [new_line(*line.fields[:3], *kept)])
    for section in ("ENERGY", "STATUS", "CONTROLS") if is_operated else ("ENERGY",):
        new = new.appended(section, copies(section))
    return new.with_rule_actions(for_both) if is_operated else new


def with_speeds(inp: InpFile, pump: str, speeds: Floats, suffix: str) -> InpFile:
    """As a new pattern, in the place of any that it has."""
    name = unused_series_id(pump, suffix, inp.ids("PATTERNS"))
    inp = _with_keywords(inp, pump, "PATTERN", name)
    return inp.appended("PATTERNS", pattern_lines(name, speeds))


def pattern_lines(name: str, factors: Floats) -> Iterator[Line]:
    rows = np.split(factors, range(_PER_LINE, len(factors), _PER_LINE))
    return (new_line(name, *row.tolist()) for row in rows)


def with_schedule(inp: InpFile, pump: str, speeds: Floats) -> InpFile:
    """In the place of its own pattern and controls."""
    inp = inp.dropping("CONTROLS", lambda line: line.fields[1] == pump)
    return with_speeds(inp, pump, speeds, "_hours")


def never_stopping(inp: InpFile, network: Network, pump: Pump) -> InpFile:
    """Wherever the file would stop it, it runs at its usual speed. Other speeds stay."""
    name, usual = network.link_ids[pump.link], pump.usual_speed

    def in_control(line: Line) -> Line:
        is_stop = line.fields[1] == name and not speed_of(line.fields[2])
        return line.with_field(2, usual) if is_stop else line

    def in_rule(line: Line) -> list[Line]:
        is_stop = line.fields[2] == name and not speed_of(line.fields[5])
        return [line.with_field(3, "SETTING").with_field(5, usual) if is_stop else line]

    if (factors := _speed_pattern(inp, name)).min() <= 0:
        inp = with_speeds(inp, name, np.where(factors > 0, factors, usual), "_running")
    if not (network.is_open[pump.link] and pump.speed > 0):
        inp = inp.appended("STATUS", [new_line(name, usual)])
    return inp.edited("CONTROLS", in_control).with_rule_actions(in_rule)


def without_pattern(inp: InpFile, pump: str) -> InpFile:
    return _with_keywords(inp, pump)


def with_link_renamed(inp: InpFile, old: str, new: str) -> InpFile:
    for section, place in _NAMING_LINKS.items():

        def renamed(line: Line, section: str = section, place: int = place) -> Line:
            return line.with_field(place, new) if _names(line, section) == old else line

        inp = inp.edited(section, renamed)
    return inp


def without_links(inp: InpFile, names: set[str] | frozenset[str]) -> InpFile:
    """Of links that no rule asks about."""
    for section in _NAMING_LINKS if names else ():

        def names_one(line: Line, section: str = section) -> bool:
            return _names(line, section) in names

        inp = inp.dropping(section, names_one)
    return inp


def _names(line: Line, section: str) -> str | None:
    """The link that this line is about."""
    place, words = _NAMING_LINKS[section], line.words
    if len(words) <= place + 1 or (section == "ENERGY" and not words[0].startswith("PUMP")):
        return None
    return None if section == "RULES" and words[1][:4] not in LINK_WORDS else line.fields[place]


def _speed_pattern(inp: InpFile, pump: str) -> Floats:
    """As the text has it, which a repeated period may have cut to length."""
    (own,) = (line.fields for line in inp.rows("PUMPS") if line.fields[0] == pump)
    names = [name for word, name in zip(own[3::2], own[4::2]) if word.upper().startswith("PATT")]
    lines = (line for line in inp.rows("PATTERNS") if line.fields[0] in names)
    return np.array([factor for line in lines for factor in line.fields[1:]] or ["1"], float)


def _keywords(pump: Line, without: Sequence[str]) -> list[str]:
    """Each followed by its value."""
    pairs = zip(pump.fields[3::2], pump.fields[4::2])
    return [word for pair in pairs if pair[0][:4].upper() not in without for word in pair]


def _with_keywords(inp: InpFile, pump: str, *pattern: str) -> InpFile:
    def edit(line: Line) -> Line:
        kept = _keywords(line, without=("PATT",))
        if line.fields[0] != pump or (not pattern and kept == line.fields[3:]):
            return line
        comment = line.text.partition(";")[2]
        new = new_line(*line.fields[:3], *kept, *pattern, comment=comment)
        return new._replace(number=line.number)

    return inp.edited("PUMPS", edit)
