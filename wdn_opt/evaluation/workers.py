"""Threads for work that releases the GIL, and the set-up of a process that is our own."""

import ctypes
import gc
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import TypeVar

from wdn_opt import deadline, progress

Item = TypeVar("Item")
Result = TypeVar("Result")
_current_core = ctypes.PyDLL(None).sched_getcpu if sys.platform == "linux" else None
# Of one piece of work, in links times steady solutions. It then stays in the processor's cache.
LARGEST_PIECE = 60_000
_PARTS = 100  # in which the progress of one item is counted
_NEW_OBJECTS = 50_000  # between collections, where Python's own figure is 700 to 2,000


def collect_garbage_seldom() -> None:
    """Importing and compiling make millions of lasting objects, and each collection visits all."""
    gc.set_threshold(_NEW_OBJECTS)


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _cores(*, with_own: bool) -> set[int]:
    """Those that this thread may use, with or without the one that it is on. Only on Linux."""
    if _current_core is None:
        return set()
    return os.sched_getaffinity(0) - (set() if with_own else {_current_core()})


class Workers:
    """A thread pool that counts the calling thread as one of its own."""

    def __init__(self, threads: int | None = None) -> None:
        self.count = max(threads or core_count(), 1)
        self._pool = ThreadPoolExecutor(self.count)

    def map(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        *,
        attentive: bool = False,
        shares: Sequence[float] = (),
    ) -> list[Result]:
        """An `attentive` caller only waits, so that it hears Ctrl-C at once and shows progress.

        The function may keep in `shares` how much of each unfinished item it has done.
        """
        attentive |= progress.is_in_stage()
        if not attentive and (len(items) < 2 or self.count == 1):
            return [function(item) for item in items]
        results: dict[int, Result] = {}
        remaining = list(enumerate(items))[::-1]

        due, listener = deadline.current(), progress.listener()

        def pass_notice(news: progress.Progress) -> None:
            if isinstance(news.stage, progress.Notice):
                listener(news)

        def work(cores: set[int] | None = None) -> None:
            if cores:  # Linux would often wake a helper on the caller's core, and leave it there
                with suppress(OSError):
                    os.sched_setaffinity(0, cores)
            try:
                while True:
                    try:
                        position, item = remaining.pop()
                    except IndexError:
                        return
                    with deadline.obeying(due), progress.reporting_to(pass_notice):
                        results[position] = function(item)
            finally:
                remaining.clear()  # after an error or Ctrl-C, the others stop too

        count = min(self.count, len(items))
        cores = _cores(with_own=attentive)
        helpers = [self._pool.submit(work, cores) for _ in range(count if attentive else count - 1)]
        try:
            if not attentive:
                work()
            while wait(helpers, timeout=0.1).not_done:  # Windows hears nothing in an endless wait
                done = len(results) + sum(share for share in shares if share < 1)
                progress.count(round(_PARTS * done), _PARTS * len(items))
        finally:
            remaining.clear()
        for helper in helpers:
            helper.result()
        return [results[position] for position in range(len(items))]
