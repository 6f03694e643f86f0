"""On the first run, a second process compiles the kernels that are needed last."""

import atexit
import subprocess
import sys
from contextlib import suppress
from functools import cache

from wdn_opt.compiled.cache import awaits_compiling
from wdn_opt.evaluation.workers import core_count
from wdn_opt.hydraulics.epanet.driver import solve_designs

_HELPER = "wdn_opt.runs.warm_up"


@cache
def compile_ahead() -> None:
    """If anything goes wrong with it, this process simply compiles them itself."""
    if core_count() > 1 and awaits_compiling(solve_designs) and not hasattr(sys, "frozen"):
        with suppress(OSError):
            quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            helper = subprocess.Popen([sys.executable, "-P", "-m", _HELPER], **quiet)  # type: ignore[call-overload]
            atexit.register(lambda: (helper.kill(), helper.wait()))
