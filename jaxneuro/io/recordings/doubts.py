"""The questions about a table or an array that could be read in two ways."""

from ...core.errors import InputError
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


def not_sampled(where: str) -> InputError:
    return InputError(
        f"{where} looks like spike times, not like a sampled signal; leave out --signal "
        f"(read_spikes in Python). If they are samples, name their axes with {option('layout')}, "
        "such as time,channel"
    )
