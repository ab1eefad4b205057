"""The questions about a table or an array that could be read in two ways."""

import warnings
from collections.abc import Sequence

from ...core.errors import InputError, JaxneuroWarning
from .files import option


def which_way(where: str, shape: tuple[int, ...], thing: str, along: str) -> InputError:
    rows, columns = shape
    return InputError(
        f"{where} has {rows:,} rows of {columns:,} numbers, and a {thing} could be a column or a "
        f"row. Give {option('layout')}: {along},{thing} for {columns:,} {thing}s in columns, or "
        f"{thing},{along} for {rows:,} in rows"
    )


def sampled(where: str, evidence: str) -> InputError:
    return InputError(
        f"{where} looks like a sampled signal, not like spike times: {evidence}. Give --signal "
        f"(read_recording in Python). If they are spike times, give {option('layout')}: "
        "spike,train for a column a train, or train,spike for a row"
    )


def warn_of_invalid(
    where: str, invalid: Sequence[tuple[float, float]], start: float, end: float
) -> None:
    if inside := [f"{a:.10g} to {b:.10g} s" for a, b in invalid if a < end and start < b]:
        listed = ", ".join(inside[:5] + ["..."] * (len(inside) > 5))
        message = (
            f"{where}: the times marked as invalid are used like the rest: {listed}; leave them "
            "out with --t-start and --t-end"
        )
        warnings.warn(message, JaxneuroWarning, stacklevel=2)


def not_sampled(where: str) -> InputError:
    return InputError(
        f"{where} looks like spike times, not like a sampled signal; leave out --signal "
        f"(read_spikes in Python). If they are samples, name their axes with {option('layout')}, "
        "such as time,channel"
    )
