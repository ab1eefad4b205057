"""Hashes of traced computations, which tell whether a user's equations have changed.

JAX keeps a compiled function even after a global that it read has been given a new value. Tracing
it afresh and comparing hashes finds that out, and lets a store refuse results of other equations.
"""

import hashlib
import re
import weakref
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from .indices import refuse_bad_indices
from .job import working_bytes
from .tracing import has_tracer, is_traced

_MAX_REMEMBERED = 1024
# These say where or under which name an operation runs, not what it computes.
_IGNORED = re.compile("name$|shard|layout|mesh|device|compiler|symbolic_zeros|unroll|donated")

_latest: dict[Hashable, str] = {}
_hashed: weakref.WeakKeyDictionary[Jaxpr, tuple[bytes, bool]] = weakref.WeakKeyDictionary()


class Fingerprint(NamedTuple):
    """`digest` is the same in every process. `outline` has the shapes that the function returns."""

    digest: str
    outline: Any
    is_complete: bool
    """False if the computation calls back into Python, or closes over a traced value."""
    working_bytes: int


def fingerprint(function: Callable[..., Any], *args: Any, extra: Any = "") -> Fingerprint:
    """Trace the function afresh. The shapes of its array arguments count, but not their values."""
    arrays, rest = eqx.partition(args, eqx.is_array)
    program, outline = jax.make_jaxpr(
        lambda traced: function(*eqx.combine(traced, rest)), return_shape=True
    )(arrays)
    refuse_bad_indices(program.jaxpr)
    hasher = _Hasher()
    hasher.add((program, repr(extra)))
    digest = hasher.state.hexdigest()[:32]
    return Fingerprint(digest, outline, hasher.is_complete, working_bytes(program))


def forget_if_changed(owner: Any, found: Fingerprint) -> bool:
    """Drop JAX's compiled code if a pytree like `owner` last traced to something else.

    Returns whether the fingerprint is new.
    """
    if is_traced(owner):
        return False
    leaves, structure = jax.tree.flatten(owner)
    shapes = tuple((x.shape, x.dtype) if eqx.is_array(x) else x for x in leaves)
    try:
        previous = _latest.pop((structure, shapes), None)
    except TypeError:  # It is not hashable, so JAX will refuse it with a message of its own.
        return False
    if previous not in (None, found.digest):
        jax.clear_caches()
    _latest[structure, shapes] = found.digest
    if len(_latest) > _MAX_REMEMBERED:
        del _latest[next(iter(_latest))]
    return previous != found.digest


class _Hasher:
    def __init__(self) -> None:
        self.state, self.is_complete = hashlib.sha256(), True

    def add(self, value: Any) -> None:
        if isinstance(value, ClosedJaxpr | Jaxpr):  # Newer versions of JAX have one class for both.
            jaxpr = getattr(value, "jaxpr", value)
            if jaxpr not in _hashed:
                _hashed[jaxpr] = _hash_equations(jaxpr)
            self.state.update(_hashed[jaxpr][0])
            self.is_complete &= _hashed[jaxpr][1]
            self.add(list(getattr(value, "consts", ())))
        elif isinstance(value, tuple | list):
            self.state.update(b"(%d" % len(value))
            for item in value:
                self.add(item)
        elif isinstance(value, str | int | float | None):
            self.state.update(repr(value).encode())
        elif has_tracer(value):
            self.is_complete = False
        elif hasattr(value, "shape") and not isinstance(value, np.dtype | type):
            if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):  # pyright: ignore[reportPrivateImportUsage]
                value = jax.random.key_data(value)
            self.state.update(f"{value.shape}{value.dtype}".encode())
            if hasattr(value, "__array__"):
                self.state.update(np.asarray(value).tobytes())
        elif isinstance(value, np.dtype) or not (callable(value) or hasattr(value, "call_wrapped")):
            self.state.update(re.sub("0x[0-9a-f]+", "", repr(value)).encode())


def _hash_equations(jaxpr: Jaxpr) -> tuple[bytes, bool]:
    hasher, numbers = _Hasher(), {}

    def atom(each: Any) -> Any:
        if isinstance(each, Literal):
            return each.val
        return numbers.setdefault(each, len(numbers))

    hasher.add([(atom(each), str(each.aval)) for each in (*jaxpr.constvars, *jaxpr.invars)])
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        params = [item for item in sorted(equation.params.items()) if not _IGNORED.search(item[0])]
        hasher.add((name, params, [atom(each) for each in (*equation.invars, *equation.outvars)]))
        hasher.is_complete &= "callback" not in name
    hasher.add([atom(each) for each in jaxpr.outvars])
    return hasher.state.digest(), hasher.is_complete
