"""Progress bars, which always go to standard error."""

import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


def on_a_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _bar(**style: Any) -> Any:
    from tqdm import tqdm

    # Left to itself, tqdm shows nothing on a terminal that reports no size.
    columns, rows = shutil.get_terminal_size()
    return tqdm(file=sys.stderr, leave=False, ncols=columns - 1, nrows=rows, **style)


@contextmanager
def progress_bar(shown: bool, total: int | None) -> Iterator[Callable[[int], object]]:
    """Yield a function that counts evaluations; with a total, the bar shows the time left."""
    if not shown:
        yield int
        return

    with _bar(total=total, unit=" nodes", unit_scale=True) as bar:
        lock = threading.Lock()

        def advance(count: int) -> None:
            with lock:
                bar.update(count)

        yield advance


@contextmanager
def activity(description: str) -> Iterator[None]:
    """On a terminal, show what is being done and for how long, once it has taken a second."""
    if not on_a_terminal():
        yield
        return

    done = threading.Event()
    layout = "{desc} [{elapsed}]"
    with _bar(desc=description, bar_format=layout, delay=0.9, miniters=0) as bar:

        def tick() -> None:
            while not done.wait(0.5):
                bar.update(0)

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            done.set()
            ticker.join()
