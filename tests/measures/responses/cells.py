"""Noisy cells under a stimulus, integrated without the package."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from scipy.signal import lfilter

import jaxneuro as jn

RATE = 10  # samples per ms
PHASES = (np.arange(200) + 0.5) / 200
CELLS = {  # All fire at about 25 Hz.
    "lif": jn.models.LIF(capacitance=20.0, current=1.157),
    "wang-buzsaki": jn.models.WangBuzsaki(current=0.39),
    "adex": jn.models.AdEx(),
}


@functools.cache
def cycle_of(name):
    return jn.limit_cycle(CELLS[name])


def adjoint(name):
    return np.asarray(jn.phase_response(cycle_of(name))(PHASES))[:, 0] / CELLS[name].capacitance


def white(name, spread, shape, seed):
    """A current that moves the phase by this share of a period in each."""
    size = spread * np.sqrt(float(cycle_of(name).period) * RATE / np.mean(adjoint(name) ** 2))
    return np.random.default_rng(seed).normal(0, size, shape)


def scale(name):
    """The share of what a spike gains that adaptation does not take back."""
    return 0.4 if name == "adex" else 1


def stimuli(name, seed, samples=60_000 * RATE):
    """A minute of noise that moves spikes by 10%, or of 10 pulses a second that do by 12%."""
    noise, smooth, strong = white(name, 0.1 * scale(name), (3, samples), seed)
    onsets = np.cumsum(np.random.default_rng(seed + 1).integers(500, 1500, samples // 1100))
    pulses = np.zeros(samples)
    size = 0.12 * scale(name) * float(cycle_of(name).period) * RATE / 5 / adjoint(name).max()
    pulses[onsets[:, None] + np.arange(5)] = size
    coloured = lfilter([0.04], [1, -0.96], smooth)
    return {"white": noise, "coloured": coloured, "pulses": pulses, "strong": 4 * strong}


def run(name, currents, junction=0.0):
    """Each row's spikes and voltage, by the midpoint rule. A gap junction joins rows in pairs."""
    cell, substeps = CELLS[name], 2 if name == "lif" else 4
    resets, dt = hasattr(cell, "reset"), 1 / RATE / substeps

    def step(y, current):
        def rates(y):
            return jn.replace(cell, {"current": cell.current + current}).drift(0.0, y)

        def level(y):  # Without a reset, the spike's peak.
            return cell.threshold(0.0, y) if resets else jnp.where(y[0] > 0, -rates(y)[0], jnp.nan)

        after = y + dt * rates(y + dt / 2 * rates(y))
        low, high = level(y), level(after)
        fires, share = (low < 0) & (high >= 0), low / (low - high)
        if resets:
            fresh = cell.reset(0.0, y + share * (after - y))
            after = jnp.where(fires, fresh + (1 - share) * dt * rates(fresh), after)
        return after, jnp.where(fires, share, jnp.nan)

    def sample(y, current):
        def substep(y, _):
            other = y[np.arange(len(y)) ^ 1, 0] if junction else y[:, 0]
            return jax.vmap(step)(y, current + junction * (other - y[:, 0]))

        after, shares = jax.lax.scan(substep, y, length=substeps)
        return after, (shares, y[:, 0])

    starts = cycle_of(name).state(np.linspace(0.3, 0.9, len(currents)))
    shares, voltage = jax.jit(lambda x: jax.lax.scan(sample, starts, x)[1])(currents.T)
    shares = np.reshape(shares, (-1, len(currents))).T
    trains = [(np.flatnonzero(row >= 0) + row[row >= 0]) * dt for row in shares]
    return [x[np.diff(x, prepend=-np.inf) > 2] for x in trains], np.asarray(voltage).T
