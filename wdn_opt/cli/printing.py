"""Results go to standard output; notes and progress go to standard error."""

import json
import math
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, Self

from rich import box, progress
from rich.console import Console
from rich.table import Table

from wdn_opt.progress import Detailed, Notice, OnProgress, Progress, reporting_to

NO_FEASIBLE_DESIGN, BAD_INPUT, INTERNAL_ERROR, INTERRUPTED = 1, 2, 3, 130
RUNS_FAILED = 1
_LOG_SECONDS = 4


def tell(message: str) -> None:
    print(message, file=sys.stderr)


def tell_notes(notes: Iterable[str]) -> None:
    for note in notes:
        tell(f"{note}." if note.startswith("Warning: ") else f"Note: {note}.")


def print_json(content: Any) -> None:
    print(json.dumps(_finite(content), indent=1))


def print_table(
    rows: Sequence[Mapping[str, Any]], formats: Mapping[str, str] | None = None
) -> None:
    """`formats` are by column; other floats get four decimals."""
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), pad_edge=False, show_edge=False)
    for heading, value in (rows[0] if rows else {}).items():
        table.add_column(heading, justify="left" if isinstance(value, str) else "right")
    for row in rows:
        table.add_row(*(_cell(value, (formats or {}).get(name)) for name, value in row.items()))
    # Users' text is no markup, and a pipe or a file has no width at which to cut figures short.
    width = None if sys.stdout.isatty() else 10_000
    Console(markup=False, emoji=False, highlight=False, width=width).print(table)


@contextmanager
def shown_progress() -> Iterator[OnProgress]:
    console = Console(stderr=True)
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    bar = progress.Progress(*columns, console=console, transient=True)
    with bar if console.is_terminal else nullcontext(), _Log(is_on=not console.is_terminal) as log:
        stage, task = "", None

        def show(now: Progress) -> None:
            nonlocal stage, task
            if isinstance(now.stage, Notice):
                tell(f"{now.stage}.")
                return
            if now.stage != stage or task is None:
                if task is not None:
                    bar.remove_task(task)
                stage, task = now.stage, bar.add_task(now.stage, total=now.total)
            bar.update(task, completed=now.done, total=now.total, description=_in_words(now.stage))
            log.latest = now

        with reporting_to(show):
            show(Progress("Starting"))
            yield show


class _Log:
    """Where no bar can be drawn, a line every few seconds shows that the work goes on."""

    def __init__(self, *, is_on: bool) -> None:
        self.latest, self._has_ended = Progress(""), threading.Event()
        self._writer = threading.Thread(target=self._write if is_on else None, daemon=True)

    def __enter__(self) -> Self:
        self._writer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._has_ended.set()
        self._writer.join()

    def _write(self) -> None:
        written = ""
        while not self._has_ended.wait(_LOG_SECONDS):
            stage, done, total = self.latest
            line = _in_words(stage) + (f": {done / total:.0%}" if total else "...")
            if line != written:
                tell(written := line)


def _in_words(stage: str) -> str:
    return f"{stage} ({stage.detail})" if isinstance(stage, Detailed) and stage.detail else stage


def _cell(value: Any, style: str | None) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "-" if math.isnan(value) else format(value, style or ".4f")
    return format(value, style) if style and isinstance(value, int) else str(value)


def _finite(content: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(content, dict):
        return {key: _finite(value) for key, value in content.items()}
    if isinstance(content, list):
        return [_finite(value) for value in content]
    if type(content).__name__ == "NAType":  # of pandas, which is slow to import
        return None
    return None if isinstance(content, float) and not math.isfinite(content) else content
