"""A STUDY.toml file to the list of runs that it asks for."""

import json
import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, NamedTuple, get_args

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from wdn_opt.api.problems import load_problem
from wdn_opt.arrays import Floats
from wdn_opt.errors import InputError, blaming, listing, suggestion
from wdn_opt.files.tables import Column, read_table
from wdn_opt.problem.config import Algorithm
from wdn_opt.problem.model import Problem
from wdn_opt.problem.sources import locate, resolved
from wdn_opt.problem.toml import merged, read_toml, validated
from wdn_opt.problem.values import Count, Keys, Positive, Whole, repeated
from wdn_opt.proof.scope import require_provable
from wdn_opt.runs.problems import check_searchable, search_keys_for
from wdn_opt.runs.record import digest, versions
from wdn_opt.study.imports import Import, with_imports

MAX_RUNS = 100_000
MILLION = 1e6


class CaseKeys(Keys):
    config: str
    name: str | None = None
    objectives: list[str] | None = None
    constraints: list[str] | None = None
    evaluations: Count | None = None
    seconds: Positive | None = None
    corner: list[float] | None = None  # cost in millions, then the other objectives
    reference_front: str | None = None
    target_cost: Positive | None = None
    target_hypervolume: Positive | None = None
    published: str = ""


def _as_case(value: Any) -> Any:
    return {"config": value} if isinstance(value, str) else value


def _as_seeds(value: Any) -> Any:
    return list(range(1, min(value, MAX_RUNS + 1) + 1)) if type(value) is int else value


def _known_or_imported(word: str) -> str:
    if ":" not in word and word not in get_args(Algorithm):
        advice = suggestion(word, get_args(Algorithm))
        raise ValueError(f"'{word}' is not valid. {advice} An own algorithm is 'module:name'")
    return word


class StudyKeys(Keys):
    title: str = "Study"
    description: str = ""
    cases: Annotated[list[Annotated[CaseKeys, BeforeValidator(_as_case)]], Field(min_length=1)]
    algorithms: list[Annotated[str, AfterValidator(_known_or_imported)]] = []
    settings: dict[str, dict[str, Any]] = {}
    seeds: Annotated[list[Whole], BeforeValidator(_as_seeds), Field(min_length=1)] = [1, 2, 3, 4, 5]
    objectives: list[str] | None = None
    constraints: list[str] | None = None
    evaluations: Count | None = None
    seconds: Positive | None = None
    reliability: bool = False
    prove_seconds: Positive | None = None


class Case(NamedTuple):
    name: str
    keys: CaseKeys
    problem: Problem  # every variant is judged by this problem's objectives
    reference: Floats | None
    imports: list[Import]
    seconds: float | None = None  # of each run, where time is what is equal


@dataclass(frozen=True, eq=False)
class Task:
    """One run. It carries its network, since a worker may share no disk with us."""

    case: str
    settings: str
    variant: str
    config: dict[str, Any]
    network: bytes
    reliability: bool
    imports: tuple[Import, ...] = ()
    seconds: float | None = None

    @cached_property
    def key(self) -> str:
        """Changes with whatever could change the result."""
        parts = [self.config, digest(self.network), self.reliability, self.seconds, versions()]
        parts += [own.source_digest() for own in self.imports]
        return digest(json.dumps(parts, sort_keys=True).encode())[:20]


class Plan(NamedTuple):
    keys: StudyKeys
    cases: list[Case]
    tasks: list[Task]


def read_plan(path: Path) -> Plan:
    keys = validated(StudyKeys, read_toml(path), str(path))
    with blaming(f"{path}: "):
        variants = max(len(keys.algorithms), 1) * max(len(keys.settings), 1)
        if len(keys.cases) * variants * len(keys.seeds) > MAX_RUNS:
            raise InputError(f"more than {MAX_RUNS:,} runs. Use fewer seeds, or split the study.")
        cases = [c for own in keys.cases for c in _by_budget(keys, _case(keys, own, path.parent))]
        names = [case.name.casefold() for case in cases]
        for key, values in (
            ("cases", names),
            ("seeds", keys.seeds),
            ("algorithms", keys.algorithms),
        ):
            if twice := repeated(values):
                raise InputError(f"{key}: {listing(twice)} comes twice. Rename or remove one.")
        return Plan(keys, cases, [t for case in cases for t in _tasks(keys, case, path.parent)])


def _case(study: StudyKeys, keys: CaseKeys, folder: Path) -> Case:
    settings: dict[str, Any] = {}
    if objectives := keys.objectives or study.objectives:
        settings["objectives"] = objectives
    if constraints := keys.constraints or study.constraints:
        settings["constraints"] = constraints
    if evaluations := keys.evaluations or study.evaluations:
        settings["search"] = {"evaluations": evaluations}
    settings, imports = with_imports(settings, folder)
    problem = load_problem(locate(_expanded(keys.config), folder), settings=settings)
    name, columns = keys.name or problem.name, problem.config.objectives
    if not re.fullmatch(r"\w[\w .-]*", name):
        raise InputError(
            f"cases: '{name}' cannot name files. Set name to letters, digits and dashes."
        )
    if study.prove_seconds:
        require_provable(problem)
    if keys.corner and len(keys.corner) != len(columns):
        raise InputError(
            f"cases: the corner of {name} needs one value for each of {listing(columns)}."
        )
    reference = None
    if keys.reference_front:
        wanted = {str(column): Column(numeric=True) for column in columns}
        table = read_table(folder / _expanded(keys.reference_front), wanted)
        reference = np.column_stack([table.numbers(column) for column in columns])
    return Case(name, keys, problem, reference, imports)


def _by_budget(study: StudyKeys, case: Case) -> list[Case]:
    """A case that is given both evaluations and seconds is run twice over."""
    if not (seconds := case.keys.seconds or study.seconds):
        return [case]
    if not (case.keys.evaluations or study.evaluations):
        return [case._replace(seconds=seconds)]
    return [case, case._replace(name=f"{case.name}-equal-time", seconds=seconds)]


def _tasks(study: StudyKeys, case: Case, folder: Path) -> list[Task]:
    tasks = []
    for name, settings in (study.settings or {"": {}}).items():
        for algorithm in study.algorithms or [case.problem.config.search.algorithm]:
            own = [Import.of("algorithms", algorithm, folder)] if ":" in algorithm else []
            for each in own:
                search_keys_for(each.load())  # so that a wrong one is refused before any run
            with blaming(f"settings.{name}: "):
                if {"network", "extends"} & set(settings):
                    raise InputError("another network is another case. List it under cases.")
                changes, imports = with_imports(resolved(settings, folder, name), folder)
                changes = merged(
                    {"search": {"own_algorithm" if own else "algorithm": algorithm}}, changes
                )
                problem = load_problem(case.problem, settings=changes)
            check_searchable(problem)
            search = problem.config.search
            if search.time_limit:
                raise InputError(
                    "search.time_limit would make results depend on the machine. Use evaluations, "
                    "or seconds to compare by equal time."
                )
            if study.algorithms and (search.own_algorithm or search.algorithm) != algorithm:
                raise InputError(
                    f"settings.{name} sets its own algorithm. Remove that, or algorithms."
                )
            variant = ", ".join(
                filter(None, [algorithm if study.algorithms or not name else "", name])
            )
            config, network = problem.saved_config(), problem.network.source
            tasks += [
                Task(
                    case.name,
                    name,
                    variant,
                    merged(config, {"search": {"seed": seed}}),
                    network,
                    study.reliability,
                    (*case.imports, *imports, *own),
                    case.seconds,
                )
                for seed in study.seeds
            ]
    return tasks


def _expanded(path: str) -> str:
    path = os.path.expandvars(path)
    if unset := re.search(r"\$\{?(\w+)", path):
        raise InputError(f"{path}: set the environment variable {unset[1]} to its folder.")
    return path
