"""The package's exceptions and its warning."""

import difflib
import inspect
from collections.abc import Iterable


class JaxneuroError(Exception):
    """Base of every error that jaxneuro raises on purpose."""


class InputError(JaxneuroError, ValueError):
    """An argument, a model or a file cannot be used. The message names the cause and the cure.

    Examples:
        >>> try:
        ...     jn.replace(models.MorrisLecar(), g_k=4.0)
        ... except jn.InputError as error:
        ...     print(error)
        no parameter 'g_k' in MorrisLecar; did you mean 'g_K'?
    """


class ComputationError(JaxneuroError, RuntimeError):
    """A single computation failed.

    Attributes:
        status: The `Status` that a batch would have reported.

    Examples:
        >>> try:
        ...     jn.solve_for(lambda m: m.c0**2, models.StuartLandau(), {"c0": (0, 3)}, target=-1)
        ... except jn.ComputationError as error:
        ...     print(jn.Status(error.status).name)
        NO_SOLUTION
    """

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class JaxneuroWarning(UserWarning):
    """Some results are missing, or need care.

    `warnings.simplefilter("error", jn.JaxneuroWarning)` makes a script stop at the first one.
    """


def callers_level() -> int:
    """The `stacklevel` at which a warning points to the code that called into the package."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith("jaxneuro."):
        frame, level = frame.f_back, level + 1
    return level


def unknown_name(kind: str, name: str, known: Iterable[str], where: str = "") -> InputError:
    """The error for a misspelt name: `no parameter 'g_k' in MorrisLecar; did you mean 'g_K'?`"""
    known = list(known)
    folded = {option.rsplit(".", 1)[-1].lower(): option for option in known}
    folded |= {option.lower(): option for option in known}
    close = difflib.get_close_matches(str(name).lower(), folded, n=1)
    if close:
        cure = f"did you mean {folded[close[0]]!r}?"
    elif known:
        cure = "choose from " + ", ".join(known[:30]) + (", ..." if len(known) > 30 else "")
    else:
        cure = "there are none"
    return InputError(f"no {kind} {name!r}{f' in {where}' if where else ''}; {cure}")
