"""Higher derivatives of the asymptotic phase, by Takeshita and Feres' form of Malkin's method.

Differentiating ∇Θ · F = 1 k times gives, for Q_k the k-th derivative of Θ along the orbit,

    -dQ_k/dt = Σ_{j=1..k} C(k, j) Sym(Q_{k-j+1} · F^(j)),

and doing so k - 1 times fixes Q_k · F. Each order is a linear periodic problem in the lower ones.
"""

import functools
import math
from collections.abc import Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ...core.arguments import real_array, whole_number
from ...core.errors import InputError
from ...core.status import Status, first_failure, report
from ...numerics.curves import DEGREE, Curve, error_estimate, mirrored
from ..calling import nan_unless, per_member
from ..cycles.adjoint import Backward, Frame, landings, phase_adjoint
from ..cycles.cycle import LimitCycle, linearisable, on_finer_meshes, small_cycle
from ..summaries import Row, spanned, summary
from .curves import LARGEST_DERIVED_ERROR

_MAX_ORDER = 8
_MAX_ENTRIES = 130
"""Distinct entries of the highest tensor. Memory grows as their square."""
_SLIDING_STEPS = 20


class PhaseTensors(eqx.Module):
    """The derivatives of the phase along a cycle, from `phase_tensors`. Call it with phases.

    Attributes:
        status: A `Status` for each member.
    """

    _orbit: Curve
    _rates: Curve
    _tensors: tuple[Curve, ...]
    status: Int[Array, "*members"]

    def __call__(self, phase: Float[ArrayLike, "..."]) -> tuple[Float[Array, "..."], ...]:
        """The gradient, the Hessian and so on at each `phase`, in cycles.

        The tensor of order k gains k last axes, over the variables.
        """
        return _evaluate(self, real_array("phase", phase))

    def isochron(
        self, phase: Float[ArrayLike, ""], offset: Float[ArrayLike, "... n"]
    ) -> Float[Array, "... n"]:
        """Points of the local isochron of `phase`, one for each offset from the cycle.

        Each `cycle.state(phase) + offset` slides along the cycle's direction until the tensors'
        Taylor series gives it that phase. It is NaN where the series has no such point.

        Args:
            phase: One phase, in cycles.
            offset: Differences from the cycle's state, with the variables on the last axis.
        """
        phase, offset = real_array("phase", phase), real_array("offset", offset)
        size = self._orbit.values.shape[-1]
        if phase.ndim or offset.shape[-1:] != (size,):
            raise InputError(
                f"isochron takes one phase, and offsets of shape (..., {size}); "
                f"got shapes {phase.shape} and {offset.shape}"
            )
        return _isochron(self, phase, offset)

    def __repr__(self) -> str:
        def rows() -> Iterator[Row]:
            for order, curve in enumerate(self._tensors, 1):
                shape = " x ".join(map(str, curve.values.shape[-order:]))
                yield f"order {order}", f"{shape} entries, {spanned(curve.values)}"

        return summary(self, rows)


@per_member
def _evaluate(tensors: PhaseTensors, phase: Array) -> tuple[Array, ...]:
    return tuple(curve(phase) for curve in tensors._tensors)


@per_member
def _isochron(tensors: PhaseTensors, phase: Array, offset: Array) -> Array:
    terms, rate = [curve(phase) for curve in tensors._tensors], tensors._rates(phase)

    def lead(shift: Array) -> Array:
        return jnp.stack([_along(q, shift, q.ndim) / math.factorial(q.ndim) for q in terms]).sum()

    def slide(_: Array, shift: Array) -> Array:
        value, slope = jax.jvp(lead, (shift,), (rate,))
        return shift - rate * value / slope

    def point(start: Array) -> Array:
        shift = jax.lax.fori_loop(0, _SLIDING_STEPS, slide, start)
        arrived = jnp.abs(lead(shift)) <= 1e-9 * jnp.abs(terms[0] * shift).sum() + 1e-300
        return nan_unless(arrived, tensors._orbit(phase) + shift)

    return jnp.vectorize(point, signature="(n)->(n)")(offset)


def _along(tensor: Array, vector: Array, times: int) -> Array:
    for _ in range(times):
        tensor = tensor @ vector
    return tensor


def phase_tensors(cycle: LimitCycle, order: int = 2) -> PhaseTensors:
    r"""The derivatives of period times phase by the state, from the first to `order`.

    With $\Theta$ the period times the asymptotic phase, and $y$ on the cycle, the tensors $Q_k$
    give the series below. $Q_1$ is Z, and $Q_2$ the Hessian.

    $$\Theta(y + u) = \Theta(y) + \sum_k \frac{1}{k!} Q_k[u, \dots, u]$$

    Args:
        cycle: From `limit_cycle`.
        order: The highest, up to 8. That tensor may have up to 130 distinct entries: order 4 for 6
            variables, order 2 for 15. Across resets and jumps of the drift, only orders 1 and 2 are
            given.

    Returns:
        A function of the phase. $Q_k$ is in time, divided by the units of its k variables.

    Examples:
        For Stuart-Landau, $\Theta = \arg z - \ln |z|$. At $z = 1$:

        >>> tensors = jn.phase_tensors(jn.limit_cycle(models.StuartLandau()))
        >>> [np.asarray(each).round(4).tolist() for each in tensors(0.0)]
        [[-1.0, 1.0], [[1.0, -1.0], [-1.0, -1.0]]]
    """
    order = whole_number("order", order, 1, _MAX_ORDER)
    cycle = linearisable(small_cycle(cycle, "phase_tensors"), "phase_tensors")
    tensors = on_finer_meshes(lambda each: tensors_of(each, order), cycle)
    report(tensors.status, "phase_tensors")
    return tensors


@per_member
def tensors_of(cycle: LimitCycle, order: int) -> PhaseTensors:
    system, orbit = cycle._system, cycle._orbit
    _check_order(system.size, order, system.threshold_count > 0)
    frame = Frame(system, orbit)
    found, error = [phase_adjoint(frame).values(cycle._adjoint)], jnp.zeros(())
    for _ in range(1, order):
        problem = _Tensor.after(frame, found)
        solution = problem.solved()
        values = problem.values(solution)
        # A tensor that vanishes is judged against the size of Z.
        size = jnp.maximum(jnp.abs(values).max(), jnp.abs(found[0]).max())
        slack = jnp.abs(solution.constants[0, 0]) / size
        error = jnp.maximum(error, jnp.maximum(error_estimate(values / size), slack))
        found.append(values[..., problem.packing.places])
    is_smooth = ~orbit.meets_guard(system).any() | (order <= 2)
    status = first_failure(
        cycle.status,
        jnp.where(is_smooth, Status.OK, Status.NOT_SMOOTH),
        jnp.where(error < LARGEST_DERIVED_ERROR / 10, Status.OK, Status.UNRESOLVED),
    )
    units = [_power(frame.scale, k + 1) / frame.period for k in range(order)]
    values = nan_unless(status == 0, [mirrored(q) / u for q, u in zip(found, units, strict=True)])
    rates = orbit.curve(orbit.rates(system))
    return PhaseTensors(orbit.curve(), rates, tuple(map(orbit.curve, values)), status)


def _check_order(size: int, order: int, has_resets: bool) -> None:
    if has_resets and order > 2:
        raise InputError(f"a model with a reset has phase tensors up to order 2; got {order}")
    if order > 1 and (entries := math.comb(size + order - 1, order)) > _MAX_ENTRIES:
        raise InputError(
            f"the order-{order} tensor of {size} variables has {entries:,} distinct entries, "
            f"and the limit is {_MAX_ENTRIES}; lower the order, or reduce the model"
        )


def _power(vector: Array, order: int) -> Array:
    return functools.reduce(lambda a, b: a[..., None] * b, [vector] * order)


class _Packing:
    """A symmetric tensor as its distinct entries."""

    def __init__(self, size: int, order: int) -> None:
        indices = np.sort(np.indices((size,) * order).reshape(order, -1), axis=0)
        _, places, self.counts = np.unique(indices, axis=1, return_inverse=True, return_counts=True)
        self.places = places.reshape((size,) * order)
        self._means = (places.reshape(-1, 1) == np.arange(len(self.counts))) / self.counts

    def symmetrised(self, tensor: Array) -> Float[Array, " entries"]:
        return tensor.ravel() @ self._means


_packing = functools.cache(_Packing)


def _leibniz(lower: list[Array], slopes: dict[int, Array], order: int, first: int) -> Array:
    """Σ C(order, j) Q_{order-j+1} · F^(j) from j = `first`, not yet symmetrised."""
    terms = [
        math.comb(order, j) * jnp.tensordot(lower[order - j], slopes[j], 1)
        for j in range(first, order + 1)
    ]
    return sum(terms[1:], terms[0])


_Node = tuple[Array, Array]
"""The drift's Jacobian, and the forcing by the lower orders."""
_Jump = tuple[Array, Array] | None
"""The saltation matrix, and what the jump's curvature adds."""


class _Tensor(Backward[_Node, _Jump]):
    packing: _Packing = eqx.field(static=True)

    def __init__(
        self, packing: _Packing, frame: Frame, nodes: _Node, links: _Jump, *pin: Array
    ) -> None:
        super().__init__(frame, nodes, links, *pin)
        self.packing = packing

    @classmethod
    def after(cls, frame: Frame, lower: list[Array]) -> "_Tensor":
        order = len(lower) + 1
        packing = _packing(len(frame.scale), order)

        def forcing(tensors: list[Array], slopes: dict[int, Array]) -> Array:
            return packing.symmetrised(_leibniz(tensors, slopes, order, 2))

        def pin(tensors: list[Array], slopes: dict[int, Array]) -> tuple[Array, Array]:
            target = -_along(_leibniz(tensors, slopes, order - 1, 1), slopes[0], order - 1)
            return packing.symmetrised(_power(slopes[0], order)) * packing.counts, target

        slopes = {j: frame.at_nodes(j) for j in range(1, order + 1)}
        forced = jax.vmap(jax.vmap(forcing))([q[:, 1 : DEGREE + 1] for q in lower], slopes)
        normal, target = jax.vmap(pin)(
            landings([q[:, 0] for q in lower]), {j: frame.at_landings(j) for j in range(order)}
        )
        links = None
        if order == 2 and frame.system.has_events:
            links = frame.jumps(1), jnp.einsum("ia,iabc->ibc", lower[0][:, -1], frame.jumps(2))
        return cls(packing, frame, (slopes[1], forced), links, frame.slowest_link(), normal, target)

    def change(self, q: Array, data: _Node) -> Array:
        full = q[self.packing.places]
        return full.ndim * self.packing.symmetrised(full @ data[0]) + data[1]

    def across(self, q: Array, data: _Jump) -> Array:
        if data is None:
            return q
        saltation, bend = data
        return self.packing.symmetrised(saltation.T @ q[self.packing.places] @ saltation + bend)
