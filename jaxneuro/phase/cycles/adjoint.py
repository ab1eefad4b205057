"""Periodic solutions of equations that run backwards along an orbit: Z and its kin."""

import abc
import functools
from collections.abc import Callable
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ...numerics.batches import Tree
from ...numerics.collocation import (
    Linearised,
    LinkData,
    NodeData,
    Problem,
    Solution,
    each_node,
    implicit,
    linearise,
    residual,
    solve_linear,
)
from ...numerics.curves import at_nodes, mirrored
from .orbit import Orbit
from .system import System


class Frame:
    """An orbit in scaled variables and in units of its period, with time reversed."""

    def __init__(self, system: System, orbit: Orbit) -> None:
        self.system, self.orbit = system, orbit
        self.scale, self.period = orbit.scale, lax.stop_gradient(orbit.period)
        self.steps = orbit.steps[::-1] / self.period
        self._states, self._sides = mirrored(orbit.values) / self.scale, orbit.sides[::-1]

    def _derivative(self, order: int) -> Callable[[Array, Array], Array]:
        def drift(y: Array, sides: Array) -> Array:
            return self.system.drift(y * self.scale, sides) * self.period / self.scale

        function = drift
        for _ in range(order):
            function = jax.jacfwd(function)
        return function

    def at_nodes(self, order: int) -> Float[Array, "intervals degree n ..."]:
        """That derivative of the drift."""
        return at_nodes(self._derivative(order), self._states[:, 1:], self._sides)

    def at_landings(self, order: int) -> Float[Array, "intervals n ..."]:
        """The same where each link lands: in forward time, just before the edge."""
        return jax.vmap(self._derivative(order))(*landings((self._states[:, 0], self._sides)))

    @functools.cached_property
    def saltations(self) -> Float[Array, "intervals n n"]:
        """In the orbit's own order."""
        return self.orbit.jumps(self.system, 1)

    def jumps(self, order: int) -> Float[Array, "intervals n ..."]:
        forwards = self.saltations if order == 1 else self.orbit.jumps(self.system, order)
        return landings(forwards[::-1])

    def slowest_link(self) -> Array:
        """Flags the link where the flow is slowest, so that a product with it cancels least."""
        speeds = jnp.abs(self.at_landings(0)).max(axis=1)
        return jnp.arange(len(speeds)) == jnp.argmin(speeds)


def landings(per_interval: Tree) -> Tree:
    """For each link, the entry of the interval that it leads into."""
    return jax.tree.map(lambda x: jnp.roll(x, -1, axis=0), per_interval)


class _Link(NamedTuple, Generic[LinkData]):
    own: LinkData
    pinned: Bool[Array, "*intervals"]
    normal: Float[Array, "*intervals size"]
    target: Float[Array, "*intervals"]


class Backward(Problem[tuple[Array, NodeData], _Link[LinkData]]):
    """A linear periodic problem whose solutions form a line. One link pins `normal · q = target`.

    A slack along the normal makes room for that equation, and takes up the discretisation's error.
    """

    node_data: tuple[Array, NodeData]
    link_data: _Link[LinkData]

    def __init__(
        self,
        frame: Frame,
        nodes: NodeData,
        links: LinkData,
        pinned: Array,
        normal: Array,
        target: Array,
    ) -> None:
        length = lax.stop_gradient(jnp.linalg.norm(normal, axis=1))
        length = jnp.where(length > 0, length, 1)
        self.node_data = each_node(frame.steps), nodes
        self.link_data = _Link(links, pinned, normal / length[:, None], target / length)

    @abc.abstractmethod
    def change(self, q: Array, data: NodeData) -> Array:
        """The derivative by reversed time."""

    @abc.abstractmethod
    def across(self, q: Array, data: LinkData) -> Array:
        """From just after an edge, in forward time, to just before it."""

    def rate(self, y: Array, constants: Array, data: tuple[Array, NodeData]) -> Array:
        return data[0] * self.change(y, data[1])

    def link(self, end: Array, following: Array, data: _Link[LinkData]) -> Array:
        own, pinned, normal, target = data
        gap = self.across(end[:-1], own) - following[:-1]
        gap += jnp.where(pinned, end[-1] * lax.stop_gradient(normal), 0)
        pin = (normal * following[:-1]).sum() - target
        return jnp.append(gap, jnp.where(pinned, pin, end[-1] - following[-1]))

    def equations(self) -> tuple[Linearised, Solution]:
        """The arguments of `solve_linear`, without derivatives."""
        steps, normal = self.node_data[0], self.link_data.normal
        count, size = normal.shape
        shapes = (count, size + 1), (*steps.shape, size)
        fixed, zero = (
            lax.stop_gradient(self),
            Solution(*(jnp.zeros(s, normal.dtype) for s in shapes)),
        )
        return linearise(fixed, zero), jax.tree.map(jnp.negative, residual(fixed, zero))

    def solved(self) -> Solution:
        return solve_linear(*self.equations())[0]

    def values(self, solution: Solution) -> Float[Array, "intervals nodes size"]:
        """In reversed time, with derivatives."""
        return implicit(self, lax.stop_gradient(solution)).values


class Adjoint(Backward[Array, Array]):
    """dq/dt = (exponent - Jᵀ) q, with the transposed saltation matrix at each event."""

    def __init__(self, frame: Frame, jacobians: Array, pinned: Array, normal: Array) -> None:
        super().__init__(frame, jacobians, frame.jumps(1), pinned, normal, jnp.ones(len(pinned)))

    def change(self, q: Array, data: Array) -> Array:
        return (data * q[:, None]).sum(axis=0)

    across = change


def phase_adjoint(frame: Frame) -> Adjoint:
    """Its solution is Z in the frame's units."""
    return Adjoint(frame, frame.at_nodes(1), frame.slowest_link(), frame.at_landings(0))
