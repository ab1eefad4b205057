"""A translated model, which compares by content and can be pickled."""

import dataclasses
import hashlib
from typing import NamedTuple

from .draws import Site
from .graph import Node
from .lags import Delays


class Chance(NamedTuple):
    """The random part of a model's equations."""

    sites: tuple[tuple[str, Site], ...]
    """By the key of each input that draws."""
    names: tuple[str, ...]
    """Of the last variables: the key's two parts, and a count of resets if those draw."""
    transition: int | None
    """The state once the Markov variables have had their turn."""
    starts: bool
    """Whether an event at the start draws."""
    each_step: bool
    is_noise: bool
    """Whether what is drawn at each step enters linearly, and so can be left out as noise is."""


@dataclasses.dataclass(frozen=True, repr=False)
class Equations:
    """All of a model but its parameters' values. The integers are places in `nodes`."""

    nodes: tuple[Node, ...]
    variables: tuple[str, ...]
    held: int
    noises: int
    noisy: bool
    drift: int
    initial: int
    at_start: int | None
    threshold: int | None
    reset: int | None
    outputs: tuple[tuple[str, int], ...]
    calculus: str
    run_defaults: tuple[tuple[str, float | str], ...]
    sets: tuple[str, ...]
    gradient_caveat: str | None
    delays: Delays | None = None
    chance: Chance | None = None
    is_map: bool = False
    """Then `drift` is the next state."""
    circular: tuple[tuple[str, float], ...] = ()

    def __repr__(self) -> str:
        # Saved results name their model by this, so a part that it lacks must leave no trace.
        values = ((getattr(self, each.name), each.default) for each in dataclasses.fields(self))
        content = repr([value for value, default in values if value != default])
        return f"Equations({hashlib.sha256(content.encode()).hexdigest()[:16]})"
