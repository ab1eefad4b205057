"""The options that the commands share, and the parsing of their text."""

import math
from pathlib import Path
from typing import Annotated

import numpy as np
from cyclopts import Parameter

from ..core.errors import InputError

_MAX_AXIS_POINTS = 10_000_000

ModelArgument = Annotated[
    str, Parameter(help="A built-in name (see `jaxneuro models`), `file.py:Name` or `file.ode`.")
]
SetOption = Annotated[
    list[str] | None, Parameter(name="--set", help="`NAME=VALUE`: fix a parameter. Repeatable.")
]
OverOption = Annotated[
    list[str] | None,
    Parameter(
        name="--over",
        help="`NAME=a:b:n` (n points with both ends; append `:log` to space them "
        "geometrically) or `NAME=a,b,c`. Repeat it for a grid.",
    ),
]
SynapseOption = Annotated[
    str,
    Parameter(
        name="--synapse",
        help="gap, alpha, kinetic, sigmoid, delta, exponential, double-exponential or "
        "`file.py:Name`. Its parameters are set and swept "
        "as `synapse.g` and so on.",
    ),
]
InitialOption = Annotated[
    list[str] | None,
    Parameter(name="--initial", help="`NAME=VALUE`: where a variable starts. Repeatable."),
]
PointsOption = Annotated[int, Parameter(name="--points", help="How many phases to tabulate.")]
IntervalsOption = Annotated[
    int | None,
    Parameter(name="--intervals", help="The mesh's size. With `--over` it is 128 unless given."),
]
AtTimeOption = Annotated[
    float | None, Parameter(name="--at-time", help="Freeze `t` and every stimulus at this time.")
]
OutOption = Annotated[
    Path | None, Parameter(name="--out", help="Write the data: .csv, .nc or .zarr.")
]
PlotOption = Annotated[
    Path | None, Parameter(name="--plot", help="Draw a figure: .png, .pdf or .svg.")
]


def assignments(option: str, items: list[str] | None) -> dict[str, str]:
    """`NAME=TEXT` items as a dict."""
    parsed: dict[str, str] = {}
    for item in items or []:
        name, _, text = (part.strip() for part in item.partition("="))
        if not name or not text:
            raise InputError(f"{option} takes NAME=VALUE; got {item!r}")
        if name in parsed:
            raise InputError(f"{option} names {name!r} twice")
        parsed[name] = text
    return parsed


def number(where: str, text: str) -> float:
    """A finite number, or an error that says where it was expected."""
    try:
        value = float(text)
    except ValueError:
        raise InputError(f"{where}: {text!r} is not a number") from None
    if not math.isfinite(value):
        raise InputError(f"{where}: {text!r} is not a finite number")
    return value


def numbers(where: str, text: str) -> float | list[float]:
    """One number, or several between commas: one for each cell."""
    values = [number(where, part) for part in text.split(",")]
    return values if len(values) > 1 else values[0]


def _parse_values(where: str, text: str) -> np.ndarray:
    """The points of `a:b:n`, `a:b:n:log` or `a,b,c`."""
    if ":" not in text:
        return np.atleast_1d(numbers(where, text))
    parts = text.split(":")
    if len(parts) < 3 or parts[3:] not in ([], ["log"]) or not parts[2].isdecimal():
        raise InputError(f"{where}: write a:b:n, with n a whole number of points; got {text!r}")
    start, stop, count = number(where, parts[0]), number(where, parts[1]), int(parts[2])
    if not (2 if start != stop else 1) <= count <= _MAX_AXIS_POINTS:
        raise InputError(f"{where}: n must be from 2 to {_MAX_AXIS_POINTS:,}; got {count}")
    if parts[3:] and start * stop <= 0:
        raise InputError(f"{where}: the ends of a log range must be nonzero and of one sign")
    return (np.geomspace if parts[3:] else np.linspace)(start, stop, count)


def parse_over(items: list[str] | None) -> dict[str, np.ndarray]:
    """`--over` items as the `over=` of `simulate` and `sweep`."""
    named = assignments("--over", items)
    return {name: _parse_values(f"--over {name}", text) for name, text in named.items()}


def parse_initial(items: list[str] | None) -> dict[str, float | list[float]]:
    """`--initial` items as `initial=`."""
    named = assignments("--initial", items)
    return {name: numbers(f"--initial {name}", text) for name, text in named.items()}
