"""A synapse that is known by the current or conductance that follows one spike."""

import warnings

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ...core.arguments import real_array
from ...core.errors import InputError, JaxneuroWarning
from ...measures.arrays import sample_times, sampling_rate, take
from ...measures.kinds import Signal
from ...programs import has_tracer

MOST_PERIODS = 64
"""How long a waveform may last."""
_MOST_LEFT = 0.1


class Waveform(eqx.Module):
    """What `synaptic_waveform` returns."""

    values: Float[Array, " sample"]
    span: Float[Array, "2"]
    """The times of the first and the last sample, since the spike."""
    reversal: Float[Array, ""] | None

    def summed(self, phase: Float[ArrayLike, "*n"], period: Float[Array, ""]) -> Float[Array, "*n"]:
        """Over all earlier spikes of a periodic train. It is NaN if there are too many."""
        since = (jnp.asarray(phase)[..., None] + np.arange(MOST_PERIODS)) * period
        times = jnp.linspace(self.span[0], self.span[1], len(self.values))
        each = jnp.interp(since, times, self.values, left=0.0, right=0.0)
        return each.sum(axis=-1) * jnp.where(self.span[1] <= MOST_PERIODS * period, 1, jnp.nan)

    def __repr__(self) -> str:
        kind = "current" if self.reversal is None else "conductance"
        return f"Waveform({kind}, {len(self.values):,} samples)"

    def current(self, opened: Float[Array, ""], v_post: Float[Array, ""]) -> Float[Array, ""]:
        return opened if self.reversal is None else opened * (self.reversal - v_post)


def synaptic_waveform(
    values: Signal,
    *,
    rate: float | None = None,
    g: Float[ArrayLike, ""] = 1.0,
    reversal: Float[ArrayLike, ""] | None = None,
) -> Waveform:
    r"""A measured synaptic current or conductance, as a coupling for `interaction`.

    The responses to successive spikes, at the times $t_k$, add up:

    $$I(t) = g \sum_k w(t - t_k), \quad\text{or}\quad g \sum_k w(t - t_k)\,(E - v)$$

    Args:
        values: The waveform w until it has decayed, with its baseline at 0. The presynaptic spike
            is at its time 0, or at a plain array's first sample. A positive current depolarises,
            so one from a voltage clamp needs `g=-1`.
        rate: Samples per unit of the cell's time. A DataArray needs none.
        g: A factor on the waveform.
        reversal: With it, the waveform is a conductance, and this is E.

    Examples:
        >>> times = np.arange(400) / 10
        >>> ipsc = jn.phase.synaptic_waveform(-times * np.exp(-times / 2), rate=10, g=0.001)
        >>> z = measures.MeasuredResponse.from_values(np.sin(np.linspace(0, np.pi)) ** 2, 40.0)
        >>> [state.phase for state in jn.interaction(z, ipsc).locked_states() if state.stable]
        [0.0]
    """
    (samples,), layout = take({"values": values}, None)
    if samples.size < 2 or samples.size != samples.shape[-1]:
        raise InputError(
            f"values must be one waveform of 2 or more samples; got shape {samples.shape}. "
            "Average its trials first"
        )
    samples, strength = samples.ravel(), real_array("g", g)
    level = None if reversal is None else real_array("reversal", reversal)
    if strength.ndim or (level is not None and level.ndim):
        raise InputError("g and reversal must each be one number; use jax.vmap for several")
    if not has_tracer(samples):
        _check(np.asarray(samples))
    start = sample_times(layout, len(samples), rate)[0]
    end = start + (len(samples) - 1) / sampling_rate(layout, len(samples), rate)
    if end <= 0 or start > end - start:
        raise InputError(
            f"the waveform runs from {start:g} to {end:g}; count its times from the sender's spike"
        )
    return Waveform(strength * samples, jnp.array([start, end]), level)


def _check(samples: Float[np.ndarray, " sample"]) -> None:
    for sample in np.flatnonzero(~np.isfinite(samples))[:1]:
        raise InputError(f"the waveform has no finite value at sample {sample}")
    left, peak = abs(samples[-max(len(samples) // 50, 1) :].mean()), np.abs(samples).max()
    if left > _MOST_LEFT * peak:
        warnings.warn(
            f"the waveform ends at {left / peak:.0%} of its peak, and is taken as 0 from there; "
            "subtract its baseline, or give it until it has decayed",
            JaxneuroWarning,
            stacklevel=3,
        )
