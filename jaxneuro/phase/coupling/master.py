"""`master_stability`: whether synchrony withstands coupling of any strength, on any graph."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Complex, Float, Int

from ...core.arguments import real_array
from ...core.errors import ComputationError, InputError
from ...core.explaining import explaining
from ...core.model import Model
from ...core.states import Parts
from ...core.status import Status, first_failure, report
from ...core.synapse import Coupling
from ...core.types import NumericArray
from ...numerics.batches import over_values
from ...programs import Switched, has_tracer, lean_jit
from ..calling import UserFunction, nan_unless, per_member, without_derivatives
from ..cycles.admission import checked_for_phase
from ..cycles.conserved import on_its_leaf
from ..cycles.cycle import LimitCycle, linearisable, small_cycle
from ..cycles.finding import DEFAULT_INTERVALS, find_cycle
from ..cycles.labels import Labels, name_of
from ..cycles.system import System
from ..summaries import Row, listed, per, summary, timing
from .graphs import Edges, Graph, transverse_eigenvalues
from .misfits import Misfits, misfits
from .sampling import as_jax, failed, numbers, runs_on_host
from .synaptic import Couplings, system_of
from .synchronous import SelfCoupled, depends_on_order, is_diffusive, log_multiplier, model_of
from .ways import start_with_synapses

_CHUNK, _MOST_PARTS = 8, 64
# Of the logarithm of a multiplier.
_LARGEST_ERROR, _NEUTRAL = 1e-5, 1e-7


class MasterStability(eqx.Module):
    """The master stability function, from `master_stability`. Call it with eigenvalues.

    The verdict, from `exists` to `rates`, is None unless a graph was given.

    Attributes:
        period: Of the synchronous network, in the model's unit of time.
        status: A `Status` for each member.
        exists: Whether the cells can be synchronous: all receive the same, or nothing when they
            agree.
        stable: Whether synchrony exists and every mode decays.
        rate: The greatest of the `rates`.
        eigenvalues: Of the Laplacian, by rising real part, without the 0 of synchrony itself.
        rates: The growth of each eigenvalue's mode, per unit time.
    """

    _cycle: LimitCycle
    period: Float[Array, "*members"]
    status: Int[Array, "*members"]
    exists: Bool[Array, "*members"] | None = None
    stable: Bool[Array, "*members"] | None = None
    rate: Float[Array, "*members"] | None = None
    eigenvalues: Complex[Array, "*members modes"] | None = None
    rates: Float[Array, "*members modes"] | None = None

    def __call__(self, sigma: Complex[ArrayLike, "..."]) -> Float[Array, "..."]:
        """The growth per unit time of the modes whose eigenvalues of the Laplacian are `sigma`."""
        logarithms = self._logarithms(sigma)
        extra = (1,) * (logarithms.ndim - self.period.ndim)
        return logarithms.real / self.period.reshape(self.period.shape + extra)

    def multiplier(self, sigma: Complex[ArrayLike, "..."]) -> Complex[Array, "..."]:
        """The mode's leading Floquet multiplier. Past -1, synchrony ends by doubling its period."""
        return jnp.exp(self._logarithms(sigma))

    def state(self, phase: Float[ArrayLike, "..."]) -> Float[Array, "... n"]:
        """Each cell's state at a phase of the synchronous cycle, and then its synapses'."""
        return self._cycle.state(phase)

    def _logarithms(self, sigma: ArrayLike) -> Array:
        try:
            values = jnp.asarray(sigma, complex)
        except (TypeError, ValueError):
            raise InputError(f"sigma must be real or complex numbers; got {sigma!r}") from None
        if not has_tracer(values) and not np.isfinite(values).all():
            raise InputError(f"sigma must be finite; got {sigma!r}")
        logarithms, status = _logarithms(self._cycle, values)
        report(status, "master_stability")
        return jnp.asarray(logarithms)

    def __repr__(self) -> str:
        cell = cast(SelfCoupled, self._cycle._system.dynamics.model).cell

        def rows() -> Iterator[Row]:
            time = Labels.of(cell).time
            yield from timing(self.period, time)
            if self.exists is not None:
                yield "exists", listed(self.exists)
                yield "stable", listed(self.stable)
                yield "rate", listed(self.rate, per(time))
                yield "eigenvalues", listed(self.eigenvalues, digits=4)
                yield "rates", listed(self.rates, per(time), 4)

        return summary(self, rows, f"MasterStability of {name_of(cell.model)}")


def master_stability(
    cell: LimitCycle | Model,
    coupling: Coupling | Sequence[Coupling],
    graph: Graph | None = None,
    *,
    in_strength: Float[ArrayLike, ""] | None = None,
) -> MasterStability:
    r"""The master stability function of the synchronous cycle of `Network(cell, coupling, graph)`.

    For an eigenvalue $\sigma$ of the graph's Laplacian, it is the largest Floquet exponent of

    $$\frac{d\xi}{dt} = \left(J - \sigma \frac{\partial G}{\partial y_\text{pre}}\right) \xi$$

    where $G$ is what the coupling adds to the rates, and $J$ is the Jacobian of a cell that
    receives what it sends (Pecora and Carroll 1998). Synchrony is stable if all modes decay.

    Args:
        cell: A cycle, from which the synchronous one is sought; or a model, which need not
            oscillate without the coupling.
        coupling: As in `interaction`, with its strength. It must not jump or have a corner.
        graph: For a verdict. Its Laplacian is diag(what each cell receives) - weights[post, pre].
        in_strength: Without a graph, the sum of the weights that each cell receives; 1 by
            default. It does not matter for gap junctions.

    Returns:
        The function, which gives rates per unit time. With a graph it also holds the verdict.

    Examples:
        If all variables diffuse alike, with the strength $g$, the function is $-g\sigma$:

        >>> cycle = jn.limit_cycle(models.StuartLandau())
        >>> growth = jn.phase.master_stability(cycle, lambda post, pre: 0.1 * (pre - post))
        >>> print(f"{growth(2.0):.4f}")
        -0.2000
    """
    if graph is not None and in_strength is not None:
        raise InputError("give graph or in_strength, not both; the graph has its own")
    edges = None if graph is None else Edges.of(graph)
    given = 1.0 if in_strength is None else in_strength
    total = real_array("in_strength", given if edges is None else edges.received(1.0).mean())
    if total.ndim or not (has_tracer(total) or np.isfinite(total)):
        raise InputError(f"in_strength must be one finite number; got {in_strength!r}")
    couplings = Couplings.of(coupling)

    def examine(cell: LimitCycle | Model) -> MasterStability:
        if isinstance(cell, LimitCycle) and cell.status.ndim:
            return eqx.filter_vmap(examine)(cell)
        cycle = _synchronous(cell, couplings, total)
        found = MasterStability(cycle, cycle.period, cycle.status)
        return found if edges is None else _with_verdict(found, edges)

    found = examine(cell)
    report(found.status, "master_stability, on the synchronous network,")
    return found


def _synchronous(cell: LimitCycle | Model, couplings: Couplings, total: Array) -> LimitCycle:
    if isinstance(cell, LimitCycle):
        small_cycle(cell, "master_stability")
        dynamics, intervals, status = cell._system.dynamics, len(cell._orbit.share), cell.status
        start: Parts = {"initial": start_with_synapses(*without_derivatives((cell, couplings)))}
    else:
        dynamics, start = on_its_leaf(checked_for_phase(cell), {}), {}
        intervals, status = DEFAULT_INTERVALS, jax.device_put(np.int8(Status.OK))
    couplings, size = couplings.between(dynamics, dynamics), dynamics.size + couplings.state_size
    added = UserFunction("the coupling", couplings, (size,), (size,))
    switched = Switched(added, np.zeros(size), np.zeros(size))
    if switched.count or switched.jumps_with((0, 1)):
        raise InputError(
            "master_stability needs a coupling without jumps or corners; write a steep sigmoid or "
            "softplus, or let the switch drive a synapse's own variable, as AlphaSynapse does"
        )
    with explaining("the synapse"):
        system = system_of(SelfCoupled(dynamics, couplings, total))
        cycle = find_cycle(system, start, intervals, may_grow=True)
    cycle, unfit, is_sudden = _checked(linearisable(cycle, "master_stability", False), status)
    unfit.refuse("the coupling")
    if runs_on_host(cycle) and is_sudden:
        raise ComputationError(
            "master_stability failed (not_smooth): a reset changes at once what the cell sends, so "
            "the order in which cells fire decides. Give the synapse a rise time, as "
            "DoubleExponentialSynapse has, or for a pair use limit_cycle(network).multipliers",
            Status.NOT_SMOOTH,
        )
    return cycle


@per_member
def _checked(cycle: LimitCycle, before: Array) -> tuple[LimitCycle, Misfits, Bool[Array, ""]]:
    model, states = model_of(cycle), cycle._orbit.landmarks
    unfit = misfits(model.added, System.of(model.cell), states, states, cycle._system.circles)
    is_sudden = depends_on_order(cycle) & cycle.ok
    status = first_failure(before, cycle.status, unfit.status, is_sudden * Status.NOT_SMOOTH)
    period = nan_unless(status == Status.OK, cycle.period)
    return dataclasses.replace(cycle, period=period, status=status), unfit, is_sudden


_is_diffusive = per_member(is_diffusive)


def _with_verdict(found: MasterStability, edges: Edges) -> MasterStability:
    xp, cycle, inputs = numbers(), found._cycle, edges.received(1.0)
    values = transverse_eigenvalues(edges.laplacian())
    # A mode and its conjugate grow alike, and a regular graph has few different ones.
    if has_tracer(values):
        sigmas, kinds = values, ...
    else:
        upper = np.asarray(values.real + 1j * np.abs(values.imag))
        keys = np.round(upper / (np.abs(upper).max() + 1e-300), 11)
        _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
        sigmas = upper[firsts]
    logarithms, statuses = _logarithms(cycle, sigmas)
    is_even = xp.ptp(inputs) <= 1e-9 * xp.abs(inputs).max()
    exists = (is_even | xp.asarray(_is_diffusive(cycle))) & (xp.asarray(cycle.status) == Status.OK)
    status = failed(cycle.status, (exists & statuses.any(), Status.UNRESOLVED))
    growths = logarithms.real[kinds] * xp.where(exists, 1.0, np.nan)
    rates = growths / xp.asarray(cycle.period)
    verdict = status, exists, growths.max() < -_NEUTRAL, rates.max(), values, rates
    return MasterStability(cycle, cycle.period, *as_jax(verdict))


def _logarithms(cycle: LimitCycle, sigma: Array | np.ndarray) -> tuple[Array, Array]:
    """With a status for each. A plain call splits the intervals until they suffice."""
    if not runs_on_host(cycle):
        return _on_two_meshes(cycle, jnp.asarray(sigma))
    flat = np.asarray(sigma).ravel()
    logarithms, is_open = np.full(len(flat), np.nan + 0j), np.full(len(flat), bool(cycle.ok))
    for parts in 2 ** np.arange(int(np.log2(_MOST_PARTS)) + 1):
        places, coarse = np.flatnonzero(is_open), logarithms.copy()
        for chunk in np.resize(places, (-(-len(places) // _CHUNK), _CHUNK)):
            logarithms[chunk] = _chunk(cycle, flat[chunk], np.asarray(parts))
        is_open &= ~_agree(coarse, logarithms)
    status = failed(cycle.status, (is_open, Status.UNRESOLVED)).reshape(np.shape(sigma))
    return np.where(is_open, np.nan, logarithms).reshape(status.shape), status  # pyright: ignore[reportReturnType]


def _agree(coarse: Array | np.ndarray, fine: Array | np.ndarray) -> Array | np.ndarray:
    return abs(np.real(coarse) - np.real(fine)) <= _LARGEST_ERROR * (1 + abs(np.real(fine)))


@lean_jit
def _chunk(cycle: LimitCycle, sigmas: NumericArray, parts: NumericArray) -> Array:
    return jax.vmap(lambda sigma: log_multiplier(cycle, sigma, jnp.asarray(parts)))(sigmas)


def _compared(cycle: LimitCycle, sigmas: Array) -> tuple[Array, Array]:
    def at(sigma: Array) -> tuple[Array, Array]:
        coarse = log_multiplier(*without_derivatives((cycle, sigma)), 1)
        fine = log_multiplier(cycle, sigma, 2)
        status = first_failure(cycle.status, ~_agree(coarse, fine) * Status.UNRESOLVED)
        return nan_unless(status == Status.OK, fine), status

    return over_values(at, sigmas, _CHUNK)


_on_two_meshes = per_member(_compared, lean_jit)
