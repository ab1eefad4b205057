"""The derivatives of a run that would be wrong, and what to do instead."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..core.abilities import HasReset, HoldsKey, JumpsAtRandom
from ..core.dynamics import Dynamics
from ..core.errors import InputError, JaxneuroWarning
from ..core.stimulus import Stimulus
from ..grids.tile import Tile
from ..programs import Switched, is_affine
from .plan import Scheme
from .program import Run
from .records.base import Record, Snapshot
from .steps.state import TileState
from .steps.switch_times import drift_in_step, follows_switches

_USE_ADAPTIVE = "leave out dt, so that steps end at the edge, or use a smooth stimulus"
_MISSED = "a derivative leaves out how a parameter moves the switch"


class _Varied:
    """A tile's first model, as a function of the parameters that a derivative is taken by."""

    def __init__(self, tile: Tile, tangent: Tile) -> None:
        self.dynamics = tile.first()
        is_varied = jax.tree.map(
            lambda _, own, shared: own is not None or shared is not None,
            self.dynamics.model,
            tangent.varying,
            tangent.shared,
            is_leaf=lambda node: node is None,
        )
        varied, self._rest = eqx.partition(
            self.dynamics.model, is_varied, is_leaf=lambda node: node is None
        )
        self._values, self._structure = jax.tree.flatten(varied)
        self.t, self.y = jnp.zeros(()), jnp.zeros(self.dynamics.size)

    def trace(
        self, function: Callable[[Dynamics, Array, Array], Array], nested: bool = False
    ) -> Switched:
        """`function(dynamics, t, y)`, of the arguments `t`, `y` and the varied parameters."""

        def of_arrays(t: Array, y: Array, *values: Array) -> Array:
            varied = jax.tree.unflatten(self._structure, values)
            return function(
                Dynamics(eqx.combine(varied, self._rest), self.dynamics.description), t, y
            )

        return Switched(of_arrays, self.t, self.y, *self._values, nested=nested)

    @property
    def parameters(self) -> range:
        return range(2, 2 + len(self._values))

    def moving_edges(self) -> list[Stimulus]:
        """The stimuli whose jumps the varied parameters move."""
        return [
            stimulus
            for place, stimulus in enumerate(self.dynamics.stimuli)
            if stimulus._jumps
            and self.trace(
                lambda dynamics, t, _, place=place: jnp.asarray(
                    dynamics.stimuli[place].next_jump(t)
                )
            ).varies_with(self.parameters)
        ]


def check_first_derivative(run: Run, tangent: Run) -> Run:
    """Warn where the derivative along `tangent` may be wrong.

    Returns the same run, which checks a second derivative if one is taken through it.
    """
    _refuse_unfollowed(run)
    varied = _Varied(run.tile, tangent.tile)
    edges = [] if run.scheme.adaptive else varied.moving_edges()
    for caveat in _caveats(varied, run, edges):
        warnings.warn(caveat, JaxneuroWarning, stacklevel=2)
    arrays, settings = eqx.partition(run.tile, eqx.is_array)
    arrays = _watching_second_derivative(arrays, rest=(settings, run.scheme, bool(edges)))
    return dataclasses.replace(run, tile=eqx.combine(arrays, settings))


def _refuse_unfollowed(run: Run) -> None:
    scheme, differences = run.scheme, "take differences of runs, by over= and with many trials"
    if scheme.history or run.tile.description.delays_spikes:
        raise InputError("a run with delays has no derivative here; take differences, by over=")
    if JumpsAtRandom in (abilities := run.tile.description.abilities):
        cause = "Poisson spikes come or not, so they have"
        if HoldsKey in abilities:
            cause = "Markov variables, and random numbers that do not enter linearly, have"
        raise InputError(f"{cause} no derivative; {differences}")
    if scheme.cellwise:
        raise InputError(
            "spikes that are placed cell by cell have no derivative here; give cellwise=False"
        )


def _caveats(varied: _Varied, run: Run, edges: list[Stimulus]) -> Iterator[str]:
    dynamics, owner = varied.dynamics, varied.dynamics.name
    if caveat := dynamics.description.gradient_caveat:
        yield caveat
    else:
        yield from _drift_caveats(varied, run)
        if dynamics.has(HasReset) and (jump := _jump(varied, Dynamics.thresholds, "threshold")):
            yield jump.caveat(_MISSED)
    summaries = [record for record in run.records if type(record)._curves is not Record._curves]

    def curves(dynamics: Dynamics, t: Array, y: Array) -> Array:
        now = Snapshot(dynamics, t, y)
        return jnp.concatenate(
            [each.ravel() for record in summaries for each in record._curves(now)]
        )

    if summaries and (jump := _jump(varied, curves, "output")):
        yield jump.caveat("a derivative of its Summary leaves out how a parameter moves the switch")
    if summaries and edges:
        yield (
            "with a fixed step, Summary takes its least and greatest values from the steps' ends, "
            f"so one at a stimulus's edge does not move with that edge; {_USE_ADAPTIVE}"
        )
    for edge in edges:
        if not _enters_linearly(dynamics, edge, varied.t, varied.y):
            yield (
                f"a fixed step sees the mean of the {type(edge).__name__}, and {owner} is not "
                "linear in that parameter, so a derivative by the time of an edge is off at any "
                f"dt; {_USE_ADAPTIVE}"
            )


class _Jump(NamedTuple):
    """A switch whose time a derivative must follow."""

    owner: str
    by_state: bool
    rounds: bool

    def caveat(self, fault: str) -> str:
        cause, cure = "a comparison of the state", "a steep sigmoid"
        if not self.by_state:
            cause, cure = "t", "a stimulus, such as Step"
        return f"{self.owner} switches on {cause}. If it jumps there, {fault}; use {cure}"


def _jump(
    varied: _Varied, method: Callable[..., Array], name: str, times_move: bool = False
) -> _Jump | None:
    """With `times_move`, steps shift with the parameters, so a jump at a fixed time counts too."""
    traced = _at_start(varied, method, nested=True)
    by_time = ([0],) if times_move else ([0], varied.parameters)
    if not (by_state := traced.jumps_with([1])) and not traced.jumps_with(*by_time):
        return None
    rounds = traced.rounds_with([1]) or traced.rounds_with(*by_time)
    return _Jump(f"{varied.dynamics.name}'s {name}", by_state, rounds)


def _drift_caveats(varied: _Varied, run: Run) -> Iterator[str]:
    scheme = run.scheme
    jump = _jump(varied, Dynamics.drift, "drift", times_move=scheme.adaptive and scheme.resets)
    if jump is None:
        return
    drift = drift_in_step(
        varied.dynamics, TileState.split(varied.y, scheme.held), varied.t, varied.t + 1
    )
    times_spikes = any(type(record)._levels is not Record._levels for record in run.records)
    if jump.rounds or not follows_switches(drift, scheme):
        yield jump.caveat(_MISSED)
    elif not scheme.adaptive:
        yield jump.caveat("a derivative follows the switch only to first order in dt")
    elif jump.by_state and (scheme.resets or times_spikes):
        yield jump.caveat("a derivative is wrong for a spike on that very level")


def _enters_linearly(dynamics: Dynamics, stimulus: Stimulus, t: Array, y: Array) -> bool:
    def rates(value: Array) -> Array:
        return dynamics.frozen(lambda s: value if s is stimulus else s(t)).drift(t, y)

    return is_affine(rates, jnp.asarray(stimulus(t), float))


@eqx.filter_custom_jvp
def _watching_second_derivative(arrays: Tile, *, rest: tuple[Tile, Scheme, bool]) -> Tile:
    return arrays


@_watching_second_derivative.def_jvp
def _check_second_derivative(
    primals: tuple[Tile], tangents: tuple[Tile], *, rest: tuple[Tile, Scheme, bool]
) -> tuple[Tile, Tile]:
    settings, scheme, by_edges = rest
    varied = _Varied(eqx.combine(*primals, settings), *tangents)
    if by_edges and varied.moving_edges():
        raise InputError(
            "a fixed step sees a stimulus's mean, which has no second derivative by the time of "
            f"an edge; {_USE_ADAPTIVE}"
        )
    for caveat in _second_caveats(varied, scheme):
        warnings.warn(caveat, JaxneuroWarning, stacklevel=2)
    return primals[0], tangents[0]


def _second_caveats(varied: _Varied, scheme: Scheme) -> Iterator[str]:
    if scheme.resets and not scheme.noises and scheme.order == 1:
        yield (
            "a first-order method leaves the path's curvature out of a second derivative through "
            "resets, at any dt; use method='rk4'"
        )
    if jump := _jump(varied, Dynamics.drift, "drift", times_move=scheme.adaptive and scheme.resets):
        yield jump.caveat("a second derivative leaves out part of how the switch moves")
    drift = _at_start(varied, Dynamics.drift)
    if drift.bends_with([1]) or drift.bends_with([0], varied.parameters):
        yield (
            f"{varied.dynamics.name}'s drift has a kink, such as abs or maximum. If the run "
            "meets it, a second derivative leaves out how the kink moves; use jax.nn.softplus"
        )


def _at_start(varied: _Varied, method: Callable[..., Array], nested: bool = False) -> Switched:
    """A stimulus's own jumps are followed, so its first value stands in for it."""
    return varied.trace(lambda dynamics, t, y: method(dynamics.at(jnp.zeros(())), t, y), nested)
