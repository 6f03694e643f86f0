"""The public face of an assessment."""

from typing import Any

import pandas as pd

from wdn_opt.results.assessment import Assessment


class Check:
    """One design against every limit, by EPANET. The tables are in the config's units."""

    def __init__(self, assessment: Assessment) -> None:
        self.assessment, self.problem, self.name = assessment, assessment.problem, assessment.name
        self.design = assessment.built.options

    def __repr__(self) -> str:
        return f"<Check of {self.problem.name}, {self.name}: {len(self.breaches)} breaches>"

    @property
    def feasible(self) -> bool:
        """Whether every limit is met."""
        return self.assessment.is_feasible

    @property
    def verdict(self) -> str:
        """The sentence that every output gives."""
        return self.assessment.verdict.sentence

    @property
    def warnings(self) -> list[str]:
        """What to know before relying on the verdict."""
        return self.assessment.verdict.warnings

    @property
    def left_out(self) -> list[str]:
        """What a time limit left no time for."""
        return sorted(map(str, self.assessment.left_out))

    @property
    def reasons(self) -> list[str]:
        """What pipes cannot cure, as far as that can be told."""
        return self.assessment.diagnosis.reasons

    @property
    def advice(self) -> list[str]:
        """A remedy for each kind of limit that is missed."""
        return self.assessment.diagnosis.advice

    @property
    def lines_to_paste(self) -> dict[str, list[str]]:
        """By place in the config: lines that relax the limits that no pipe can meet."""
        return self.assessment.diagnosis.lines_to_paste

    @property
    def load_cases(self) -> pd.DataFrame:
        """Each load case's demand and least spare pressure."""
        return self.assessment.load_cases

    @property
    def breaches(self) -> pd.DataFrame:
        """Each limit that is missed, where and when it is worst."""
        return self.assessment.breaches

    @property
    def hydrants(self) -> pd.DataFrame:
        """The flow that each hydrant needs, and can draw."""
        return self.assessment.hydrants

    @property
    def beyond_help(self) -> pd.DataFrame:
        """The junctions that no pipe can help."""
        return self.assessment.beyond_help

    @property
    def equipment(self) -> pd.DataFrame:
        """Its rows of equipment.csv."""
        return self.assessment.equipment

    @property
    def priorities(self) -> pd.DataFrame:
        """Its projects, in the order that cures most for the money, and what still fails."""
        return self.assessment.priorities

    @property
    def segments(self) -> pd.DataFrame:
        """With isolation valves: what shutting each segment off does, worst first."""
        return self.assessment.bursts.segments

    @property
    def next_valves(self) -> pd.DataFrame:
        """The places where one more valve would save most demand."""
        return self.assessment.bursts.next_valves

    @property
    def year(self) -> float | None:
        """Of its stage, in a plan."""
        return self.problem.stage.year if self.problem.stage.is_dated else None

    @property
    def endurance(self) -> pd.DataFrame:
        """How long each emergency can last, by the hour at which it starts."""
        return self.assessment.endurance

    @property
    def water_age(self) -> pd.DataFrame:
        """Of this design, and of the existing network."""
        return self.assessment.water_age

    @property
    def duty_points(self) -> pd.DataFrame:
        """Each new pump's flow and head, at each step at which it runs."""
        return self.assessment.duty_points

    @property
    def timelines(self) -> dict[str, pd.DataFrame]:
        """By extended load case: the lowest pressure and the tanks' levels at each step."""
        return self.assessment.timelines

    @property
    def hydrant_notes(self) -> list[str]:
        """The junctions that fail without any fire, and so limit no other hydrant."""
        return self.assessment.hydrant_notes

    @property
    def water_age_in_words(self) -> str:
        """Empty if no ordinary load case runs through time."""
        return self.assessment.water_age_in_words

    def record(self) -> dict[str, Any]:
        """What `wdn-opt check --json` prints."""
        tables: tuple[str, ...] = ("load_cases", "breaches", "hydrants", "beyond_help", "equipment")
        tables += ("endurance", "water_age", "priorities")
        tables += ("segments", "next_valves") * bool(self.problem.segments)
        found = {name: getattr(self, name).to_dict("records") for name in tables}
        words = {"warnings": self.warnings, "reasons": self.reasons}
        words |= {"left_out": self.left_out} if self.left_out else {}
        year = {} if self.year is None else {"year": self.year}
        return {"design": self.name, "feasible": self.feasible} | year | words | found
