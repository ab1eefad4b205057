"""The simulations that are timed, each as a call that takes more of `simulate`'s arguments."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxneuro as jn
from jaxneuro import models
from jaxneuro.cli.commands.demo import PLANE, RUN

from .pair import NoisyPair, Pair
from .peers.equations import HH_START, SIDE, SIGMA, SIZES, hodgkin_huxley

Call = Callable[..., jn.Result]
EPS, DT = np.linspace(0.02, 0.2, 1024), 0.1


class Squid(jn.Model):
    variables = ("v", "m", "h", "n")
    current: float = 10.0

    def drift(self, t: Any, y: Any) -> Any:
        return jnp.array(hodgkin_huxley(*y, self.current, jnp.exp))

    def initial_state(self) -> Any:
        return jnp.array(HH_START)


class Oregonator(jn.Model):
    """Field and Noyes's stiff oscillator, as in Hairer and Wanner's tests. Its period is 303."""

    variables = ("x", "y", "z")
    s: float = 77.27

    def drift(self, t: Any, y: Any) -> Any:
        x, y, z = y
        first = self.s * (y + x * (1 - 8.375e-6 * x - y))
        return jnp.array([first, (z - (1 + x) * y) / self.s, 0.161 * (x - z)])

    def initial_state(self) -> Any:
        return jnp.array([1.0, 2.0, 3.0])


def pairs(steps: int, eps: Any = EPS, model: jn.Model | None = None) -> Call:
    return functools.partial(
        jn.simulate, model or Pair(), t_end=steps * DT, dt=DT, over={"eps": eps}, record=[]
    )


def demo() -> Call:
    pair = functools.partial(models.plastic_pair, eps=0.15)
    return functools.partial(jn.simulate, pair, over=PLANE, record=jn.records.Desync(), **RUN)


def workload(name: str) -> Call:
    """One of those that the other simulators run too."""
    currents, dt, steps = SIZES[name]
    model, settings = Squid(), {"dt": dt, "over": {"current": currents}}
    if name == "adaptive":
        settings["dt"] = None
    elif name == "lif":
        model, settings = models.LIF(), settings | {"method": "euler", "locate_resets": False}
    elif name == "lattice":
        cell = models.Noisy(models.Wilson(), SIGMA)
        model, settings = (
            models.Network(cell, models.AlphaSynapse(), models.lattice(SIDE)),
            {"dt": dt},
        )
    return functools.partial(jn.simulate, model, t_end=dt * steps, record=[], **settings)


def van_der_pol(mu: np.ndarray) -> Call:
    settings = {"over": {"mu": mu}, "record": jn.records.Rate(), "rtol": 1e-6, "atol": 1e-8}
    return functools.partial(jn.simulate, models.VanDerPol(), t_end=200, **settings)


def oregonator(t_end: float) -> Call:
    return functools.partial(jn.simulate, Oregonator(), t_end=t_end, method="rodas5", save_every=30)


def delayed_ring() -> Call:
    """It has a queue of spikes and a history."""
    cells = models.Refractory(models.LIF(current=np.linspace(1.5, 2, 20)), 0.1)
    synapses = [models.ExponentialSynapse(0.1, 0.3), models.GapJunction(0.1)]
    network = models.Network(cells, synapses, models.ring(20), delay=0.1)
    settings = {"dt": 0.02, "locate_resets": False, "record": jn.records.Rate()}
    return functools.partial(jn.simulate, network, t_end=1000, **settings)


def everything() -> dict[str, Call]:
    return {
        "pairs": pairs(100_000),
        "pairs, float32": functools.partial(pairs(100_000), dtype="float32"),
        "noisy pairs": pairs(100_000, model=NoisyPair()),
        "demo": demo(),
        **{name: workload(name) for name in SIZES},
        "van der Pol": van_der_pol(np.linspace(1, 2, 1024)),
        "Oregonator": oregonator(30_000),
        "delayed ring": delayed_ring(),
    }
