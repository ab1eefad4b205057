"""Properties that are worked out once for each model, which is frozen and cannot keep them."""

import functools
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

Owner = TypeVar("Owner")
Value = TypeVar("Value")

_known: dict[int, dict[object, Any]] = {}


def remembered(compute: Callable[[Owner], Value]) -> Callable[[Owner], Value]:
    """The value must not refer to its owner, or neither would ever be freed."""

    @functools.wraps(compute)
    def recall(owner: Owner) -> Value:
        if (own := _known.get(id(owner))) is None:
            own = _known[id(owner)] = {}
            weakref.finalize(owner, _known.pop, id(owner), None).atexit = False
        if (value := own.get(compute)) is None:
            value = own[compute] = compute(owner)
        return value

    return recall


def forget() -> None:
    """At the door, since a user may have edited a class since the last call."""
    for own in [*_known.values()]:
        own.clear()
