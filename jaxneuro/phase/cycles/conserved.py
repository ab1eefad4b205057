"""Frozen variables and conserved sums, which leave a cycle in a family of cycles."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...core.dynamics import Dynamics
from ...core.states import Parts, with_parts
from ...core.types import NumericArray, State
from ...numerics.linear import inverse
from ...programs import Unsupported, has_tracer, quick_jit
from .host import first_state, for_rows
from .system import System
from .wrappers import OnLeaf, rewrapped

_MOST_FOR_SUMS = 1200
_ROUNDING = 1e-12
_TALLY_PROBES = 6


def leaf_projector(system: System, scale: NumericArray) -> Float[NumericArray, "n n"]:
    """Onto the leaf, in scaled variables."""
    if (leaf := system.leaf) is None:
        return np.eye(system.size)
    return np.eye(system.size) - (leaf.directions @ leaf.weights) * scale / scale[:, None]


def leaves_leaf(system: System, y: State, scale: Float[Array, " n"]) -> Bool[Array, ""]:
    """Whether a state has other totals than the cycle, and so can never reach it."""
    if (leaf := system.leaf) is None:
        return jnp.asarray(False)
    counts = ~np.isin(np.arange(len(y)), leaf.tallies)
    return (jnp.abs(leaf.across(y - leaf.origin)) > 1e-7 * scale).any(where=counts)


def keeps_its_sums(system: System, states: Float[Array, "states n"]) -> Bool[Array, ""]:
    """Whether what the probes found holds at these states too."""
    if (leaf := system.leaf) is None:
        return jnp.asarray(True)
    weights = leaf.weights[: len(leaf.weights) - len(leaf.tallies)]
    terms = jax.vmap(system.bare.drift)(states)[:, None] * weights
    return (jnp.abs(terms.sum(axis=2)) <= 1e-6 * jnp.abs(terms).max(axis=(0, 2))).all()


class _Sums(NamedTuple):
    weights: Float[np.ndarray, "sums n"]
    pivots: Int[np.ndarray, " sums"]
    """The variable of each that no other holds. Its weight is 1."""
    tallies: tuple[int, ...]


def on_its_leaf(dynamics: Dynamics, start: Parts) -> Dynamics:
    """The same dynamics, or an `OnLeaf` if it conserves anything.

    Traced parameters are given random values, so only what holds for all of theirs is found.
    """
    system = System.of(dynamics)
    try:
        again = found = _find(*_concrete((system, start), 0))
        if len(found.pivots) and has_tracer(system):
            again = _find(*_concrete((system, start), 1))
    except (Unsupported, jax.errors.TracerArrayConversionError):  # It needs a traced value.
        return dynamics
    if any(has_tracer(x) and x.dtype.kind != "f" for x in jax.tree.leaves(system)):
        found = found._replace(tallies=())  # A stand-in for a graph may leave a variable unread.
    if not 0 < len(found.pivots) + len(found.tallies) < system.size:
        return dynamics
    same = found.weights.shape == again.weights.shape and np.allclose(
        found.weights, again.weights, rtol=1e-9, atol=0
    )
    supports = None if same else tuple(tuple(np.flatnonzero(row).tolist()) for row in found.weights)
    parts = _leaf(system, start, found.weights, found.pivots, found.tallies, supports)
    return rewrapped(dynamics, OnLeaf(dynamics.model, *parts, found.tallies))


def _concrete(tree: tuple[System, Parts], seed: int) -> tuple[System, Parts]:
    draws = np.random.default_rng(seed)

    def stand_in(leaf: NumericArray) -> NumericArray:
        if not has_tracer(leaf):
            return leaf
        if leaf.dtype.kind != "f":
            return (np.arange(leaf.size).reshape(leaf.shape) % 2).astype(leaf.dtype)
        return np.asarray(draws.uniform(0.5, 1.5, leaf.shape), leaf.dtype)

    return jax.tree.map(stand_in, tree)


def _changes(system: System, y: Array, sides: Array, fired: Array) -> tuple[Array, Array, Array]:
    jump = jnp.zeros_like(y)
    if len(fired):
        jump = jnp.where(fired.any(), system.autonomous.reset(jnp.zeros(()), y, fired) - y, 0)
    return system.drift(y, sides), jump, system.guards(y)


def can_be_steep(system: System, y: Float[np.ndarray, " n"]) -> bool:
    """Whether some rate is vast far from `y`. It costs no compiling beyond `on_its_leaf`'s."""
    states = y + np.outer([1, 1e2, 1e4], np.ones(len(y)))
    held, fired = np.zeros((3, system.switch_count), np.int8), np.zeros((3, system.threshold_count))
    return not (abs(for_rows(_changes, system, states, held, fired > 0)[0]) < 1e10).all()


def _find(system: System, start: Parts) -> _Sums:
    """From the changes at scattered states, with each switch on either side."""
    size, draws = system.size, np.random.default_rng(0)
    count = 128 + 2 * size * (size <= _MOST_FOR_SUMS)
    y = first_state(system, start)
    spread = 10.0 ** draws.choice([-2, -1, -1, 0, 0, 1, 2], (count, 1))
    states = y * (1 + np.minimum(spread, 0.5) * draws.uniform(-1, 1, (count, size)))
    states += spread * draws.uniform(-1.0 * (draws.random((count, 1)) < 0.5), 1, (count, size))
    sides = draws.choice([-1, 1], (count, system.switch_count)) * (np.arange(count)[:, None] % 2)
    sides, fired = sides.astype(np.int8), draws.random((count, system.threshold_count)) < 0.5
    with np.errstate(all="ignore"):
        rates, jumps, levels = for_rows(_changes, system, states, sides, fired)
        can_fire = (levels != levels[0]).any(axis=0)[: fired.shape[1]]
        if not can_fire.all():  # As with a frozen time.
            fired &= can_fire
            jumps = for_rows(_changes, system, states, sides, fired)[1]
        is_known = np.isfinite(rates + jumps).all(axis=1)
        if is_known.sum() < 32:
            return _Sums(np.zeros((0, size)), np.zeros(0, int), ())
        weights, pivots = _null_rows(np.concatenate([rates[is_known], jumps[is_known]]))
        known = states[is_known], sides[is_known], fired[is_known]
        candidates = ~weights.any(axis=0) & (system.circles == 0)
        return _Sums(weights, pivots, _unread(system, np.flatnonzero(candidates), *known))


def _null_rows(changes: Float[np.ndarray, "samples n"]) -> tuple[np.ndarray, np.ndarray]:
    """A sparse basis of the sums that none of them changes, and its pivots."""
    size, moves = changes.shape[1], changes.any(axis=0)
    rows, pivots = list(np.eye(size)[~moves]), np.flatnonzero(~moves).tolist()
    table = changes[changes.any(axis=1)][:, moves]
    if size <= _MOST_FOR_SUMS and len(table) > table.shape[1] + 8:
        typical = np.nanmedian(np.where(table == 0, np.nan, abs(table)), axis=0)
        table = table / typical
        table /= abs(table).max(axis=1, keepdims=True)
        _, values, vectors = np.linalg.svd(table, full_matrices=False)
        null = vectors[values < _ROUNDING * values[0]]
        leads = []
        for number, row in enumerate(null):
            leads.append(lead := np.argmax(abs(row)))
            row /= row[lead]
            null -= np.outer(null[:, lead] * (np.arange(len(null)) != number), row)
        for row, lead in zip(np.where(abs(null) < 1e-8, 0, null), leads, strict=True):
            # A rate that others dwarf passes for zero in the table, so each sum is tried again.
            terms = table * row
            if (abs(terms.sum(axis=1)) <= 1e-7 * abs(terms).sum(axis=1)).mean() > 0.95:
                rows.append(np.zeros(size))
                rows[-1][moves] = row / typical * typical[lead]
                pivots.append(np.flatnonzero(moves).item(lead))
    return np.reshape(rows, (-1, size)), np.array(pivots, int)


def _unread(
    system: System, candidates: np.ndarray, states: np.ndarray, sides: np.ndarray, fired: np.ndarray
) -> tuple[int, ...]:
    """The variables whose value changes no rate, jump or guard at any of the states."""
    for first, last in ((0, 1), (1, _TALLY_PROBES), (_TALLY_PROBES, 64)):
        if not len(candidates):
            break
        base, held, flags = states[first:last], sides[first:last], fired[first:last]
        moved = np.tile(base, (len(candidates) + 1, 1, 1))
        moved[np.arange(len(candidates)), :, candidates] = np.roll(states, 7, 0)[
            first:last, candidates
        ].T
        rows = (np.tile(x, (len(moved), 1)) for x in (held, flags))
        found = for_rows(_changes, system, moved.reshape(-1, system.size), *rows)
        rates, jumps, levels = (x.reshape(*moved.shape[:2], x.shape[1]) for x in found)
        same = (rates == rates[-1]).all(axis=2) & ((levels == levels[-1]) | np.isnan(levels)).all(
            axis=2
        )
        same &= (abs(jumps - jumps[-1]) <= _ROUNDING * (abs(moved) + abs(base))).all(axis=2)
        candidates = candidates[same[:-1].all(axis=1)]
    return tuple(candidates.tolist())


@quick_jit
def _leaf(
    system: System,
    start: Parts,
    weights: NumericArray,
    pivots: NumericArray,
    tallies: tuple[int, ...],
    supports: tuple[tuple[int, ...], ...] | None,
) -> tuple[Array, Array, Array, Array]:
    y = with_parts(system.dynamics, system.autonomous.initial_state(), start)
    if supports is not None:  # The weights depend on traced parameters.
        draws = np.random.default_rng(0).uniform(size=(2, 4 * len(y) + 16, len(y)))
        rates = jax.vmap(system.drift)(y * (0.8 + 0.2 * draws[0]) + 0.01 * draws[1])
        rows = [_fitted(rates, *each) for each in zip(supports, pivots, strict=True)]
        weights = jnp.stack(rows)
    weights = jnp.concatenate([weights, np.eye(len(y))[list(tallies)]])
    slopes = jax.lax.stop_gradient(jax.jacfwd(system.drift)(y))
    fastest = jnp.sqrt(jnp.nan_to_num(jnp.abs(slopes * slopes.T), posinf=0).max())
    return weights, weights.T @ inverse(weights @ weights.T), y, jnp.where(fastest > 0, fastest, 1)


def _fitted(
    rates: Float[Array, "samples n"], support: tuple[int, ...], pivot: NumericArray
) -> Array:
    """The sum of these variables that the rates keep, by least squares."""
    table, is_pivot = rates[:, support], jnp.asarray(support) == pivot
    sizes = jax.lax.stop_gradient(jnp.linalg.norm(table, axis=0)) + 1e-300
    row = inverse((table / sizes).T @ (table / sizes) + jnp.diag(is_pivot)) @ is_pivot / sizes
    return jnp.zeros(rates.shape[1]).at[np.array(support)].set(row / (row * is_pivot).sum())
