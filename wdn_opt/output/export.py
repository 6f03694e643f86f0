"""A design in the format that a file's name asks for."""

from pathlib import Path

from wdn_opt.errors import InputError
from wdn_opt.files.writing import write_bytes
from wdn_opt.network.project_edits import without_unbuilt
from wdn_opt.output.documents.handover import Handover
from wdn_opt.output.plans import other_stages_in_words
from wdn_opt.problem.model import NONE
from wdn_opt.results.result import Result
from wdn_opt.results.verdict import merged


def export(
    run: Result, number: int, path: Path, load_case: str | None, crs: str | None
) -> list[str]:
    """Returns notes for the user, among them any reservations about the design."""
    notes = _write(run, number, path, load_case, crs)
    if (stage := run.problem.stage).is_dated:
        notes.append(
            f"this is the network as it stands from year {stage.year:g}, under those demands"
        )
    found = run.assessment(number)
    notes += filter(None, [other_stages_in_words(run, number)])
    notes += ["This design does not meet every limit: see `wdn-opt check`"] * (
        not found.is_feasible
    )
    warnings = (f"Warning: {each.words}" for each in merged(found.verdict.reservations))
    return [*notes, *found.diagnosis.reasons, *warnings]


def _write(
    run: Result, number: int, path: Path, load_case: str | None, crs: str | None
) -> list[str]:
    """Each writer is slow to import."""
    kind = path.suffix.lower()
    if crs and kind != ".geojson":
        raise InputError(
            f"{path}: --crs is for map layers. Leave it out, or write a .geojson file."
        )
    if kind == ".geojson":
        from wdn_opt.output.maps.layer import write_map_layer

        return write_map_layer(Handover(run, number, load_case), path, crs)
    if kind == ".xlsx":
        from wdn_opt.output.documents.workbook import write_workbook

        write_workbook(Handover(run, number, load_case), path)
    elif kind == ".pdf":
        from wdn_opt.output.documents.pdf import write_pdf

        return write_pdf(Handover(run, number, load_case), path)
    else:
        _write_network(run, number, path, load_case)
    return []


def _write_network(run: Result, number: int, path: Path, load_case: str | None) -> None:
    problem = run.problem
    if run.folder and path.resolve() == (run.folder / "network.inp").resolve():
        raise InputError(f"{path}: the run needs this copy of its network. Choose another name.")
    found = run.assessment(number)
    case = None if load_case is None else problem.load_case(load_case)
    if case and case.sweep:
        worst = found.confirmed.incident[0, problem.load_cases.index(case)]
        worst = NONE if found.built.lacks_hydrant(case, worst) else worst
        case = case.scenario(problem.network, worst)
    write_bytes(path, without_unbuilt(found.built.inp(case), found.built.network).encoded())


def needs_evidence(path: Path) -> bool:
    """Whether it is a document, which says more of a design than its verdict."""
    return path.suffix.lower() in (".geojson", ".xlsx", ".pdf")
