"""The interface that every model implements."""

import contextlib
import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx

from .definitions import check_methods, check_overrides
from .outline import Facts, as_html, as_text, with_units
from .showing import brief
from .types import State


class Model(eqx.Module):
    r"""A dynamical system, written for one member. Its annotated fields are its parameters.

    $$
    dy = f(t, y)\,dt + G(t, y)\,dW
    $$

    A subclass sets `variables`, the names of the entries of $y$, and defines `drift`, which is $f$,
    and `initial_state`. The units are the model's own; nothing is converted. It may add:

    - `diffusion(t, y)`: the noise matrix $G$, of shape (variables, noises). Shape (variables,)
      means one independent noise for each variable. `calculus` is `"ito"` or `"stratonovich"`.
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

    Examples:
        >>> class Decay(jn.Model):
        ...     tau: float = 2.0
        ...     variables = ("v",)
        ...     units = {"t": "ms", "tau": "ms", "v": "mV"}
        ...
        ...     def drift(self, t, y):
        ...         return -y / self.tau
        ...
        ...     def initial_state(self):
        ...         return jnp.array([1.0])
        >>> Decay()
        Decay(tau=2)
          variables: v (mV)
          time: ms
        >>> print(f"{jn.simulate(Decay(), 2)['v'][-1]:.6f} {np.exp(-1):.6f}")
        0.367879 0.367879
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
        """The time derivative of the state, in each variable's unit per unit of time.

        Args:
            t: The time.
            y: The state, in the order of `variables`.
        """
        raise NotImplementedError

    def initial_state(self) -> State:
        """The state that runs start from, unless they are given another."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self, _summary(self)[0])

    def _repr_html_(self) -> str | None:
        is_users = type(self).__repr__ is not Model.__repr__  # Then a notebook shows theirs.
        return None if is_users else as_html(self, *_summary(self))

    def _facts(self) -> Facts:
        """What its summary says besides its parameters, variables and units."""
        methods = {"noise": "diffusion", "resets": "reset", "outputs": "outputs"}
        has = [word for word, name in methods.items() if callable(getattr(self, name, None))]
        return {"has": has + ["delays"] * hasattr(self, "delays")}


def _summary(model: Model) -> tuple[Facts, Mapping[str, str]]:
    facts: Facts = {}
    units: dict[str, str] = {}
    # A model with a mistake must print too. Its first run explains the mistake.
    with contextlib.suppress(Exception):
        units = dict(getattr(model, "units", {}))
    with contextlib.suppress(Exception):
        facts["variables"] = with_units(model.variables, units)
        facts["time"] = [units["t"]] if "t" in units else []
        facts |= model._facts()
        defaults = getattr(model, "run_defaults", {}).items()
        facts["run defaults"] = [f"{name}={brief(value)}" for name, value in defaults]
    return facts, units
