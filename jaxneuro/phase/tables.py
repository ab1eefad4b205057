"""A cycle and an interaction as named arrays, for figures and files."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import jax
import numpy as np
from jaxtyping import Array

from ..core.dynamics import Dynamics
from ..core.types import NumericArray
from ..numerics.curves import namespace
from ..programs import has_tracer
from .cycles.cycle import LimitCycle
from .responses.curves import phase_response

if TYPE_CHECKING:
    from xarray import Dataset

    from .coupling.pair import Interaction


def cycle_table(cycle: LimitCycle, phases: np.ndarray) -> dict[str, Array]:
    """The period, the leading multiplier's modulus, then each variable and its Z by phase."""
    names = cycle._system.dynamics.layout.entry_names
    found = cycle._growth, cycle.state(phases), phase_response(cycle)(phases)
    growth, states, responses = found if has_tracer(found) else jax.device_get(found)
    table = {"period": cycle.period, "multiplier": namespace(growth).exp(growth)}
    states, responses = states.T, responses.T
    # A variable keeps its name unless a column has it.
    taken = {*table, "phase", "status", *(f"z_{name}" for name in names)}
    table |= {f"state_{n}" if n in taken else n: x for n, x in zip(names, states, strict=True)}
    return table | {f"z_{name}": z for name, z in zip(names, responses, strict=True)}


def table_units(dynamics: Dynamics) -> dict[str, str]:
    """Of those columns of a cycle's table for which the model states them."""
    units = dict(dynamics.units)
    if (time := units.pop("t", None)) is not None:
        for name in dynamics.layout.entry_names:
            units[f"z_{name}"] = time + (f" per {units[name]}" if units.get(name) else "")
        units["period"] = time
    return units


def with_units(dataset: "Dataset", dynamics: Dynamics) -> "Dataset":
    for name, unit in table_units(dynamics).items():
        if unit and name in dataset.data_vars:
            dataset[name].attrs["units"] = unit
    return dataset


def interaction_table(pair: "Interaction", phases: np.ndarray, mismatch: float) -> dict[str, Array]:
    """h and g at phases that are evenly spaced from 0, and the locked states."""
    h, states = pair.h(phases), pair.locked_states(mismatch)
    table = {"period": pair.period, "h": h}
    if pair.symmetric:
        h = h if has_tracer(h) else np.asarray(h)
        table["g"] = namespace(h).roll(h[::-1], 1) - h
    else:
        table |= {"other_period": pair.other_period, "other_h": pair.other_h(phases)}
        table["g"] = pair.g(phases)
    return table | {f"locked_{n}": getattr(states, n) for n in ("phase", "rate", "stable", "basin")}


def table_dims(
    table: Mapping[str, NumericArray | jax.ShapeDtypeStruct],
) -> dict[str, tuple[str, ...]]:
    """Each column's dimensions: none for a number, `state` for locked states, or else `phase`."""
    return {
        name: ("state",) if name.startswith("locked_") else ("phase",)[: len(column.shape)]
        for name, column in table.items()
    }
