"""Carrying small perturbations round a lap, and gradients back, without a matrix for any step."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from scipy.integrate import DOP853

from ....core.status import Status
from ....numerics.curves import DEGREE, INTEGRATION
from ..system import System
from . import polynomials
from .equations import (
    Block,
    NoCycleError,
    Vector,
    pulled,
    pulled_at_nodes,
    pushed,
    pushed_at_nodes,
)
from .marching import Piece
from .sparsity import DIFFERENTIATION, WIDTH, Factors
from .stages import REACH, Collocation, is_stiff, iterated

_MOST_SUBSTEPS = 24
_KEPT_BYTES = 4e8


class Monodromy:
    """The derivative of a lap's end by its start, in units of `scale`.

    `across` leaves out the direction of the flow, so its eigenvalues are the other multipliers.
    """

    def __init__(
        self, collocation: Collocation, pieces: list[Piece], scale: Vector, normal: Vector
    ) -> None:
        self._collocation, self._equations = collocation, collocation.equations
        self.pieces, self.scale = pieces, scale
        self.flow = self._equations.rate(pieces[-1].values[-1], pieces[-1].sides) / scale
        self.normal = normal * scale / (normal * scale @ self.flow)
        self._kept: dict[int, tuple[Piece, Factors]] = {}
        self._kept_backward, self._kept_bytes = False, 0

    def onto_plane(self, block: np.ndarray) -> np.ndarray:
        return block - (block @ self.normal)[..., None] * self.flow

    def off_flow(self, block: np.ndarray) -> np.ndarray:
        """The transpose of `onto_plane`."""
        return block - (block @ self.flow)[..., None] * self.normal

    def across(self, block: Block) -> Block:
        return self.onto_plane(self.forward(self.onto_plane(block)))

    def back_across(self, block: Block) -> Block:
        return self.off_flow(self.backward(self.off_flow(block)))

    def forward(self, block: Block) -> Block:
        count = len(block)
        width = 1 if count <= 2 else WIDTH if count < 32 * WIDTH else 4 * WIDTH
        block = np.pad(block * self.scale, ((0, -count % width), (0, 0)))
        chunks = np.split(block, range(width, count, width))
        for piece in self.pieces:
            chunks = list(map(self._step(piece, backward=False), chunks))
            if piece.crossing is not None:
                chunks = list(map(piece.crossing.forward, chunks))
        return _finite(np.concatenate(chunks)[:count] / self.scale)

    def backward(self, block: Block) -> Block:
        block = block / self.scale
        for piece in reversed(self.pieces):
            if piece.crossing is not None:
                block = piece.crossing.backward(block)
            block = self._step(piece, backward=True)(block)
        return _finite(block * self.scale)

    def _step(self, piece: Piece, backward: bool) -> Callable[[Block], Block]:
        substeps = int(piece.length * piece.radius / (1.2 * REACH)) + 1
        if substeps > (1 if self._collocation.sparsity.is_complete else _MOST_SUBSTEPS):
            nodes = self.collocated(piece, backward)
            return lambda block: nodes(block)[-1]
        # Events that come thick and fast leave pieces far shorter than accuracy asks.
        is_short = piece.length * piece.radius < 0.03
        is_short = is_short and polynomials.roughness(piece.values, self.scale) < 1e-11
        program = _explicit_program(_Classic if is_short else DOP853, backward)
        given = polynomials.TO_POWERS @ piece.values, float(piece.length), piece.sides, substeps
        return functools.partial(self._equations, program, *given)

    def collocated(self, piece: Piece, backward: bool) -> Callable[[Block], np.ndarray]:
        """From directions at one end, in the model's units, to those at each Radau node."""
        h, program = piece.length, pulled_at_nodes if backward else pushed_at_nodes
        states = (polynomials.backwards(piece.values) if backward else piece.values)[1:]
        factors = self._factors(piece, states, backward) if is_stiff(h, piece.radius) else None
        scale = 1 / self.scale if backward else self.scale

        def nodes(block: Block) -> Float[np.ndarray, "degree columns n"]:
            if factors is not None and factors.is_exact:
                return factors.solve(DIFFERENTIATION.sum(axis=1)[:, None, None] * block)

            def correction(guess: np.ndarray) -> np.ndarray:
                changes = h * self._equations(program, states, piece.sides, guess)
                if factors is None:
                    return block + np.tensordot(INTEGRATION, changes, 1) - guess
                return factors.solve(changes - np.tensordot(DIFFERENTIATION, guess - block, 1))

            sizes = np.abs(block / scale).max(axis=1, keepdims=True) + 1e-250
            allowed = 1e-12 * (1 + h * piece.radius / 1e3) * sizes * scale
            solved = iterated(correction, np.stack([block] * DEGREE), allowed, 150)
            if solved is None:
                raise NoCycleError(Status.NOT_CONVERGED)
            return solved

        return nodes

    def _factors(self, piece: Piece, states: np.ndarray, backward: bool) -> Factors | None:
        if backward != self._kept_backward:
            self._kept, self._kept_backward, self._kept_bytes = {}, backward, 0
        if id(piece) in self._kept:
            return self._kept[id(piece)][1]
        has_room = self._kept_bytes < _KEPT_BYTES
        factors = self._collocation.sparsity.factors(
            states, piece.sides, piece.length, self.scale, backward, lasting=has_room
        )
        if factors is not None and has_room:
            self._kept[id(piece)] = piece, factors  # While it is held, its id stays its own.
            self._kept_bytes += factors.bytes
        return factors


def _finite(block: Block) -> Block:
    if not np.isfinite(block).all():
        raise NoCycleError(Status.NOT_CONVERGED)
    return block


class _Classic:
    """Runge and Kutta's method of order 4, laid out like SciPy's."""

    A, B, C = np.diag([0.5, 0.5, 1], -1), np.array([1, 2, 2, 1]) / 6, np.array([0, 0.5, 0.5, 1])


_Method = type[DOP853] | type[_Classic]


def _explicit(
    method: _Method,
    backward: bool,
    system: System,
    powers: Array,
    h: Array,
    sides: Array,
    count: Array,
    block: Array,
) -> Float[Array, "columns n"]:
    """`count` steps of a Runge-Kutta method, along a polynomial."""
    weights, nodes = jnp.asarray(method.A) * h / count, jnp.asarray(method.C)

    def substep(number: Array, start: Array) -> Array:
        offsets = (number + nodes[:, None]) / count - 0.5
        states = jnp.polyval(powers[:, None], -offsets if backward else offsets, unroll=DEGREE + 1)
        product = _products(system, states, sides, backward, is_wide=len(block) > 1)

        def stage(index: Array, slopes: Array) -> Array:
            point = start + jnp.tensordot(weights[index], slopes, 1)
            return slopes.at[index].set(product(index, point))

        slopes = lax.fori_loop(0, len(nodes), stage, jnp.zeros((len(nodes), *start.shape)))
        return start + h / count * jnp.tensordot(method.B, slopes, 1)

    return lax.fori_loop(0, count, substep, block)


def _products(
    system: System, states: Array, sides: Array, backward: bool, is_wide: bool
) -> Callable[[Array, Array], Array]:
    """With the Jacobian at the state of a given number."""
    if backward or not is_wide:
        return lambda k, block: (pulled if backward else pushed)(system, states[k], sides, block)
    # Made ahead, or XLA would work out the drift's exponentials for each direction anew.
    linear = jax.vmap(lambda y: jax.linearize(lambda at: system.drift(at, sides), y)[1])(states)
    return lambda k, block: jax.vmap(jax.tree.map(lambda x: x[k], linear))(block)


@functools.cache
def _explicit_program(method: _Method, backward: bool) -> Callable[..., Array]:
    return functools.partial(_explicit, method, backward)
