"""Sharing compiled programs among calls whose user's functions compute the same."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

from ..programs import Fingerprint, lean_jit

_Returned = TypeVar("_Returned")
_Outline = TypeVar("_Outline")


class Keyed:
    """A static argument of `jit` that equals any other with its key."""

    key: Hashable

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Keyed) and self.key == other.key


class _Closure(Keyed, Generic[_Returned]):
    def __init__(self, function: Callable[..., _Returned], digest: str) -> None:
        self.function, self.key = function, (function.__code__, digest)


def shared_jit(
    closure: Callable[..., _Returned], traced: Fingerprint[_Outline]
) -> Callable[..., _Returned]:
    """`lean_jit` for a new closure. `traced` must cover all that it closes over."""
    if not traced.is_complete:
        return lean_jit(closure)
    return functools.partial(_call, _Closure(closure, traced.digest))


@lean_jit
def _call(closure: _Closure[_Returned], *arguments: Any) -> _Returned:
    return closure.function(*arguments)
