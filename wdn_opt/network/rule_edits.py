"""Rewrite the premises of rules.

EPANET joins premises with OR before AND. So a rule holds if each of its clauses does, and a clause
holds if any of its premises does.
"""

from collections.abc import Callable, Iterator

from wdn_opt.network.inp import InpFile, Line, new_line

Clause = list[Line]
LINK_WORDS = "LINK", "PIPE", "PUMP", "VALV"


def with_clauses(inp: InpFile, edit: Callable[[Clause], list[Clause]]) -> InpFile:
    """Put each clause through `edit`. The first word of each premise is then set right."""
    clause: Clause = []

    def gather(line: Line) -> Iterator[Line]:
        word = line.words[0]
        is_premise = word == "IF" or (word in ("AND", "OR") and bool(clause))
        if clause and word != "OR":
            yield from _lines(edit(clause.copy()), first_word=clause[0].fields[0])
            clause.clear()
        if is_premise:
            clause.append(line)
        else:
            yield line

    return inp.expanded("RULES", gather)


def _lines(clauses: list[Clause], first_word: str) -> Iterator[Line]:
    for number, clause in enumerate(clauses):
        for place, premise in enumerate(clause):
            word = "OR" if place else "AND" if number else first_word
            yield premise if premise.words[0] == word.upper() else premise.with_field(0, word)


def time_premise(relation: str, seconds: int) -> Line:
    return new_line("OR", "SYSTEM", "TIME", relation, hours(seconds))


def hours(seconds: int) -> float:
    """EPANET truncates a time to whole seconds, so this one is a little late."""
    return (seconds + 0.01) / 3600 if seconds % 900 else seconds / 3600


def asking_another_after(
    inp: InpFile, link: str, other: str, time: int, *variables: str
) -> InpFile:
    """After this time, the premises on these variables of a link are about the other one."""

    def is_about(premise: Line) -> bool:
        words = premise.words
        return words[1][:4] in LINK_WORDS and premise.fields[2] == link and words[3] in variables

    def edit(clause: Clause) -> list[Clause]:
        if not any(map(is_about, clause)):
            return [clause]
        later = [
            Line(x.with_field(1, "LINK").with_field(2, other).text) if is_about(x) else x
            for x in clause
        ]
        return [[*clause, time_premise(">", time)], [*later, time_premise("<=", time)]]

    return with_clauses(inp, edit)
