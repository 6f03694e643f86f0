"""Anything that describes a problem, to a problem."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from wdn_opt.errors import InputError, blaming
from wdn_opt.files.writing import in_scratch_space
from wdn_opt.network.model import Network
from wdn_opt.network.reader import parse_network
from wdn_opt.problem.build import build_problem
from wdn_opt.problem.config import MAX_POPULATION_CELLS, Config
from wdn_opt.problem.model import Problem
from wdn_opt.problem.objectives import Function, without_functions
from wdn_opt.problem.sources import CASES, locate, read_keys, resolved
from wdn_opt.problem.toml import merged, validated
from wdn_opt.problem.uncertainty import check_uncertainty
from wdn_opt.runs.record import NETWORK, read_record

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel

Source: TypeAlias = "str | Path | Mapping[str, Any] | WaterNetworkModel | Problem"


def read_problem(source: Source, settings: Mapping[str, Any] | None = None) -> Problem:
    name, origin, network, notes = "network", "settings", None, list[str]()
    settings, functions = without_functions(settings or {})
    if isinstance(source, Problem):
        if not settings:
            return source
        name, origin, keys = source.name, source.origin, source.saved_config()
        network = source.network.as_in_file or source.network
        functions = {**source.functions, **functions}
    elif isinstance(source, str | Path):
        path = locate(source)
        name, keys = _read(path, notes)
        origin = str(source) if CASES in path.parents else str(path)
    elif isinstance(source, Mapping):
        keys, own = without_functions(source)
        keys, functions = resolved(keys, Path(), origin), own | functions
    else:
        keys, network = {"network": "the WNTR model"}, _from_wntr(source)
    keys = merged(keys, resolved(settings, Path(), "settings"))
    problem = posed(validated(Config, keys, origin), name, origin, network)
    return replace(problem, notes=(*notes, *problem.notes), functions=functions)


def posed(config: Config, name: str, origin: str, network: Network | None) -> Problem:
    """With every limit known, even those that depend on solving the existing network."""
    problem = build_problem(config, name, origin, network)
    _check_uncertainty(problem)
    # Each of these is slow to import.
    if any(case.tanks_recover for own in problem.in_stages for case in own.load_cases):
        from wdn_opt.evaluation.recovery import with_recovery_limits

        problem = with_recovery_limits(problem)
    if any(keys.max_mean_age for keys in (config.limits, *config.load_cases)):
        from wdn_opt.evaluation.ages import with_age_limits

        with blaming(f"{origin}: "):
            problem = with_age_limits(problem)
    if any(keys.backlog is not None for keys in config.stages or ()):
        from wdn_opt.evaluation.backlog import with_backlog

        problem = with_backlog(problem)
    return problem


class Portable(NamedTuple):
    """A problem as it travels to another process."""

    name: str
    config: dict[str, Any]
    network: bytes
    functions: Mapping[str, Function]

    @classmethod
    def of(cls, problem: Problem) -> "Portable":
        return cls(problem.name, problem.saved_config(), problem.network.source, problem.functions)

    def posed(self) -> Problem:
        network = parse_network(self.network, NETWORK)
        problem = posed(Config.model_validate(self.config), self.name, self.name, network)
        return replace(problem, functions=self.functions)


def with_overrides(problem: Problem, overrides: Mapping[str, Any]) -> Problem:
    """The same problem with other `objectives` or `search` keys."""
    keys = problem.config.model_dump(exclude_none=True)
    if "algorithm" in overrides.get("search", ()):
        keys["search"].pop("own_algorithm", None)
    return replace(problem, config=validated(Config, merged(keys, overrides), "options"))


def search_keys_for(algorithm: Any) -> dict[str, Any]:
    """For a built-in algorithm's name, or for an own algorithm."""
    if isinstance(algorithm, str):
        return {"algorithm": algorithm}
    from wdn_opt.search.own_algorithm import name_of  # pymoo is slow to import

    return {"own_algorithm": name_of(algorithm)}


def _check_uncertainty(problem: Problem) -> None:
    with blaming(f"{problem.origin}: "):
        for stage in problem.in_stages:
            check_uncertainty(stage)


def check_searchable(problem: Problem) -> None:
    _check_uncertainty(problem)
    require_decisions(problem)
    require_functions(problem)
    for case in problem.load_cases:
        is_idle = not (case.demand.any() or case.conditions.extended or len(case.hydrants))
        if is_idle and case.conditions.multiplier and (problem.network.loading.base > 0).any():
            raise InputError(
                f"{problem.origin}: load case {case.name} has no demand at its time, so any pipe "
                'would pass. Give it time = "peak", or extended = true.'
            )
    if problem.config.search.method == "alfa-lp" and problem.has_equipment:
        raise InputError(f"{problem.origin}: alfa-lp sizes only pipes. Choose another algorithm.")
    if problem.config.search.method == "alfa-lp" and problem.is_plan:
        raise InputError(f"{problem.origin}: alfa-lp knows no stages. Choose another algorithm.")
    if "carbon" in problem.config.objectives and not problem.counts_carbon:
        raise InputError(
            f"{problem.origin}: objectives: nothing gives any carbon. Add carbon to a catalogue, "
            "or to [energy]."
        )
    most = MAX_POPULATION_CELLS // len(problem.choices.sizes)
    if (problem.config.search.population or 0) > most:
        raise InputError(
            f"{problem.origin}: search.population: too large for {len(problem.choices.sizes):,} "
            f"decisions. Use at most {most:,}."
        )


def require_functions(problem: Problem) -> None:
    for name in set(problem.own_constraints) - set(problem.functions):
        raise InputError(
            f"{problem.origin}: a config cannot hold the function of the constraint '{name}'. "
            f'Run it from Python, with wdn_opt.Constraint("{name}", function) as a constraint.'
        )
    for name in set(problem.own_objectives) & set(problem.benefits) - set(problem.functions):
        raise InputError(
            f"{problem.origin}: objectives: a config cannot hold the function of '{name}'. "
            f'Run it from Python, with wdn_opt.Objective("{name}", function) among the objectives.'
        )


def require_decisions(problem: Problem) -> None:
    if not len(problem.choices.sizes):
        raise InputError(
            f"{problem.origin}: nothing to decide. Add [[decisions]] and a catalogue to a config; "
            "`wdn-opt init NETWORK.inp` writes one to start from."
        )


def _read(path: Path, notes: list[str]) -> tuple[str, dict[str, Any]]:
    if path.suffix.lower() in (".inp", ".net"):
        return path.stem, {"network": str(path)}
    if path.suffix == ".json":
        record = read_record(path)
        return Path(record["name"]).name, record["config"] | {"network": str(path.parent / NETWORK)}
    is_named_by_folder = path.name == "problem.toml"
    return path.resolve().parent.name if is_named_by_folder else path.stem, read_keys(
        path, notes=notes
    )


def _from_wntr(model: "WaterNetworkModel") -> Network:
    from wntr.network import WaterNetworkModel, write_inpfile

    if not isinstance(model, WaterNetworkModel):
        raise TypeError(f"expected a config or a WaterNetworkModel, not {type(model).__name__}")
    with in_scratch_space(), tempfile.TemporaryDirectory() as folder:
        path = Path(folder, NETWORK)
        write_inpfile(model, str(path), units=model.options.hydraulic.inpfile_units)
        lines = path.read_bytes().splitlines(keepends=True)
    # WNTR stamps the time into the file, which would make every run's network a new one.
    return parse_network(
        b"".join(x for x in lines if not x.startswith(b"; Created")), "the WNTR model"
    )
