"""What was found, and apart from it the advice, which a client's document leaves out."""

from typing import Self


class Finding(str):
    """It reads as both. Any plain sentence can stand for a finding that has no advice."""

    statement: str
    advice: str

    def __new__(cls, statement: str, advice: str = "") -> Self:
        finding = super().__new__(cls, f"{statement}. {advice}" if advice else statement)
        finding.statement, finding.advice = statement, advice
        return finding


def statement_of(words: str) -> str:
    return words.statement if isinstance(words, Finding) else words
