"""CUBA and COBA (Brette et al. 2007) and Brunel's (2000) model A, in ms and mV.

Each is a `Circuit` of plain numbers, so that the benchmarks can hand the same ones to Brian2.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

import jaxneuro as jn

DT = 0.1
EULER: dict[str, Any] = {"method": "euler", "locate_resets": False}
SETTINGS = {"Euler, unlocated": EULER, "default": {}}


class Circuit(NamedTuple):
    """Integrate-and-fire cells, 4 in 5 of them excitatory. Pairs are (excitatory, inhibitory).

    tau dv/dt = rest - v + the synaptic currents
    """

    size: int
    rest: float
    threshold: float
    reset: float
    refractory: float
    weights: tuple[float, float]
    decays: tuple[float, float] | None = None
    """Without them a spike moves the voltage at once, by its weight."""
    reversals: tuple[float, float] | None = None
    """With them the weights are conductances, in units of the leak's."""
    inputs: int = 80
    """How many cells each one hears: exactly if `fixed_inputs`, and otherwise on average."""
    fixed_inputs: bool = False
    delay: float | None = None
    drive: float = 0.0
    """Excitatory spikes from outside, for each cell and ms."""
    tau: float = 20.0


CUBA = Circuit(4000, -49.0, -50.0, -60.0, 5.0, (1.62, -9.0), (5.0, 10.0))
# A steady 20 mV on top of the resting -60 keeps COBA going, in place of a stimulus at the start.
COBA = CUBA._replace(rest=-40.0, weights=(0.6, 6.7), reversals=(0.0, -80.0))


def brunel(g: float, eta: float) -> Circuit:
    """Inhibition `g` times as strong as excitation, and `eta` times the drive to threshold."""
    wiring = {"inputs": 1250, "fixed_inputs": True, "delay": 1.5}
    return Circuit(12_500, 0.0, 20.0, 10.0, 2.0, (0.1, -0.1 * g), drive=10.0 * eta, **wiring)


CIRCUITS = {
    "CUBA": CUBA,
    "COBA": COBA,
    "SR": brunel(3, 2),
    "fast SI": brunel(6, 4),
    "AI": brunel(5, 2),
    "slow SI": brunel(4.5, 0.9),
}
DISCARD = 200.0
ENDS = dict.fromkeys(CIRCUITS, 1200.0) | {"SR": 500.0, "slow SI": 2200.0}


def start(circuit: Circuit, seed: int = 0) -> np.ndarray:
    """Voltages spread evenly from reset to threshold."""
    return np.random.default_rng(seed).uniform(circuit.reset, circuit.threshold, circuit.size)


def network(circuit: Circuit, seed: int = 0) -> jn.models.Populations:
    """The circuit on the graph that `seed` draws."""
    c, models = circuit, jn.models
    leaky = models.LIF(0.0, c.tau, E_L=c.rest, v_threshold=c.threshold, v_reset=c.reset)
    cell = models.Refractory(leaky, c.refractory)
    if c.drive:
        cell = models.PoissonInput(cell, rate=c.drive, weight=c.weights[0])
    groups, projections = {"E": (cell, c.size * 4 // 5), "I": (cell, c.size // 5)}, []
    for k, (name, (_, count)) in enumerate(groups.items()):
        if c.decays is None:
            synapse = models.DeltaSynapse(c.weights[k] * c.tau)
        else:
            reversal = c.reversals and c.reversals[k]
            synapse = models.ExponentialSynapse(c.weights[k], c.decays[k], reversal)
        if c.fixed_inputs:
            edges = {"in_degree": c.inputs * count // c.size}
        else:
            edges = {"probability": c.inputs / c.size}
        projections.append(
            models.Projection(
                name, ["E", "I"], synapse, delay=c.delay, name=f"from_{name}", **edges
            )
        )
    return models.Populations(groups, projections, initial={"v": start(c)}, seed=seed)


def peak_frequency(times: np.ndarray, t_start: float, t_end: float) -> float:
    """Where the pooled spikes' spectrum, smoothed over 3 Hz, is highest from 5 to 1,000 Hz."""
    counts, _ = np.histogram(times, np.arange(t_start + DT / 2, t_end + DT, DT))
    size = 2**18
    power = np.abs(np.fft.rfft((counts - counts.mean()) * np.hanning(len(counts)), size)) ** 2
    hertz = np.fft.rfftfreq(size, DT / 1000)
    smooth, band = gaussian_filter1d(power, 3 / hertz[1]), (hertz >= 5) & (hertz <= 1000)
    return float(hertz[band][smooth[band].argmax()])
