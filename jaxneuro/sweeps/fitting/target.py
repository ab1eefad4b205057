"""`solve_for`: the value of a parameter at which a result meets a target."""

import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ...core.arguments import require_number
from ...core.changes import fingerprint
from ...core.errors import InputError, JaxneuroWarning
from ...core.explaining import explaining
from ...core.status import Status, report
from ...grids.building import OwnModel, SourceOf
from ...grids.family import Family, checked_ranges
from ...numerics import bracket
from ...numerics.batches import choose, over_values
from ...programs import any_in_batch, has_tracer, is_transformed
from ..sharing import shared_jit
from .sensitivity import one_number

_SAMPLES = 9
_MAX_EVALUATIONS = _SAMPLES + 200
# As a share of the solution, or of the samples' spacing if that is less.
_TOLERANCE = 1e-11


def solve_for(
    function: Callable[[OwnModel], ArrayLike],
    model: SourceOf[OwnModel],
    within: Mapping[str, tuple[float, float]],
    *,
    target: Float[ArrayLike, "..."] = 0.0,
    jumps: bool = False,
) -> Float[Array, "..."]:
    """The value of one parameter at which `function(model)` equals `target`.

    It works under `jit`, `vmap` and derivatives, so a swept function can hold a frequency fixed.
    Of several solutions it gives the lowest that nine evenly spaced values reveal. A plain call
    warns of the next.

    Args:
        function: Written in JAX. It returns one number, or NaN where the model does not oscillate.
        model: A `Model`, or a function that builds one from the parameter.
        within: The parameter and where to look, as `{"current": (0, 300)}`.
        target: One number, or an array, for which the result has the same shape.
        jumps: Whether a jump past the target counts too, as at the threshold of a spike count
            with `target=0.5`. The value then has no derivative.

    Returns:
        The parameter's value, in its own unit.

    Raises:
        ComputationError: The range holds no solution. Among several targets, that one is NaN.

    Examples:
        The current at which a leaky cell fires every ln 2. For a cell without such a formula,
        the function would return `jn.limit_cycle(model).period`.

        >>> def period(model):
        ...     return jnp.log(model.current / (model.current - 1))
        >>> current = jn.solve_for(period, models.LIF(), {"current": (1.1, 5)}, target=np.log(2))
        >>> print(f"{current:.6f}")
        2.000000
    """
    [(name, ends)] = checked_ranges(within, 1).items()
    require_number("target", target)
    family, is_plain = Family.of(model, [name]), not is_transformed()

    def result(family: Family[OwnModel], value: Array) -> Array:
        with explaining("the function"):
            return one_number(function(family.at([value])), "the function")

    def solve(family: Family[OwnModel], ends: Array, targets: Array) -> tuple[Array, _Notes]:
        def one(target: Array) -> tuple[Array, _Notes]:
            return _root(lambda x: result(family, x) - target, ends, is_plain)

        return over_values(one, targets)

    arguments = family, jnp.asarray(ends, float), jnp.asarray(target, float)
    if is_plain:
        compiled = shared_jit(solve, fingerprint(result, family, np.zeros(())))
    else:  # A fingerprint leaves out custom derivatives, which may be needed.
        compiled = eqx.filter_jit(solve)
    value, (status, jump, another) = compiled(*arguments)
    if jumps:
        # A jump moves with inputs that only a comparison reads, which JAX takes for constants.
        inputs = jax.closure_convert(lambda x: result(family, x), arguments[1][0])[1]
        value = _without_derivative(jnp.where(jnp.isfinite(jump), jump, value), inputs)
        status = jnp.where(jnp.isfinite(jump), Status.OK, status)
    causes = {}
    if not has_tracer(jump) and jump.ndim == 0 and np.isfinite(jump):
        causes[Status.NO_SOLUTION] = (
            f"the result does not meet the target but jumps past it, at {name} = {jump:.8g}; "
            "jumps=True gives that value"
        )
    report(status.astype(jnp.int8), "solve_for", causes)
    if is_plain and len(others := np.asarray(another)[np.isfinite(another + value)]):
        step = (ends[1] - ends[0]) / (_SAMPLES - 1)
        warnings.warn(
            "solve_for gives the lowest solution, but the result passes its target "
            f"again between {name} = {others[0] - step:.6g} and {others[0]:.6g}; narrow "
            "the range to the one that is meant",
            JaxneuroWarning,
            stacklevel=2,
        )
    return value


@jax.custom_jvp
def _without_derivative(value: Array, inputs: list[Array]) -> Array:
    return value


@_without_derivative.defjvp
def _refuse(primals: tuple[object, ...], tangents: tuple[object, ...]) -> tuple[Array, Array]:
    raise InputError(
        "solve_for with jumps=True has no derivative; solve for a smooth result, such as the "
        "greatest voltage below threshold, or take differences"
    )


class _Notes(NamedTuple):
    """All are floats, because `custom_root` gives every result a derivative."""

    status: Float[Array, ""]
    jump: Float[Array, ""]
    """Where the sign changes without a solution, or NaN."""
    another: Float[Array, ""]
    """The sample by which the sign has changed a second time, or NaN."""


def _root(miss: Callable[[Array], Array], ends: Array, looks_on: bool) -> tuple[Array, _Notes]:
    """With `looks_on`, it takes all the samples, and not just those up to a change of sign."""
    value, notes = lax.custom_root(
        miss,
        ends[0],
        lambda miss, _: _search(miss, *lax.stop_gradient(ends), looks_on=looks_on),
        lambda slope, right: right / slope(jnp.ones(())),
        has_aux=True,
    )
    return value * jnp.where(notes.status == Status.OK, 1, jnp.nan), notes


class _Search(NamedTuple):
    """One loop samples and then narrows, so that the function is compiled once."""

    places: Float[Array, " evaluations"]
    misses: Float[Array, " evaluations"]
    tries: Int[Array, ""]
    origin: Int[Array, ""]
    """The sample that the bracket starts from; -1 while sampling."""
    sense: Int[Array, ""]
    narrowing: bracket.Bracket
    """Over the parameter times `sense`."""
    is_closed: Bool[Array, ""]
    going: Bool[Array, ""]
    another: Float[Array, ""]


def _crosses(samples: Array) -> Array:
    return jnp.sign(samples[:-1]) * jnp.sign(samples[1:]) <= 0


def _choose_bracket(samples: Array) -> tuple[Array, Array, Array]:
    """The first change of sign, or else the most promising edge of where the function is NaN."""
    left, right, crosses = samples[:-1], samples[1:], _crosses(samples)
    nearness = jnp.where(
        jnp.isnan(left) != jnp.isnan(right), jnp.fmin(abs(left), abs(right)), jnp.inf
    )
    index = jnp.where(crosses.any(), jnp.argmax(crosses), jnp.argmin(nearness))
    backwards = ~jnp.isfinite(left[index]) | (right[index] == 0) & (left[index] != 0)
    return index + backwards, 1 - 2 * backwards, crosses.any() | (nearness[index] < jnp.inf)


def _second_change(samples: Array, grid: Array) -> Array:
    is_zero = samples == 0
    passed = jnp.append(is_zero[0], _crosses(samples) & ~is_zero[:-1]).cumsum() > 1
    return jnp.where(passed.any(), grid[jnp.argmax(passed)], jnp.nan)


def _tolerance(place: Array, spacing: Array, least: float) -> Array:
    rounding = 4 * jnp.finfo(place.dtype).eps * abs(place)
    return jnp.maximum(_TOLERANCE * jnp.clip(abs(place), least * spacing, spacing), rounding)


def _search(
    miss: Callable[[Array], Array], low: Array, high: Array, *, looks_on: bool
) -> tuple[Array, _Notes]:
    grid, spacing = jnp.linspace(low, high, _SAMPLES), (high - low) / (_SAMPLES - 1)

    def advance(state: _Search) -> _Search:
        sampling = state.origin < 0
        place = jnp.where(sampling, grid[state.tries], state.sense * state.narrowing.trial)
        value = miss(place)
        is_now = jnp.arange(_MAX_EVALUATIONS) == state.tries
        places, misses = (
            jnp.where(is_now, place, state.places),
            jnp.where(is_now, value, state.misses),
        )
        samples = misses[:_SAMPLES]
        chosen, sense, exists = _choose_bracket(samples)
        crosses = _crosses(samples).any()
        starts = sampling & (crosses & (not looks_on) | (state.tries >= _SAMPLES - 1))
        another = jnp.where(starts, _second_change(samples, grid), state.another)
        # Samples beyond the bracket must not be taken for its solution.
        is_beyond = jnp.arange(_MAX_EVALUATIONS) > jnp.maximum(chosen, chosen + sense)
        misses = jnp.where(starts & crosses & is_beyond, jnp.nan, misses)
        origin = jnp.where(starts, chosen, state.origin)
        sense = jnp.where(starts, sense, state.sense)
        begun = bracket.idle(low)._replace(
            low=sense * grid[origin], at_low=-jnp.ones_like(low), tries=jnp.int32(2)
        )
        narrowing = choose(starts, begun, state.narrowing)
        tried = sense * jnp.where(starts, grid[origin + sense], place)
        progress = jnp.where(starts, samples[origin + sense], value) / -samples[origin]
        progress = jnp.where(jnp.isnan(progress), jnp.inf, progress)
        # The bracket must close from both sides: an estimate that it has arrived can be far off.
        narrowing, _ = bracket.refine(narrowing, tried, progress, jnp.zeros_like(low))
        tolerance = _tolerance(narrowing.trial, spacing, 1e-10)
        trial = jnp.clip(narrowing.trial, narrowing.low + tolerance, narrowing.high - tolerance)
        width, at_edge = narrowing.high - narrowing.low, narrowing.at_high == jnp.inf
        is_hopeless = starts & ~exists
        is_closed = (width <= 2 * tolerance) & ~at_edge & ~is_hopeless | (misses == 0).any()
        # Against the edge of the NaNs, twenty halvings show that no solution lies there.
        ends = is_closed | at_edge & (width < 1e-6 * spacing) | is_hopeless
        going = (origin < 0) | (~ends & (state.tries + 1 < _MAX_EVALUATIONS))
        narrowing = narrowing._replace(trial=trial)
        moved = _Search(
            places, misses, state.tries + 1, origin, sense, narrowing, is_closed, going, another
        )
        return jax.tree.map(lambda a, b: jnp.where(state.going, a, b).astype(b.dtype), moved, state)

    zero, unknown = jnp.zeros((), int), jnp.full(_MAX_EVALUATIONS, jnp.nan, float)
    first = _Search(
        unknown,
        unknown,
        zero,
        zero - 1,
        zero + 1,
        bracket.idle(low),
        zero != 0,
        zero == 0,
        unknown[0],
    )
    last = lax.while_loop(lambda state: any_in_batch(state.going), advance, first)
    place, is_solved = _judge(last, spacing)
    status = jnp.where(is_solved, 0.0, float(Status.NO_SOLUTION))
    return place, _Notes(
        status, jnp.where(last.is_closed & ~is_solved, place, jnp.nan), last.another
    )


def _judge(last: _Search, spacing: Array) -> tuple[Array, Array]:
    """The best place, and whether the slope close by explains its miss. At a jump it does not."""
    along = last.sense * last.places
    at_ends = (along == last.narrowing.low) | (along == last.narrowing.high) | (last.misses == 0)
    sizes = jnp.where(jnp.isnan(last.misses), jnp.inf, abs(last.misses))
    best = jnp.argmin(jnp.where(at_ends | ~last.is_closed, sizes, jnp.inf))
    distances = abs(last.places - last.places[best])
    # A solver's noise may be far above the tolerance. Without a change of sign, allow roundings.
    tolerance = _tolerance(last.places[best], spacing, 1e-3)
    allowed = jnp.where(last.is_closed, jnp.minimum(1e6 * tolerance, 1e-4 * spacing), tolerance)
    is_apart = (distances > 100 * allowed) & (sizes < jnp.inf)
    near = jnp.argmin(jnp.where(is_apart, distances, jnp.inf))
    slope = jnp.where(is_apart.any(), sizes[near] / distances[near], 0)
    is_exhausted = last.tries >= _MAX_EVALUATIONS
    return last.places[best], (sizes[best] <= allowed * slope) & (last.is_closed | ~is_exhausted)
