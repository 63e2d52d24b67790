"""Run independent pieces of work: in this thread, on threads, or through an executor."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, as_completed
from typing import Any, NamedTuple, TypeVar

from fracgen.arguments import whole_number
from fracgen.codegen.errors import InputError, quoted

MAX_WORKERS = 4096
_LEAST_TASKS = 64  # sent to an executor, if there are as many pieces
_NODES_PER_TASK = 2**28
_NODES_PER_RANGE = 2**20

Piece = TypeVar("Piece")
Outcome = TypeVar("Outcome")
# The work on one piece. It may give up early once halt[0] is set.
Task = Callable[[Piece, bytearray], Outcome]


class Schedule(NamedTuple):
    """Where the work runs. This never changes a result."""

    workers: int | None = None
    executor: Executor | None = None
    progress: bool = False


DEFAULT = Schedule()


def make_schedule(workers: Any, executor: Any, progress: bool) -> Schedule:
    if workers is None and executor is None and not progress:
        return DEFAULT
    if workers is not None:
        workers = whole_number(workers, "workers", 1, MAX_WORKERS)
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            "executor must be a concurrent.futures.Executor or a Dask Client, "
            f"not {quoted(executor)}"
        )
    return Schedule(workers, executor, bool(progress))


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def run(
    task: Task[Piece, Outcome],
    pieces: Sequence[Piece],
    sizes: Sequence[int],
    schedule: Schedule,
    thread_safe: bool,
    advance: Callable[[int], object],
) -> list[Outcome]:
    """The outcome of each piece, in order. `advance` hears the size of each finished one."""
    if schedule.executor is not None:
        return _on_executor(task, pieces, sizes, schedule.executor, advance)
    workers = schedule.workers or (usable_cores() if thread_safe else 1)
    outcomes: dict[int, Outcome] = {}
    failures: dict[int, BaseException] = {}
    queue, halt = iter(range(len(pieces))), bytearray(1)

    def work() -> None:
        for index in queue:
            try:
                outcomes[index] = task(pieces[index], halt)
                advance(sizes[index])
            except BaseException as error:
                failures[index], halt[0] = error, 1
            if halt[0]:
                return

    if workers == 1 and not thread_safe:
        work()
    else:
        # Compiled code never looks at signals, so this thread only waits and stays free to.
        _on_threads(work, min(workers, len(pieces)), halt)
    if failures:
        raise failures[min(failures)]
    return [outcomes[index] for index in range(len(pieces))]


def over_cells(task: Callable[[int, int], Outcome], cells: int, nodes: int) -> list[Outcome]:
    """Call compiled code on ranges of cells that have `nodes` nodes each, on every core."""
    step = _NODES_PER_RANGE // nodes or 1
    if cells <= step:
        return [task(0, cells)]
    ranges = [(start, min(start + step, cells)) for start in range(0, cells, step)]
    return run(lambda ends, halt: task(*ends), ranges, [0] * len(ranges), DEFAULT, True, int)


def _on_threads(work: Callable[[], None], count: int, halt: bytearray) -> None:
    """New threads each time: a pool would not survive `fork`."""
    threads = [threading.Thread(target=work, daemon=True) for _ in range(count)]
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            while thread.is_alive():
                thread.join(0.2)
    finally:
        halt[0] = 1


def _run_group(task: Task[Piece, Outcome], pieces: Sequence[Piece]) -> list[Outcome]:
    return [task(piece, bytearray(1)) for piece in pieces]


def _on_executor(
    task: Task[Piece, Outcome],
    pieces: Sequence[Piece],
    sizes: Sequence[int],
    executor: Executor,
    advance: Callable[[int], object],
) -> list[Outcome]:
    step = max(1, len(pieces) // max(_LEAST_TASKS, sum(sizes) // _NODES_PER_TASK))
    futures = {}
    try:
        for start in range(0, len(pieces), step):
            future = executor.submit(_run_group, task, pieces[start : start + step])
            futures[future] = sum(sizes[start : start + step])
        for future in as_completed(futures):
            future.result()
            advance(futures[future])
        return [outcome for future in futures for outcome in future.result()]
    finally:
        for future in futures:
            future.cancel()
