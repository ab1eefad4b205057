"""The interface of a synapse, which networks and locking predictions share."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .definitions import check_overrides
from .errors import InputError
from .outline import as_text
from .types import State


class Synapse(eqx.Module):
    r"""A connection between two cells, whose first variables are their voltages.

    A subclass has a field `g`, its strength, and defines `current`, which is $I$ in

    $$
    \frac{dv_\text{post}}{dt} = \dots + \frac{g}{C}\,I(s, v_\text{pre}, v_\text{post}),
    $$

    where $C$ is the postsynaptic cell's `capacitance`. A synapse with a state $s$ of its own, which
    the presynaptic cell drives, also sets `variables` and defines `drift`.

    Examples:
        A junction that passes current one way. The first cell rests at 0.6, and pulls the second
        halfway there.

        >>> class Rectifier(jn.Synapse):
        ...     g: float = 1.0
        ...
        ...     def current(self, s, v_pre, v_post):
        ...         return jnp.maximum(v_pre - v_post, 0)
        >>> pair = models.Network(models.LIF(current=[0.6, 0.0]), Rectifier(), models.pair())
        >>> np.round(jn.simulate(pair, 20, dt=0.1)["v"][-1].tolist(), 4).tolist()
        [0.6, 0.3]
    """

    if TYPE_CHECKING:
        g: ClassVar[Any]
        variables: ClassVar[Any]
    else:
        variables = ()

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        check_overrides(cls)

    def current(self, s: Float[Array, " k"], v_pre: Array, v_post: Array) -> Float[ArrayLike, ""]:
        """The current into the postsynaptic cell at unit strength; positive depolarises.

        Args:
            s: The synapse's state, in the order of its `variables`.
            v_pre: The presynaptic voltage.
            v_post: The postsynaptic voltage.
        """
        raise NotImplementedError

    def drift(self, t: Any, s: Float[Array, " k"], v_pre: Array) -> Float[Array, " k"]:
        """The time derivative of the synapse's state `s`, at time `t` and voltage `v_pre`."""
        return jnp.zeros_like(s)

    def initial_state(self) -> Float[Array, " k"]:
        """The synapse's state at the start; zeros unless overridden."""
        return jnp.zeros(len(self.variables))

    def on_spike(self, s: Float[Array, " k"]) -> Float[Array, " k"]:
        """The synapse's state just after the presynaptic cell resets, from `s` just before."""
        return s

    def kick(self) -> Float[ArrayLike, ""]:
        """The charge that a presynaptic reset delivers at once (a delta spike), at unit strength.

        The postsynaptic voltage jumps by `g * kick / capacitance`. A cell that this lifts to its
        threshold fires at once; cells that fire at the same instant do not kick each other.
        """
        return 0.0

    def __repr__(self) -> str:
        return as_text(self, {})

    @property
    def _can_kick(self) -> bool:
        return type(self).kick is not Synapse.kick


CouplingFunction = Callable[[State, State], ArrayLike]
"""`coupling(y_post, y_pre)`: the addition to the receiving cell's rates."""
Coupling = Synapse | CouplingFunction


def require_coupling(name: str, coupling: object) -> None:
    if isinstance(coupling, type) or not (isinstance(coupling, Synapse) or callable(coupling)):
        raise InputError(
            f"{name} must be a Synapse such as GapJunction(g=0.1), a function "
            f"coupling(y_post, y_pre), or a list of these; got {coupling!r}"
        )
    if isinstance(coupling, Synapse) and not hasattr(coupling, "g"):
        raise InputError(f"{type(coupling).__name__} needs a strength; add `g: float`")
