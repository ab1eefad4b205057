"""The model that an .ode file loads as."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...core.model import Model
from .assembly import Equations
from .graph import evaluate


class OdeModel(Model):
    """An XPPAUT model. `par` holds its parameters, and `sets` lists its named sets."""

    par: dict[str, Any]
    equations: Equations = eqx.field(static=True)

    @property
    def variables(self) -> tuple[str, ...]:
        return self.equations.variables

    @property
    def sets(self) -> tuple[str, ...]:
        return self.equations.sets

    @property
    def calculus(self) -> str:
        return self.equations.calculus

    @property
    def run_defaults(self) -> dict[str, Any]:
        return dict(self.equations.run_defaults)

    def drift(self, t: Any, y: Float[Array, " n"]) -> Float[Array, " n"]:
        return self._compute([self.equations.drift], t, y)[0]

    def initial_state(self) -> Float[Array, " n"]:
        [y] = self._compute([self.equations.initial], 0.0, jnp.zeros(len(self.variables)))
        at_start = self.equations.at_start
        return y if at_start is None else self._compute([at_start], 0.0, y)[0]

    def diffusion(self, t: Any, y: Float[Array, " n"]) -> Float[Array, "n noises"]:
        unit = jnp.eye(self._noise_count(), dtype=jnp.result_type(jnp.asarray(y), float))
        return jax.vmap(lambda column: self._noise_product(t, y, column), out_axes=1)(unit)

    def threshold(self, t: Any, y: Float[Array, " n"]) -> Float[Array, " events"]:
        root = self.equations.threshold
        return jnp.zeros(0) if root is None else self._compute([root], t, y)[0]

    def reset(
        self, t: Any, y: Float[Array, " n"], fired: Bool[Array, " events"]
    ) -> Float[Array, " n"]:
        root = self.equations.reset
        return y if root is None else self._compute([root], t, y, fired=jnp.asarray(fired))[0]

    def outputs(self, t: Any, y: Float[Array, " n"]) -> dict[str, Array]:
        roots = dict(self.equations.outputs)
        return dict(zip(roots, self._compute(list(roots.values()), t, y), strict=True))

    def _compute(self, roots: Sequence[int], t: Any, y: Any, **more: Any) -> list[Array]:
        y = jnp.asarray(y)
        dtype, moving = jnp.result_type(y, float), len(self.variables) - self.equations.held
        y = y.astype(dtype)
        inputs = {"t": t, "moving": y[:moving], "held": y[moving:], **more}

        def read(key: Any) -> Array:
            if key == "w" and key not in inputs:
                return jnp.zeros(self.equations.noises, dtype)
            return jnp.asarray(inputs[key] if isinstance(key, str) else self.par[key[1]])

        return evaluate(self.equations.nodes, roots, read, dtype)

    def _noise_count(self) -> int:
        return self.equations.noises

    def _noise_product(self, t: Any, y: Array, increment: Array) -> Float[Array, " n"]:
        def rates(w: Array) -> Array:
            return self._compute([self.equations.drift], t, y, w=w)[0]

        return jax.jvp(rates, (jnp.zeros_like(increment),), (increment,))[1]

    def _defines(self, method: str) -> bool:
        if method in ("diffusion", "_noise_count", "_noise_product"):
            return self.equations.noisy
        if method in ("threshold", "reset"):
            return self.equations.threshold is not None
        return bool(self.equations.outputs) if method == "outputs" else super()._defines(method)

    def _held_size(self) -> int:
        return self.equations.held

    @property
    def _gradient_caveat(self) -> str | None:
        return self.equations.gradient_caveat
