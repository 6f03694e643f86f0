"""Whether a design may be relied on. Every output shows this, and words none of its own."""

from typing import NamedTuple


class Verdict(NamedTuple):
    is_feasible: bool
    warnings: tuple[str, ...]  # what to know before relying on it

    @property
    def is_sound(self) -> bool:
        return self.is_feasible and not self.warnings

    @property
    def sentence(self) -> str:
        if not self.is_feasible:
            return "It does not meet every limit"
        if self.warnings:
            return "EPANET finds the limits met, but with reservations: read the warnings first"
        return "EPANET confirms that every limit holds"

    @property
    def word(self) -> str:
        """For a table that asks whether every limit is met."""
        return "yes" if self.is_sound else "with reservations" if self.is_feasible else "no"
