"""Phase oscillators."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ...core.arguments import whole_number
from ...core.description import Description, SelfDescribing
from ...core.errors import InputError
from ...core.layout import Layout, Slot
from ...core.model import Model


class PhaseOscillator(Model):
    r"""One rotator, for Kuramoto networks on any graph. Its angle is not wrapped.

    $$
    \frac{d\theta}{dt} = \omega
    $$

    Couple it in a `Network` by a function such as `lambda post, pre: 0.1 * jnp.sin(pre - post)`,
    and sweep its strength as `graph.weights`. The angle is not `circular`, so that any function
    will do. For rates, spikes or cycles, use `Adler` with a `coupling` of 0.

    Source: Kuramoto (1984).

    Args:
        omega: The angular frequency, in radians per unit time.

    Examples:
        Two rotators lock where the sine of their difference is $(1.5 - 1) / (2 \cdot 0.5)$:

        >>> cells = models.PhaseOscillator(omega=[1.0, 1.5])
        >>> both = models.Network(cells, lambda post, pre: 0.5 * jnp.sin(pre - post), models.pair())
        >>> first, second = jn.simulate(both, 30, dt=0.1).final_state
        >>> print(f"{np.sin(second - first):.3f}")
        0.500
    """

    variables = ("theta",)
    units = {"theta": "rad"}
    omega: float = 1.0

    def drift(self, t: float, y: Float[Array, "1"]) -> Float[Array, "1"]:
        return jnp.array([self.omega])

    def initial_state(self) -> Float[Array, "1"]:
        return jnp.zeros(1)


class Kuramoto(SelfDescribing):
    r"""n rotators, coupled all to all through their mean field, at a cost linear in n.

    $$
    \frac{d\theta_j}{dt} = \omega_j + \frac{K}{n} \sum_k \sin(\theta_k - \theta_j - \alpha)
    $$

    The angles start almost evenly spread, so near the transition the coherence takes long to grow.
    Discard a long transient there, or give `simulate` random angles as `initial`.

    The angles are in radians, and are not wrapped. The output `coherence` is the length of the
    mean of $e^{i \theta_j}$. For large $n$, one `omega` and no lag, it settles at
    $\sqrt{1 - 2 \gamma / K}$ if $K > 2 \gamma$.

    Source: Kuramoto (1984); the lag is that of Sakaguchi and Kuramoto (1986).

    Args:
        n: The number of rotators.
        coupling: $K$, the strength of the coupling, in radians per unit time.
        omega: The angular frequency, in radians per unit time: one number, or one for each cell.
        spread: $\gamma$. The $n$ evenly spaced quantiles of a Lorentzian with this half-width are
            added to `omega`.
        lag: $\alpha$, the phase lag of the coupling (rad).

    Examples:
        >>> rotators = models.Kuramoto(n=500, coupling=2.0, spread=0.36)
        >>> run = jn.simulate(rotators, 60, dt=0.02, discard=30, record="coherence")
        >>> print(f"{run['coherence'].mean():.2f} {np.sqrt(1 - 2 * 0.36 / 2):.2f}")
        0.80 0.80
    """

    variables = ("theta",)
    units = {"theta": "rad", "lag": "rad"}
    n: int = eqx.field(default=100, static=True)
    coupling: float = 1.0
    omega: Float[ArrayLike, "..."] = 1.0
    spread: float = 0.0
    lag: float = 0.0

    def __check_init__(self) -> None:
        whole_number("n", self.n)
        if (shape := jnp.asarray(self.omega).shape) not in ((), (self.n,)):
            raise InputError(
                f"omega has shape {shape} but n is {self.n}; give one number, or n of them"
            )

    def drift(self, t: float, y: Float[Array, " n"]) -> Float[Array, " n"]:
        quantiles = np.tan(np.pi * ((np.arange(self.n) + 0.5) / self.n - 0.5))
        cos, sin = jnp.cos(y), jnp.sin(y)
        along = cos.mean() * cos + sin.mean() * sin
        across = sin.mean() * cos - cos.mean() * sin
        pull = across * jnp.cos(self.lag) - along * jnp.sin(self.lag)
        return self.spread * jnp.asarray(quantiles, y.dtype) + self.omega + self.coupling * pull

    def outputs(self, t: float, y: Float[Array, " n"]) -> dict[str, Array]:
        return {"coherence": jnp.hypot(jnp.cos(y).mean(), jnp.sin(y).mean())}

    def initial_state(self) -> Float[Array, " n"]:
        # Steps of the golden angle cover the circle almost evenly, in no order of frequency.
        return jnp.asarray(np.arange(self.n) * np.pi * (3 - np.sqrt(5)) % (2 * np.pi))

    def _describe(self, declared: Description) -> Description:
        angles = "theta", Slot(0, (self.n,), ("cell",))
        return dataclasses.replace(declared, layout=Layout((angles,)))
