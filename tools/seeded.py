"""Small uses of every seed, whose numbers each release must keep."""

import functools
from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

import jaxneuro as jn
from jaxneuro import measures, models


class Walk(jn.Model):
    """Its state sums the noise, so a more exact solver changes nothing."""

    variables = ("x", "y")
    sigma: float = 1.0

    def drift(self, t: Any, y: Any) -> Any:
        return jnp.zeros(2)

    def diffusion(self, t: Any, y: Any) -> Any:
        return self.sigma * jnp.array([[1.0, 0.0, 0.5], [0.0, 1.0, -0.25]])

    def initial_state(self) -> Any:
        return jnp.zeros(2)


class Integrated(Walk):
    """`y` integrates a walk, so it shows the Lévy areas too."""

    def drift(self, t: Any, y: Any) -> Any:
        return jnp.array([0, y[0]])

    def diffusion(self, t: Any, y: Any) -> Any:
        return jnp.array([[1.0], [0.0]])


class Resetting(Walk):
    def threshold(self, t: Any, y: Any) -> Any:
        return y[0] - 100

    def reset(self, t: Any, y: Any) -> Any:
        return jnp.zeros(2)


def _run(model: Any, t_end: float = 1.0, **options: Any) -> jn.Result:
    return jn.simulate(model, t_end, **{"dt": 0.25, "seed": 7, "record": []} | options)


def _end(model: Any, **options: Any) -> Callable[[], Any]:
    return lambda: _run(model, **options).final_state


def _phases() -> np.ndarray:
    steps = np.arange(4000)
    return np.stack([0.3 * steps + np.sin(steps / 90), 0.303 * steps + 3 * np.sin(steps**2 / 1e5)])


def _significance(method: str) -> Any:
    found = measures.locking_significance(*_phases(), method=method, surrogates=99, seed=7)
    return np.hstack([np.ravel(each) for each in jax.tree.leaves(tuple(found))])


def _trains(draw: Callable[..., Any], **options: Any) -> Callable[[], Any]:
    def times() -> Any:
        padded = draw(5.0, t_end=1.0, trials=2, seed=7, **options).padded()
        return np.asarray(padded)[np.isfinite(padded)]

    return times


def _starts() -> Any:
    fitted = jn.fit(lambda m: 0 * m.sigma, Walk(), {"sigma": (0, 2)}, starts=3, steps=1, seed=7)
    return fitted.all_parameters["sigma"]


def _member_seeds() -> Any:
    def halves(_: Any, seed: Any) -> Any:
        return jnp.stack([seed >> 32, seed & 0xFFFFFFFF])

    return jn.sweep(halves, Walk(), over={"sigma": [1.0, 2.0]}, trials=2, seed=7)["value"]


_network = functools.partial(
    models.Network, synapse=models.GapJunction(g=0.0), graph=models.ring(3)
)

# Never change a case: add another.
CASES: dict[str, Callable[[], Any]] = {
    "euler": _end(Walk()),
    "the default seed": lambda: jn.simulate(Walk(), 1.0, dt=0.25, record=[]).final_state,
    "the largest seed": _end(Walk(), seed=2**64 - 1),
    "continued": lambda: _run(Walk(), 2.0, initial=_run(Walk())).final_state,
    "rk4 in float32": _end(Walk(), method="rk4", dtype="float32"),
    "heun on a grid of trials": _end(Walk(), method="heun", over={"sigma": [1, 2]}, trials=2),
    "milstein": _end(Walk(), method=diffrax.ItoMilstein()),
    "levy areas": _end(Integrated(), method=diffrax.ShARK()),
    "located resets": _end(Resetting()),
    "traced": lambda: jax.jit(lambda seed: _run(Walk(), seed=seed).final_state)(7),
    "a network of cells with added noise": _end(_network(models.Noisy(Walk(), 2.0))),
    "a network with added noise": _end(models.Noisy(_network(Walk()), 2.0, variable="y")),
    "sweep": _member_seeds,
    "fit": _starts,
    "poisson_trains": _trains(measures.poisson_trains),
    "jittered_trains": _trains(measures.jittered_trains, jitter=0.01),
    "probabilistic_trains": _trains(measures.probabilistic_trains, probability=0.5),
    "synthetic_movie": lambda: measures.synthetic_movie(shape=(1000, 8, 8), seed=7).movie[
        ::250, 3, ::3
    ],
    "surrogates by blocks": lambda: _significance("blocks"),
    "surrogates by shifts": lambda: _significance("shift"),
    "surrogates by shuffles": lambda: _significance("shuffle"),
    "checked_desynchronization": lambda: (
        measures.checked_desynchronization(*_phases(), seed=7).p_value
    ),
}


def values(case: str) -> list[float]:
    return np.asarray(CASES[case](), float).ravel().tolist()
