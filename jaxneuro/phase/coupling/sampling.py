"""Values of a drift for the searches, which are written once for NumPy and for JAX.

A plain call spends its time compiling. So it compiles one program, for values and slopes, and
searches in NumPy. A traced call or a batch compiles the whole search.
"""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple, Protocol, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ...core.status import Status
from ...core.types import NumericArray
from ...numerics.batches import Tree, choose, over_values
from ...numerics.staging import when
from ...programs import Function, has_tracer, is_transformed, lean_jit, quick_jit
from ..calling import HasStatus, generic_direction, per_member, without_derivatives
from .drift import Drift, Terms

_AIMED_ERROR, _LARGEST_ERROR = 1e-7, 1e-4
_POINTS, _MOST_POINTS = 5, 320
_PROBED_LEADS = generic_direction(8) % 1
_CHUNK, _MANY = 64, 256
# Z itself is known to about 1e-7, so an average that cancels further than this has no more digits.
_LEAST_SIZE = 1e-3


def numbers() -> ModuleType:
    """NumPy, unless a transformation is under way. A coupling may close over a traced value."""
    return jnp if is_transformed() else np


def runs_on_host(result: HasStatus) -> bool:
    return not (result.status.ndim or is_transformed())


def as_jax(tree: Tree) -> Tree:
    """Leaf by leaf: put together, unused results would stay in a derivative's program."""
    return jax.tree.map(lambda x: x if isinstance(x, jax.Array) else jax.device_put(x), tree)


def searching(function: Function, jit: Callable[[Function], Function] = quick_jit) -> Function:
    """As `per_member`, but a plain call runs the function as it is."""
    compiled = per_member(function, jit)

    @functools.wraps(function)
    def call(*arguments: Any) -> object:
        if not runs_on_host(arguments[0]):
            return compiled(*arguments)
        with np.errstate(all="ignore"):  # NaN is padding.
            return as_jax(function(*arguments))

    return cast(Function, call)


def at_each(function: Callable[..., Tree], phases: Float[Array, " phases"], *more: Array) -> Tree:
    """In a traced call. NaN is padding: it gives NaN, and costs nothing."""
    shapes = jax.eval_shape(function, phases[0], *(each[0] for each in more))
    padding = jax.tree.map(lambda each: jnp.full(each.shape, jnp.nan), shapes)

    def one(row: tuple[Array, ...]) -> Tree:
        is_real = ~jnp.isnan(row[0])
        found = when(is_real, lambda: function(jnp.where(is_real, row[0], 0.3), *row[1:]), padding)
        return choose(is_real, found, padding)

    return lax.map(one, (phases, *more))


class Samples(NamedTuple):
    g: Float[Array, " phases"]
    slope: Float[Array, " phases"]
    terms: Terms
    slopes: Float[Array, "phases cells"]
    """Of each cell's h, by the second cell's lead."""


@eqx.filter_jit
def _sample(drift: Drift, phi: Array) -> Samples:
    terms, slopes = jax.jvp(drift.terms, (phi,), (jnp.ones(()),))
    g, slope = drift.offset + (drift.weights * terms.h).sum(), (drift.weights * slopes.h).sum()
    return Samples(g, slope, terms, slopes.h)


def _samples(drift: Drift, phases: NumericArray) -> Samples:
    return at_each(functools.partial(_sample, drift), jnp.asarray(phases))


_quick_samples, _lean_samples = quick_jit(_samples), lean_jit(_samples)


def sample(drift: Drift, phases: Array | np.ndarray) -> Samples:
    """NumPy's arrays in a plain call. NaN is padding."""
    if is_transformed():
        return _samples(drift, phases)
    phases = np.asarray(phases)
    is_real = ~np.isnan(phases)
    count = int(is_real.sum())
    chunks = np.full((count // _CHUNK + 1, _CHUNK), np.nan)
    chunks.flat[:count] = phases[is_real]
    compiled = _quick_samples if drift.receivers is None else _lean_samples
    places = np.where(is_real, np.cumsum(is_real) - 1, count)
    found = [compiled(drift, chunk) for chunk in chunks]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[places], *found)


@lean_jit
def _received(drift: Drift, phases: NumericArray) -> Array:
    return over_values(lambda phi: drift.terms(phi).h, jnp.asarray(phases), 8)


def received(drift: Drift, phases: np.ndarray) -> Float[np.ndarray, "phases cells"]:
    """Each cell's h in a plain call. Many values are worth a program without the slopes."""
    if len(phases) <= _MANY or drift.receivers is not None:
        return np.asarray(sample(drift, phases).terms.h)
    chunks = np.resize(phases, (-(-len(phases) // _MANY), _MANY))
    return np.concatenate([_received(drift, chunk) for chunk in chunks])[: len(phases)]


def accuracy(drift: Drift, status: Array) -> tuple[Array, Array, Int[Array, ""]]:
    """The size of the terms, the error as a share of h, and the status that this leaves."""
    fixed, xp = without_derivatives(drift), numbers()
    fine, coarse = (sample(each, _PROBED_LEADS).terms for each in (fixed, fixed.coarser()))
    sizes = xp.abs(fine.h).max(axis=0) + _LEAST_SIZE * fine.size.max(axis=0)
    error = ((xp.abs(fine.h - coarse.h) + fine.flaw) / (sizes + 1e-300)).max()
    size = (xp.abs(xp.asarray(drift.weights)) * fine.size).max()
    failures = (xp.isnan(error), Status.DIVERGED), (error > _LARGEST_ERROR, Status.UNRESOLVED)
    return size, error, failed(status, *failures)


def failed(status: Array, *failures: tuple[NumericArray, Status]) -> Int[Array, ""]:
    """The status, or if that is OK the first of the failures that holds."""
    xp = numbers()
    status = xp.asarray(status)
    for holds, code in failures:
        status = xp.where((status == Status.OK) & holds, int(code), status)
    return status.astype(np.int8)


class _HasError(Protocol):
    @property
    def error(self) -> Float[Array, "*members"]: ...


_Result = TypeVar("_Result", bound=_HasError)


def with_enough_points(build: Callable[[int], _Result]) -> _Result:
    """`build(points)`, with more points in a plain call until its `error` is small."""
    points = _POINTS
    while True:
        result = build(points)
        if has_tracer(result.error) or points >= _MOST_POINTS:
            return result
        if not (np.asarray(result.error) > _AIMED_ERROR).any():
            return result
        points *= 4
