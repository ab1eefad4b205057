"""Hashing a traced program, with the Python code and the derivative rules that it hides."""

import functools
import hashlib
import re
import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, jaxprs_in_params
from jaxtyping import Array, ArrayLike

from .authorship import author, caller
from .python_code import CodeHash
from .tracing import Atom, apply_equation, array_type, has_tracer, without_keys

# These say where or under which name an operation runs, not what it computes.
_IGNORED = re.compile(
    "(?<!target_)name$|shard|layout|mesh|device|compiler|symbolic_zeros|unroll|donated"
)
_WITH_RULES = ("custom_jvp_call", "custom_vjp_call", "custom_vmap_call")

_hashed: weakref.WeakKeyDictionary[Jaxpr, "ProgramHash"] = weakref.WeakKeyDictionary()


class ProgramHash:
    """A hash that is the same in every process, and what was noticed on the way to it."""

    def __init__(self, *values: object, with_rules: bool = True) -> None:
        self._state, self._with_rules = hashlib.sha256(), with_rules
        self.is_complete = True
        """False if it calls back into Python, or closes over a traced value."""
        self.unseen = ""
        """What a callback uses that no hash can stand for."""
        self.may_be_stale = False
        """Whether it holds a user's function whose trace JAX keeps, as it does under `jit`."""
        self._add(values)

    @property
    def digest(self) -> str:
        return self._state.hexdigest()[:32]

    def _add(self, value: Any) -> None:
        if isinstance(value, ClosedJaxpr | Jaxpr):  # Newer versions of JAX have one class for both.
            self._add_program(value.jaxpr if isinstance(value, ClosedJaxpr) else value)
            self._add(list(getattr(value, "consts", ())))
        elif isinstance(value, tuple | list):
            self._state.update(b"(%d" % len(value))
            for item in value:
                self._add(item)
        elif isinstance(value, Mapping):
            self._add(list(value.items()))
        elif isinstance(value, str | int | float | None):
            self._state.update(repr(value).encode() + b"\0")
        elif has_tracer(value):
            self.is_complete = False
        elif hasattr(value, "shape") and not isinstance(value, np.dtype | type):
            value = without_keys(value)
            self._state.update(f"{value.shape}{value.dtype}".encode())
            if hasattr(value, "__array__"):
                self._state.update(np.asarray(value).tobytes())
        elif isinstance(value, np.dtype) or not (callable(value) or hasattr(value, "call_wrapped")):
            self._state.update(re.sub("0x[0-9a-f]+", "", repr(value)).encode())

    def _add_program(self, jaxpr: Jaxpr) -> None:
        inner = _hashed.get(jaxpr) if self._with_rules else None
        if inner is None:
            inner = ProgramHash(with_rules=self._with_rules)
            inner._add_equations(jaxpr)
            if self._with_rules:
                _hashed[jaxpr] = inner
        self._add(inner.digest)
        self.is_complete &= inner.is_complete
        self.may_be_stale |= inner.may_be_stale
        self.unseen = self.unseen or inner.unseen

    def _add_equations(self, jaxpr: Jaxpr) -> None:
        numbers: dict[Var, int] = {}

        def atom(each: Atom) -> int | tuple[str, ArrayLike]:
            if isinstance(each, Literal):
                return "literal", each.val
            return numbers.setdefault(each, len(numbers))

        self._add([(atom(each), str(each.aval)) for each in (*jaxpr.constvars, *jaxpr.invars)])
        for equation in jaxpr.eqns:
            name, was_stale = equation.primitive.name, self.may_be_stale
            params = [pair for pair in sorted(equation.params.items()) if _counts(pair[0])]
            self._add((name, params, [atom(x) for x in (*equation.invars, *equation.outvars)]))
            if "callback" in name:
                self._add_callback(equation)
            elif name.startswith("random_"):  # This setting acts only as they are compiled.
                self._add(jax.config.jax_threefry_partitionable)  # pyright: ignore[reportAttributeAccessIssue]
            elif authors := {author(inner) for inner in jaxprs_in_params(equation.params)}:
                self._add_hidden(equation, authors, was_stale)
        self._add([atom(each) for each in jaxpr.outvars])

    def _add_hidden(self, equation: JaxprEqn, authors: set[str | None], was_stale: bool) -> None:
        name = equation.primitive.name
        if name in _WITH_RULES and self._with_rules:
            # A user may also give a rule to one of JAX's functions, or hide it behind Equinox's.
            if authors & {None, "jax"} or caller(equation) is None:
                self._add_rule(equation)
        elif "equinox" in authors:  # Its `filter_jit` hides whose function it is.
            if (library := caller(equation)) is None:
                self.may_be_stale = True
            elif library == "jaxneuro" and name == "jit":  # These are keyed by digests.
                self.may_be_stale = was_stale
        self.may_be_stale |= None in authors and name not in _WITH_RULES

    def _add_callback(self, equation: JaxprEqn) -> None:
        self.is_complete = False
        callback = equation.params.get("callback")
        function = getattr(callback, "callback_func", callback)
        only_raises = str(getattr(function, "__module__", "")).startswith("equinox._errors")
        if equation.outvars and not only_raises:
            code = CodeHash(function)
            self._add(code.digest)
            self.unseen = self.unseen or code.unseen

    def _add_rule(self, equation: JaxprEqn) -> None:
        """A custom rule is traced only when a transformation asks for it, so this asks."""
        shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in map(array_type, equation.invars)]
        try:
            rule = jax.make_jaxpr(functools.partial(_transformed, equation))(*shapes)
        except Exception:  # It has no rule that works, so none enters the numbers.
            return
        inner = ProgramHash(rule, with_rules=False)  # A rule may call its own function again.
        self._add(inner.digest)
        self.may_be_stale |= inner.may_be_stale
        self.unseen = self.unseen or inner.unseen


@functools.cache
def _counts(parameter: str) -> bool:
    return not _IGNORED.search(parameter)


def _transformed(equation: JaxprEqn, *operands: Array) -> Sequence[Array | Sequence[Array]]:
    name, closed = equation.primitive.name, equation.params.get("num_consts", 0)
    if name == "custom_vmap_call":
        pairs = [jnp.stack([operand] * 2) for operand in operands]
        return jax.vmap(functools.partial(apply_equation, equation))(*pairs)
    places = [i for i, x in enumerate(operands) if i >= closed and _is_real(x)]

    def of_reals(*reals: Array) -> list[Array]:
        given = dict(enumerate(operands)) | dict(zip(places, reals, strict=True))
        return list(filter(_is_real, apply_equation(equation, *given.values())))

    reals = [operands[place] for place in places]
    if name == "custom_jvp_call":
        return jax.jvp(of_reals, reals, [jnp.negative(each) for each in reals])
    results, pull_back = jax.vjp(of_reals, *reals)
    return pull_back([jnp.negative(each) for each in results])


def _is_real(array: Array) -> bool:
    return jnp.issubdtype(array.dtype, jnp.inexact)
