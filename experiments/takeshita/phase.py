"""Chapter 5: isochrons and tensors, first passage, and the moments of a noisy period."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxneuro as jn
from experiments import Study, near
from jaxneuro import models


class Passage(jn.Model):
    """Eq. 203."""

    variables = ("x",)

    def drift(self, t: float, y: Array) -> Array:
        return 0.5 + 0.05 * jnp.cos(2 * np.pi * y) ** 2

    def diffusion(self, t: float, y: Array) -> Array:
        return np.sqrt(0.1) * jnp.cos(4 * np.pi * y)

    def initial_state(self) -> Array:
        return jnp.zeros(1)


def first_passage(study: Study) -> None:
    starts = np.linspace(-1, 1, 41)
    exact = jn.phase.first_passage(Passage(), starts, (-1, 1))
    outer = jn.phase.first_passage(Passage(), starts, (-1, 1), method="outer", speed=0.5)
    expected = {"mean": 1.90601795, "variance": 0.26248098}
    for ax, (name, reference) in zip(study.axes("passage", 1, 2), expected.items(), strict=True):
        ours, stated = getattr(exact, name), getattr(outer, name)
        ax.legend(ax.plot(starts, ours, starts, stated), ["exact", "outer"])
        ax.set(xlabel="start", ylabel=f"{name} of the exit time")
        study.claim(
            "Eq. 203",
            f"The exact {name} of the exit time from 0, against the outer approximation",
            ours=ours[20],
            stated=near(stated[20], relative=0.05),
            reference=near(reference, 1e-7),
        )


def isochrons(study: Study) -> None:
    panels = study.axes("isochrons", 1, 2, figsize=(11, 4))
    for ax, cell in zip(panels, (models.StuartLandau(), models.MorrisLecar()), strict=True):
        jn.plot.phase_plane(jn.limit_cycle(cell), isochrons=10, ax=ax)
    cycle = jn.limit_cycle(models.StuartLandau())
    point = complex(*cycle.state(0.1))
    tensors = jn.phase_tensors(cycle, 4)(0.1)
    exact = [(-1) ** k * math.factorial(k) * ((1 - 1j) / point ** (k + 1)).imag for k in range(4)]
    what = "Stuart-Landau's phase, differentiated 1 to 4 times by x"
    study.claim(
        "Ch. 5", what, ours=[each.ravel()[0] for each in tensors], reference=near(exact, 1e-6)
    )


def period_moments(study: Study) -> None:
    theory = jn.period_statistics(jn.limit_cycle(models.NoisyStuartLandau(D=1.0)))
    shift = theory.mean - 2 * np.pi
    study.claim(
        "Ch. 5", "Stuart-Landau's mean shift over D", ours=shift, reference=near(np.pi / 2, 1e-6)
    )
    study.claim(
        "Eq. 209",
        "Its variance over D",
        ours=theory.variance,
        stated=near(np.pi, relative=0.05),
        reference=near(2 * np.pi, 1e-6),
    )

    cycle = jn.limit_cycle(models.NoisyMorrisLecar(channels=1.0))
    theory = jn.period_statistics(cycle, section={"v": 0.0})
    channels = np.array([1e3, 3e3, 1e4, 3e4, 1e5])
    settings = {"dt": 0.02, "method": "heun", "discard": 500, "over": {"channels": channels}}
    record = jn.records.Spikes(threshold=0, hysteresis=20)
    result = jn.simulate(cycle.model, 10_000, trials=256, record=record, **settings)
    study.save("periods", result.to_xarray())
    periods = np.diff(result["spikes"].padded()).reshape(len(channels), -1)
    variances = np.nanvar(periods, axis=1)
    pairs = {
        "mean period - T": (np.nanmean(periods, axis=1) - cycle.period, theory.mean - cycle.period),
        "variance": (variances, theory.variance),
    }
    for ax, (name, (simulated, slope)) in zip(
        study.axes("periods", 1, 2), pairs.items(), strict=True
    ):
        lines = ax.loglog(channels, simulated, "o", channels, slope / channels)
        ax.legend(lines, ["Monte Carlo", "theory"])
        ax.set(xlabel="channels", ylabel=name)
    study.claim(
        "Ch. 5",
        "Morris-Lecar's theoretical mean shift and variance, times the channels",
        ours=[theory.mean - cycle.period, theory.variance],
        reference=near([899.484743, 30281.55806], relative=1e-5),
    )
    study.claim(
        "Ch. 5",
        "Its simulated variance over the theory's",
        ours=variances * channels / theory.variance,
        stated=near(1, 0.1),
        labels=[f"{count:,.0f} channels" for count in channels],
    )


def run(study: Study) -> None:
    for part in study.size([first_passage, isochrons, period_moments], quick=[first_passage]):
        part(study)
