"""Run a study, resuming where it stopped, and write its results."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from wdn_opt.deadline import Deadline
from wdn_opt.errors import InputError
from wdn_opt.evaluation.workers import core_count
from wdn_opt.files.writing import make_folder, write_bytes, write_frame, write_json
from wdn_opt.output.figures.plots import save_figure
from wdn_opt.progress import OnProgress, Progress, quietly
from wdn_opt.proof.bounding import bounded
from wdn_opt.runs.record import digest, versions
from wdn_opt.study.doubts import doubts
from wdn_opt.study.executors import on_a_cluster, on_this_machine
from wdn_opt.study.measures import CaseResults
from wdn_opt.study.plan import Plan, Task, read_plan
from wdn_opt.study.plots import case_figures
from wdn_opt.study.statistics import rank_tests, summarise
from wdn_opt.study.summary import summary_text
from wdn_opt.study.task import Outcome

FORMAT_VERSION = 1
_RUN_COLUMNS = [
    *("case", "variant", "algorithm", "settings", "seed", "status", "engine", "evaluations"),
    *("designs", "least_cost", "hypervolume", "failure_tolerance", "success"),
    *("evaluations_to_target", "search_seconds", "error", "robustness"),
]


@dataclass(frozen=True, eq=False)
class Study:
    """The tables in a study's folder. `fronts` holds each case's merged front."""

    runs: pd.DataFrame
    summary: pd.DataFrame
    tests: pd.DataFrame
    fronts: dict[str, pd.DataFrame]
    warnings: tuple[str, ...] = ()


def run_study(
    path: str | Path,
    out: str | Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: OnProgress = quietly,
) -> Study:
    """Run a STUDY.toml file in local processes, or on the Dask cluster at `scheduler`.

    Runs that `out` already holds are not repeated. Call this under `if __name__ == "__main__":`,
    since the local processes import the calling script.
    """
    plan, out = read_plan(Path(path)), Path(out)
    _claim(out, plan)
    outcomes = {task: _saved(out, task) for task in plan.tasks}
    waiting = [task for task, outcome in outcomes.items() if not outcome]
    done = len(outcomes) - len(waiting)
    progress(Progress("Running", done, len(outcomes)))
    if waiting:
        local = max(workers or core_count(), 1)
        source = on_a_cluster(waiting, scheduler) if scheduler else on_this_machine(waiting, local)
        for finished, (task, outcome) in enumerate(source, done + 1):
            outcomes[task] = outcome
            if outcome.get("versions") == versions():  # a cluster may run other code
                write_bytes(_file(out, task), json.dumps(outcome).encode())
            progress(Progress("Running", finished, len(outcomes)))
    progress(Progress("Writing the results"))
    return _conclude(out, plan, outcomes)


def _claim(out: Path, plan: Plan) -> None:
    ours = ("runs.csv", "summary.csv", "summary.md", "tests.csv")
    if not (out / "study.json").exists() and any((out / name).exists() for name in ours):
        raise InputError(f"{out}: holds files that a study would replace. Choose another --out.")
    make_folder(out / "tasks")
    _write_record(out, plan, [])


def _file(out: Path, task: Task) -> Path:
    return out / "tasks" / f"{task.key}.json"


def _saved(out: Path, task: Task) -> Outcome:
    try:
        return json.loads(_file(out, task).read_bytes())
    except (OSError, ValueError):
        return {}


def _conclude(out: Path, plan: Plan, outcomes: dict[Task, Outcome]) -> Study:
    rows, fronts, pictures, bounds = [], {}, {}, {}
    warnings: list[str] = []
    for case in plan.cases:
        results = CaseResults(case, {t: o for t, o in outcomes.items() if t.case == case.name})
        own = [results.row(task) for task in results.outcomes]
        warnings += doubts(results, pd.DataFrame(own, columns=_RUN_COLUMNS))
        rows += own
        fronts[case.name] = results.merged.reset_index(drop=True)
        if plan.keys.prove_seconds:
            bounds[case.name] = _lower_bound(results, plan.keys.prove_seconds)
        write_frame(out / f"{case.name}-front.csv", results.merged.drop(columns="options"))
        figures = {f"{case.name}-{name}.png": f for name, f in case_figures(results).items()}
        for name, figure in figures.items():
            save_figure(figure, out / name)
        pictures[case.name] = list(figures)
    runs = pd.DataFrame(rows, columns=_RUN_COLUMNS)
    summary = summarise(runs)
    summary = summary.assign(lower_bound=summary.case.map(bounds)) if bounds else summary
    study = Study(runs, summary, rank_tests(runs), fronts, tuple(warnings))
    for name in ("runs", "summary", "tests"):
        write_frame(out / f"{name}.csv", getattr(study, name))
    text = summary_text(plan, runs, study.summary, study.tests, pictures, warnings)
    write_bytes(out / "summary.md", text.encode())
    _write_record(out, plan, [o["versions"] for o in outcomes.values() if "versions" in o])
    return study


def _lower_bound(results: CaseResults, seconds: float) -> float:
    """Of the case as it is, whatever its variants change."""
    problem, sizes = results.case.problem, results.case.problem.choices.sizes
    designs = (np.frombuffer(bytes.fromhex(text), np.uint8) for text in results.merged.options[:3])
    known = [own for own in designs if len(own) == len(sizes) and (own < sizes).all()]
    known_designs = np.array(known, np.uint8).reshape(-1, len(sizes))
    return bounded(problem, known_designs, Deadline(seconds))[0].lower_bound


def _write_record(out: Path, plan: Plan, worker_versions: list[dict[str, str]]) -> None:
    inputs = {
        case.name: {
            "network_sha256": digest(case.problem.network.source),
            "config_sha256": digest(
                json.dumps(case.problem.saved_config(), sort_keys=True).encode()
            ),
            "reference_sha256": None
            if case.reference is None
            else digest(case.reference.tobytes()),
        }
        for case in plan.cases
    }
    others = {json.dumps(found): found for found in worker_versions if found != versions()}
    record = {"format_version": FORMAT_VERSION, "study": plan.keys.model_dump(exclude_none=True)}
    write_json(
        out / "study.json",
        record
        | {"inputs": inputs, "versions": versions(), "other_versions": list(others.values())},
    )
