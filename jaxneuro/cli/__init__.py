"""The `jaxneuro` command.

A command's module imports nothing heavier than NumPy, so that its `--help` answers at once. It
reaches the rest through the lazy public names, or imports it when it runs.
"""

import contextlib
import gc
import io
import os
import sys
import warnings
from collections.abc import Generator, Sequence
from typing import TextIO

import cyclopts

from .. import __version__
from ..core.errors import JaxneuroError, JaxneuroWarning

_COMMANDS = {
    "demo": "Sweep the plastic Morris-Lecar pair over a plane of STDP parameters.",
    "sweep": "Simulate a model over a grid of parameters.",
    "prc": "Find the phase response curve of a model or of a recorded cell.",
    "lock": "Predict how two coupled cells lock.",
    "branch": "Follow equilibria and cycles along a parameter.",
    "sync": "Measure locking and wPLI between channels, or the synchrony of spike trains.",
    "spectrum": "Compute the spectrum of spike trains or signals.",
    "imaging": "Run the synchrony pipeline on an imaging movie.",
    "models": "List the built-in models, or describe one.",
    "info": "Say what a recording holds, or report devices and versions.",
}


def _app() -> cyclopts.App:
    app = cyclopts.App(
        name="jaxneuro",
        help="Ensembles, phase reduction and synchrony measures for neural oscillators.",
        version=__version__,
        default_parameter=cyclopts.Parameter(negative=()),
        result_action="return_value",
    )
    for order, (name, summary) in enumerate(_COMMANDS.items()):
        # Named by import path, so that --help loads none of them.
        app.command(f"jaxneuro.cli.commands.{name}:{name}", name=name, help=summary, sort_key=order)
    return app


@contextlib.contextmanager
def _output_at_the_end() -> Generator[None]:
    """Hold back piped output, so that a reader who leaves, as `head` does, costs no file."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name may not fit the locale.
    if sys.stdout.isatty():
        yield
        return
    held = io.StringIO()
    try:
        with contextlib.redirect_stdout(held):
            yield
    finally:
        try:
            print(held.getvalue(), end="", flush=True)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def run() -> int:
    """`main`, in a process of its own. Importing JAX makes many objects and little garbage."""
    gc.set_threshold(500_000)
    code = main()
    gc.freeze()  # So the interpreter does not search them all as it exits.
    return code


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code: 2 for an error or no result, 130 after Ctrl-C."""
    show_other = warnings.showwarning

    def show(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        if issubclass(category, JaxneuroWarning):
            print(f"warning: {message}", file=sys.stderr)
        else:
            show_other(message, category, filename, lineno, file, line)

    try:
        with warnings.catch_warnings(), _output_at_the_end():
            warnings.simplefilter("always", JaxneuroWarning)
            warnings.showwarning = show
            command, bound, _ = _app().parse_args(arguments, exit_on_error=False, print_error=False)
            command(*bound.args, **bound.kwargs)
    except cyclopts.UnusedCliTokensError as error:
        print(
            f"error: {' '.join(error.unused_tokens or ())} is one argument too many. A command "
            "takes one model or file, so put all trains or channels in one; and a value with "
            "spaces needs quotes",
            file=sys.stderr,
        )
        return 2
    except (JaxneuroError, cyclopts.CycloptsError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as interruption:
        print(str(interruption) or "interrupted", file=sys.stderr)
        return 130
    return 0
