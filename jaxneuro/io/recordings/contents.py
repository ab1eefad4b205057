"""Whether a file holds sampled signals or spike times."""

import itertools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from ...core.types import PathLike
from ...measures.trains import rows_of
from . import names, patterns
from .catalogue import holdings
from .doubts import not_sampled, which_way
from .files import identify, reading
from .matlab import Sparse
from .orientation import in_doubt
from .saved_runs import is_saved_run, saved_spikes
from .signal_tables import kind_of_table
from .spike_structs import times_field
from .table import Table, read_table
from .variables import ARRAY_FORMATS, Variables, leaf, read_variables, size

Kind = Literal["signals", "spikes"]


class Contents(NamedTuple):
    """`kind` is None if the file could be either. While `table` lives, it is not parsed again."""

    kind: Kind | None
    table: Table | None = None


def contents(
    source: PathLike, variables: Sequence[str], encoding: str | None, decimal: str | None
) -> Contents:
    if saved := saved_spikes(source, variables):
        return Contents(None if saved.has_traces else "spikes")
    if (held := holdings(source, variables)) is not None:
        return Contents(_only({"spikes" if h.kind == "spikes" else "signals" for h in held}))
    path, form = identify(source)
    if is_saved_run(path):
        return Contents("signals")
    if form in ("text", "xlsx"):
        table = read_table(path, form, variables, encoding, decimal, keep=True)
        return Contents(kind_of_table(table), table)
    if form in ARRAY_FORMATS:
        return Contents(_kind_of_arrays(read_variables(path, form), variables))
    return Contents("signals")


def _only(kinds: set[Kind]) -> Kind | None:
    """With nothing to go by, the reader of signals says what is wrong."""
    if len(kinds) > 1:
        return None
    return "spikes" if "spikes" in kinds else "signals"


def _kind_of_arrays(file: Variables, wanted: Sequence[str]) -> Kind | None:
    if (wanted or not file.plain()) and (field := times_field(file, wanted)):
        return "spikes" if _holds_spikes(leaf(field), _corner(file, field)) else "signals"
    found = file.numeric([name for name in wanted if name in file.numeric(())] or wanted)
    if all(isinstance(v, Sparse) or getattr(v, "dtype", None) == np.bool_ for v in found.values()):
        return "spikes"
    corners = {name: _corner(file, name) for name in found}
    clocks = [n for n, c in corners.items() if names.is_time(leaf(n)) and patterns.ticks(c.ravel())]
    labels = [n for n in found if names.is_train_label(leaf(n)) or names.is_place(leaf(n))]
    labels = [name for name in labels if patterns.is_whole(corners[name].ravel())]
    rest = [name for name in found if name not in clocks and name not in labels]
    if not rest:
        return "spikes" if clocks else "signals"
    spikes = [name for name in rest if _holds_spikes(leaf(name), corners[name])]
    if not spikes and len(rest) == 1 and patterns.are_short_trains(corners[rest[0]].T):
        return None
    if len(spikes) == len(rest) == 1 or not spikes:
        return "spikes" if spikes else "signals"
    # Amplitudes and the like come one to a spike, as do the samples of an uneven clock.
    others = {size(found[name]) for name in rest if name not in spikes}
    is_said = labels or any("spike" in name.lower() for name in spikes)
    return "spikes" if not others or (is_said and others == {size(found[spikes[0]])}) else None


def as_signals(file: Variables, wanted: Sequence[str], layout: list[str] | None) -> Variables:
    """The same file, unless it seems to hold spikes, or time to run along its shorter axis."""
    if layout is not None:
        return file
    found = file.numeric(wanted)
    corners = [_corner(file, name) for name in itertools.islice(found, 32)]
    is_ramp = all(patterns.ticks(row) for corner in corners for row in corner)
    if (
        not is_ramp
        and min(map(size, found.values())) > 8
        and _kind_of_arrays(file, wanted) == "spikes"
    ):
        raise not_sampled(file.where)
    value, *others = found.values()
    shape = tuple(length for length in getattr(value, "shape", ()) if length > 1)
    has_clock = any(names.is_time(leaf(name)) for name in file.numeric(()))
    is_open = len(shape) == 2 and not (others or has_clock)
    if is_open and in_doubt(corners[0], (min(shape), max(shape)), is_customary=True):
        raise which_way(file.where, shape, "channel", "time")
    return file


def _corner(file: Variables, name: str) -> patterns.Grid:
    """The start of an array, with its longest axis last. Only that much is read."""
    value = file.values[name]
    if isinstance(value, list):
        longest = max(value, key=np.size, default=np.empty(0))
        return longest.ravel()[None, : patterns.LOOKED_AT].astype(float)
    if size(value) < 2:
        return np.zeros((1, 1))
    axis = int(np.argmax(value.shape))
    index = tuple(slice(patterns.LOOKED_AT if i == axis else 32) for i in range(len(value.shape)))
    with reading(file.where, "an array"):
        return rows_of(np.moveaxis(np.asarray(value[index], float), axis, -1))


def _holds_spikes(name: str, corner: patterns.Grid) -> bool:
    if names.is_spike_time(name) and not patterns.wanders(corner[0]):
        return True
    if len(corner) == 1:
        return patterns.rises(corner) and (patterns.fires(corner[0]) or patterns.ticks(corner[0]))
    return (
        patterns.are_trains(corner) or patterns.is_a_list(corner) or patterns.are_ragged(corner.T)
    )
