"""What `simulate` returns."""

import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..core.errors import InputError, JaxneuroWarning, unknown_name
from ..core.showing import brief, extent, html_summary, readable, shortened
from ..core.status import summarise
from ..grids.dataset import Labels, to_dataset
from ..grids.ragged import Ragged
from ..programs import has_tracer

if TYPE_CHECKING:
    import xarray

FINAL_STATE = "final_state"
_MAX_SHOWN = 16


@jax.custom_jvp
def _counted(rate: Array, interval: Array) -> Array:
    """The rate. It warns if it is read while the run is being differentiated."""
    return rate


@_counted.defjvp
def _counted_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    warnings.warn(
        "rate counts spikes, so its derivative is 0; use 1 / mean_interval, which is smooth",
        JaxneuroWarning,
        stacklevel=2,
    )
    return primals[0], tangents[0]


class Result(eqx.Module):
    """The results of a simulation, by name: `result["v"]`.

    Each has the dimensions of `over`, then `trial`, then its own, such as `time` and `cell`.
    Pass the result as `initial=` to continue the run.

    Attributes:
        t_end: When the run ended, in the model's unit of time.

    Examples:
        >>> cell, over = models.LIF(), {"current": [0.5, 2.0]}
        >>> run = jn.simulate(cell, 3, dt=0.01, over=over, record=records.Spikes())
        >>> run
        Result of LIF to t = 3
          over current: [0.5, 2]
          spikes: (current: 2) 0 to 4 events
          status: all ok
        >>> list(run), run.ok.tolist(), run.final_state.shape
        (['spikes'], [True, True], (2, 1))
        >>> print(run.to_xarray()["spikes"].sel(current=2.0).values.round(3).tolist())
        [0.693, 1.386, 2.079, 2.773]
    """

    _arrays: dict[str, Any]
    _labels: Labels = eqx.field(static=True)
    t_end: float = eqx.field(static=True)
    _steps: int = eqx.field(static=True)

    def __getitem__(self, name: str) -> Any:
        if name not in self._arrays:
            raise unknown_name("result", name, self, "this run")
        array = self._arrays[name]
        if name == "rate" and has_tracer(interval := self._arrays.get("mean_interval")):
            return _counted(array, interval)
        is_ragged = self._labels.fields[name].ragged
        return Ragged(array)._during(self._labels.spans.get(name)) if is_ragged else array

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._labels.fields if name not in (FINAL_STATE, "status"))

    @property
    def t(self) -> Float[Array | np.ndarray, " time"]:
        """The saved times."""
        if "time" not in self._labels.coords:
            raise InputError("this run saved no traces, so it has no times; give save_every")
        return self._labels.coords["time"][1]

    @property
    def status(self) -> Int[Array, "*members"]:
        """Each member's `Status` code."""
        return self._arrays["status"]

    @property
    def ok(self) -> Bool[Array, "*members"]:
        """Whether each member succeeded. One that did not has NaN results."""
        return self.status == 0

    @property
    def final_state(self) -> Float[Array, "*members n"]:
        """Each member's whole state at `t_end`."""
        return self._arrays[FINAL_STATE]

    def to_xarray(self) -> "xarray.Dataset":
        """The results with named dimensions, coordinates and provenance.

        Lists of events share one length here, with NaN for xarray's missing values.
        """
        if has_tracer(self._arrays) or self.status.ndim != len(self._labels.dims):
            raise InputError("to_xarray is for a plain call; use over= in place of vmap")
        return to_dataset(self._labels, self._arrays)

    def __repr__(self) -> str:
        title, notes, rows = self._summary()
        lines = [
            f"{name}: " + " ".join(filter(None, rest)) if any(rest) else name
            for name, *rest in rows
        ]
        return "\n  ".join([title, *notes[:-1], *lines, notes[-1]])

    def _repr_html_(self) -> str:
        title, notes, rows = self._summary()
        return html_summary(title, notes, ("result", "dimensions", "values"), rows)

    def _summary(self) -> tuple[str, list[str], list[tuple[str, str, str]]]:
        """A title, lines on the grid with a last one on the status, and a row for each result."""
        labels, names, status = self._labels, list(self), readable(self.status)
        model = f" of {shortened(labels.attrs['model'])}" if "model" in labels.attrs else ""
        notes = [
            f"over {shortened(name)}: {brief(values)}"
            for name, (dims, values) in labels.coords.items()
            if dims[0] in labels.dims and name != "trial"
        ]
        if batch := getattr(self.status, "shape", ())[: -len(labels.dims) or None]:
            notes.append(f"each result has the leading axes {batch} of vmap")
        if status is None and isinstance(self.status, Array) and not has_tracer(self.status):
            status = np.asarray(self.status)  # Failures are worth reading, however many members.
        notes.append(f"status: {brief(self.status) if status is None else summarise(status)}")
        rows = [self._row(name) for name in names[:_MAX_SHOWN]]
        if len(names) > _MAX_SHOWN:
            rows.append((f"and {len(names) - _MAX_SHOWN:,} more", "", ""))
        return f"Result{model} to t = {self.t_end:g}", notes, rows

    def _row(self, name: str) -> tuple[str, str, str]:
        labels, field, array = self._labels, self._labels.fields[name], self._arrays[name]
        sizes = dict(zip(labels.dims + field.dims, labels.shape + field.shape, strict=True))
        dims = [f"{shortened(dim)}: {size}" for dim, size in sizes.items()]
        dims = dims[:-1] if field.ragged else dims
        if (numbers := readable(array)) is None:
            values = "in the store" if hasattr(array, "dims") else ""
        elif field.ragged:
            values = extent((~np.isnan(numbers)).sum(axis=-1), "events")
        else:
            values = extent(numbers, shortened(labels.attributes(name).get("units", "")))
        return shortened(name), f"({', '.join(dims)})" if dims else "", values
