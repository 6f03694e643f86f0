"""Numbers as spreadsheets print them: either decimal mark, thousands groups, currency signs."""

import math
import re
from collections.abc import Iterable

_DECORATION = re.compile(r"[\s'\u2019$€£¥₹]")
_THREE_DIGIT_TAIL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DRESSED = re.compile(
    r"(?:DN|PN|SDR|NPS|OD|[\u00d8\u2300]|(?-i:[A-Z]{3})|Rs\.?)?\s*"
    r"(?P<number>(?:\d+[ -])?\d+/\d+|[$€£¥₹]?\s*[+-]?[\d.,\s]*\d)\s*[$€£¥₹]?\s*"
    r"(?P<unit>(?:(?-i:[A-Z]{3})\s*)?(?:/|per (?:\d[\d.,]* ?)?)?\s*"
    r"(?:mm|cm|m|km|in\.?|inch(?:es)?|ft|lf|bar|psi|kPa|l/s|"
    r"gpm|%|[\"\u2033\u201d]|'')?)",
    re.I,
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def number_and_unit(cell: str) -> tuple[str, str]:
    """`DN 110 mm`, `1 1/2"` and `USD 12/ft` are numbers too. Other text is left as it is."""
    if not (parts := _DRESSED.fullmatch(cell.strip())):
        return cell, ""
    number, unit = parts["number"].strip(), parts["unit"].strip()
    if fraction := re.fullmatch(r"(?:(\d+)[ -])?(\d+)/([1-9]\d*)", number):
        whole, above, below = (int(part or 0) for part in fraction.groups())
        number = f"{whole + above / below:.6f}"
    return number, re.sub(r"[\u2033\u201d]|''", '"', unit)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves. `1,234` proves none: it may be a thousand."""
    return {mark for cell in cells if (mark := _proven_mark(_bare(cell)) or _currency_mark(cell))}


def parse_number(cell: str, mark: str | None) -> float:
    """Read `cell`, given the file's decimal mark. A ValueError says what is wrong with it."""
    text = _bare(cell)
    if mark is None and _THREE_DIGIT_TAIL.fullmatch(text):
        raise ValueError(
            f"'{cell}' is ambiguous: {text[:-4]}{text[-3:]} or a decimal fraction? "
            f"Drop the separator, or for a fraction add a zero: {text}0"
        )
    mark = _proven_mark(text) or mark or "."
    group = "," if mark == "." else "."
    whole, point, fraction = text.partition(mark)
    if re.fullmatch(rf"[+-]?\d{{1,3}}([{group}]\d{{2,3}})*[{group}]\d{{3}}", whole):
        whole = whole.replace(group, "")
    text = whole + ("." if point else "") + fraction
    if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        raise ValueError(f"'{cell}' is not a number. Write one such as 12.5")
    return float(text)


def may_group_thousands(cell: str) -> bool:
    """Pesos are written `$ 48.500`, and few prices have a tenth of a cent."""
    return bool(re.search("[$€£¥₹]", cell) and _THREE_DIGIT_TAIL.fullmatch(_bare(cell)))


def _currency_mark(cell: str) -> str | None:
    is_in_doubt = may_group_thousands(cell) and "." in cell
    return "." if re.match(r"[$£]\s*\d", cell) and not is_in_doubt else None


def _bare(cell: str) -> str:
    return _DECORATION.sub("", cell).replace("\u2212", "-")


def _proven_mark(text: str) -> str | None:
    marks = re.findall(r"[.,]", text)
    if not marks or _THREE_DIGIT_TAIL.fullmatch(text) or re.search(r"[^\d.,eE+-]", text):
        return None
    if len(marks) > 1 and len(set(marks)) == 1:  # a repeated mark groups thousands
        return "," if marks[0] == "." else "."
    return marks[-1]


def is_number(cell: str) -> bool:
    """In any convention."""
    return bool(
        re.fullmatch(r"[+-]?[\d.,]*\d[\d.,]*([eE][+-]?\d+)?", _bare(number_and_unit(cell)[0]))
    )
