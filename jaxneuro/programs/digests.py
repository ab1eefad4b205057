"""Hashes of traced computations, which tell whether a user's equations have changed.

JAX keeps a compiled function even after a global that it read has been given a new value. Tracing
it afresh and comparing hashes finds that out, and lets a store refuse results of other equations.
"""

import itertools
import re
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax

from .indices import refuse_bad_indices
from .memory import working_bytes
from .program_hash import ProgramHash
from .tracing import is_traced

UNSEEN = "use of what cannot be compared"
_MAX_REMEMBERED = 4096
_UNSEEN_MARK = re.compile(r"\{(.*?) #\d+\}")

_latest: dict[Hashable, str] = {}
_serial_numbers = itertools.count()
# Under a value that it has not had before, JAX finds nothing in its caches of traces.
_trace_number = jax.make_user_context(None)


class Fingerprint(NamedTuple):
    """`outline` has the shapes that the function returns."""

    digest: str
    """The same in every process. If a callback uses what no hash can stand for, such as a file,
    it ends in a mark that is never the same, so that nothing compiled is used twice."""
    outline: Any
    is_complete: bool
    """False if the computation calls back into Python, or closes over a traced value."""
    working_bytes: int


def fingerprint(function: Callable[..., Any], *args: Any, extra: Any = "") -> Fingerprint:
    """Trace the function afresh. The shapes of its array arguments count, but not their values."""
    arrays, rest = eqx.partition(args, eqx.is_array)

    def trace() -> tuple[Any, Any, ProgramHash]:
        program, outline = jax.make_jaxpr(
            lambda traced: function(*eqx.combine(traced, rest)), return_shape=True
        )(arrays)
        names = [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(outline)]
        return program, outline, ProgramHash(program, names, extra)

    program, outline, found = trace()
    if found.may_be_stale:
        kept = found
        with _trace_number(next(_serial_numbers)):
            program, outline, found = trace()
        if found.digest != kept.digest:
            jax.clear_caches()
    refuse_bad_indices(program.jaxpr)
    mark = f"{{{found.unseen} #{next(_serial_numbers)}}}" if found.unseen else ""
    return Fingerprint(found.digest + mark, outline, found.is_complete, working_bytes(program))


def lasting(digest: str) -> str:
    """The part of a digest that another trace of the same computation gives too."""
    return _UNSEEN_MARK.sub("", digest)


def comparable(digests: Mapping[str, str]) -> dict[str, str]:
    """Digests for another process. What they cannot stand for is named under `UNSEEN`."""
    unseen = _UNSEEN_MARK.findall("".join(digests.values()))
    kept = {name: lasting(digest) for name, digest in digests.items()}
    return kept | ({UNSEEN: unseen[0]} if unseen else {})


def forget_if_changed(owner: Any, found: Fingerprint) -> bool:
    """Drop JAX's compiled code if a pytree like `owner` last traced to something else.

    Returns whether the fingerprint is new.
    """
    if is_traced(owner):
        return False
    leaves, structure = jax.tree.flatten(owner)
    shapes = tuple((x.shape, x.dtype) if eqx.is_array(x) else x for x in leaves)
    try:
        previous = _latest.get((structure, shapes))
    except TypeError:  # It is not hashable, so JAX will refuse it with a message of its own.
        return False
    if len(_latest) >= _MAX_REMEMBERED:  # No program may outlive the digest that guards it.
        _latest.clear()
        jax.clear_caches()
    elif previous not in (None, found.digest):
        jax.clear_caches()
    _latest[structure, shapes] = found.digest
    return previous != found.digest
