"""Periodic boundary value problems by Radau collocation, with derivatives by the implicit theorem.

Each interval's nodes are eliminated, and the cyclic system that remains is solved by orthogonal
transformations. So it stays accurate on stiff, unstable and very sensitive orbits alike.
"""

import abc
import functools
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float, Int

from ..programs import quick_jit, routine
from .batches import Tree
from .curves import DEGREE, INTEGRATION, namespace
from .linear import inverse
from .staging import Flag, repeat
from .streamed import longest_row, solve_streamed

MAX_NEWTON_STEPS = 12
LONGEST_STEP = 0.3
_MOST_STREAMED = 20  # variables

NodeData = TypeVar("NodeData")
LinkData = TypeVar("LinkData")


class Solution(NamedTuple):
    """Unknowns of size about 1. A residual has the same shapes: the links, then the nodes."""

    starts: Float[Array, "intervals n+c"]
    """Each interval's first value, and then the constants that hold within it."""
    nodes: Float[Array, "intervals degree n"]

    @classmethod
    def of(cls, values: Float[Array, "intervals nodes n"], constants: Array) -> "Solution":
        return cls(jnp.concatenate([values[:, 0], constants], axis=1), values[:, 1:])

    @property
    def values(self) -> Float[Array, "intervals nodes n"]:
        first = self.starts[:, None, : self.nodes.shape[2]]
        return namespace(*self).concatenate([first, self.nodes], axis=1)

    @property
    def constants(self) -> Float[Array, "intervals c"]:
        return self.starts[:, self.nodes.shape[2] :]


class Problem(eqx.Module, Generic[NodeData, LinkData]):
    """Every leaf of `node_data` starts with (intervals, degree), and of `link_data` (intervals)."""

    node_data: eqx.AbstractVar[NodeData]
    link_data: eqx.AbstractVar[LinkData]

    @abc.abstractmethod
    def rate(self, y: Array, constants: Array, data: NodeData) -> Float[Array, " n"]:
        """The derivative by the fraction of the interval."""

    @abc.abstractmethod
    def link(self, end: Array, following: Array, data: LinkData) -> Float[Array, " n+c"]:
        """Zero where an interval's end, with its constants, fits the next one's start."""


def each_node(per_interval: Tree) -> Tree:
    return jax.tree.map(lambda x: jnp.repeat(x[:, None], DEGREE, axis=1), per_interval)


def _at_nodes(
    function: Callable[[Array, Array, NodeData], Tree],
    problem: Problem[NodeData, LinkData],
    solution: Solution,
) -> Tree:
    mapped = jax.vmap(jax.vmap(function, (0, None, 0)))
    return mapped(solution.nodes, solution.constants, problem.node_data)


def _at_links(
    function: Callable[[Array, Array, LinkData], Tree],
    problem: Problem[NodeData, LinkData],
    solution: Solution,
) -> Tree:
    ends = jnp.concatenate([solution.nodes[:, -1], solution.constants], axis=1)
    return jax.vmap(function)(ends, jnp.roll(solution.starts, -1, axis=0), problem.link_data)


def residual(problem: Problem[NodeData, LinkData], solution: Solution) -> Solution:
    changes = jnp.einsum("jk,ikn->ijn", INTEGRATION, _at_nodes(problem.rate, problem, solution))
    values = solution.values
    return Solution(
        _at_links(problem.link, problem, solution), values[:, 1:] - values[:, :1] - changes
    )


def _jacobians(
    function: Callable[[Array, Array, Tree], Array],
) -> Callable[[Array, Array, Tree], list[Array]]:
    """By its first two arguments. Unlike `jacfwd`, it takes real and complex numbers alike."""

    def both(first: Array, second: Array, data: Tree) -> list[Array]:
        def joined(vector: Array) -> Array:
            return function(vector[: len(first)], vector[len(first) :], data)

        point = jnp.concatenate([first, second])
        units = jnp.eye(len(point), dtype=point.dtype)
        matrix = jax.vmap(lambda unit: jax.jvp(joined, (point,), (unit,))[1], out_axes=1)(units)
        return jnp.split(matrix, [len(first)], axis=1)

    return both


class Linearised(NamedTuple):
    """The Jacobians of the rates and of the links. Solving with them needs no model."""

    by_state: Float[Array, "intervals degree n n"]
    by_constants: Float[Array, "intervals degree n c"]
    by_end: Float[Array, "intervals d d"]
    by_next: Float[Array, "intervals d d"]


def linearise(problem: Problem[NodeData, LinkData], solution: Solution) -> Linearised:
    rates = _at_nodes(_jacobians(problem.rate), problem, solution)
    return Linearised(*rates, *_at_links(_jacobians(problem.link), problem, solution))


class Condensed(NamedTuple):
    inverses: Float[Array, "intervals m m"]
    responses: Float[Array, "intervals degree n n+c"]
    """How the nodes follow from their interval's start."""

    @property
    def transitions(self) -> Float[Array, "intervals n n"]:
        return self.responses[:, -1, :, : self.responses.shape[2]]


def condense(linear: Linearised) -> Condensed:
    by_state, by_constants = linear.by_state, linear.by_constants
    count, _, size, _ = by_state.shape
    blocks = INTEGRATION[:, None, :, None] * jnp.swapaxes(by_state, 1, 2)[:, None]
    inverses = inverse(jnp.eye(DEGREE * size) - blocks.reshape(count, DEGREE * size, -1))
    starts = jnp.broadcast_to(jnp.eye(size), by_state.shape)
    sides = jnp.concatenate([starts, jnp.einsum("jk,iknc->ijnc", INTEGRATION, by_constants)], -1)
    responses = inverses @ sides.reshape(count, DEGREE * size, -1)
    return Condensed(inverses, responses.reshape(sides.shape))


class Factors(NamedTuple):
    condensed: Condensed
    by_end: Float[Array, "intervals d d"]
    row_scales: Float[Array, "intervals d"]
    rotations: Float[Array, "intervals-1 2d 2d"]
    back: Float[Array, "intervals-1 d 3d"]
    """Each start from the rotated right side, the first start and the next one."""
    first: Float[Array, "d d"]


def factor(linear: Linearised) -> Factors:
    condensed, by_end, by_next = condense(linear), linear.by_end, linear.by_next
    size, width = linear.by_state.shape[2], by_end.shape[1]
    by_start = (
        (by_end[..., :size] @ condensed.responses[:, -1]).at[..., size:].add(by_end[..., size:])
    )
    row_scales = 1 / jnp.maximum(jnp.abs(by_end).max(axis=2), jnp.abs(by_next).max(axis=2))
    rows = jnp.concatenate([by_start, by_next], axis=2) * row_scales[..., None]

    def eliminate(relation: Array, row: Array) -> tuple[Array, Array]:
        # The columns: this start, the first start, the next start, and the two right sides.
        zero, one = jnp.zeros((width, width)), jnp.eye(width)
        table = jnp.block(
            [
                [relation[:, width:], relation[:, :width], zero, one, zero],
                [row[:, :width], zero, row[:, width:], zero, one],
            ]
        )
        table = lax.fori_loop(0, width, _reflect, table)
        return table[width:, width : 3 * width], table

    relation, tables = lax.scan(eliminate, rows[0], rows[1:])
    closing = relation[:, :width] + relation[:, width:]
    inverses = inverse(jnp.concatenate([tables[:, :width, :width], closing[None]]))
    rest = -inverses[:-1] @ tables[:, :width, width : 3 * width]
    back = jnp.concatenate([inverses[:-1], rest], axis=2)
    rotations, first = tables[..., 3 * width :], inverses[-1]
    return Factors(condensed, by_end, row_scales, rotations, back, first)


def _reflect(k: Array, table: Array) -> Array:
    """Householder's reflection that clears column `k` below the diagonal."""
    numbers = jnp.arange(len(table))
    column = jnp.where(numbers >= k, table[:, k], 0)
    length = jnp.linalg.norm(column)
    lead = jnp.where(column[k] == 0, 1, jnp.sign(column[k])) * length
    mirror = column + (numbers == k) * lead
    weight = 1 / (length * (length + jnp.abs(column[k])))
    return table - weight * mirror[:, None] * (mirror.conj()[:, None] * table).sum(axis=0)


def solve(factors: Factors, right: Solution) -> Solution:
    """The change of the unknowns that changes the residual by `right`."""
    count, _, size = right.nodes.shape
    width = right.starts.shape[1]
    own = (factors.condensed.inverses * right.nodes.reshape(count, 1, -1)).sum(axis=2)
    own = own.reshape(right.nodes.shape)
    sides = right.starts - (factors.by_end[..., :size] * own[:, None, -1]).sum(axis=2)
    sides *= factors.row_scales

    def forward(carried: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        rotated = (inputs[0] * jnp.concatenate([carried, inputs[1]])).sum(axis=1)
        return rotated[width:], rotated[:width]

    last, kept = lax.scan(forward, sides[0], (factors.rotations, sides[1:]))
    first = factors.first @ last

    def backward(following: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        start = (inputs[0] * jnp.concatenate([inputs[1], first, following])).sum(axis=1)
        return start, start

    starts = lax.scan(backward, first, (factors.back, kept), reverse=True)[1]
    starts = jnp.concatenate([first[None], starts])
    return Solution(starts, own + (factors.condensed.responses * starts[:, None, None]).sum(axis=3))


def solve_linear(linear: Linearised, right: Solution) -> tuple[Solution, Array]:
    """`solve` for one right side. It also gives the transitions over the intervals."""
    is_real = all(each.dtype == np.float64 for each in (*linear, *right))
    is_small = right.nodes.shape[2] <= _MOST_STREAMED
    starts, nodes, transitions = (_streamed if is_real and is_small else _solved)(*linear, *right)
    return Solution(starts, nodes), transitions


@quick_jit
def _solved(*parts: Array) -> tuple[Array, Array, Array]:
    factors = factor(Linearised(*parts[:4]))
    starts, nodes = solve(factors, Solution(*parts[4:]))
    return starts, nodes, factors.condensed.transitions


_streamed = routine(solve_streamed, _solved, longest_row)


def largest(solution: Solution) -> Float[Array, ""]:
    return jnp.maximum(jnp.abs(solution.starts).max(), jnp.abs(solution.nodes).max())


def misfit(left: Solution) -> Float[Array, ""]:
    """The size of a residual, without the conditions on the constants."""
    return largest(left._replace(starts=left.starts[:, : left.nodes.shape[2]]))


class Newton(NamedTuple):
    solution: Solution
    running: Flag
    converged: Flag = np.False_
    residual: Float[Array, ""] | np.float64 = np.float64(np.inf)
    """Before the last step, which makes it smaller still."""
    step: Float[Array, ""] | np.float64 = np.float64(np.inf)
    iterations: Int[Array, ""] | np.int32 = np.int32(0)


def newton(
    problem: Problem[NodeData, LinkData], guess: Solution, active: Flag, *, attracted: bool
) -> Newton:
    """With `attracted`, steps follow the slow drift of the orbit, and so head for a stable one."""

    def iterate(state: Newton) -> Newton:
        linear, left, miss = _newton_equations(problem, state.solution, attracted)
        return _stepped(state, solve_linear(linear, left)[0], miss)

    return repeat(iterate, Newton(guess, active))


def damping(miss: Float[ArrayLike, ""]) -> Float[Array, ""]:
    """It makes Newton's step an implicit step in time, of 1 / damping periods."""
    return namespace(miss).clip(3 * miss, 1e-8, 1.0)


@quick_jit
def _newton_equations(
    problem: Problem[NodeData, LinkData], solution: Solution, attracted: bool
) -> tuple[Linearised, Solution, Array]:
    linear, left = linearise(problem, solution), residual(problem, solution)
    miss, size = misfit(left), left.nodes.shape[2]
    by_next = linear.by_next.at[-1, :size, :size].add(-damping(miss) * attracted * jnp.eye(size))
    return linear._replace(by_next=by_next), left, miss


@quick_jit
def _stepped(state: Newton, change: Solution, miss: Array) -> Newton:
    step, iterations = largest(change), state.iterations + 1
    share = jnp.minimum(1, LONGEST_STEP / step)
    solution = jax.tree.map(lambda x, dx: x - share * dx, state.solution, change)
    converged = (step < 1e-6) & (miss < 1e-7)
    running = ~converged & ~jnp.isnan(step) & (iterations < MAX_NEWTON_STEPS)
    return Newton(solution, running, converged, miss, step, iterations)


@eqx.filter_custom_jvp
def implicit(problem: Problem[NodeData, LinkData], solution: Solution) -> Solution:
    """The solution as it is, with the derivatives by the problem's data that keep it one."""
    return solution


@implicit.def_jvp
def _implicit_jvp(
    primals: tuple[Problem[NodeData, LinkData], Solution],
    tangents: tuple[Problem[NodeData, LinkData], Solution],
) -> tuple[Solution, Solution]:
    problem, solution = primals[0], implicit(*primals)
    _, change = eqx.filter_jvp(lambda varied: residual(varied, solution), (problem,), tangents[:1])
    if not jax.tree.leaves(change):
        return solution, jax.tree.map(jnp.zeros_like, solution)
    change = jax.tree.map(lambda x, dx: jnp.zeros_like(x) if dx is None else -dx, solution, change)
    factors = factor(linearise(*lax.stop_gradient((problem, solution))))
    # As one vector: reverse mode cannot transpose a solve of which a part is a constant zero.
    right, unravel = ravel_pytree(change)

    def multiplied(step: Array) -> Array:
        moved = jax.jvp(functools.partial(residual, problem), (solution,), (unravel(step),))[1]
        return ravel_pytree(moved)[0]

    def solved(side: Array) -> Array:
        return ravel_pytree(solve(factors, unravel(side)))[0]

    step = lax.custom_linear_solve(
        multiplied,
        right,
        lambda _, side: solved(side),
        lambda _, side: jax.vjp(solved, jnp.zeros_like(side))[1](side)[0],
    )
    return solution, unravel(step)
