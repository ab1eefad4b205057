"""The door: a model is read and checked here, once, and goes on as `Dynamics`."""

import contextlib
import dataclasses
import inspect
from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from ..programs import has_tracer, is_traced, lasting
from .abilities import HasNoise, HasReset, JumpsAtRandom, LooksBack, MultipliesNoise
from .changes import fingerprint
from .circles import declared_circles
from .description import SelfDescribing
from .dynamics import Dynamics
from .errors import InputError, unknown_name
from .explaining import explaining
from .leaves import named_leaves, normalise
from .model import Model
from .parts import digest_by_parts
from .periodicity import check_periodic
from .remembering import forget
from .synapse import Synapse

# Digests that a second trace has given too.
_repeatable: set[str] = set()


def checked(model: object) -> Dynamics:
    """The model with its parameters as arrays, once it is known to be usable."""
    dynamics = checked_declarations(model, "the model")
    for name, leaf in named_leaves(dynamics.model).items():
        if eqx.is_inexact_array(leaf) and not has_tracer(leaf) and np.isnan(leaf).any():
            raise InputError(f"the parameter {name!r} is NaN; give it a number")
    dynamics = with_digest(dynamics)
    digest = lasting(dynamics.description.digest)
    if digest not in _repeatable and not is_traced(dynamics):
        if lasting(with_digest(dynamics).description.digest) != digest:
            raise InputError(
                f"{dynamics.name}'s equations differ from one call to the next, as they do with "
                "np.random; JAX would freeze one draw. Put noise in diffusion(t, y), or use Noisy"
            )
        _repeatable.add(digest)
    if dynamics.circular and not is_traced(dynamics):
        check_periodic(dynamics)
    return dynamics


def checked_declarations(model: object, what: str) -> Dynamics:
    """The same as far as it can be told without tracing, and so without a digest."""
    if isinstance(model, type) and issubclass(model, Model):
        raise InputError(f"got the class {model.__name__}; pass an instance: {model.__name__}()")
    if not isinstance(model, Model):
        cure = "; to sweep or fit it, put it in a Network" * isinstance(model, Synapse)
        raise InputError(f"{what} must be a jaxneuro.Model, not {type(model).__name__}{cure}")
    forget()
    dynamics = Dynamics.of(model)
    owner, names = dynamics.name, dynamics.variables
    for name, limits in dynamics.bounds.items():
        if name not in names:
            raise unknown_name("variable", name, names, f"{owner}, whose bounds name it")
        if len(limits) != 2:
            raise InputError(f"{owner}.bounds[{name!r}] must be (lower, upper); got {limits!r}")
    for name in dynamics.circular:
        if not isinstance(name, str) or dynamics.layout.find(name) is None:
            raise unknown_name("variable", str(name), names, f"{owner}, whose `circular` names it")
        if name in dynamics.bounds:
            raise InputError(
                f"{owner} has {name!r} in both `circular` and `bounds`, but a circle has no ends; "
                "drop one of them"
            )
    for name, value in _float_fields(model).items():
        if inspect.isroutine(value):
            raise InputError(
                f"{owner}.{name} is a function; for an input that varies in time, give a "
                "Stimulus such as models.Step or models.Sampled, or use t in drift"
            )
    if not isinstance(model, SelfDescribing):
        with explaining(f"{owner}.delays"):
            dynamics.lags()  # It refuses malformed ones.
    return normalise(dynamics)


def with_digest(dynamics: Dynamics) -> Dynamics:
    """With a hash of what the methods compute, whatever the parameters' values. It checks them."""
    try:
        digest = digest_by_parts(dynamics, _traced_digest)
    except InputError as error:
        for name, value in _float_fields(dynamics.model).items():
            if getattr(value, "ndim", 0):
                raise InputError(
                    f"{error}. The parameter {name!r} has several values; "
                    f"to run them all, give over={{{name!r}: values}}"
                ) from error
        raise
    return Dynamics(dynamics.model, dataclasses.replace(dynamics.description, digest=digest))


def _traced_digest(dynamics: Dynamics) -> str:
    declared = dynamics.variables, dynamics.calculus, sorted(dynamics.bounds.items())
    if circular := dynamics.description.circular:
        declared = *declared, circular
    return fingerprint(_check_methods, dynamics, *[np.zeros(())] * 3, extra=declared).digest


def _float_fields(model: Model) -> dict[str, object]:
    fields = dataclasses.fields(model)
    return {f.name: getattr(model, f.name) for f in fields if f.type in (float, "float")}


def _stimulus_hooks(dynamics: Dynamics, t: Array, start: Array, end: Array) -> list[Array]:
    """What solvers ask of a stimulus besides its value. Not every run asks, so each may fail."""
    results = []
    for stimulus in dynamics.stimuli:
        with contextlib.suppress(Exception):
            results.append(jnp.asarray(stimulus.within(t, start, end)))
        with contextlib.suppress(Exception):
            results.append(jnp.asarray(stimulus.next_jump(t)))
    return results


def _check_methods(
    dynamics: Dynamics, t: Array, start: Array, end: Array
) -> list[Array | dict[str, Array]]:
    owner, size = dynamics.name, dynamics.size
    y, results = jnp.zeros(size), _stimulus_hooks(dynamics, t, start, end)
    with explaining(f"a stimulus of {owner}"):
        dynamics = dynamics.at(t)
    model, grants = dynamics.model, dynamics.description.grants
    if dynamics.circular:  # Only a trace shows a length that depends on a parameter.
        declared_circles(model, dynamics.variables)

    def expect(
        method: str,
        call: Callable[[], ArrayLike | None],
        fits: Callable[[tuple[int, ...]], bool],
        needed: str,
    ) -> Array:
        with explaining(f"{owner}.{method}"):
            returned = call()
            if returned is None:
                raise InputError(f"{owner}.{method} returned None; it must return {needed}")
            value = jnp.asarray(returned)
        if not fits(value.shape) or value.dtype.kind in "bc":
            raise InputError(
                f"{owner}.{method} returned {value.dtype} of shape {value.shape}; "
                f"it must return {needed}"
            )
        results.append(value)
        return value

    def is_state(shape: tuple[int, ...]) -> bool:
        return shape == (size,)

    def is_matrix(shape: tuple[int, ...]) -> bool:
        return len(shape) in (1, 2) and shape[0] == size

    state = f"real numbers of shape ({size},), one for each of {', '.join(dynamics.variables[:8])}"
    lags = dynamics.lags()
    past = [lag.of(y) + number for number, lag in enumerate(lags, 1)]
    expect("initial_state", model.initial_state, is_state, state)
    expect("drift", lambda: dynamics.raw_drift(t, y, past), is_state, state)
    if dynamics.has(LooksBack):
        expect("history", lambda: dynamics.history(t, y), is_state, state)
        results += [jnp.asarray(lag.delay) for lag in lags]
    if dynamics.has(JumpsAtRandom):
        results.append(dynamics.jumped(t, y, jnp.zeros(dynamics.jump_count())))
    if dynamics.has(MultipliesNoise):
        with explaining(f"{owner}.diffusion"):
            results.append(dynamics.noise_product(t, y, jnp.zeros(dynamics.noise_count())))
    elif grants(model, HasNoise):
        matrix = f"real numbers of shape ({size}, noises), or ({size},) for independent noises"
        expect("diffusion", lambda: model.diffusion(t, y), is_matrix, matrix)
    if grants(model, HasReset):
        distance = "a real number that rises through zero, such as v - 1, or a vector of them"
        level = expect("threshold", lambda: model.threshold(t, y), lambda s: len(s) <= 1, distance)
        fired = [level > 0] if level.ndim else []
        expect("reset", lambda: model.reset(t, y, *fired), is_state, state)
    if dynamics.description.delays_spikes:  # Its reset leaves out where they go.
        with explaining(f"a synapse of {owner}"):
            post, flags = dynamics.post(), y[: dynamics.layout.cells] > 0
            results.append(post.carry(post.empty(1, t), y, t, t, flags)[1])
    with explaining(f"{owner}.outputs"):
        outputs = dynamics.outputs(t, y)
    if clashes := set(outputs) & set(dynamics.variables):
        raise InputError(f"{owner}.outputs repeats the variable {min(clashes)!r}; rename it")
    with contextlib.suppress(Exception):  # Only coupling needs it.
        results.append(jnp.asarray(dynamics.capacitance))
    return [*results, outputs]
