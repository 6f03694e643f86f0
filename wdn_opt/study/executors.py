"""Where a study's runs execute. Both kinds yield outcomes as they come, failures included."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from wdn_opt.errors import InputError
from wdn_opt.study.plan import Task
from wdn_opt.study.task import Outcome, failure, perform

_CONNECT_SECONDS = 15
_MOST_ON_WINDOWS = 60  # it cannot wait for more at once


def on_this_machine(tasks: Sequence[Task], workers: int) -> Iterator[tuple[Task, Outcome]]:
    """A worker that dies fails its own run and is replaced, which a process pool would not do."""
    context = multiprocessing.get_context("spawn")
    workers = min(workers, _MOST_ON_WINDOWS) if os.name == "nt" else workers
    waiting, processes = list(reversed(tasks)), []
    idle: list[Any] = []
    busy: dict[Any, Task] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                if not idle:
                    ours, theirs = context.Pipe()
                    processes.append(context.Process(target=_serve, args=(theirs,), daemon=True))
                    processes[-1].start()
                    theirs.close()
                    idle.append(ours)
                busy[line := idle.pop()] = waiting.pop()
                with suppress(OSError):  # a dead worker shows when we listen to it
                    line.send(busy[line])
            for line in wait(list(busy)):
                yield busy.pop(line), _receive(line, idle)
    finally:
        for process in processes:
            process.kill()
            process.join()


def _receive(line: Any, idle: list[Any]) -> Outcome:
    try:
        outcome = line.recv()
    except (EOFError, OSError):
        line.close()
        return failure(ChildProcessError("the worker process died"))
    idle.append(line)
    return outcome


def _serve(line: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    # Off the main thread, a search leaves the signals alone.
    threading.Thread(target=_work, args=(line,), daemon=True).start()
    if parent := multiprocessing.parent_process():
        parent.join()
    os._exit(0)


def _work(line: Connection) -> None:
    try:
        while True:
            line.send(_attempt(line.recv()))
    finally:
        os._exit(1)


def _attempt(task: Task) -> Outcome:
    try:
        return perform(task)
    except Exception as error:
        return failure(error)


def on_a_cluster(tasks: Sequence[Task], address: str) -> Iterator[tuple[Task, Outcome]]:
    """Dask hands the runs of a lost worker to another."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install wdn-opt with its cluster extra."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as reason:
        raise InputError(
            f"{address}: no Dask scheduler answers ({reason}). Start one with `dask scheduler`."
        ) from None
    with client:
        futures = {client.submit(_attempt, task, pure=False): task for task in tasks}
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = failure(error)
            yield futures.pop(future), outcome
