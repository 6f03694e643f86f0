"""IDs may be in any script, and matplotlib's own font has only some."""

import logging
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font


def fallback_families(text: str) -> tuple[list[str], str]:
    """The installed fonts that the text also needs, and the characters that none of them has."""
    return _covering("".join(sorted(c for c in set(text) if not c.isascii() and c.isprintable())))


@contextmanager
def without_glyph_warnings() -> Iterator[None]:
    """One note says it better than a warning for each character."""
    logger = logging.getLogger(font_manager.__name__)  # of a fallback font that has no bold
    level = logger.level
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            logger.setLevel(level)


def needs_shaping(text: str) -> bool:
    """Whether its letters join or combine, or run from right to left."""
    return any(unicodedata.category(c) in ("Mn", "Mc") or _is_right_to_left(c) for c in text)


def isolated(name: str) -> str:
    """A mark keeps the figures that follow an Arabic or Hebrew name from joining it."""
    return f"\u200e{name}\u200e" if any(map(_is_right_to_left, name)) else name


def _is_right_to_left(character: str) -> bool:
    return unicodedata.bidirectional(character) in ("R", "AL")


@cache
def _covering(characters: str) -> tuple[list[str], str]:
    families, missing = list[str](), _lacking(font_manager.findfont("DejaVu Sans"), characters)
    if missing:  # fonts that were installed since matplotlib made its list
        known = {font.fname for font in font_manager.fontManager.ttflist}
        for path in sorted(set(font_manager.findSystemFonts()) - known):
            with suppress(OSError, RuntimeError, NotImplementedError):
                font_manager.fontManager.addfont(path)
    for font in font_manager.fontManager.ttflist:
        is_plain = font.style == "normal" and "Last Resort" not in font.name
        if missing and is_plain and (left := _lacking(font.fname, missing)) != missing:
            families, missing = [*families, font.name], left
    return families, missing


def _lacking(path: str, characters: str) -> str:
    try:
        font = FT2Font(path) if characters else None
    except (OSError, RuntimeError):
        return characters
    return "".join(c for c in characters if font and not font.get_char_index(ord(c)))
