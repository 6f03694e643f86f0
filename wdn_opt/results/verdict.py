"""Whether a design may be relied on. Every output shows this, and words none of its own."""

from collections.abc import Iterable
from typing import NamedTuple

from wdn_opt.errors import listing
from wdn_opt.findings import Finding


class Reservation(NamedTuple):
    """Something to know before relying on a design."""

    kind: str  # a short heading, under which those that are alike are shown together
    finding: str
    advice: str = ""  # on using the tool, so a client's document leaves it out
    load_case: str = ""  # in which it is found
    meaning: str = ""  # why it matters, where that is not plain

    @property
    def statement(self) -> str:
        place = f"in load case {self.load_case}, " * bool(self.load_case)
        return ". ".join(filter(None, (place + self.finding, self.meaning)))

    @property
    def words(self) -> str:
        return Finding(self.statement, self.advice)


class Verdict(NamedTuple):
    is_feasible: bool
    reservations: tuple[Reservation, ...]

    @property
    def warnings(self) -> list[str]:
        return [each.words for each in self.reservations]

    @property
    def is_sound(self) -> bool:
        return self.is_feasible and not self.reservations

    @property
    def sentence(self) -> str:
        if not self.is_feasible:
            return "It does not meet every limit"
        if self.reservations:
            return "EPANET finds the limits met, but with reservations: read the warnings first"
        return "EPANET confirms that every limit holds"

    @property
    def word(self) -> str:
        """For a table that asks whether every limit is met."""
        return "yes" if self.is_sound else "with reservations" if self.is_feasible else "no"


def merged(reservations: Iterable[Reservation]) -> list[Reservation]:
    """One of each kind. A finding is given once for all its load cases, and the advice once."""
    by_kind: dict[str, dict[str, list[Reservation]]] = {}
    for each in reservations:
        by_kind.setdefault(each.kind, {}).setdefault(each.finding, []).append(each)
    return [_of_one_kind(list(by_finding.values())) for by_finding in by_kind.values()]


def _of_one_kind(by_finding: list[list[Reservation]]) -> Reservation:
    findings = []
    for first, *others in by_finding:
        cases = list(dict.fromkeys(each.load_case for each in (first, *others)))
        place = f"in load case{'s' * (len(cases) > 1)} {listing(cases)}, " * bool(first.load_case)
        findings.append(place + first.finding)
    advice = dict.fromkeys(each.advice for alike in by_finding for each in alike if each.advice)
    return first._replace(finding="; ".join(findings), advice=". ".join(advice), load_case="")
