"""Progress bars, which always go to standard error."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def on_a_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def progress_bar(shown: bool, total: int | None) -> Iterator[Callable[[int], object]]:
    """Yield a function that counts evaluations; with a total, the bar shows the time left."""
    if not shown:
        yield int
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=" nodes", unit_scale=True, file=sys.stderr, leave=False) as bar:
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
    from tqdm import tqdm

    done = threading.Event()
    layout = "{desc} [{elapsed}]"
    with tqdm(desc=description, bar_format=layout, delay=0.9, leave=False, miniters=0) as bar:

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
