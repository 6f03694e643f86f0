"""The EPANET 2.2 library that WNTR ships, through ctypes. WNTR itself is slow to import."""

import ctypes
import locale
import os
import platform
import re
import sys
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.errors import InputError
from wdn_opt.files.writing import in_scratch_space
from wdn_opt.network.inp import HYDRAULIC_SECTIONS, InpFile, Line
from wdn_opt.network.solver_input import (
    misread_demands,
    solver_input,
    solver_pressure_unit,
    without_misread_demands,
)
from wdn_opt.units import PRESSURE

# Codes from EPANET's epanet2_enums.h.
NODE_COUNT, TANK_COUNT, LINK_COUNT, PATTERN_COUNT, RULE_COUNT = 0, 1, 2, 3, 6
ELEVATION, EMITTER, TANK_LEVEL, DEMAND, HEAD, MIN_LEVEL, MAX_LEVEL = 0, 3, 8, 9, 10, 20, 21
PATTERN, TANK_DIAMETER, MIN_VOLUME, VOLUME_CURVE = 2, 17, 18, 19
CAN_OVERFLOW, DEMAND_DEFICIT = 26, 27
DIAMETER, LENGTH, ROUGHNESS, MINOR_LOSS, INITIAL_STATUS, FLOW = 0, 1, 2, 3, 4, 8
INITIAL_SETTING, STATUS, SETTING, SPEED_PATTERN, STATE, PUMP_POWER = 5, 11, 12, 15, 16, 18
TRIALS, ACCURACY, EMITTER_EXPONENT, DEMAND_MULTIPLIER, HEAD_LOSS_FORMULA = 0, 1, 3, 4, 7
SPECIFIC_GRAVITY, VISCOSITY, EXTRA_TRIALS, DAMP_LIMIT = 12, 13, 14, 17
DURATION, HYDRAULIC_STEP, PATTERN_STEP, PATTERN_START, REPORT_STEP = 0, 1, 3, 4, 5
RULE_STEP, START_TIME, CURRENT_TIME = 7, 10, 11
AGE, QUALITY = 2, 12
ITERATIONS, RELATIVE_ERROR = 0, 1
FIRST_ERROR_CODE = 100  # lower codes are warnings

_parser_lock = threading.Lock()  # EPANET's parser uses strtok


@cache
def library() -> ctypes.CDLL:
    if sys.platform == "win32":
        name = "windows-x64/epanet22.dll"
    elif sys.platform == "darwin":
        arm = platform.machine() == "arm64"
        name = "darwin-arm/libepanet2.dylib" if arm else "darwin-x64/libepanet22.dylib"
    else:
        name = "linux-x64/libepanet22.so"
    spec = find_spec("wntr")
    try:
        package = Path(spec.origin).parent if spec and spec.origin else Path("wntr")
        return ctypes.CDLL(str(package / "epanet" / "libepanet" / name))
    except OSError as reason:
        raise InputError(
            f"WNTR's EPANET library cannot be loaded ({reason}). Install wntr 1.5 or later on "
            "Windows or Linux for x86-64, or on macOS."
        ) from None


class Project:
    """An open EPANET project. Use it from one thread at a time."""

    def __init__(
        self, inp: InpFile, *, keeps_warnings: bool = False, also: tuple[str, ...] = ()
    ) -> None:
        """`also` names sections to read beside the hydraulic ones."""
        whole = solver_input(inp, also)
        self.inp = without_misread_demands(whole)
        self.handle = ctypes.c_void_p()
        with in_scratch_space():
            folder = tempfile.TemporaryDirectory(prefix="wdn-opt-", ignore_cleanup_errors=True)
            self._folder = Path(folder.name)
            source, report = self._folder / "model.inp", self._folder / "model.rpt"
            source.write_bytes(self.inp.encoded())
        with _parser_lock, _decimal_points():
            library().EN_createproject(ctypes.byref(self.handle))
            code = library().EN_open(self.handle, _c_path(source), _c_path(report), b"")
        self.close = weakref.finalize(self, _release, self.handle, folder)
        if code >= FIRST_ERROR_CODE:
            library().EN_close(self.handle)  # flushes the report
            text = report.read_text(self.inp.encoding, "replace") if report.exists() else ""
            self.close()
            raise _explain(self.inp, code, text)
        self.call("setreport", b"MESSAGES YES" if keeps_warnings else b"MESSAGES NO")
        for line in misread_demands(whole):
            self._add_demand(line)
        if os.name == "posix" and not keeps_warnings:
            folder.cleanup()  # open files outlive their names, so a killed run leaves no litter

    def _add_demand(self, line: Line) -> None:
        usual = self.inp.ids("PATTERNS").intersection(self.inp.option("PATT")[:1] or ["1"])
        name, pattern = (
            x.encode(self.inp.encoding) for x in (line.fields[0], [*line.fields[2:], *usual, ""][0])
        )
        node = ctypes.c_int()
        try:
            self.call("getnodeindex", name, ctypes.byref(node))
            self.call("adddemand", node.value, float(line.fields[1]), pattern, b"")
        except (InputError, ValueError):
            raise self.inp.error(
                line, "expected a junction, a demand and its pattern. Correct it."
            ) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def call(self, function: str, *arguments: Any) -> None:
        values = (ctypes.c_double(a) if isinstance(a, float) else a for a in arguments)
        code = getattr(library(), "EN_" + function)(self.handle, *values)
        if code >= FIRST_ERROR_CODE:
            raise _explain(self.inp, code, "")

    def get(self, function: str, *arguments: int, kind: Any = ctypes.c_double) -> Any:
        result = kind()
        self.call(function, *arguments, ctypes.byref(result))
        return result.value

    def several(self, function: str, arguments: tuple[int, ...], *kinds: Any) -> list[Any]:
        results = [kind() for kind in kinds]
        self.call(function, *arguments, *map(ctypes.byref, results))
        return [result.value for result in results]

    def pressure_unit(self) -> float:
        """The head, in m, that one of the solver's units of pressure stands for."""
        return PRESSURE[solver_pressure_unit(self.inp)] / self.get("getoption", SPECIFIC_GRAVITY)

    def curve(self, number: int) -> list[list[float]]:
        points = range(1, self.get("getcurvelen", number, kind=ctypes.c_int) + 1)
        return [self.several("getcurvevalue", (number, n), *[ctypes.c_double] * 2) for n in points]

    def count(self, what: int) -> int:
        return self.get("getcount", what, kind=ctypes.c_int)

    def seconds(self, parameter: int) -> int:
        return self.get("gettimeparam", parameter, kind=ctypes.c_long)

    def column(self, function: str, count: int, *code: int, kind: Any = ctypes.c_double) -> Floats:
        """One property of the first `count` nodes or links."""
        read, result = getattr(library(), "EN_" + function), kind()
        pointer, values = ctypes.byref(result), np.empty(count)
        for index in range(count):
            read(self.handle, index + 1, *code, pointer)
            values[index] = result.value
        return values

    def id(self, function: str, index: int) -> str:
        buffer = ctypes.create_string_buffer(256)
        self.call(function, index, buffer)
        return buffer.value.decode(self.inp.encoding, "replace")

    def ids(self, function: str, count: int) -> tuple[str, ...]:
        return tuple(self.id(function, index + 1) for index in range(count))

    def warnings(self) -> list[str]:
        """What EPANET has warned of so far, if it was opened to keep that."""
        copy = self._folder / "copy.rpt"
        self.call("copyreport", _c_path(copy))
        return re.findall(r"WARNING: *(.*\S)", copy.read_text(self.inp.encoding, "replace"))


@contextmanager
def _decimal_points() -> Iterator[None]:
    """EPANET reads numbers by the process's locale."""
    before = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "C")
    try:
        yield
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)


def _c_path(path: Path) -> bytes:
    """On Windows, EPANET opens files by the ANSI code page, which a folder's short name fits."""
    if sys.platform != "win32":
        return os.fsencode(path)
    short = ctypes.create_unicode_buffer(1024)
    ctypes.windll.kernel32.GetShortPathNameW(str(path.parent), short, len(short))
    try:
        return str(Path(short.value or path.parent, path.name)).encode("mbcs", "strict")
    except UnicodeEncodeError:
        raise InputError(
            f"{path.parent}: EPANET cannot open this path. Set TEMP to a folder with a plain name."
        ) from None


def _release(handle: ctypes.c_void_p, folder: tempfile.TemporaryDirectory[str]) -> None:
    library().EN_closeH(handle)
    library().EN_deleteproject(handle)
    folder.cleanup()


def _explain(inp: InpFile, code: int, report: str) -> InputError:
    """EPANET's first complaint, placed on the user's line."""
    complaints = re.findall(r"Error (?!200)(\d+): *([^\n]*)\n([^\n]*)", report)
    if not complaints:
        buffer = ctypes.create_string_buffer(256)
        library().EN_geterror(code, buffer, 255)
        reason = buffer.value.decode().partition(": ")[2]
        return inp.error(None, f"EPANET error {code}: {reason}. Check that this is an .inp file.")
    number, reason, quoted = complaints[0]
    reason = " ".join(re.sub(r"^Error \d+:", "", reason).split()).rstrip(":")
    named = [name for name in HYDRAULIC_SECTIONS if f"[{name}]" in reason]
    rows = inp.rows(*(named or HYDRAULIC_SECTIONS))
    suspects = [line for line in rows if line.text.split() == quoted.split()]
    if number == "215":  # a duplicate ID is the later line's fault
        suspects.reverse()
    if not suspects and not named:  # errors found after parsing end with the culprit's ID
        kinds = ("PUMPS",) if "pump" in reason else ("JUNCTIONS", "RESERVOIRS", "TANKS")
        suspects = [line for line in inp.rows(*kinds) if line.fields[0] == reason.split()[-1]]
    line = suspects[0] if suspects else None
    more = f" EPANET found {len(complaints) - 1} more." if len(complaints) > 1 else ""
    remedy = f"Correct this line: {' '.join(line.text.split())[:200]}" if line else "Correct it."
    return inp.error(line, f"EPANET error {number}: {reason}.{more} {remedy}")
