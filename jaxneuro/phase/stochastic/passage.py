"""The time that a one-dimensional diffusion takes to leave an interval."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int
from numpy.polynomial import legendre

from ...core.abilities import HasNoise
from ...core.arguments import choice, real_array
from ...core.errors import InputError
from ...core.model import Model
from ...core.status import Status, first_failure, report
from ...numerics.batches import over_values
from ...numerics.zeros import Function, moving_root, slope_of
from ...programs import Switched, has_tracer, lean_jit
from ..calling import OneNumber, UserFunction, nan_unless
from ..cycles.admission import checked_for_phase
from ..cycles.system import System
from ..summaries import of_fields

_CELLS = 2**18
_LARGEST_ERROR = 1e-4
_PANELS, _POINTS = 256, 8
_PROBES, _MAX_CUTS = 4096, 16
_Coefficients = Callable[[Array], tuple[Array, Array]]
"""The Itô drift and the noise's variance, at a value of the variable."""
_CAUSES = {
    Status.NOT_CONVERGED: "the solution could not be resolved over this range; narrow `within`",
    Status.NO_SOLUTION: (
        "the start is outside `within`, or the path never leaves it; method='outer' needs it to "
        "leave without noise"
    ),
}


class FirstPassage(NamedTuple):
    """The time of leaving, for each start, from `first_passage`.

    Attributes:
        mean: In the model's unit of time.
        variance: In that unit squared.
        status: A `Status` for each start.
    """

    mean: Float[Array, "..."]
    variance: Float[Array, "..."]
    status: Int[Array, "..."]

    def __repr__(self) -> str:
        return of_fields(self)


def first_passage(
    model: Model,
    start: Float[ArrayLike, "..."],
    within: tuple[float, float],
    *,
    method: Literal["exact", "outer"] = "exact",
    reflecting: Literal["low", "high"] | None = None,
    speed: Float[ArrayLike, ""] | Callable[[Array], ArrayLike] | None = None,
) -> FirstPassage:
    r"""The mean and variance of the time at which a noisy variable first reaches an end.

    For the Itô equation $dx = a\, dt + b\, dW$, the mean $m(x)$ and the variance $v(x)$ are 0 at an
    end that absorbs, and solve the backward equations

    $$a m' + \tfrac{1}{2} b^2 m'' = -1, \qquad a v' + \tfrac{1}{2} b^2 v'' = -(b m')^2$$

    Args:
        model: With one variable and `diffusion`, in either calculus. A reset is ignored.
        start: Values of the variable, inside the interval.
        within: The interval's two ends.
        method: `"exact"` solves the backward equation. `"outer"` expands to first order in the
            noise's variance along the noiseless path, and leaves out the boundary layer.
        reflecting: An end that turns the variable back, for `"exact"`.
        speed: For `"outer"`, the drift without noise, as a number or a function of the variable.
            Give it if the model's drift has a part that is as small as the noise's variance.

    Returns:
        The `mean` and the `variance` for each start, in the model's unit of time.

    Examples:
        A cell without a leak reaches 1 after $1 / a$, with the variance $b^2 / a^3$:

        >>> cell = models.Noisy(models.LIF(current=2.0, g_L=0.0), sigma=0.4)
        >>> time = jn.phase.first_passage(cell, 0.0, (-1.0, 1.0))
        >>> print(f"{time.mean:.3f} {time.variance:.3f}")
        0.500 0.020
    """
    dynamics = checked_for_phase(model)
    if dynamics.size != 1 or not dynamics.has(HasNoise):
        raise InputError("first_passage takes a model with one variable and diffusion(t, y)")
    choice("method", method, "exact", "outer")
    if reflecting is not None:
        choice("end", reflecting, "low", "high")
    if (speed if method == "exact" else reflecting) is not None:
        raise InputError('speed goes with method="outer", and reflecting with method="exact"')
    start, ends = real_array("start", start), real_array("within", within)
    if ends.shape != (2,) or not (has_tracer(ends) or -np.inf < ends[0] < ends[1] < np.inf):
        raise InputError(f"within must be two finite numbers (low, high); got {within!r}")
    if not has_tracer((start, ends)) and not ((ends[0] <= start) & (start <= ends[1])).all():
        raise InputError(f"start must lie within {within!r}")
    if callable(speed):
        pace = UserFunction("speed", OneNumber(speed), ())
    else:
        pace = None if speed is None else real_array("speed", speed)
    passage = _first_passage(System.of(dynamics), start, ends, method, reflecting, pace)
    report(passage.status, "first_passage", _CAUSES)
    return passage


@lean_jit
def _first_passage(
    system: System,
    start: Array,
    ends: Array,
    method: str,
    reflecting: str | None,
    speed: UserFunction[OneNumber] | Array | None,
) -> FirstPassage:
    driven = system.depends_on_time(jnp.linspace(ends[0], ends[1], 8)[:, None], noise=True)
    dynamics, zero = system.autonomous, jnp.zeros(())

    def coefficients(x: Array) -> tuple[Array, Array]:
        drift = dynamics.drift(zero, x[None])
        if dynamics.calculus == "stratonovich":
            drift += dynamics.stratonovich_shift(zero, x[None])
        return drift[0], (dynamics.diffusion(zero, x[None]) ** 2).sum()

    def noiseless(x: Array) -> Array:
        if speed is None:
            return dynamics.drift(zero, x[None])[0]
        return speed(x) if isinstance(speed, UserFunction) else speed.reshape(())

    if method == "outer":
        moments, status = over_values(lambda x: _outer(coefficients, noiseless, x, ends), start)
    else:
        moments, coarse = (
            _exact(coefficients, start, ends, reflecting, cells) for cells in (_CELLS, _CELLS // 2)
        )
        agrees = (jnp.abs(moments - coarse) <= _LARGEST_ERROR * moments).all(axis=-1)
        is_finite = jnp.isfinite(moments).all(axis=-1)
        status = jnp.where(is_finite, ~agrees * Status.NOT_CONVERGED, Status.NO_SOLUTION)
    is_outside = (start < ends[0]) | (start > ends[1])
    status = first_failure(driven * Status.TIME_DEPENDENT, is_outside * Status.NO_SOLUTION, status)
    moments = nan_unless((status == Status.OK)[..., None], moments)
    return FirstPassage(moments[..., 0], moments[..., 1], status)


def _cuts(coefficients: _Coefficients, start: Array, end: Array) -> Float[Array, " cuts"]:
    """The shares of the way at which the coefficients switch, in order, padded with 1.

    A grid must move with them, or derivatives would not see them move.
    """
    switched = Switched(lambda x: jnp.stack(coefficients(x)), start)
    if not switched.count:
        return jnp.zeros(0)

    def levels(share: Array) -> Array:
        return switched.levels(start + share * (end - start))[0]

    def cut(probe: Array, index: Array) -> Array:
        low, high = shares[probe], shares[probe + 1]
        share = moving_root(lambda s: levels(s)[index], low, high, probe >= 0, 1e-14)
        return jnp.where(probe < 0, 1, share)

    shares = jnp.linspace(0, 1, _PROBES + 1)
    is_below = jax.vmap(levels)(shares) < 0
    flips = jnp.nonzero(is_below[:-1] != is_below[1:], size=_MAX_CUTS, fill_value=-1)
    return jnp.sort(jax.vmap(cut)(*flips))


def _outer(
    coefficients: _Coefficients, noiseless: Function, start: Array, ends: Array
) -> tuple[Array, Array]:
    end = jnp.where(noiseless(start) > 0, ends[1], ends[0])
    length = end - start
    nodes, weights = legendre.leggauss(_POINTS)
    edges = jnp.sort(jnp.append(np.linspace(0, 1, _PANELS + 1), _cuts(coefficients, start, end)))
    widths = jnp.diff(edges)[:, None]
    x = start + length * (edges[:-1, None] + widths * (nodes + 1) / 2).ravel()
    (drift, variance), speed = jax.vmap(coefficients)(x), jax.vmap(noiseless)(x)
    bend = jax.vmap(slope_of(noiseless))(x)
    mean = 1 / speed - (drift - speed) / speed**2 + variance * bend / (2 * speed**3)
    weights = (widths * weights / 2).ravel()
    # From or to an equilibrium, the noiseless path takes for ever.
    stops = ~(jnp.append(speed, noiseless(end)) * noiseless(start) > 0).all()
    return length * jnp.stack([mean, variance / speed**3]) @ weights, stops * Status.NO_SOLUTION


def _exact(
    coefficients: _Coefficients, start: Array, ends: Array, reflecting: str | None, cells: int
) -> Array:
    """By exponentially fitted differences, which hold even where the noise vanishes."""
    x = _grid(ends, _cuts(coefficients, ends[0], ends[1]), cells)
    gaps = jnp.pad(jnp.diff(x), 1, mode="edge")
    h = (gaps[:-1] + gaps[1:]) / 2
    drift, variance = jax.vmap(coefficients)(x)
    peclet = jnp.clip(2 * h * jnp.abs(drift) / jnp.maximum(variance, 1e-100), 1e-12, 300)
    shared = variance / (2 * h) * peclet / jnp.expm1(peclet)
    up = (shared + jnp.maximum(drift, 0)) / gaps[1:]
    down = (shared + jnp.maximum(-drift, 0)) / gaps[:-1]
    absorbs = np.zeros(cells + 1, bool)
    absorbs[[0, -1]] = reflecting != "low", reflecting != "high"
    # A reflecting end stands for half a cell.
    up, down = up.at[0].add(down[0]).at[-1].set(0), down.at[-1].add(up[-1]).at[0].set(0)
    rates = jnp.where(absorbs, 0, down), jnp.where(absorbs, 0, up), 1.0 * absorbs
    mean = _expected(*rates, 1.0 * ~absorbs)
    spread = _expected(*rates, ~absorbs * variance * (jnp.asarray(jnp.gradient(mean)) / h) ** 2)
    return _cubic(start, x, jnp.stack([mean, spread], axis=-1))


def _grid(ends: Array, cuts: Array, cells: int) -> Float[Array, " points"]:
    """Evenly spaced, but stretched a little so that each cut lies midway between two points."""
    shares = jnp.linspace(0, 1, cells + 1)
    if len(cuts):
        places = jnp.minimum((jnp.floor(lax.stop_gradient(cuts) * cells) + 0.5) / cells, 1)
        shares = jnp.interp(shares, *(jnp.hstack([0, each, 1]) for each in (places, cuts)))
    return (ends[0] + shares * (ends[1] - ends[0])).at[-1].set(ends[1])


def _cubic(at: Array, x: Array, values: Float[Array, "points 2"]) -> Float[Array, "... 2"]:
    """Through the four nearest points. Straight lines would have no second derivative."""
    first = jnp.searchsorted(*lax.stop_gradient((x, at))) - 2
    near = jnp.clip(first, 0, len(x) - 4)[..., None] + np.arange(4)
    others = x[near][..., (np.arange(4)[:, None] + np.arange(1, 4)) % 4]
    a, b, c = jnp.moveaxis((at[..., None, None] - others) / (x[near][..., None] - others), -1, 0)
    return ((a * b * c)[..., None] * values[near]).sum(axis=-2)


def _expected(down: Array, up: Array, leaving: Any, source: Any) -> Array:
    """The source's integral until a birth-death chain leaves. Nothing is subtracted, so even
    escapes over a high barrier keep their accuracy."""

    def eliminate(
        state: tuple[Array, Array], row: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        (lost, gained), (down, up, leaving, source) = state, row
        total = up + leaving + down * lost
        state = (leaving + down * lost) / total, (source + down * gained) / total
        return state, (up / total, state[1])

    def substitute(above: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        here = row[0] * above + row[1]
        return here, here

    zero = jnp.zeros(())
    rows = lax.scan(eliminate, (zero, zero), (down, up, leaving, source))[1]
    return lax.scan(substitute, zero, rows, reverse=True)[1]
