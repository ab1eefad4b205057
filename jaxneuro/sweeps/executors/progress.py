"""The progress bar: in a notebook, in a terminal, or as lines in a log."""

import contextlib
import datetime
import html
import sys
import threading
import time
from collections.abc import Callable, Generator
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

_QUIET_SECONDS = 1.0
"""A run that ends sooner shows nothing."""
_REFRESH_SECONDS = 0.25
_LOG_SECONDS = 30.0

_Show = Callable[[float, str], None]
"""It takes the share that is done, and the words that go with it."""


class _Count:
    """How far a run has come."""

    def __init__(self, name: str, members: int, stored: int) -> None:
        self._title = f"{name}: {members:,} member{'s' * (members != 1)}"
        self._title += f" ({stored:,} from the store)" if stored else ""
        self._members, self._done, self._lock = members, float(stored), threading.Lock()
        self._began = time.monotonic()
        # The pace is measured from the first advance, which leaves out compiling.
        self._first: tuple[float, float] | None = None

    def advance(self, members: float) -> None:
        with self._lock:
            self._done += members
            if members and self._first is None:
                self._first = time.monotonic(), self._done

    def state(self) -> tuple[float, str]:
        now, done = time.monotonic(), self._done
        share = min(round(done / self._members, 9), 1.0)
        words = f"{self._title}, {int(100 * share)}% in {_clock(now - self._began)}"
        if self._first and done > self._first[1] and share < 1:
            left = (self._members - done) * (now - self._first[0]) / (done - self._first[1])
            words += f", {_clock(left)} left" if left < 1e9 else ""
        return share, words


def _clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))


@contextlib.contextmanager
def progress_bar(
    name: str, members: int, done: int, shown: bool
) -> Generator[Callable[[float], None]]:
    """Gives a function that any thread may call with the number of members newly done."""
    if not shown:
        yield lambda _: None
        return
    count, ended = _Count(name, members, done), threading.Event()

    def watch() -> None:
        if ended.wait(_QUIET_SECONDS):
            return
        # A reader of the log who has left is no reason to complain.
        with contextlib.suppress(OSError), _display() as show:
            show(*count.state())
            while not ended.wait(_REFRESH_SECONDS):
                show(*count.state())
            show(*count.state())

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield count.advance
    finally:
        ended.set()
        watcher.join()


def _display() -> contextlib.AbstractContextManager[_Show]:
    ipython = sys.modules.get("IPython")
    if ipython and hasattr(ipython.get_ipython(), "kernel"):
        return _in_notebook(ipython)
    from rich.console import Console

    console = Console(stderr=True)
    return _in_terminal(console) if console.is_interactive else _in_log()


@contextlib.contextmanager
def _in_notebook(ipython: ModuleType) -> Generator[_Show]:
    """One output that is replaced. Rich's needs ipywidgets, and a saved notebook loses it."""
    handle, latest = ipython.display.DisplayHandle(), ""

    def show(share: float, words: str) -> None:
        nonlocal latest
        if words != latest:
            bar = f'<progress value="{share:.3f}"></progress> {html.escape(words)}'
            send = handle.update if latest else handle.display
            send({"text/plain": words, "text/html": bar}, raw=True)
            latest = words

    yield show


@contextlib.contextmanager
def _in_terminal(console: "Console") -> Generator[_Show]:
    from rich import progress

    # Rich moves what is printed to its own stream, above the bar. Piped output must stay piped.
    with progress.Progress(
        progress.BarColumn(20),
        progress.TextColumn("{task.description}", markup=False),
        console=console,
        auto_refresh=False,
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        task = bar.add_task("", total=1)
        yield lambda share, words: bar.update(
            task, completed=share, description=words, refresh=True
        )


@contextlib.contextmanager
def _in_log() -> Generator[_Show]:
    """A plain line now and then, and one at the end."""
    due, unwritten = time.monotonic() + _LOG_SECONDS, ""

    def show(share: float, words: str) -> None:
        nonlocal due, unwritten
        unwritten = words
        if share < 1 and time.monotonic() >= due:
            print(words, file=sys.stderr, flush=True)
            due, unwritten = time.monotonic() + _LOG_SECONDS, ""

    yield show
    if unwritten:
        print(unwritten, file=sys.stderr, flush=True)
