"""Taking any kind of array apart for a measure, and putting its labels back on the result.

A measure sees float arrays with its own axes last: JAX's when traced, and otherwise NumPy's, which
need no compilation and keep float64 whatever JAX is set to.
"""

import dataclasses
import sys
from collections.abc import Callable, Hashable, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeGuard, TypeVar, overload

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float
from numpy.typing import ArrayLike

from ..core.arguments import positive
from ..core.errors import InputError, unknown_name
from ..core.types import NumericArray
from ..programs import has_tracer
from .foreign import from_foreign, holds_trains, in_seconds
from .kinds import Signal

if TYPE_CHECKING:
    import xarray

Axis = int | str | None
_Name = TypeVar("_Name", bound=Hashable)

# A last axis this short, after a longer one, is more likely the cells than the time.
_SUSPICIOUSLY_SHORT = 32
_UNEVEN = 0.01


def namespace(*arrays: NumericArray | complex) -> ModuleType:
    return jnp if has_tracer(arrays) else np


def is_labelled(value: object) -> TypeGuard["xarray.DataArray"]:
    return "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].DataArray)


@overload
def as_real(name: str, value: np.ndarray) -> Float[np.ndarray, "..."]: ...
@overload
def as_real(name: str, value: object) -> Float[NumericArray, "..."]: ...
def as_real(name: str, value: object) -> Float[NumericArray, "..."]:
    """As floats, so that integers cannot overflow. Masked values become NaN."""
    try:
        array = jnp.asarray(value) if has_tracer(value) else np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be one array of real numbers, with rows of equal length; "
            f"got a {type(value).__name__}"
        ) from None
    if array.dtype.kind not in "fiub":
        raise InputError(f"{name} must hold real numbers; got {array.dtype}")
    if has_tracer(array):
        return array if array.dtype.kind == "f" else array.astype(float)
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(np.float64), np.nan)
    return array.astype(np.float64, copy=False)


def is_complex(value: Signal) -> bool:
    """Of an array, or of lists of numbers or arrays."""
    return any(
        isinstance(leaf, complex) or getattr(getattr(leaf, "dtype", None), "kind", "") == "c"
        for leaf in jax.tree.leaves(value)
    )


def _as_complex(name: str, value: object) -> Complex[NumericArray, "..."]:
    if has_tracer(value):
        return jnp.asarray(value)
    try:
        return np.ma.filled(np.ma.asarray(value, np.complex128), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be one array, with rows of equal length") from None


def quotient(
    top: NumericArray | float, bottom: NumericArray | float, defined: NumericArray | bool
) -> NumericArray:
    """`top / bottom` where `defined`, and NaN elsewhere, without a warning."""
    xp = namespace(top, bottom, defined)
    return xp.where(defined, top / xp.where(defined, bottom, 1), xp.nan)


def on_host(
    function: Callable[..., np.ndarray], shape: tuple[int, ...], *arrays: NumericArray
) -> NumericArray:
    """Call a batched NumPy function, also from `jit` and `vmap`. It then has no derivative."""
    if not has_tracer(arrays):
        return function(*arrays)
    dtype = jnp.result_type(float)

    def call(*values: NumericArray) -> np.ndarray:
        return function(*(np.asarray(value, np.float64) for value in values)).astype(dtype)

    result = jax.ShapeDtypeStruct(shape, dtype)
    return jax.pure_callback(call, result, *arrays, vmap_method="broadcast_all")


@dataclasses.dataclass(frozen=True)
class Layout:
    """How the input was arranged. `like` is it as a DataArray, with the `core` axes last.

    The results are `Any` because their kind follows `like`. Each measure's signature states it.
    """

    like: "xarray.DataArray | None" = None
    core: int = 1
    position: int = -1

    def coordinate(self, axis: int = -1) -> "xarray.DataArray | None":
        """The labels along one of the measure's axes, if there are any."""
        if self.like is None or self.like.dims[axis] not in self.like.coords:
            return None
        return self.like[self.like.dims[axis]]

    def reduced(
        self, values: NumericArray, dims: Mapping[_Name, ArrayLike | None] | None = None
    ) -> Any:
        """A result without the measure's axes. `dims` maps new last axes to labels or None."""
        if self.like is None:
            return values[()]
        import xarray

        dims = dict(dims or {})
        kept = self.like.dims[: self.like.ndim - self.core]
        if clash := set(kept) & set(dims):
            raise InputError(f"the result needs the dimension {clash.pop()!r}; rename the input's")
        coords = {
            name: coord.variable
            for name, coord in self.like.coords.items()
            if set(coord.dims) <= set(kept) and name not in dims
        }
        for name, labels in dims.items():
            if labels is not None:
                coords[name] = (name, np.asarray(labels), getattr(labels, "attrs", {}))
        return xarray.DataArray(values, coords, (*kept, *dims))

    def restored(self, values: NumericArray, labels: ArrayLike | None = None) -> Any:
        """A result with the measure's axis back in its place, under new `labels` if given."""
        if self.like is None:
            return namespace(values).moveaxis(values, -1, self.position)
        *dims, dim = self.like.dims
        result = self.reduced(values, {dim: self.coordinate() if labels is None else labels})
        dims.insert(self.position % self.like.ndim, dim)
        return result.transpose(*dims)


def take(
    arrays: Mapping[str, Signal],
    axis: Axis,
    *,
    across: Axis = None,
    population: bool = False,
    as_complex: bool = False,
) -> tuple[list[Float[NumericArray, "..."]], Layout]:
    """The arrays, broadcast together, with `across` (if given) and then `axis` last.

    Without `axis` it is the last, or the dimension `time`; for a `population`, that of the cells.
    """
    for name, value in arrays.items():
        if holds_trains(value):
            raise InputError(
                f"{name} holds spike times, and this measure takes a sampled signal; make one with "
                "population_rate or spike_phase, or use a measure of trains, such as "
                "binless_correlation"
            )
    arrays = {name: from_foreign(value) for name, value in arrays.items()}
    labelled = [value for value in arrays.values() if is_labelled(value)]
    like = _common_labels(labelled) if labelled else None
    convert = _as_complex if as_complex else as_real
    values = [convert(name, _spread(value, like)) for name, value in arrays.items()]
    shapes = " and ".join(f"{n} {v.shape}" for n, v in zip(arrays, values, strict=True))
    try:
        shape = np.broadcast_shapes(*(value.shape for value in values))
    except ValueError:
        raise InputError(f"the shapes of {shapes} do not match") from None
    if like is not None and shape != like.shape:
        raise InputError(f"the shapes of {shapes} do not match; label both or neither")
    if axis is None:
        axis = _default_axis(shape, like, population)
    axes = [axis_position(name, shape, like) for name in (across, axis) if name is not None]
    if len(set(axes)) < len(axes):
        raise InputError(f"axis={axis!r} is also the axis of the channels; name two different axes")
    if any(value.ndim < -axes[-1] or value.shape[axes[-1]] != shape[axes[-1]] for value in values):
        raise InputError(f"{shapes} must have the same length along axis {axis!r}")
    xp, last = namespace(*values), list(range(-len(axes), 0))
    values = [xp.moveaxis(xp.broadcast_to(value, shape), axes, last) for value in values]
    if like is not None:
        like = like.transpose(..., *(like.dims[index] for index in axes))
    return values, Layout(like, len(axes), axes[-1])


def _common_labels(arrays: Sequence["xarray.DataArray"]) -> "xarray.DataArray":
    import xarray

    try:
        aligned = xarray.broadcast(*xarray.align(*arrays, join="exact", copy=False))
    except ValueError as error:
        raise InputError(f"the arrays' coordinates differ; align them first ({error})") from None
    like = aligned[0]
    for other in aligned[1:]:
        shared = set(like.coords) & set(other.coords)
        differing = [n for n in shared if not like[n].variable.equals(other[n].variable)]
        extra = {n: c.variable for n, c in other.coords.items() if n not in shared}
        like = like.drop_vars(differing).assign_coords(extra)
    return like


def _spread(value: Signal, like: "xarray.DataArray | None") -> Signal:
    if like is None or not is_labelled(value):
        return value
    return value.variable.set_dims(like.dims).values


def cell_dimension(array: "xarray.DataArray") -> str:
    for name in ("cell", "channel", "train"):
        if name in array.dims:
            return name
    raise InputError(f"say which of the dimensions {array.dims} holds the oscillators")


def _default_axis(
    shape: tuple[int, ...], like: "xarray.DataArray | None", population: bool
) -> int | str:
    if like is not None:
        if population:
            return cell_dimension(like) if like.ndim > 1 else -1
        return "time" if "time" in like.dims or like.ndim > 1 else -1
    if population and len(shape) > 1:
        raise InputError(
            f"which axis of shape {shape} holds the oscillators? Pass axis=-1 for (..., time, "
            f"cell), as a network's traces are, or axis=-2 for (..., cell, time)"
        )
    if len(shape) > 1 and shape[-1] < min(shape[-2], _SUSPICIOUSLY_SHORT):
        raise InputError(
            f"which axis of shape {shape} is time? The default, the last, looks too short; pass "
            f"axis=-2 for (..., time, cell), as a network's traces are, or axis=-1 to confirm"
        )
    return -1


def axis_position(axis: int | str, shape: tuple[int, ...], like: "xarray.DataArray | None") -> int:
    """The axis, counted from the end."""
    if isinstance(axis, str):
        if like is None:
            raise InputError(f"axis={axis!r} needs a DataArray; give a plain array's axis a number")
        if axis not in like.dims:
            raise unknown_name("dimension", axis, map(str, like.dims), "the array (set axis=)")
        axis = int(like.dims.index(axis))
    if not isinstance(axis, int | np.integer) or not -len(shape) <= axis < len(shape):
        raise InputError(f"there is no axis {axis!r} in an array of shape {shape}")
    return int(axis) % len(shape) - len(shape)


def as_times(name: str, value: ArrayLike) -> Float[np.ndarray, " time"]:
    """A list of finite times. Durations and dates become seconds."""
    if has_tracer(value):
        raise InputError(f"{name} must be known before tracing; build it with NumPy")
    times = np.asarray(in_seconds(value))
    if times.dtype.kind in "mM" and times.ndim == 1:
        times = (times - times[:1] if times.dtype.kind == "M" else times) / np.timedelta64(1, "s")
    times = as_real(name, times)
    if times.ndim != 1 or not np.isfinite(times).all():
        raise InputError(f"{name} must be one list of finite numbers; got shape {times.shape}")
    return times


def sample_times(
    layout: Layout, count: int, rate: float | None, times: ArrayLike | None = None
) -> Float[np.ndarray, " time"]:
    """When each sample was taken: from `times`, the labels or `rate`."""
    if times is not None and rate is not None:
        raise InputError("give rate= or times=, not both")
    times = layout.coordinate() if times is None else times
    if times is None:
        if rate is None:
            raise InputError("the sampling is unknown; pass rate=, in samples per unit of time")
        return np.arange(count) / positive("rate", rate)
    times = as_times("times", times)
    if len(times) != count:
        raise InputError(f"there are {len(times)} times for {count} samples; check axis=")
    if (backward := np.flatnonzero(np.diff(times) <= 0)).size:
        raise InputError(f"the times must increase, but do not at sample {backward[0] + 1}")
    if rate is not None and count > 1:
        own = (count - 1) / (times[-1] - times[0])
        if abs(own / positive("rate", rate) - 1) > _UNEVEN:
            raise InputError(
                f"rate={rate:g} contradicts the time coordinate, which gives {own:g} samples per "
                f"unit of its time; leave rate out and use that unit"
            )
    return times


def sampling_rate(layout: Layout, count: int, rate: float | None) -> float:
    """Samples per unit of time, which must be even."""
    times = sample_times(layout, count, rate)
    steps = np.diff(times)
    if steps.size and np.ptp(steps) > 2 * _UNEVEN * np.median(steps):
        worst = np.abs(steps - np.median(steps)).argmax()
        raise InputError(
            f"the sampling is uneven: a step of {steps[worst]:g} follows sample {worst}, and the "
            f"usual one is {np.median(steps):g}; resample it, or analyse the parts separately"
        )
    return float(rate) if rate is not None else 1 / steps.mean()
