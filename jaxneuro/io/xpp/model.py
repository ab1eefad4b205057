"""The model that an .ode file loads as."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...core.abilities import METHODS, HasNoise, HasOutputs, HasReset, LooksBack, MultipliesNoise
from ...core.delays import Lag, Past
from ...core.description import Description, SelfDescribing
from ...core.dynamics import matrix_from_products
from ...core.errors import InputError
from ...core.layout import Layout
from ...core.stimulus import Stimulus
from ...core.types import RunDefaults, State, Time
from .assembly import Equations
from .graph import evaluate


class OdeModel(SelfDescribing):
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
    def run_defaults(self) -> RunDefaults:
        return dict(self.equations.run_defaults)

    def drift(self, t: Time, y: State, past: Past | None = None) -> State:
        return self._compute([self.equations.drift], t, y, **self._delayed(y, past))[0]

    def initial_state(self) -> State:
        [y] = self._compute([self.equations.initial], 0.0, jnp.zeros(len(self.variables)))
        at_start = self.equations.at_start
        return y if at_start is None else self._compute([at_start], 0.0, y)[0]

    def diffusion(self, t: Time, y: State) -> Float[Array, "n noises"]:
        return matrix_from_products(self, t, y)

    def threshold(self, t: Time, y: State) -> Float[Array, " events"]:
        root = self.equations.threshold
        return jnp.zeros(0) if root is None else self._compute([root], t, y)[0]

    def reset(self, t: Time, y: State, fired: Bool[Array, " events"]) -> State:
        root = self.equations.reset
        return y if root is None else self._compute([root], t, y, fired=jnp.asarray(fired))[0]

    def outputs(self, t: Time, y: State) -> dict[str, Array]:
        roots = dict(self.equations.outputs)
        return dict(zip(roots, self._compute(list(roots.values()), t, y), strict=True))

    def _compute(self, roots: Sequence[int], t: Time, y: State, **more: Array) -> list[Array]:
        y = jnp.asarray(y)
        dtype, moving = jnp.result_type(y, float), len(self.variables) - self.equations.held
        y = y.astype(dtype)
        inputs = {"t": t, "moving": y[:moving], "held": y[moving:], **more}

        def read(key: str | tuple[str, str]) -> Array:
            if key == "w" and key not in inputs:
                return jnp.zeros(self.equations.noises, dtype)
            return jnp.asarray(inputs[key] if isinstance(key, str) else self.par[key[1]])

        return evaluate(self.equations.nodes, roots, read, dtype)

    def _delayed(self, y: State, past: Past | None = None) -> dict[str, Array]:
        """The inputs that read the past. Without one, they read the present."""
        if (delays := self.equations.delays) is None:
            return {}
        if past is None:
            past = [lag.of(1.0 * jnp.asarray(y)) for lag in self._lags()]
        return delays.inputs(past)

    def _lags(self) -> list[Lag]:
        spans = self.equations.delays.spans if self.equations.delays else ()
        lengths = self._compute([span.delay for span in spans], 0.0, jnp.zeros(len(self.variables)))
        return [span.lag(length) for span, length in zip(spans, lengths, strict=True)]

    def _history(self, t: Time, start: State) -> State:
        delays = self.equations.delays
        return start if delays is None else self._compute([delays.history], t, start)[0]

    def _noise_count(self) -> int:
        return self.equations.noises

    def _noise_product(self, t: Time, y: Array, increment: Array) -> State:
        def rates(w: Array) -> Array:
            return self._compute([self.equations.drift], t, y, w=w, **self._delayed(y))[0]

        return jax.jvp(rates, (jnp.zeros_like(increment),), (increment,))[1]

    def _describe(self, declared: Description) -> Description:
        equations = self.equations
        for name in equations.delays.parameters if equations.delays else ():
            if isinstance(self.par[name], Stimulus):
                raise InputError(f"{name} sets a delay, which must be constant; give it a number")
        present: dict[type, bool] = {
            HasNoise: equations.noisy,
            MultipliesNoise: equations.noisy,
            HasReset: equations.threshold is not None,
            HasOutputs: bool(equations.outputs),
            LooksBack: equations.delays is not None,
        }
        return dataclasses.replace(
            declared,
            abilities=declared.abilities - METHODS | {each for each in present if present[each]},
            layout=Layout(declared.layout.slots, equations.held),
            gradient_caveat=equations.gradient_caveat,
        )
