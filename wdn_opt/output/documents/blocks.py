"""The parts of which the PDF is made. `pdf.typ` has a function for each kind."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from wdn_opt.output.style import capitalised, decimals, width

Block = dict[str, Any]
_WIDEST = 38  # characters: longer text wraps


def chapter(title: str, *, starts_page: bool = True, is_appendix: bool = False) -> Block:
    layout = {"starts_page": starts_page, "is_appendix": is_appendix}
    return {"kind": "chapter", "title": title} | layout


def section(title: str, about: str = "", *, is_listed: bool = True) -> Block:
    return {"kind": "section", "title": title, "about": about, "is_listed": is_listed}


def paragraph(words: str, *, is_grave: bool = False) -> Block:
    return {"kind": "paragraph", "words": f"{capitalised(words)}.", "is_grave": is_grave}


def picture(figure: Figure) -> Block:
    return {"kind": "picture", "figure": figure}


def sheet(title: str, figure: Figure) -> Block:
    """A drawing, on a page of its own size."""
    return {"kind": "sheet", "title": title, "figure": figure}


def facts(frame: pd.DataFrame) -> Block:
    return {"kind": "facts", "rows": frame.to_numpy().tolist()}


def table(frame: pd.DataFrame) -> Block:
    """A column is as wide as its longest cell, or the longest word of its heading."""
    columns = []
    for heading, values in frame.items():
        places = decimals(values)
        cells = [_text(value, places) for value in values]
        longest = max(map(width, [*cells, *(f"{word} " for word in heading.split())]), default=0)
        is_text = all(isinstance(value, str) or pd.isna(value) for value in values)
        columns.append(
            {
                "heading": capitalised(heading),
                "cells": cells,
                "is_text": is_text,
                "width": min(longest, _WIDEST),
            }
        )
    return {"kind": "table", "columns": columns, "has_total": False}


def _text(value: Any, places: int | None) -> str:
    if isinstance(value, str) or pd.isna(value):
        return value if isinstance(value, str) else ""
    return f"{value:z,.{decimals([value]) if places is None else places}f}"
