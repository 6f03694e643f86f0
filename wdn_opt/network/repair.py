"""Set aside what EPANET 2.2 would trip over, and refuse what we cannot model.

Every repair leaves the hydraulics as they were meant. A line that is set aside stays as a comment.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from wdn_opt.errors import listing, suggestion
from wdn_opt.network.edits import unused_series_id
from wdn_opt.network.inp import (
    HYDRAULIC_SECTIONS,
    LONGEST_LINE,
    OTHER_SECTIONS,
    InpFile,
    Line,
    new_line,
    starts_with,
)
from wdn_opt.network.versions import is_from_2_3, reconciled

_OBSOLETE_OPTIONS = ("SEGM", "VERI", "HYDR", "MAP")
_LONGEST_LINE = 1000
_GARBLED = re.compile(r'[^ \t]{64}|(^|\s)"[^"]{64,}"|[\0-\x08]')
_HUGE = re.compile(r"[+-]?(nan|inf(inity)?|[\d.]+e\+?[1-9]\d\d+)\b", re.I)
_UNCLOSED = re.compile(r'(^|\s)"[^"]*$')
_MOST_FIELDS, _WRAPPED_AT = 40, 12
_TIMED_FIELDS = 7  # LINK, its ID, its status, AT, TIME, the time and its unit
_NUMBERS = {  # the fields that are no IDs
    "JUNCTIONS": slice(1, 3),
    "RESERVOIRS": slice(1, 2),
    "TANKS": slice(1, 7),
    "PIPES": slice(3, 7),
    "DEMANDS": slice(1, 2),
    **dict.fromkeys(("EMITTERS", "PATTERNS", "CURVES", "TIMES"), slice(1, None)),
    "STATUS": slice(-1, None),
}


def repair(inp: InpFile) -> tuple[InpFile, list[str]]:
    """The repaired file, and a note on each thing assumed or ignored."""
    notes: list[str] = []
    inp = inp.without("LEAKAGE", lambda line: not "".join(line.fields[1:]).strip("0.+-"))
    _refuse_unmodelled(inp)
    is_newer = is_from_2_3(inp)
    inp = _with_patterns_wrapped(_without_unknown_sections(inp, notes), notes)
    inp = _with_constant_default(inp, notes)
    for section, is_unwanted, reason in _unwanted_lines(inp):
        if numbers := [line.number for line in inp.rows(section) if is_unwanted(line)]:
            inp = inp.without(section, is_unwanted)
            notes.append(f"ignored {reason} (line {listing(numbers, 4)})")
    if [word.upper() for word in inp.option("UNIT")] == ["SI"]:
        inp = inp.with_setting("OPTIONS", "UNITS", "LPS")
        notes.append("read the legacy unit word SI as LPS")
    if not inp.option("UNIT"):
        notes.append("no UNITS option, so assumed GPM, feet and inches, as EPANET does")
    _refuse_garbled(inp)
    inp = _with_pump_curves(_without_stray_words(inp, notes), notes)
    inp = _with_ranges_spelt_out(inp)
    return reconciled(inp, is_newer, notes), notes


def _unwanted_lines(inp: InpFile) -> list[tuple[str, Callable[[Line], bool], str]]:
    nodes = inp.ids("JUNCTIONS", "RESERVOIRS", "TANKS")
    links = inp.ids("PIPES", "PUMPS", "VALVES")
    disabled_rules = _disabled_rule_lines(inp)
    return [
        ("COORDINATES", lambda x: not _is_point(x, nodes), "stray coordinates"),
        ("VERTICES", lambda x: not _is_point(x, links), "stray vertices"),
        ("OPTIONS", lambda x: x.words[0].startswith(_OBSOLETE_OPTIONS), "an unused option"),
        ("OPTIONS", _is_backflow_option, "the emitter backflow option, which has no effect here"),
        ("CONTROLS", lambda x: x.words[-1] == "DISABLED", "disabled controls"),
        ("RULES", lambda x: x.number in disabled_rules, "disabled rules"),
    ]


def _with_constant_default(inp: InpFile, notes: list[str]) -> InpFile:
    """EPANET takes an undefined default pattern as constant, but other readers refuse it."""
    patterns = inp.ids("PATTERNS")
    default = next(iter(inp.option("PATT")), "1")
    if default in patterns or default == "1":
        return inp
    notes.append(f"the default pattern {default} is not defined, so it is taken as constant")
    if "1" in patterns:  # without the option, that one would become the default
        return inp.appended("PATTERNS", [new_line(default, 1)])
    return inp.without("OPTIONS", lambda line: starts_with(line, "PATT"))


def _without_stray_words(inp: InpFile, notes: list[str]) -> InpFile:
    """With a word too many, EPANET 2.2 has a timed control act at time zero."""

    def trimmed(line: Line) -> Line:
        if line.words[3:4] != ["AT"] or len(line.fields) <= _TIMED_FIELDS:
            return line
        stray = " ".join(line.fields[_TIMED_FIELDS:])
        notes.append(f"ignored '{stray}' after the time of the control on line {line.number}")
        return new_line(*line.fields[:_TIMED_FIELDS], comment=stray)._replace(number=line.number)

    return inp.edited("CONTROLS", trimmed)


def _with_ranges_spelt_out(inp: InpFile) -> InpFile:
    """A line under [STATUS] may name a range of IDs, which would take in the links that we add."""

    def number(name: str) -> int:
        return int(found[0]) if (found := re.match(r"[+-]?\d+", name)) else 0

    def spelt_out(line: Line) -> list[Line]:
        if len(line.fields) != 3:
            return [line]
        first, last, status = line.fields
        key: Callable[[str], Any] = number if min(number(first), number(last)) > 0 else str
        links = inp.rows("PUMPS") + [x for x in inp.rows("VALVES") if "GPV" not in x.words[4:5]]
        if status.upper().startswith(("OPEN", "CLOS")):
            links = [x for x in inp.rows("PIPES", "PUMPS", "VALVES") if x.words[6:][-1:] != ["CV"]]
        names = (x.fields[0] for x in links if key(first) <= key(x.fields[0]) <= key(last))
        own = (new_line(name, status)._replace(number=line.number) for name in names)
        return [line.commented_out(), *own]

    return inp.expanded("STATUS", spelt_out)


def _with_pump_curves(inp: InpFile, notes: list[str]) -> InpFile:
    """EPANET 1 put a power, a head and its flow, or three points, on the pump's own line."""
    taken, curves = inp.ids("CURVES"), list[Line]()

    def rewritten(line: Line) -> Line:
        numbers = line.fields[3:]
        if not numbers or not all(re.fullmatch(r"[\d.]+(e[+-]?\d+)?", x, re.I) for x in numbers):
            return line
        if len(numbers) not in (1, 2, 5, 6):
            raise inp.error(line, "these numbers describe no pump. Give it HEAD and a curve.")
        notes.append(f"read pump {line.fields[0]} in the old form, with numbers on its own line")
        words = "POWER", numbers[0]
        if len(numbers) > 1:
            words = "HEAD", unused_series_id(line.fields[0], "_curve", taken)
            pairs = numbers if len(numbers) == 2 else [numbers[0], "0", *numbers[1:5]]
            curves.extend(new_line(words[1], q, head) for head, q in zip(pairs[::2], pairs[1::2]))
        return new_line(*line.fields[:3], *words, comment=line.data)._replace(number=line.number)

    return inp.edited("PUMPS", rewritten).appended("CURVES", curves)


def _refuse_garbled(inp: InpFile) -> None:
    """EPANET's parser overruns its buffers on such text, or takes it for a number."""
    for section in HYDRAULIC_SECTIONS:
        for line in inp.rows(section):
            data = line.data
            is_unclosed = '"' in data and any(
                _UNCLOSED.fullmatch(f) for f in re.findall(r'"[^"]*"|[^ \t]+', data)
            )
            if len(data) > _LONGEST_LINE or _GARBLED.search(data) or is_unclosed:
                raise inp.error(
                    line, "too long, or holds a stray quote or control character. Correct it."
                )
            if _HUGE.search(data) and any(map(_HUGE.fullmatch, _numbers(section, line))):
                raise inp.error(line, "holds a number that is not finite. Correct it.")


def _numbers(section: str, line: Line) -> list[str]:
    if section == "PUMPS":
        return [
            value
            for word, value in zip(line.words[3::2], line.fields[4::2])
            if word in ("POWER", "SPEED")
        ]
    if section == "VALVES":
        return line.fields[3::3] if line.words[4:5] == ["GPV"] else line.fields[3:]
    return line.fields[_NUMBERS.get(section, slice(0))]


def _with_patterns_wrapped(inp: InpFile, notes: list[str]) -> InpFile:
    def is_long(line: Line) -> bool:
        return len(line.fields) > _MOST_FIELDS or len(line.data) > LONGEST_LINE

    def wrapped(line: Line) -> list[Line]:
        if not is_long(line):
            return [line]
        (name, *factors), comment = line.fields, line.text.partition(";")[2]
        rows = (
            new_line(name, *factors[n : n + _WRAPPED_AT])
            for n in range(0, len(factors), _WRAPPED_AT)
        )
        return [Line(f";{comment}")] * bool(comment) + [
            row._replace(number=line.number) for row in rows
        ]

    if not (numbers := [line.number for line in inp.rows("PATTERNS") if is_long(line)]):
        return inp
    notes.append(
        f"used all the factors of the long pattern on line {listing(numbers, 4)}; EPANET alone "
        f"would keep {_MOST_FIELDS - 1} of a line, so exports wrap it"
    )
    return inp.expanded("PATTERNS", wrapped)


def _refuse_unmodelled(inp: InpFile) -> None:
    remedy = "needs EPANET 2.3 and cannot be modelled here"
    if leaks := inp.rows("LEAKAGE"):
        raise inp.error(
            leaks[0],
            f"the [LEAKAGE] section {remedy}. Empty it, and model leaks as emitters, or give "
            f"their share of the demand under [leakage] in the config.",
        )
    for line in inp.rows("VALVES"):
        if line.words[4:5] == ["PCV"]:
            raise inp.error(line, f"a PCV valve {remedy}. Replace it with a TCV.")
    for line in inp.rows("OPTIONS"):
        if _is_backflow_option(line) and line.words[-1] == "NO" and inp.rows("EMITTERS"):
            raise inp.error(line, f"BACKFLOW ALLOWED NO {remedy}. Set it to YES.")


def _without_unknown_sections(inp: InpFile, notes: list[str]) -> InpFile:
    known = (*HYDRAULIC_SECTIONS, *OTHER_SECTIONS)
    sections = []
    for section in inp.sections:
        if section.header and section.name not in known:
            if inp.rows(section.name):
                raise inp.error(
                    section.header,
                    f"EPANET has no [{section.name}] section, and it may affect the hydraulics. "
                    f"Rename or remove it. {suggestion(section.name, known)}",
                )
            notes.append(f"ignored the empty [{section.name}] section")
            section = section._replace(header=section.header.commented_out())
        elif section.header and section.header.words[0] != f"[{section.name}]":
            section = section._replace(header=section.header._replace(text=f"[{section.name}]"))
        sections.append(section)
    return replace(inp, sections=tuple(sections))


def _is_backflow_option(line: Line) -> bool:
    return "BACKFLOW" in line.words[:2]


def _is_point(line: Line, known: set[str]) -> bool:
    try:
        name, x, y = line.fields[:3]
        return name in known and abs(float(x)) + abs(float(y)) < float("inf")
    except ValueError:
        return False


def _disabled_rule_lines(inp: InpFile) -> set[int]:
    disabled: set[int] = set()
    rule: list[int] = []
    for line in inp.rows("RULES"):
        rule = [line.number] if line.words[0] == "RULE" else [*rule, line.number]
        if line.words == ["DISABLED"]:
            disabled.update(rule)
    return disabled
