"""The text of an .inp file, edited line by line so that everything else stays as it was."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from wdn_opt.errors import InputError
from wdn_opt.files.reading import LEGACY_ENCODINGS, Text

HYDRAULIC_SECTIONS = (
    *("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "DEMANDS", "EMITTERS"),
    *("STATUS", "PATTERNS", "CURVES", "CONTROLS", "RULES", "TIMES", "OPTIONS"),
)
OTHER_SECTIONS = (
    *("TITLE", "TAGS", "ENERGY", "QUALITY", "SOURCES", "REACTIONS", "MIXING", "REPORT"),
    *("COORDINATES", "VERTICES", "LABELS", "BACKDROP", "ROUGHNESS", "END"),
)
_FIELD = re.compile(r'"[^"]*"|[^ \t]+')
_QUOTED = re.compile(r'(^|\s)"')
_RANK = {
    "": -1,
    "JUNCTIONS": 1,
    "RESERVOIRS": 1,
    "TANKS": 1,
    "PIPES": 2,
    "PUMPS": 2,
    "VALVES": 2,
    "END": 4,
}
_ANYWHERE = ("TITLE", "OPTIONS", "TIMES", "PATTERNS", "CURVES", "BACKDROP", "LABELS")
LONGEST_LINE = 900  # bytes; EPANET reads the rest of a line of over 1,023 as another


class Line(NamedTuple):
    text: str
    number: int = 0  # in the user's file; 0 for a line that we added

    @property
    def data(self) -> str:
        return self.text.partition(";")[0].strip(" \t")

    @property
    def fields(self) -> list[str]:
        return [f[1:-1] if f[0] == f[-1] == '"' else f for f in _FIELD.findall(self.data)]

    @property
    def words(self) -> list[str]:
        return [field.upper() for field in self.fields]

    def with_field(self, position: int, value: str | float) -> "Line":
        """Replace one field, or add the next one, keeping the spacing and the comment."""
        spans = [match.span() for match in _FIELD.finditer(self.text.partition(";")[0])]
        start, end = spans[position] if position < len(spans) else (spans[-1][1],) * 2
        gap = " " if start == end else ""
        return Line(self.text[:start] + gap + field_text(value) + self.text[end:], self.number)

    def commented_out(self) -> "Line":
        return Line(";" + self.text, self.number)


class Section(NamedTuple):
    name: str  # "" for what comes before the first header
    header: Line | None
    lines: tuple[Line, ...]


def field_text(value: str | float) -> str:
    if isinstance(value, str):
        return f'"{value}"' if " " in value else value
    return f"{value:.12g}"


def new_line(*fields: str | float, comment: str = "") -> Line:
    return Line(" " + "  ".join(map(field_text, fields)) + (f"  ;{comment}" if comment else ""))


@dataclass(frozen=True)
class InpFile:
    name: str
    sections: tuple[Section, ...]
    encoding: str  # one that EPANET reads
    newline: str

    @classmethod
    def parse(cls, text: Text, name: str) -> "InpFile":
        found: list[tuple[str, Line | None, list[Line]]] = [("", None, [])]
        for number, content in enumerate(text.content.rstrip("\n").split("\n"), 1):
            line = Line(content, number)
            if content.lstrip().startswith("[") and found[-1][0] != "END":
                found.append((_section_name(line), line, []))
            else:
                found[-1][2].append(line)
        sections = tuple(Section(title, header, tuple(lines)) for title, header, lines in found)
        encoding = text.encoding if text.encoding in LEGACY_ENCODINGS else "utf-8"
        return cls(name, sections, encoding, text.newline)

    def rows(self, *names: str) -> list[Line]:
        """The lines of the named sections that hold data."""
        return [line for s in self.sections if s.name in names for line in s.lines if line.data]

    def option(self, *keywords: str) -> list[str]:
        """The words after the last [OPTIONS] line that starts with these keyword stems."""
        lines = [line for line in self.rows("OPTIONS") if starts_with(line, *keywords)]
        return lines[-1].fields[len(keywords) :] if lines else []

    def edited(self, name: str, edit: Callable[[Line], Line]) -> "InpFile":
        """Pass each data line of a section through `edit`."""
        sections = tuple(
            s._replace(lines=tuple(edit(line) if line.data else line for line in s.lines))
            if s.name == name
            else s
            for s in self.sections
        )
        return replace(self, sections=sections)

    def expanded(self, name: str, edit: Callable[[Line], Iterable[Line]]) -> "InpFile":
        """As `edited`, but a line may become several, or none."""

        def lines(section: Section) -> Iterator[Line]:
            for line in section.lines:
                yield from edit(line) if line.data else [line]

        sections = (
            s._replace(lines=tuple(lines(s))) if s.name == name else s for s in self.sections
        )
        return replace(self, sections=tuple(sections))

    def with_rule_actions(self, edit: Callable[[Line], Iterable[Line]]) -> "InpFile":
        """Pass each action of the rules through `edit`. Its link is field 2, and its value 5."""
        is_acting = False

        def if_action(line: Line) -> Iterable[Line]:
            nonlocal is_acting
            is_acting = line.words[0] in ("THEN", "ELSE") or (is_acting and line.words[0] == "AND")
            return edit(line) if is_acting and len(line.fields) > 5 else [line]

        return self.expanded("RULES", if_action)

    def ids(self, *names: str) -> set[str]:
        """What the lines of these sections begin with."""
        return {line.fields[0] for line in self.rows(*names)}

    def without(self, name: str, is_unwanted: Callable[[Line], bool]) -> "InpFile":
        """Turn some of a section's lines into comments."""
        return self.edited(name, lambda line: line.commented_out() if is_unwanted(line) else line)

    def dropping(self, name: str, is_unwanted: Callable[[Line], bool]) -> "InpFile":
        """As `without`, but the lines that we added leave no comment behind."""
        kept = self.expanded(name, lambda x: [x] if x.number or not is_unwanted(x) else [])
        return kept.without(name, is_unwanted)

    def appended(self, name: str, lines: Iterable[Line]) -> "InpFile":
        """Add lines at the end of a section, which is made if need be."""
        added, sections = tuple(lines), list(self.sections)
        if not added:
            return self
        places = [i for i, section in enumerate(sections) if section.name == name]
        if places:
            old = sections[places[-1]].lines
            end = max((i + 1 for i, line in enumerate(old) if line.text.strip()), default=0)
            sections[places[-1]] = sections[places[-1]]._replace(
                lines=old[:end] + added + old[end:]
            )
        else:
            place = len(sections) - (sections[-1].name == "END")
            sections.insert(place, Section(name, Line(f"[{name}]"), (*added, Line(""))))
        return replace(self, sections=tuple(sections))

    def with_setting(self, name: str, keywords: str, value: str | float) -> "InpFile":
        """Set a line of [OPTIONS] or [TIMES]; the line it overrides stays as a comment."""
        stems = [keyword[:4] for keyword in keywords.split()]
        cleared = self.without(name, lambda line: starts_with(line, *stems))
        return cleared.appended(name, [Line(f" {keywords}  {field_text(value)}")])

    def in_reading_order(self) -> "InpFile":
        """EPANET needs nodes before the links between them, and both before what refers to them."""
        ranks = [_RANK.get(s.name, 3) for s in self.sections if s.name not in _ANYWHERE]
        if ranks == sorted(ranks):
            return self
        ordered = sorted(
            self.sections,
            key=lambda section: _RANK.get(section.name, 3 * (section.name != "TITLE")),
        )
        return replace(self, sections=tuple(ordered))

    def encoded(self) -> bytes:
        lines = [_safe(line) for s in self.sections for line in (s.header, *s.lines) if line]
        return (self.newline.join(lines) + self.newline).encode(self.encoding, "replace")

    def error(self, line: Line | None, message: str) -> InputError:
        place = f", line {line.number}" if line and line.number else ""
        return InputError(f"{self.name}{place}: {message}")


def _safe(line: Line) -> str:
    """A line that EPANET's parser reads as it is meant."""
    text, (data, mark, comment) = line.text, line.text.partition(";")
    if line.data and '"' in data and _QUOTED.search(data) and not comment.startswith(" " * 40):
        text = f"{data};{' ' * 40}{comment}"  # after a quoted ID, EPANET 2.2 reads beyond the data
    if len(text) > LONGEST_LINE // 4 and len(text.encode()) > LONGEST_LINE and mark:
        width = LONGEST_LINE // 4
        rest = (f";{comment[n : n + width]}" for n in range(0, len(comment), width))
        return "\n".join([f"{data};{' ' * 40}", *rest])
    return text


def speed_of(word: str) -> float:
    """What a status or a setting means to a pump."""
    try:
        return float(word)
    except ValueError:
        return float(word.upper().startswith("OPEN"))


def starts_with(line: Line, *stems: str) -> bool:
    words = line.words
    return len(words) >= len(stems) and all(map(str.startswith, words, stems))


def _section_name(header: Line) -> str:
    """Early EPANET versions read only the first four letters, so files shorten the names."""
    written = header.data.lstrip().lstrip("[").partition("]")[0].strip().upper()
    known = (*HYDRAULIC_SECTIONS, *OTHER_SECTIONS)
    return next((name for name in known if name.startswith(written.ljust(4, "?"))), written)
