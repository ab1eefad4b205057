"""What a record is, and what it sees of a run."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
from jaxtyping import Array, Bool, Float

from ...core import dynamics
from ...core.errors import InputError, unknown_name
from ...core.model import Model


class Snapshot(eqx.Module):
    """One member at one time. `snapshot["v"]` is a variable or an output; `.y` is the state."""

    model: Any
    t: Float[Array, ""]
    y: Float[Array, " n"]

    def __getitem__(self, name: str) -> Array:
        layout = self.model._layout()
        if name in layout:
            slot = layout[name]
            return self.y[slot.start : slot.stop].reshape(slot.shape)
        outputs = dynamics.outputs(self.model, self.t, self.y)
        if name not in outputs and name in ("spikes", "rate"):
            raise InputError(f"{name!r} is not a variable; give record=records.{name.title()}()")
        if name not in outputs:
            raise unknown_name("variable", name, [*layout, *outputs], type(self.model).__name__)
        return outputs[name]


class Step(NamedTuple):
    """One accepted step of one member. A reset ends a step, and `after` is the state before it."""

    before: Snapshot
    after: Snapshot
    dt: Float[Array, ""]
    fired: Bool[Array, " events"] | None
    """Which thresholds fired at the step's end; None for a model without resets."""
    adaptive: bool


class Record(eqx.Module):
    """Reduces a run while it goes. Like a model, it is written for one member, in JAX.

    Override what you need. A record keeps a `memory`, any pytree of arrays of fixed shapes. It can
    give values at each saved time (`sample`), at events (`detect`) and at the end (`finish`).
    """

    def start(self, now: Snapshot) -> Any:
        """A fresh memory."""
        return None

    def begin(self, memory: Any, now: Snapshot) -> Any:
        """The memory when recording begins. The one given saw the transient's second half."""
        return self.start(now)

    def update(self, memory: Any, step: Step) -> Any:
        """The memory after one more step."""
        return memory

    def detect(self, memory: Any, step: Step) -> tuple[Bool[Array, "..."], Any] | None:
        """Whether an event happened in the step, and the values to keep, each of that shape."""
        return None

    def sample(self, memory: Any, now: Snapshot) -> Mapping[str, Array]:
        """Values to keep at a saved time. They gain a `time` dimension."""
        return {}

    def finish(self, memory: Any, events: Any) -> Mapping[str, Any]:
        """The results. `events` holds `detect`'s values on a last axis, followed by NaN.

        Wrap a result that has that axis in `Ragged`.
        """
        return {}

    # What follows is internal.

    def _check(self, model: Model, *, adaptive: bool, discard: float) -> None:
        """Refuse a run that this record would measure wrongly."""

    def _levels(self, now: Snapshot) -> Sequence[Array]:
        """Values that must not pass through zero and back inside one adaptive step."""
        return ()

    def _curves(self, now: Snapshot) -> Sequence[Array]:
        """Values that must be close to a cubic inside each adaptive step."""
        return ()

    def _caveats(self, model: Model, results: Mapping[str, Any], dt: float) -> Iterable[str]:
        """Warnings about a finished run's results. `dt` is 0 if its steps were adaptive."""
        return ()

    def _dims(self, model: Model) -> Mapping[str, tuple[str, ...]]:
        """Names for the axes of results, where the default would be wrong."""
        return {}

    def _coords(self, model: Model) -> Mapping[str, Any]:
        """Coordinates along those axes, in xarray's form."""
        return {}
