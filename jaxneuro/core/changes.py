"""Keeping results true to a user's code as it is now.

JAX keeps a compiled function even after a global that it read has been given a new value. So each
call traces the user's code afresh, and the digest of that trace is a static argument of every
program that holds the code. An edit changes the digest, and so compiles anew.
"""

import collections
from collections.abc import Callable
from typing import TypeVar

import jax

from ..programs import Fingerprint, is_traced, trace_afresh
from .dynamics import Dynamics
from .errors import InputError

Outline = TypeVar("Outline")

# A loop that edits a global would otherwise fill the memory with programs that never run again.
_MAX_VERSIONS = 64
_versions: dict[tuple[str, ...], set[str]] = collections.defaultdict(set)


def fingerprint(
    function: Callable[..., Outline], *arguments: object, extra: object = ""
) -> Fingerprint[Outline]:
    """What the function computes now. Its array arguments' shapes count, but not their values."""
    found = trace_afresh(function, arguments, extra)
    if found.bad_index:
        index, length = found.bad_index
        raise InputError(
            f"index {index} is past the end of an array of length {length}; "
            "indices count from 0, so check them against the model's `variables`"
        )
    kinds = [each.name if isinstance(each, Dynamics) else type(each).__name__ for each in arguments]
    seen = _versions[function.__qualname__, *kinds]
    seen.add(found.digest)
    if len(seen) > _MAX_VERSIONS and not is_traced(arguments):
        _versions.clear()
        jax.clear_caches()
    return found
