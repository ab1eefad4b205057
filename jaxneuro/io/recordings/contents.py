"""Whether a file holds sampled signals or spike times."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from ...core.types import PathLike
from . import names, patterns
from .files import identify
from .table import Table, read_table
from .variables import ARRAY_FORMATS, Variables, leaf, read_variables

Kind = Literal["signals", "spikes"]


class Contents(NamedTuple):
    """`kind` is None if the file could be either. While `table` lives, it is not parsed again."""

    kind: Kind | None
    table: Table | None = None


def contents(
    source: PathLike, variables: Sequence[str], encoding: str | None, decimal: str | None
) -> Contents:
    path, form = identify(source)
    if form in ("text", "xlsx"):
        table = read_table(path, form, variables, encoding, decimal, keep=True)
        return Contents(_kind_of_table(table), table)
    if form in ARRAY_FORMATS:
        return Contents(_kind_of_arrays(read_variables(path, form), variables))
    return Contents("signals")


def _kind_of_table(table: Table) -> Kind | None:
    columns = [c for c in table.columns if c.has_numbers]
    timed = [c for c in columns if names.is_spike_time(c.name)]
    if any(patterns.ticks(c.values) for c in timed) and len(columns) > 1:
        return "signals"
    if timed and any(names.is_train_label(c.name) for c in table.columns):
        return "spikes"
    grid = np.stack([c.values for c in columns])
    return (
        "spikes"
        if any(all(map(patterns.ascends, g)) for g in (grid, grid.T[:99]) if g.shape[1] > 2)
        else "signals"
    )


def _kind_of_arrays(file: Variables, wanted: Sequence[str]) -> Kind | None:
    found = file.numeric(wanted)
    return "spikes" if any("spike" in leaf(name).lower() for name in found) else "signals"
