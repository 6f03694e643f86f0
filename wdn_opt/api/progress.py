"""How long tasks report their progress."""

from collections.abc import Callable
from typing import NamedTuple

STOPPING = "Stopping: the designs found so far will be saved"


class Progress(NamedTuple):
    stage: str
    done: int = 0
    total: int | None = None  # None where it is not known


OnProgress = Callable[[Progress], None]


def quietly(progress: Progress) -> None:
    """Report nothing."""
