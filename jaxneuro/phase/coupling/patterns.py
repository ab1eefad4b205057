"""`pattern_stability`: whether weakly coupled cells on a graph keep a pattern of phases."""

from typing import Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Complex, Float, Int

from ...core.arguments import choice, real_array, whole_number
from ...core.errors import ComputationError, InputError
from ...core.status import Status, report
from ...numerics.linear import inverse
from ...numerics.staging import Flag, repeat
from ...programs import has_tracer
from ..calling import without_derivatives
from ..summaries import of_fields
from .graphs import Edges, Graph, transverse_eigenvalues
from .pair import Interaction
from .sampling import as_jax, failed, numbers, runs_on_host, sample

_BESIDE = 1e-10
# As shares of the largest input that a cell could receive.
_EXISTS_WITHIN, _SOLVED_WITHIN, _NEUTRAL = 1e-6, 1e-10, 1e-6
_MAX_STEPS, _LONGEST_STEP = 50, 0.05
_NONE_NEARBY = (
    "no locked pattern lies near these phases, though others may exist; simulate "
    "models.phase_network, and give its final phases here"
)


class PatternStability(NamedTuple):
    """What `pattern_stability` found. If the pattern does not exist, its dynamics are NaN.

    Attributes:
        phases: Each cell's, in cycles.
        exists: Whether all cells have one frequency at these phases.
        stable: Whether it exists and attracts. A neutral pattern, whose rate is 0, does not.
        frequency: In cycles per unit time.
        rate: How fast the worst departure grows, per unit time.
        eigenvalues: Per unit time, by falling real part, without the 0 of a shift of all phases.
        spread: The highest of the cells' frequencies minus the lowest.
        status: A `Status` for each member.
    """

    phases: Float[Array, "*members cells"]
    exists: Bool[Array, "*members"]
    stable: Bool[Array, "*members"]
    frequency: Float[Array, "*members"]
    rate: Float[Array, "*members"]
    eigenvalues: Complex[Array, "*members modes"]
    spread: Float[Array, "*members"]
    status: Int[Array, "*members"]

    def __repr__(self) -> str:
        return of_fields(self)


def pattern_stability(
    interaction: Interaction,
    graph: Graph,
    phases: Literal["synchrony", "splay"] | Float[ArrayLike, " cells"] | None = None,
    *,
    clusters: int | None = None,
    mismatch: Float[ArrayLike, "*cells"] = 0.0,
    solve: bool = False,
) -> PatternStability:
    r"""The existence, frequency and stability of a pattern of `phase_network(interaction, graph)`.

    With $w_{ij}$ the weight from cell $j$ to cell $i$, and $\delta_i$ the mismatch, the phases obey

    $$\frac{d\theta_i}{dt} = \delta_i +
    \frac{1}{T} \Big(1 + \sum_j w_{ij}\, h(\theta_j - \theta_i)\Big)$$

    A pattern exists if that is the same for all cells. The eigenvalues are those of its Jacobian.

    Args:
        interaction: Of two copies of a cell, at first order. It may have a delay.
        graph: Who sends to whom, and the weights.
        phases: `"synchrony"`, the default; `"splay"`, in which cell j of N has the phase j / N;
            or each cell's phase, in cycles.
        clusters: In place of `phases`, so many evenly spaced clusters: cell j has the phase
            j / clusters.
        mismatch: An addition to each cell's frequency, in cycles per unit time: one number, or one
            for each cell.
        solve: Move the phases to a locked pattern nearby, by Newton's method. The first stays.

    Returns:
        Whether it `exists` and is `stable`, with its `frequency`, `rate` and `eigenvalues`.

    Examples:
        Gap junctions hold a ring of four Stuart-Landau cells in step, but not in two clusters:

        >>> cycle = jn.limit_cycle(models.StuartLandau())
        >>> pair, ring = jn.interaction(cycle, models.GapJunction(g=0.01)), models.ring(4)
        >>> [bool(jn.phase.pattern_stability(pair, ring, clusters=k).stable) for k in (1, 2)]
        [True, False]
    """
    if not isinstance(interaction, Interaction):
        raise InputError("pattern_stability takes the result of interaction(cycle, coupling) first")
    if not interaction.symmetric or interaction.order > 1:
        raise InputError(
            "pattern_stability takes like cells at first order, since the second has terms in "
            "three cells. Use locked_states() for a pair, mismatch= for unequal frequencies, or "
            "master_stability for strong coupling"
        )
    edges = Edges.of(graph)
    start = _per_cell("phases", _pattern(phases, clusters, edges.size), edges.size)
    mismatch = _per_cell("mismatch", mismatch, edges.size)

    def examine(pair: Interaction) -> PatternStability:
        if pair.status.ndim:
            return eqx.filter_vmap(examine)(pair)
        return _examined(_Network(pair, edges, mismatch), start, solve)

    found = as_jax(examine(interaction))
    if runs_on_host(found) and int(found.status) == Status.NOT_SMOOTH:
        raise ComputationError(
            "pattern_stability failed (not_smooth): h has a corner or a jump where cells of this "
            "pattern reset together, so the order in which they fire decides. Use locked_states() "
            "for a pair, simulate phase_network, or give the synapse a rise time",
            Status.NOT_SMOOTH,
        )
    report(found.status, "pattern_stability", {Status.NOT_CONVERGED: _NONE_NEARBY})
    return found


def _pattern(phases: str | ArrayLike | None, clusters: int | None, size: int) -> ArrayLike:
    if clusters is not None and phases is not None:
        raise InputError("give phases or clusters, not both")
    if isinstance(phases, str):
        choice("phases", phases, "synchrony", "splay")
        clusters = size if phases == "splay" else 1
    elif phases is not None:
        if np.ndim(phases) != 1:
            raise InputError(f"phases must be a list of {size}; for a number, write clusters=")
        return phases
    count = whole_number("clusters", 1 if clusters is None else clusters, 1, size)
    return np.arange(size) % count / count


def _per_cell(name: str, values: ArrayLike, size: int) -> Array:
    array = real_array(name, values)
    if array.shape not in ((), (size,)):
        raise InputError(f"{name} must have a value for each of {size} cells; got {array.shape}")
    if has_tracer(values):
        return array * np.ones(size)
    if not np.isfinite(plain := np.asarray(values, float)).all():
        raise InputError(f"{name} must be finite numbers; got {values!r}")
    return plain * np.ones(size)  # pyright: ignore[reportReturnType]


class _Motion(NamedTuple):
    gains: Float[Array, " cells"]
    """What each cell's frequency has more than 1 / period."""
    jacobian: Float[Array, "cells cells"]
    is_smooth: Bool[Array, ""]


class _Network(NamedTuple):
    pair: Interaction
    edges: Edges
    mismatch: Float[Array, " cells"]

    @property
    def size(self) -> Float[Array, ""]:
        """The largest change of frequency that a cell could receive."""
        xp, (pair, edges) = numbers(), without_derivatives((self.pair, self.edges))
        inputs = edges.received(xp.sign(edges.weights)).max() * xp.asarray(pair._size)
        return inputs / xp.asarray(pair.period)

    def motion(self, phases: Array) -> _Motion:
        xp, edges, pair = numbers(), self.edges, self.pair
        if has_tracer((phases, edges.pre)):
            leads, kinds = jnp.asarray(phases)[edges.pre] - jnp.asarray(phases)[edges.post], ...
        else:  # A regular pattern has few different leads.
            leads = np.asarray(phases)[edges.pre] - np.asarray(phases)[edges.post]
            leads, kinds = np.unique(np.round(leads % 1, 13) % 1, return_inverse=True)
        found = sample(pair._drift, xp.append(leads - _BESIDE, leads + _BESIDE))
        h, slopes = (each[:, 0].reshape(2, -1)[:, kinds] for each in (found.terms.h, found.slopes))
        size, period = xp.asarray(pair._size), xp.asarray(pair.period)
        steepest = xp.abs(slopes).max(axis=0)
        jumps = xp.abs(h[1] - h[0]) > 1e-6 * (size + steepest)
        bends = xp.abs(slopes[1] - slopes[0]) > 1e-3 * (size + steepest)
        is_rough = (jumps | (bends & (edges.pre != edges.post))) & (edges.weights != 0)
        gains = self.mismatch + edges.received(h.mean(axis=0) / period)
        return _Motion(gains, -edges.laplacian(slopes.mean(axis=0) / period), ~is_rough.any())

    def step(self, phases: Array) -> tuple[Array, Bool[Array, ""]]:
        """Newton's, for the differences from the first cell; and whether none is needed."""
        xp, (gains, jacobian, _) = numbers(), self.motion(phases)
        # The shift lets it pass a neutral direction.
        matrix = (jacobian[1:] - jacobian[0])[:, 1:] - 1e-12 * self.size * np.eye(len(gains) - 1)
        inverted = np.linalg.pinv(np.nan_to_num(matrix), 1e-9) if xp is np else inverse(matrix)
        is_solved = xp.ptp(gains) <= _SOLVED_WITHIN * self.size
        return xp.append(0.0, inverted @ (gains[0] - gains[1:])), is_solved


class _Newton(NamedTuple):
    phases: Float[Array, " cells"]
    steps: Int[Array, ""]
    running: Flag


def _solved(network: _Network, start: Array) -> Array:
    xp, fixed = numbers(), without_derivatives(network)

    def advance(state: _Newton) -> _Newton:
        step, is_solved = fixed.step(state.phases)
        step *= _LONGEST_STEP / xp.maximum(xp.abs(step).max(), _LONGEST_STEP)
        phases = xp.where(is_solved, state.phases, state.phases + step)
        return _Newton(phases, state.steps + 1, ~is_solved & (state.steps < _MAX_STEPS))

    running = xp.asarray(fixed.pair.status) == Status.OK
    first = _Newton(xp.asarray(without_derivatives(start)), xp.asarray(0), running)
    phases = repeat(advance, first).phases
    if xp is np:
        return phases
    phases += (start - without_derivatives(start))[0]

    def polish(phases: Array, _: None) -> tuple[Array, None]:
        step = network.step(phases)[0]
        return phases + (step - jax.lax.stop_gradient(step)), None

    # Each step doubles the number of derivatives that are right.
    return jax.lax.scan(polish, phases, length=2)[0]


def _examined(network: _Network, phases: Array, solve: bool) -> PatternStability:
    xp, size = numbers(), network.size
    phases = _solved(network, phases) if solve else phases
    gains, jacobian, is_smooth = network.motion(phases)
    spread = xp.ptp(gains)
    exists = spread <= _EXISTS_WITHIN * size
    status = failed(
        network.pair.status,
        (~is_smooth & (exists | solve), Status.NOT_SMOOTH),
        (~exists & solve, Status.NOT_CONVERGED),
    )
    exists &= status == Status.OK
    known, sound = (xp.where(flag, 1.0, np.nan) for flag in (exists, status == Status.OK))
    values = transverse_eigenvalues(jacobian)[::-1] * known
    rate, frequency = values[0].real, (1 / xp.asarray(network.pair.period) + gains.mean()) * known
    stable = rate < -_NEUTRAL * size
    return PatternStability(
        phases % 1 * sound, exists, stable, frequency, rate, values, spread * sound, status
    )
