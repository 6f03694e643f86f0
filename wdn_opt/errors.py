"""The errors a user can meet, and the phrases that their messages share."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """Something the user supplied is wrong. The message names the file, place and remedy."""


class ObjectiveError(InputError):
    """An own objective, constraint or algorithm failed. `run` holds what had been found, if
    anything."""

    run: Any = None


class InternalError(RuntimeError):
    """A result failed one of our own checks, so it must not be reported."""


@contextmanager
def blaming(place: str) -> Iterator[None]:
    """Start the message of any input error from within with `place`."""
    try:
        yield
    except InputError as reason:
        raise InputError(f"{place}{reason}") from None


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def suggestion(word: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid spelling, or else the valid words."""
    by_folded = {name.casefold(): name for name in valid}
    nearest = get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return f"Choose from: {listing(by_folded.values())}." if by_folded else "There are none."


def check_ids(names: Iterable[str] | None, known: Collection[str], kind: str, place: str) -> None:
    for name in names or ():
        if name not in known:
            raise InputError(
                f"{place}: the network has no {kind} '{name}'. {suggestion(name, known)}"
            )
