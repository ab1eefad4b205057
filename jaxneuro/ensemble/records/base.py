"""What a record is, and what it sees of a run."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float

from ...core.description import Description
from ...core.dynamics import Dynamics
from ...core.errors import InputError, unknown_name
from ...core.model import Model
from ...core.types import Coords
from ...grids.ragged import Ragged
from ...numerics.batches import choose

Detection = tuple[Bool[Array, "..."], Any]
"""Whether an event happened, and a pytree of the values to keep."""
Results = Mapping[str, Array | Ragged]


class Snapshot(eqx.Module):
    """One member at one time. `snapshot["v"]` is a variable or an output.

    Args:
        model: The member's model.
        t: The time.
        y: The whole state, as one flat array.

    Examples:
        >>> now = records.Snapshot(models.MorrisLecar(), jnp.array(0.0), jnp.array([-60.0, 0.1]))
        >>> print(now["v"], now.model.g_K)
        -60.0 8.0
    """

    model: Any
    t: Float[Array, ""]
    y: Float[Array, " n"]
    _description: Description = eqx.field(static=True, repr=False, init=False)
    _early: Float[Array, " cells"] | None = eqx.field(repr=False, init=False)
    """At a step's end: how long ago each cell spiked, if spikes are placed inside the step."""

    def __init__(self, model: Model | Dynamics, t: Float[Array, ""], y: Float[Array, " n"]) -> None:
        dynamics = model if isinstance(model, Dynamics) else Dynamics.of(model)
        self.model, self._description, self.t, self.y = dynamics.model, dynamics.description, t, y
        self._early = None

    @property
    def _dynamics(self) -> Dynamics:
        if type(self.model) is not self._description.kind:  # `eqx.tree_at` has put in another.
            return Dynamics.of(self.model)
        return Dynamics(self.model, self._description)

    def __getitem__(self, name: str) -> Array:
        layout = (dynamics := self._dynamics).layout
        if (slot := layout.find(name)) is not None:
            return self.y[slot.entries].reshape(slot.shape)
        outputs = dynamics.outputs(self.t, self.y)
        if name not in outputs and name in ("spikes", "rate"):
            raise InputError(f"{name!r} is not a variable; give record=records.{name.title()}()")
        if name not in outputs and getattr(self.model, name, None) is not None:
            raise InputError(
                f"{name!r} is not a variable of {dynamics.name}; if it holds a stimulus, "
                f"model.{name}(run.t) gives its values"
            )
        if name not in outputs:
            raise unknown_name("variable", name, [*layout, *outputs], dynamics.name)
        return outputs[name]


class Step(NamedTuple):
    """One accepted step of one member. A reset ends a step, and `after` is the state before it.

    Attributes:
        before: The member at the step's start.
        after: The member at its end.
        dt: Its length, in the model's unit of time.
        fired: Which thresholds fired at the step's end; None for a model without resets.
        adaptive: Whether the run chooses its own steps.
    """

    before: Snapshot
    after: Snapshot
    dt: Float[Array, ""]
    fired: Bool[Array, " events"] | None
    adaptive: bool


class Record(eqx.Module):
    """Reduces a run while it goes. Like a model, it is written for one member, in JAX.

    Override what you need. A record keeps a `memory`, any pytree of arrays of fixed shapes. It can
    give values at each saved time (`sample`), at events (`detect`) and at the end (`finish`).

    Examples:
        The length of an orbit, which is here once round the unit circle.

        >>> class Length(records.Record):
        ...     def start(self, now):
        ...         return 0.0
        ...
        ...     def update(self, memory, step):
        ...         return memory + jnp.sqrt(((step.after.y - step.before.y) ** 2).sum())
        ...
        ...     def finish(self, memory, events):
        ...         return {"length": memory}
        >>> cell = models.StuartLandau()
        >>> run = jn.simulate(cell, 2 * np.pi, dt=np.pi / 500, initial=[1, 0], record=Length())
        >>> print(f"{run['length']:.3f}")
        6.283
    """

    def start(self, now: Snapshot) -> Any:
        """A fresh memory, for the member as the `Snapshot` `now` shows it."""
        return None

    def begin(self, memory: Any, now: Snapshot) -> Any:
        """The memory when recording begins, at `now`. `memory` saw the transient's second half."""
        return self.start(now)

    def update(self, memory: Any, step: Step) -> Any:
        """The `memory` after one more `Step`."""
        return memory

    def detect(self, memory: Any, step: Step) -> Detection | None:
        """Whether an event happened in the `Step`, and the values to keep, each of that shape."""
        return None

    def sample(self, memory: Any, now: Snapshot) -> Mapping[str, Array]:
        """Values by name to keep at the saved time `now`. They gain a `time` dimension."""
        return {}

    def finish(self, memory: Any, events: Any) -> Results:
        """The results. `events` holds `detect`'s values on a last axis, followed by NaN.

        Wrap a result that has that axis in `Ragged`.
        """
        return {}

    # What follows is internal.

    def _for_run(self, begin: float, end: float) -> "Record":
        """The record for a run that is recorded between these times."""
        return self

    def _if_accepted(self, accepted: Array, new: Any, old: Any) -> Any:
        """The tile's memories after a trial step, which only some members have accepted."""
        return choose(accepted, new, old)

    def _check(self, dynamics: Dynamics, *, adaptive: bool, discard: float) -> None:
        """Refuse a run that this record would measure wrongly."""

    def _levels(self, now: Snapshot) -> Sequence[Array]:
        """Values that must not pass through zero and back inside one adaptive step."""
        return ()

    def _curves(self, now: Snapshot) -> Sequence[Array]:
        """Values that must be close to a cubic inside each adaptive step."""
        return ()

    def _caveats(
        self, dynamics: Dynamics, results: Mapping[str, np.ndarray], dt: float
    ) -> Iterable[str]:
        """Warnings about a finished run's results. `dt` is 0 if its steps were adaptive."""
        return ()

    def _dims(self, dynamics: Dynamics) -> Mapping[str, tuple[str, ...]]:
        """Names for the axes of results, where the default would be wrong."""
        return {}

    def _coords(self, dynamics: Dynamics) -> Coords:
        """Coordinates along those axes, in xarray's form."""
        return {}
