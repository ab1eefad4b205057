"""The interface that every model implements."""

import dataclasses
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx

from .definitions import check_methods, check_overrides
from .types import State


class Model(eqx.Module):
    """A dynamical system, written for one member. Its annotated fields are its parameters.

    A subclass sets `variables`, the names of the state's entries, and defines `drift` and
    `initial_state`. It may add:

    - `diffusion(t, y)`: the noise matrix, of shape (variables, noises). Shape (variables,) means
      one independent noise for each variable. `calculus` is `"ito"` or `"stratonovich"`.
    - `threshold(t, y)` and `reset(t, y)`: the reset fires when the threshold rises through zero.
      If the reset leaves it above zero, it must fall below before it can fire again.
      With a vector of thresholds, it is `reset(t, y, fired)`, and `fired` flags those that rose.
    - `delays`: constant delays, as a parameter or a property. The drift is then
      `drift(t, y, past)`, where `past[k]` is the state `delays[k]` ago. `history(t)` gives the
      state before the run; without it, the state stood at its start.
    - `outputs(t, y)`: a dict of derived quantities, which are recorded like variables.
    - `bounds`: for example `{"w": (0, 1)}`; these variables are clipped after every step.
    - `circular`: for example `{"theta": 2 * jnp.pi}`; these variables lie on circles of these
      lengths, so the equations must be periodic in them. A rotation is a cycle, and a spike.
    - `capacitance`: a synaptic current is divided by it and added to the first variable's rate.
      A network has one for each cell.
    - `units`: a unit for each variable and parameter, and for `"t"`, as labels.
    - `run_defaults`: values for `t_end`, `dt`, `method`, `discard`, `save_every`, `rtol`, `atol`
      and `max_step` that `simulate` uses where the caller gives none.
    """

    if TYPE_CHECKING:
        # Absent at run time, so that a subclass may make it a field. See `abilities` for the rest.
        variables: ClassVar[Any]

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        check_overrides(cls)
        check_methods(cls)

    if not TYPE_CHECKING:

        def __setattr__(self, name: str, value: object) -> None:
            try:
                super().__setattr__(name, value)
            except dataclasses.FrozenInstanceError:
                cure = f"annotate it in the class, as `{name}: float`"
                if any(field.name == name for field in dataclasses.fields(self)):
                    cure = f"jaxneuro.replace(model, {name}=...) gives a changed copy"
                message = f"cannot assign to {name!r} of {type(self).__name__}; {cure}"
                raise dataclasses.FrozenInstanceError(message) from None

    def drift(self, t: Any, y: State) -> State:
        """The time derivative of the state."""
        raise NotImplementedError

    def initial_state(self) -> State:
        """The state that runs start from, unless they are given another."""
        raise NotImplementedError
