import io
import sys
import threading
import types

import pytest

from jaxneuro.sweeps.executors import progress


class Stream(io.StringIO):
    def __init__(self, is_terminal=False):
        super().__init__()
        self.is_terminal, self.written = is_terminal, threading.Event()

    def isatty(self):
        return self.is_terminal

    def write(self, text):
        if "%" in text:
            self.written.set()
        return super().write(text)


@pytest.fixture(autouse=True)
def at_once(monkeypatch):
    for name in ("_QUIET_SECONDS", "_LOG_SECONDS"):
        monkeypatch.setattr(progress, name, 0)
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", "xterm")


def run(started, stored=0):
    with progress.progress_bar("simulate", 10, stored, True) as advance:
        assert started.wait(30)
        print("[bold] from the user")
        for _ in range(10 * (10 - stored)):
            advance(0.1)


def test_a_short_run_shows_nothing(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 600)
    with progress.progress_bar("simulate", 10, 0, True) as advance:
        advance(10)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("is_terminal", [False, True])
def test_prints_stay_in_their_pipe_and_only_a_terminal_gets_codes(monkeypatch, is_terminal):
    monkeypatch.setattr(sys, "stdout", out := Stream())
    monkeypatch.setattr(sys, "stderr", err := Stream(is_terminal))
    run(err.written, stored=4)
    assert out.getvalue() == "[bold] from the user\n"
    assert ("\x1b" in err.getvalue()) == is_terminal
    assert all(f"10 members (4 from the store), {n}% in" in err.getvalue() for n in (40, 100))


def test_a_notebook_gets_one_output_that_is_updated(monkeypatch, capsys):
    made, updates, started = [], [], threading.Event()
    handle = types.SimpleNamespace(
        display=lambda bundle, raw: (made.append(bundle), started.set()),
        update=lambda bundle, raw: updates.append(bundle),
    )
    ipython = types.SimpleNamespace(
        get_ipython=lambda: types.SimpleNamespace(kernel=None),
        display=types.SimpleNamespace(DisplayHandle=lambda: handle),
    )
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    run(started)
    assert len(made) == 1 and '<progress value="1.000">' in updates[-1]["text/html"]
    assert capsys.readouterr() == ("[bold] from the user\n", "")
