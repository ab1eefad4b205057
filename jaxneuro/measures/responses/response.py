"""The phase response curve of a recorded cell."""

import dataclasses
from statistics import NormalDist
from typing import TYPE_CHECKING, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from ...core.arguments import finite_number, positive, whole_number
from ...core.errors import InputError
from ...core.types import NumericArray
from ...numerics.curves import Curve, nodes_between
from ...programs import has_tracer
from ..arrays import as_real, is_labelled, namespace
from .tables import NUMBERS, fields_of, to_dataset

if TYPE_CHECKING:
    from xarray import Dataset

SPIKE_EDGES = (1 - np.cos(np.linspace(0, np.pi, 129))) / 2
"""A mesh that is finest around the spike."""
ADD_VOLTAGE = (
    "give estimate_response the trace as voltage=, or add one cycle with .with_voltage(samples)"
)


def half_width(level: float) -> float:
    """Of a normal distribution's central interval with this probability, in standard deviations."""
    if not 0 < finite_number("level", level) < 1:
        raise InputError(f"level is a probability between 0 and 1, such as 0.95; got {level!r}")
    return NormalDist().inv_cdf((1 + level) / 2)


def _at(curve: Curve, phase: ArrayLike) -> NumericArray:
    phases = as_real("phase", phase)
    if has_tracer((curve, phases)):
        return jax.tree.map(jnp.asarray, curve)(jnp.asarray(phases))
    return jax.tree.map(np.asarray, curve)(phases)[()]


def _through(name: str, values: ArrayLike, phases: ArrayLike | None) -> Curve:
    """Without overshoot, so that a spike or a reset does not ring."""
    from scipy.interpolate import PchipInterpolator

    if hasattr(values, "data_vars"):
        raise InputError("restore a saved curve with MeasuredResponse.from_xarray(dataset)")
    samples = as_real(name, np.asarray(values))
    if samples.ndim != 1 or len(samples) < 4 or not np.isfinite(samples).all():
        raise InputError(
            f"{name} must be one list of 4 or more finite numbers, from one spike to "
            f"the next; got shape {samples.shape}"
        )
    if phases is None and is_labelled(values) and "phase" in values.coords:
        phases = values["phase"].values
    places = np.linspace(0, 1, len(samples)) if phases is None else as_real("phases", phases)
    gaps = np.diff(np.ravel(places), prepend=0, append=1)
    if places.shape != samples.shape or not ((gaps >= -1e-9).all() and (gaps[1:-1] > 0).all()):
        raise InputError(f"{name} need one phase each, in cycles, that rise from 0 to 1")
    if max(gaps[0], gaps[-1]) > 1.5 * gaps[1:-1].max():
        raise InputError(
            f"the phases run only from {places[0]:g} to {places[-1]:g}; cover the whole cycle"
        )
    smooth = PchipInterpolator(places, samples)
    return Curve(SPIKE_EDGES, smooth(nodes_between(SPIKE_EDGES)))  # pyright: ignore[reportArgumentType]


class MeasuredResponse(eqx.Module):
    """A recorded cell's phase response curve, from `estimate_response`.

    Call it with phases, in cycles from a spike. It gives the time that later spikes gain, per unit
    of stimulus times time. `interaction`, `fit` and `plot.phase_response` take it.

    Attributes:
        period: The mean interval at the stimulus's baseline.
        error: The curve's standard error, as a share of the curve; both are root mean squares.
        drive: How far the stimulus moves a spike where it acts, as a share of the period.
        jitter: The intervals' coefficient of variation that the stimulus does not explain.
        intervals: How many were used.
    """

    _z: Curve
    _doubt: Curve
    """Independent shapes by which the curve may be off, each of one standard error."""
    _voltage: Curve | None
    period: float
    error: float
    drive: float
    jitter: float
    intervals: int

    @classmethod
    def from_values(
        cls, values: ArrayLike, period: float, *, phases: ArrayLike | None = None
    ) -> Self:
        """A curve that was measured some other way. It has no band.

        Args:
            values: The time gained per unit of stimulus times time.
            period: The cell's period.
            phases: Those of the values, in cycles. By default a DataArray's `phase`, or else
                evenly spaced from 0 to 1, both included.

        Examples:
            >>> z = measures.MeasuredResponse.from_values([0, 0.5, 1, 0.5, 0], period=40.0)
            >>> print(f"{z(0.5):.3f}")
            1.000
        """
        curve = _through("the values", values, phases)
        doubt = Curve(curve.edges, np.zeros((*curve.values.shape, 1)))  # pyright: ignore[reportArgumentType]
        return cls(curve, doubt, None, positive("period", period), np.nan, np.nan, np.nan, 0)

    @classmethod
    def from_xarray(cls, dataset: "Dataset") -> Self:
        """The curve with its band and voltage, exactly as `to_xarray` or `jaxneuro prc` kept it.

        Args:
            dataset: Such as `jn.io.load` gives. The command's times are in seconds.

        Examples:
            >>> z = measures.MeasuredResponse.from_values([0, 0.5, 1, 0.5, 0], period=40.0)
            >>> jn.io.save(z, "prc.nc")
            >>> measures.MeasuredResponse.from_xarray(jn.io.load("prc.nc"))
            MeasuredResponse(period=40)
        """
        return cls(**fields_of(dataset))

    def to_xarray(self) -> "Dataset":
        """The curve, its 95% band and the voltage at 200 phases; `from_xarray` restores it."""
        return self._dataset(np.arange(200) / 200)

    def _dataset(self, phases: np.ndarray) -> "Dataset":
        table: dict[str, NumericArray] = {n: np.asarray(getattr(self, n)) for n in NUMBERS}
        if self._voltage is not None:
            table["voltage"] = self.voltage(phases)
        lower, upper = self._limits(phases, 0.95)
        table |= {"z": self(phases), "z_lower": lower, "z_upper": upper}
        return to_dataset(table, phases, (self._z, self._doubt, self._voltage))

    def __call__(self, phase: ArrayLike) -> Float[NumericArray, "..."]:
        """The curve at each phase."""
        return _at(self._z, phase)

    def _standard_error(self, phase: ArrayLike) -> Float[NumericArray, "..."]:
        shapes = _at(self._doubt, phase)
        return namespace(shapes).sqrt((shapes**2).sum(axis=-1))

    def band(
        self, phase: ArrayLike, level: float = 0.95
    ) -> tuple[Float[NumericArray, "..."], Float[NumericArray, "..."]]:
        """The limits that hold the true curve at each `phase` with probability `level`."""
        self._require_band()
        return self._limits(phase, level)

    def _require_band(self) -> None:
        if not has_tracer(self) and not self.intervals:
            raise InputError("a curve from from_values has no band; estimate_response gives one")

    def _limits(
        self, phase: ArrayLike, level: float
    ) -> tuple[Float[NumericArray, "..."], Float[NumericArray, "..."]]:
        middle, margin = self(phase), half_width(level) * self._standard_error(phase)
        return middle - margin, middle + margin

    def sample(self, seed: int) -> Self:
        """Another curve that the data allow, chosen by `seed`. Many show how sure a result is."""
        self._require_band()
        random = np.random.default_rng(whole_number("seed", seed, least=0))
        shift = self._doubt.values @ random.standard_normal(self._doubt.values.shape[-1])
        return dataclasses.replace(self, _z=Curve(self._z.edges, self._z.values + shift))

    def voltage(self, phase: ArrayLike) -> Float[NumericArray, "..."]:
        """The mean voltage at each phase."""
        if self._voltage is None:
            raise InputError(f"this response has no voltage; {ADD_VOLTAGE}")
        return _at(self._voltage, phase)

    def with_voltage(self, samples: ArrayLike) -> Self:
        """With one cycle of the voltage: even samples from a spike to the next, both included.

        A DataArray with the coordinate `phase` is taken at those phases.
        """
        return dataclasses.replace(self, _voltage=_through("the voltage", samples, None))

    def rescaled(self, *, time: float = 1.0, stimulus: float = 1.0, voltage: float = 1.0) -> Self:
        """In other units of `time`, `stimulus` and `voltage`.

        Each factor multiplies the numbers: `time=1000` goes from s to ms.
        """

        def times(curve: Curve, factor: float) -> Curve:
            return Curve(curve.edges, curve.values * factor)

        if finite_number("stimulus", stimulus) == 0:
            raise InputError("stimulus is a factor between two units, so it cannot be 0")
        return dataclasses.replace(
            self,
            _z=times(self._z, 1 / stimulus),
            _doubt=times(self._doubt, 1 / stimulus),
            _voltage=self._voltage and times(self._voltage, positive("voltage", voltage)),
            period=self.period * positive("time", time),
        )

    def __repr__(self) -> str:
        if has_tracer(self):
            return "MeasuredResponse(traced)"
        source = f"{self.intervals:,} intervals, error {self.error:.1%}, drive {self.drive:.1%}"
        return (
            f"MeasuredResponse(period={self.period:.6g}{f'; {source}' if self.intervals else ''})"
        )
