"""What `simulate` returns."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..core.errors import InputError, unknown_name
from ..core.status import summarise
from ..grids.dataset import Labels, to_dataset
from ..grids.ragged import Ragged
from ..programs import has_tracer

if TYPE_CHECKING:
    import xarray

FINAL_STATE = "final_state"


class Result(eqx.Module):
    """The results of a simulation, by name: `result["v"]`.

    Each has the dimensions of `over`, then `trial`, then its own, such as `time` and `cell`.
    Pass the result as `initial=` to continue the run.
    """

    _arrays: dict[str, Any]
    _labels: Labels = eqx.field(static=True)
    t_end: float = eqx.field(static=True)
    """When the run ended."""
    _steps: int = eqx.field(static=True)

    def __getitem__(self, name: str) -> Any:
        if name not in self._arrays:
            raise unknown_name("result", name, self, "this run")
        array = self._arrays[name]
        return Ragged(array) if self._labels.fields[name].ragged else array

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
        sizes = dict(zip(self._labels.dims, self._labels.shape, strict=True))
        lines = [f"Result to t = {self.t_end:g}"]
        for name in self:
            field = self._labels.fields[name]
            own = sizes | dict(zip(field.dims, field.shape, strict=True))
            own |= {field.dims[-1]: "varies"} if field.ragged else {}
            lines.append(f"  {name}: (" + ", ".join(f"{d}: {n}" for d, n in own.items()) + ")")
        if not has_tracer(self.status):
            lines.append(f"  status: {summarise(self.status)}")
        return "\n".join(lines)
