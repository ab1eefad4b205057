"""The term of h that grows as the square of the coupling.

Coupling moves each cell off its cycle by U, the periodic solution of

    dU/dt = J U + G - h F,    with Z · U zero on average,

which holds every amplitude direction. The term is the change that both cells' U make to the mean
of ∇Θ · G. It would need the Hessian Q of the phase, but U Q U is periodic, so that

    ∫ U Q G = ∫ Z · (F''(U, U) / 2 - h J U) + the same from the curvature of each event's map.

U also moves the events, and each adds its shift times the jump of Z · G there.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ...numerics.collocation import Linearised, condense
from ...numerics.curves import INTEGRATION, NODES, Curve, at_nodes
from ...numerics.linear import inverse
from ..cycles.cycle import LimitCycle
from ..cycles.system import System
from .averaging import Averaging, gauss_rule
from .overlay import Overlay, overlay


class Events(NamedTuple):
    """At the end of each interval, for a deviation in scaled variables."""

    saltations: Float[Array, "intervals n n"]
    bends: Float[Array, "intervals n n"]
    """Z times the second derivative of the map across."""
    timings: Float[Array, "intervals n"]
    """How much later the event comes."""


class Receiver(eqx.Module):
    """What the deviation of a cell and of its synapses needs, beyond the first order."""

    system: System
    sides: Int[Array, "intervals switches"]
    z: Float[Array, "intervals nodes n"]
    gates: Float[Array, "intervals n"]
    """The share of the coupling that gets in."""
    scale: Float[Array, " n"]
    period: Float[Array, ""]
    events: Events | None

    @classmethod
    def of(cls, cycle: LimitCycle, z: Curve, gates: Array) -> "Receiver":
        system, orbit, events = cycle._system, cycle._orbit, None

        def timing(y: Array, sides: Array, number: Array, is_met: Array) -> Array:
            speed = jnp.where(is_met, system.guard_speeds(y, sides)[number], 0)
            normal = jnp.where(speed != 0, jax.jacfwd(system.guards)(y)[number], 0)
            return -normal * orbit.scale / jnp.where(speed != 0, speed, 1)

        if system.has_events:
            after = jnp.roll(z.values[:, 0], -1, axis=0) * orbit.scale
            ends = orbit.values[:, -1], orbit.sides, orbit.event.number, orbit.meets_guard(system)
            bends = jnp.einsum("ia,iabc->ibc", after, orbit.jumps(system, 2))
            events = Events(orbit.jumps(system, 1), bends, jax.vmap(timing)(*ends))
        return cls(system, orbit.sides, z.values, gates, orbit.scale, cycle.period, events)


class Deviation(NamedTuple):
    """One cell's, on the pieces of both meshes."""

    mesh: Overlay
    u: Float[Array, "pieces nodes n"]
    rates: Float[Array, "pieces nodes n"]
    shifts: Float[Array, " intervals"]
    """How much later each of the cell's own intervals ends."""
    h: Float[Array, ""]
    kicked: Float[Array, ""]
    """The part of h that delta spikes make."""
    own_term: Float[Array, ""]
    by_sender: Float[Array, "pieces nodes m"]
    by_shifts: Float[Array, " pieces"]
    """The derivatives of h by the sender's state, and by the times of its events."""
    slack: Float[Array, ""]
    """How far h is from the value with which U comes round."""


def _mean(widths: Array, values: Float[Array, "pieces nodes"]) -> Float[Array, ""]:
    return (widths[:, None] * values[:, 1:] * INTEGRATION[-1]).sum()


def deviation(way: tuple[Averaging, Receiver], lead: Array) -> Deviation:
    average, cell = way
    # As the first order needs more points, this needs more pieces.
    mesh = average.mesh(lead).split(round((average.rule.shape[-1] / 5) ** 0.5))
    own, scale, duration = mesh.own, cell.scale, average.ratio[0] * cell.period
    x, y = own.at_nodes(average.receiver.values), mesh.other.at_nodes(average.sender.values)
    z, sides, gates = own.at_nodes(cell.z), own.pick(cell.sides), own.pick(cell.gates)
    everywhere = lambda function: jax.vmap(jax.vmap(function))  # noqa: E731

    rates = at_nodes(cell.system.drift, x, sides)
    jacobians = at_nodes(jax.jacfwd(cell.system.drift), x, sides)
    z_j = (z[..., None] * jacobians).sum(axis=-2)
    added, pull = jax.vjp(lambda x, y: everywhere(average.added)(x, y) * gates[:, None], x, y)
    (by_own, by_sender), gains = pull(z), (z * added).sum(axis=-1)
    kicks = jnp.zeros_like(x[:, 0])
    if average.kicks is not None:
        amounts = mesh.other.ends * mesh.other.pick(average.kicks) * cell.period
        kicks = kicks.at[:, 0].set(amounts * gates[:, 0])
    kicked = (z[:, -1] * kicks).sum() / duration
    h = _mean(mesh.width, gains) + kicked

    steps, saltations = (mesh.width * duration)[:, None, None], None
    if cell.events:
        saltations = own.pick(cell.events.saltations)
        saltations = jnp.where(own.ends[:, None, None], saltations, jnp.eye(len(scale)))
    u, slack = _periodic(
        steps[..., None] * jacobians * scale / scale[:, None],
        steps * (added - h * rates) / scale,
        (saltations, kicks / scale),
        (rates[0, 0] / scale, z[0, 0] * scale),
    )
    u = u * scale
    u -= rates * _mean(mesh.width, (z * u).sum(axis=-1))

    def curvature(x: Array, u: Array, sides: Array) -> Array:
        def slope(x: Array) -> Array:
            return jax.jvp(lambda x: cell.system.drift(x, sides), (x,), (u,))[1]

        return jax.jvp(slope, (x,), (u,))[1]

    curved = jax.vmap(jax.vmap(curvature, (0, 0, None)))(x, u, sides)
    own_term = _mean(mesh.width, (z * curved / 2 + (by_own - h * z_j) * u).sum(axis=-1))
    drops = (gains[:, -1] - jnp.roll(gains[:, 0], -1)) / duration
    shifts = jnp.zeros(average.ratio[0] * len(cell.sides))
    if cell.events:
        before = own.ends[:, None] * u[:, -1] / scale
        later = (own.pick(cell.events.timings) * before).sum(axis=1)
        bent = (own.pick(cell.events.bends) * before[:, None] * before[..., None]).sum()
        own_term += bent / 2 / duration + later @ drops
        shifts = shifts.at[own.interval].add(later)
    by_shifts = mesh.other.ends * drops - (z_j[:, -1] * kicks).sum(axis=1) / duration
    return Deviation(
        mesh, u, rates, shifts, h, kicked, own_term, by_sender, by_shifts, slack / duration
    )


def _periodic(
    jacobians: Float[Array, "pieces nodes n n"],
    forcing: Float[Array, "pieces nodes n"],
    at_ends: tuple[Array | None, Array],
    first: tuple[Array, Array],
) -> tuple[Float[Array, "pieces nodes n"], Float[Array, ""]]:
    """A periodic solution by collocation, and the time that it still gains in a round.

    `at_ends` are each piece's saltation matrix and kick, and `first` is F and Z at the start.
    """
    (saltations, kicks), (rate, z), size = at_ends, first, forcing.shape[-1]
    unlinked = jnp.zeros(())
    linear = Linearised(jacobians[:, 1:], forcing[:, 1:, :, None], unlinked, unlinked)
    responses = condense(linear).responses
    maps = responses[:, -1] if saltations is None else saltations @ responses[:, -1]

    def advance(so_far: Array, step: Array) -> tuple[Array, Array]:
        return (step[:, :size] @ so_far).at[:, size].add(step[:, size]), so_far

    whole, starts = lax.scan(advance, jnp.eye(size, size + 1), maps.at[..., size].add(kicks))
    start = inverse(jnp.eye(size) - whole[:, :size] + rate[:, None] * z) @ whole[:, size]
    starts = (starts * jnp.append(start, 1.0)).sum(axis=-1)
    nodes = (responses[..., :size] * starts[:, None, None]).sum(axis=-1) + responses[..., size]
    return jnp.concatenate([starts[:, None], nodes], axis=1), z @ start


def second_term(
    way: tuple[Averaging, Receiver], lead: Array, own: Deviation, sent: Deviation, period: Array
) -> Float[Array, ""]:
    """`sent` and `period` are the sender's."""
    average, cell = way
    (m, n), mesh = average.ratio, own.mesh
    # What the sender has gained during the delay had not yet happened to the signal.
    gained = 0 if average.lag is None else average.lag / m * period * sent.h
    here, there = (jnp.cumsum(jnp.append(0.0, each.mesh.width)) for each in (own, sent))
    both, (nodes, weights) = overlay(here, there, average.shift(lead)), gauss_rule(len(NODES))
    products = both.own.at_nodes(own.by_sender, nodes) * both.other.at_nodes(
        sent.u - gained * sent.rates, nodes
    )
    pace = m * cell.period / (n * period)
    total = own.own_term + (both.width[:, None] * weights * products.sum(axis=-1)).sum()
    total += pace * own.by_shifts @ (mesh.other.pick(sent.shifts) + gained)
    # Delta spikes come at the sender's own rate.
    return total + own.kicked * (pace * (1 + sent.h) - 1)
