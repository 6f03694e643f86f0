"""A design as a PDF. `chapters` says what is in it, and Typst sets it as `pdf.typ` says."""

import json
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib as mpl
import typst
from matplotlib.figure import Figure
from matplotlib.text import Text

from wdn_opt.files.writing import in_scratch_space, write_bytes
from wdn_opt.output.documents.chapters import chapters, first_page
from wdn_opt.output.documents.handover import Handover
from wdn_opt.output.figures.plots import save_figure
from wdn_opt.output.fonts import fallback_families, needs_shaping

_TEMPLATE = Path(__file__).with_name("pdf.typ")
_FONTS = Path(mpl.get_data_path()) / "fonts" / "ttf"  # the drawings' own, for any missing letter


def write_pdf(handover: Handover, path: Path) -> list[str]:
    """Returns notes for the user."""
    problem, network = handover.problem, handover.problem.network
    words = [problem.name, *network.node_ids, *network.link_ids, str(problem.saved_config())]
    titles = (line.data for line in network.inp.rows("TITLE"))
    _, missing = fallback_families("".join([*words, *titles]))
    with in_scratch_space(), TemporaryDirectory() as folder:
        content = {**first_page(handover), "blocks": list(chapters(handover))}
        document = _typeset(content, Path(folder))
    write_bytes(path, document)
    return [
        f"no installed font has {len(missing)} of the characters in its names, such as "
        f"U+{ord(character):04X}, so they print as boxes. Install one, such as Noto Sans, and "
        "export again; the workbook has them in full"
        for character in missing[:1]
    ]


def _typeset(content: dict[str, object], folder: Path) -> bytes:
    """Users' text reaches Typst as JSON, so it is never read as markup. Figures stay vectors."""

    def saved(figure: Figure) -> dict[str, object]:
        name = f"{id(figure)}.svg"
        # As text, IDs can be searched for. But Typst's drawings cannot join letters across fonts.
        is_shaped = any(needs_shaping(text.get_text()) for text in figure.findobj(Text))
        with mpl.rc_context({"svg.fonttype": "path" if is_shaped else "none"}):
            save_figure(figure, folder / name)
        return {"file": name, "inches": figure.get_size_inches().tolist()}

    (folder / "content.json").write_text(json.dumps(content, default=saved), "utf-8")
    return typst.compile(str(shutil.copy(_TEMPLATE, folder)), font_paths=[str(_FONTS)])
