"""report.html: one file that works offline."""

import json
from importlib.util import find_spec
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from wdn_opt.files.writing import write_bytes
from wdn_opt.output.columns import headed
from wdn_opt.output.documents.basis import design_basis
from wdn_opt.output.prices import price_table
from wdn_opt.output.report.content import report_content
from wdn_opt.output.style import document_title
from wdn_opt.results.result import Result
from wdn_opt.units import figure

_HERE = Path(__file__).parent
_SCRIPTS = ("data", "tables", "charts", "map", "design", "page")  # each uses those before it


def write_page(run: Result, path: Path) -> None:
    pages = Environment(loader=FileSystemLoader(_HERE), autoescape=True, undefined=StrictUndefined)
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    is_shown = run.problem.seeks_redundancy
    config = {key: x for key, x in run.info["config"].items() if is_shown or "entropy" not in key}
    config["search"] = {k: x for k, x in config["search"].items() if x or "entropy" not in k}
    page = pages.get_template("page.html").render(
        run=run,
        info=run.info,
        heading=document_title(run.problem),
        document=run.problem.config.document,
        title=" ".join(line.data for line in run.problem.network.inp.rows("TITLE")[:1]),
        config=json.dumps(config, indent=1, ensure_ascii=False),
        basis=design_basis(run).to_numpy(),
        prices={
            name: headed(run.problem, price_table(run.problem, name))
            for name in run.problem.config.catalogues
        },
        stages=report_content(run),
        figure=figure,
        style=Markup((_HERE / "page.css").read_text("utf-8")),
        scripts=[
            Markup(file.read_text("utf-8"))
            for file in (_plotly(), *(_HERE / f"{name}.js" for name in _SCRIPTS))
        ],
    )
    write_bytes(path, page.encode())


def _plotly() -> Path:
    """The JavaScript library inside the plotly package, which is too slow to import."""
    spec = find_spec("plotly")
    return Path(str(spec and spec.origin)).parent / "package_data" / "plotly.min.js"
