"""Hashes of traced computations, which tell whether a user's equations have changed."""

import itertools
import re
from collections.abc import Callable, Mapping
from typing import Generic, NamedTuple, TypeVar

import equinox as eqx
import jax
from jax.extend.core import ClosedJaxpr

from .indices import bad_index
from .memory import working_bytes
from .program_hash import ProgramHash

UNSEEN = "use of what cannot be compared"
_UNSEEN_MARK = re.compile(r"\{(.*?) #\d+\}")

_serial_numbers = itertools.count()
# Under a value that it has not had before, JAX finds nothing in its caches of traces.
_trace_number = jax.make_user_context(None)


_Outline = TypeVar("_Outline")


class Fingerprint(NamedTuple, Generic[_Outline]):
    """`outline` has the shapes that the function returns."""

    digest: str
    """The same in every process. If a callback uses what no hash can stand for, such as a file,
    it ends in a mark that is never the same, so that nothing compiled is used twice."""
    outline: _Outline
    is_complete: bool
    """False if the computation calls back into Python, or closes over a traced value."""
    working_bytes: int
    bad_index: tuple[int, int] | None
    """An index that is past the end of an array, and that array's length."""


def trace_afresh(
    function: Callable[..., _Outline], args: tuple[object, ...], extra: object
) -> Fingerprint[_Outline]:
    """Trace the function, and the user's jitted helpers that it calls. `extra` is hashed too."""
    arrays, rest = eqx.partition(args, eqx.is_array)

    def trace() -> tuple[ClosedJaxpr, _Outline, ProgramHash]:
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
            jax.clear_caches()  # No argument of ours reaches the cache of a user's own `jit`.
    mark = f"{{{found.unseen} #{next(_serial_numbers)}}}" if found.unseen else ""
    size, index = working_bytes(program), bad_index(program.jaxpr)
    return Fingerprint(found.digest + mark, outline, found.is_complete, size, index)


def lasting(digest: str) -> str:
    """The part of a digest that another trace of the same computation gives too."""
    return _UNSEEN_MARK.sub("", digest)


def comparable(digests: Mapping[str, str]) -> dict[str, str]:
    """Digests for another process. What they cannot stand for is named under `UNSEEN`."""
    unseen = _UNSEEN_MARK.findall("".join(digests.values()))
    kept = {name: lasting(digest) for name, digest in digests.items()}
    return kept | ({UNSEEN: unseen[0]} if unseen else {})
