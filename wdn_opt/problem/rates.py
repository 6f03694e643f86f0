"""What a price is for: a metre, a stick or a hundred feet. No word that matters is dropped."""

import re

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.errors import InputError
from wdn_opt.files.tables import Table
from wdn_opt.findings import Finding
from wdn_opt.units import FOOT, LENGTH, unit_named

_MULTIPLE = re.compile(
    r"(?<![\d,.])(\b000s?|\b(k|mn|thousands?|millions?|lakhs?|crores?|cents?|pence))\b"
    r"|(?-i:\bk[A-Z]{3}|[$€£][Mk]\b|\bM[$€£])|\b(x|in) ?1[,. ]?000\b",
    re.I,
)
_PER = re.compile(r"(?:/|\bper\b|\bpro\b|\bpar\b)(.*)", re.I)
_PIECE = re.compile(
    r"\b(each|ea|sticks?|pipes?|pieces?|pcs?|joints?|lengths?|lgth|coils?|rolls?|bars?|no)\b\.?",
    re.I,
)
_EACH = re.compile(r"\b(each|ea|sticks?|pieces?|pcs?|joints?|coils?|rolls?)\b", re.I)
_LENGTH = re.compile(
    r"(?:(?P<count>\d[\d.,]*|hundred|thousand|(?-i:C))[ -]*)?(?:(?:lin(?:e?a[rl])?|running)\.? *)?"
    r"(?P<unit>(?<![^\W\d])[^\W\d]+|['\u2032\u2019])",
    re.I,
)
_COUNTS = {"hundred": 100, "thousand": 1000, "c": 100}
_FEET = {"'": FOOT, "\u2032": FOOT, "\u2019": FOOT, "clf": 100 * FOOT, "cft": 100 * FOOT}
_HARMLESS = re.compile(
    r"(?-i:\b[A-Z]{3}\b)|\b((19|20)\d\d|usd|eur|gbp|rs|per|unit|net|list|laid|installed)\b|\W|_",
    re.I,
)
_UNIT_HEADING = re.compile(r"(price |pricing )?units?( of measure(ment)?)?|u\.?o\.?m\.?|per", re.I)
_ABOUT_PRICES = re.compile(r"\b(prices?|rates?|costs?|amounts?|figures|values)\b", re.I)


def per_length(table: Table, column: str, unit: str, notes: list[str]) -> Floats:
    """By row: what to multiply the column by, for it to be per this `unit` of length."""
    written = table.row_units(column)
    if column == "cost":
        written = [
            f"{_PER.sub('', text)} per {_PER.sub(lambda x: x[1], per)}" if per else text
            for text, per in zip(written, table.text("per"))
        ]
    metres = {text: _metres(table, column, text, notes) for text in dict.fromkeys(written)}
    if column == "cost" and None in metres.values():
        stated = _in_remarks(table, notes)
        if "length" in table.cells and stated is None:
            notes.append(
                Finding(
                    f"{table.path}: the cost is taken as per {unit}, not for the length in "
                    f"'{table.headings['length']}'",
                    "If it is for that, head it 'cost each'",
                )
            )
        metres = {text: stated if own is None else own for text, own in metres.items()}
    each = np.array([metres[text] or LENGTH[unit] for text in written])
    if np.isnan(each).any():
        each = np.where(np.isnan(each), _stick_lengths(table, column, unit), each)
    return LENGTH[unit] / each


def with_column_of_units(table: Table) -> Table:
    """A bill of quantities says in a column of its own what each rate is for."""
    heading = next(filter(_UNIT_HEADING.fullmatch, table.unused), None)
    if heading is None or all(
        unit_named(x, "diameter") in ("mm", "cm", "in") for x in table.unused[heading]
    ):
        return table
    table = table.with_column("per", heading)
    for row, (cell, other) in enumerate(zip(table.text("per"), table.row_units("cost"))):
        own, stated = _length_in(cell)[0], _length_in(other)[0]
        if own and stated and not np.isclose(own, stated):
            raise table.error(
                row, f"the cost is per '{cell}' here, and '{other}' too. Correct one."
            )
    return table


def refuse_multiples(table: Table) -> None:
    """Thousands and cents are too easily misread, wherever they are mentioned."""
    remarks = {f"line {n}": x for n, x in table.remarks.items() if _ABOUT_PRICES.search(x)}
    for place, text in (*(("header", x) for x in set(table.row_units("cost"))), *remarks.items()):
        if _MULTIPLE.search(_PER.sub("", text)):
            raise InputError(
                f"{table.path}, {place}: cost is in '{text}'. Write the costs in full."
            )


def kilograms(table: Table) -> Floats:
    """By row: the kg in its unit of carbon."""
    mass = re.compile(r"\W*(t|lb|g)(?:onnes?|s)? ?(?:co|\b)", re.I)
    words = map(mass.match, table.row_units("carbon"))
    return np.array(
        [{"t": 1e3, "lb": 0.45359237, "g": 1e-3}[x[1].lower()] if x else 1 for x in words]
    )


def _metres(table: Table, column: str, written: str, notes: list[str]) -> float | None:
    """That the column's figure is for. NaN for a stick of no stated length; None if unsaid."""
    per = _PER.search(written)
    metres, rest = _length_in(per[1] if per else written)
    rest = (written[: per.start()] if per else "") + " " + rest
    is_a_piece = bool((_PIECE if per else _EACH).search(rest))
    if metres is None and per and re.fullmatch(r" *(unit )?length *", per[1], re.I):
        is_a_piece = "length" in table.cells and "unit" not in per[1].lower()
        if not is_a_piece and "unit" not in per[1].lower():
            notes.append(
                Finding(
                    f"{table.path}: '{written}' is not taken as per stick", "If it is, say how long"
                )
            )
    elif metres is None and per and not is_a_piece:
        raise InputError(
            f"{table.path}, header: {column} is per '{per[1].strip()}'. "
            f"Give it per {', '.join(LENGTH)}, or per a length such as 6 m."
        )
    if column == "cost" and (unread := _HARMLESS.sub(" ", _PIECE.sub(" ", rest)).split()):
        if any(character.isdigit() for character in "".join(unread)):
            raise InputError(
                f"{table.path}, header: what does '{' '.join(unread)}' in '{written}' do to the "
                "cost? Work it in, and remove it."
            )
        notes.append(
            f"{table.path}: took '{' '.join(unread)}' in the cost's heading to change nothing"
        )
    return np.nan if metres is None and is_a_piece else metres


def _length_in(text: str) -> tuple[float | None, str]:
    """In m, and the rest of the text."""
    for found in _LENGTH.finditer(text):
        word, count = found["unit"].lower(), (found["count"] or "1").lower()
        if unit := _FEET.get(word) or LENGTH.get(unit_named(word, "length") or ""):
            digits = re.sub(r"[.,](?=000$)", "", count).replace(",", ".")
            if not re.fullmatch(r"\d+\.?\d*", digits) and count not in _COUNTS:
                break
            if not (metres := unit * (_COUNTS.get(count) or float(digits))):
                break
            return metres, text[: found.start()] + " " + text[found.end() :]
    return None, text


def _in_remarks(table: Table, notes: list[str]) -> float | None:
    """What a title or a footnote says that prices are for."""
    found = {}
    for line, text in table.remarks.items():
        per = re.search(r"\bper\b(.*)", text, re.I) or _PER.search(text)
        metres = _length_in(per[1])[0] if per and _ABOUT_PRICES.search(text) else None
        if (
            metres is None
            and _ABOUT_PRICES.search(text)
            and (_EACH.search(text) or (per and _PIECE.search(per[1])))
        ):
            metres = np.nan
        if metres is not None:
            found[metres] = line
    if len(found) > 1:
        raise InputError(
            f"{table.path}, line {max(found.values())}: the remarks give the cost for different "
            "lengths. Put the right one in the cost's heading, as 'cost per 6 m'."
        )
    for line in found.values():
        notes.append(f"{table.path}, line {line}: read the cost as '{table.remarks[line]}' says")
    return next(iter(found), None)


def _stick_lengths(table: Table, column: str, unit: str) -> Floats:
    if "length" not in table.cells:
        raise InputError(
            f"{table.path}, header: {column} is for a piece of pipe of unknown length. Add a "
            f"column length, or head it as '{column} per 6 m'."
        )
    metres = table.numbers("length") * table.factor("length", "length", unit)
    if (metres <= 0).any():
        raise table.error(int((metres <= 0).argmax()), "give a length above 0.")
    return metres
