"""The names and units with which a cycle and its curves print."""

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike

from ...core.dynamics import Dynamics
from ...core.layout import Layout
from ...core.model import Model
from ...core.wrapper import Wrapper
from ..summaries import MOST_ROWS, Row, spanned
from .wrappers import Anticipating, Frozen, OnLeaf


def name_of(model: Model) -> str:
    """As the user wrote it, such as `Noisy(LIF)`, without what phase analysis has put round it."""
    # Populations hold several cells, and the first does not stand for the others.
    if not isinstance(model, Wrapper) or all(x is not model._wrapped for x in vars(model).values()):
        return type(model).__name__
    inner = name_of(model._wrapped)
    is_ours = isinstance(model, Anticipating | Frozen | OnLeaf)
    return inner if is_ours else f"{type(model).__name__}({inner})"


def _units(model: Model) -> dict[str, str]:
    # A wrapper would inspect its model for them, which a batch of models does not allow.
    while isinstance(model, Wrapper):
        model = model._wrapped
    with contextlib.suppress(Exception):  # Nor may a batch of networks tell; labels can be spared.
        return {name: str(unit) for name, unit in getattr(model, "units", {}).items()}
    return {}


class Labels(NamedTuple):
    layout: Layout
    units: tuple[str, ...]
    """One for each variable, which may be empty."""
    time: str

    @classmethod
    def of(cls, dynamics: Dynamics) -> "Labels":
        units, layout = _units(dynamics.model), dynamics.layout
        return cls(layout, tuple(units.get(name, "") for name in layout), units.get("t", ""))

    def ranges(self, values: ArrayLike, unit_of: Callable[[str], str] = str) -> Iterator[Row]:
        """Each variable's range, over all its cells. The last axis is the state's."""
        array, slots = np.asarray(values), self.layout.slots
        for (name, slot), unit in zip(slots[:MOST_ROWS], self.units, strict=False):
            own = array[..., slot.entries]
            is_rounding = abs(own) < 1e-14 * np.fmax.reduce(abs(own), axis=None)
            label = f"{name}[0:{slot.size}]" if slot.shape else name
            yield label, spanned(np.where(is_rounding, 0, own), unit_of(unit))
        if len(slots) > MOST_ROWS:
            yield "...", f"and {len(slots) - MOST_ROWS:,} more variables"
