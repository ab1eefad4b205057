"""The model that an .ode file loads as."""

import dataclasses
import enum
from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...core import abilities
from ...core.delays import Lag, Past
from ...core.description import Description
from ...core.dynamics import matrix_from_products
from ...core.errors import InputError
from ...core.layout import Layout
from ...core.outline import Facts
from ...core.stepwise import Moment, Stepwise
from ...core.stimulus import Stimulus
from ...core.types import RunDefaults, State, Time
from .draws import KEY_RANGE, MEANS
from .equations import Equations
from .graph import evaluate

_TURNS = 64


class _Turn(enum.IntEnum):
    """Who draws from a key. The stages of a step come after these."""

    OUTPUTS, THRESHOLD, RESET, START, MARKOV, FIRST_STAGE = range(6)


class OdeModel(Stepwise):
    """An XPPAUT model. `par` holds its parameters, and `sets` lists its named sets.

    Outside a run, the random numbers of its drift have their mean values.
    """

    par: dict[str, Any]
    equations: Equations = eqx.field(static=True, repr=False)
    _moment: Moment | None = None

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

    @property
    def circular(self) -> Mapping[str, float]:
        return dict(self.equations.circular)

    def drift(self, t: Time, y: State, past: Past | None = None) -> State:
        if self.equations.is_map:
            return self._next(t, y, past) - jnp.asarray(y)
        rates = self._rates(t, y, past)
        return jnp.pad(rates, (0, self._keys)) if self._keys else rates

    def initial_state(self) -> State:
        return self._start(jnp.zeros(len(self.variables)), None)

    def diffusion(self, t: Time, y: State) -> Float[Array, "n noises"]:
        return matrix_from_products(self, t, y)

    def threshold(self, t: Time, y: State) -> Float[Array, " events"]:
        root = self.equations.threshold
        return jnp.zeros(0) if root is None else self._compute([root], t, y, _Turn.THRESHOLD)[0]

    def reset(self, t: Time, y: State, fired: Bool[Array, " events"]) -> State:
        if (root := self.equations.reset) is None:
            return y
        turn = self._turn(y, _Turn.RESET)
        after = self._state(root, t, y, turn, fired=jnp.asarray(fired))
        if self._keys < 3:
            return after
        return jnp.append(after[:-1], jnp.where(after[-1] < KEY_RANGE, after[-1] + 1, 0))

    def outputs(self, t: Time, y: State) -> dict[str, Array]:
        roots = dict(self.equations.outputs)
        values = self._compute(list(roots.values()), t, y, _Turn.OUTPUTS)
        return dict(zip(roots, values, strict=True))

    def _facts(self) -> Facts:
        outputs = [name for name, _ in self.equations.outputs]
        return super()._facts() | {"outputs": outputs, "sets": self.sets}

    @property
    def _keys(self) -> int:
        """How many variables at the state's end serve the random numbers."""
        return len(self.equations.chance.names) if self.equations.chance else 0

    def _turn(self, y: State, turn: Array | int) -> Array | int:
        """Its own for each reset, since one key may serve many."""
        if self._keys < 3:
            return turn
        return turn + _TURNS * jax.lax.stop_gradient(jnp.asarray(y)[-1]).astype(jnp.int32)

    def _rates(self, t: Time, y: State, past: Past | None) -> State:
        turn, more = None, self._delayed(y, past)
        if self._moment is not None and self._moment.stage is not None:
            turn = self._turn(y, jnp.asarray(self._moment.stage) + int(_Turn.FIRST_STAGE))
            more |= {"dt": self._moment.dt}
        return self._compute([self.equations.drift], t, y, turn, **more)[0]

    def _next(self, t: Time, y: State, past: Past | None) -> State:
        chance = self.equations.chance
        if chance and chance.transition is not None and self._moment is not None:
            y = self._state(chance.transition, t, y, _Turn.MARKOV)
        return self._with_key(self._rates(t, y, past), y)

    def _start(self, y: State, turn: int | None) -> State:
        """With the key of `y`."""
        start, at_start = self._state(self.equations.initial, 0.0, y), self.equations.at_start
        return start if at_start is None else self._state(at_start, 0.0, start, turn)

    def _at_moment(self, moment: Moment) -> Self:
        return dataclasses.replace(self, _moment=moment) if self._keys else self

    def _jump_count(self) -> int:
        return 2

    def _jumped(self, h: Array, y: State, draws: Float[Array, " jumps"]) -> State:
        """With a new key, and with the start or the Markov variables that it draws."""
        own, chance, moment = len(y) - self._keys, self.equations.chance, self._moment
        key = jnp.floor(draws * KEY_RANGE).astype(y.dtype)
        y = jnp.concatenate([y[:own], key, y[own + 2 :]])
        if moment is not None and moment.stage is None:
            return self._start(y, _Turn.START) if chance and chance.starts else y
        if not (moment and chance) or chance.transition is None or self.equations.is_map:
            return y
        return self._state(chance.transition, moment.t, y, _Turn.MARKOV, dt=h)

    def _with_key(self, own: State, y: State) -> State:
        if not self._keys:
            return own
        return jnp.concatenate([own, jnp.asarray(y, own.dtype)[-self._keys :]])

    def _state(
        self, root: int, t: Time, y: State, turn: Array | int | None = None, **more: Array
    ) -> State:
        return self._with_key(self._compute([root], t, y, turn, **more)[0], y)

    def _compute(
        self,
        roots: Sequence[int],
        t: Time,
        y: State,
        turn: Array | int | None = None,
        **more: Array,
    ) -> list[Array]:
        """Without a `turn`, random numbers have their means. Without `dt`, noise is zero."""
        y, equations = jnp.asarray(y), self.equations
        dtype, moving = jnp.result_type(y, float), len(self.variables) - equations.held
        y, own = y.astype(dtype), len(self.variables) - self._keys
        inputs = {"t": t, "moving": y[:moving], "held": y[moving:own], **more}
        sites = dict(equations.chance.sites if equations.chance else ())

        def read(key: str | tuple[str, str]) -> Array:
            if not isinstance(key, str):
                return jnp.asarray(self.par[key[1]])
            if site := sites.get(key):
                if turn is None:
                    return jnp.full(site.shape, MEANS[site.kind], dtype)
                return site.draw(y[own : own + 2], turn if eqx.is_array(turn) else int(turn), dtype)
            if key == "dt":
                return jnp.asarray(inputs.get(key, jnp.inf), dtype)
            if key == "w" and key not in inputs:
                return jnp.zeros(equations.noises, dtype)
            return jnp.asarray(inputs[key])

        return evaluate(equations.nodes, roots, read, dtype)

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
        return start if delays is None else self._state(delays.history, t, start)

    def _noise_count(self) -> int:
        return self.equations.noises

    def _noise_product(self, t: Time, y: Array, increment: Array) -> State:
        def rates(w: Array) -> Array:
            rates = self._compute([self.equations.drift], t, y, None, w=w, **self._delayed(y))[0]
            return self._with_key(rates, jnp.zeros_like(y))

        return jax.jvp(rates, (jnp.zeros_like(increment),), (increment,))[1]

    def _describe(self, declared: Description) -> Description:
        equations = self.equations
        for name in equations.delays.parameters if equations.delays else ():
            if isinstance(self.par[name], Stimulus):
                raise InputError(f"{name} sets a delay, which must be constant; give it a number")
        chance = equations.chance
        present: dict[type, bool] = {
            abilities.HasNoise: equations.noisy,
            abilities.MultipliesNoise: equations.noisy,
            abilities.HasReset: equations.threshold is not None,
            abilities.HasOutputs: bool(equations.outputs),
            abilities.LooksBack: equations.delays is not None,
            abilities.Iterates: equations.is_map,
            abilities.HoldsKey: chance is not None,
            abilities.RenewsKey: chance is not None and chance.each_step,
            abilities.JumpsAtRandom: chance is not None and not chance.is_noise,
            abilities.ResetsAtRandom: self._keys > 2,
        }
        granted = {each for each in present if present[each]}
        return dataclasses.replace(
            declared,
            abilities=declared.abilities - abilities.METHODS | granted,
            layout=Layout(declared.layout.slots, equations.held),
            gradient_caveat=equations.gradient_caveat,
        )
