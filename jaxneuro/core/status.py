"""Why a member failed, and how failures reach the user."""

import contextlib
import contextvars
import enum
import warnings
from collections.abc import Generator, Iterable, Mapping

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int

from ..programs import has_tracer, trace_level
from .errors import ComputationError, JaxneuroWarning


class Status(enum.IntEnum):
    """The outcome of one member. Status arrays hold these codes; stored codes never change.

    Examples:
        >>> codes = np.array([0, 6, 0])
        >>> (codes == jn.Status.OK).tolist()
        [True, False, True]
        >>> print(jn.Status(codes[1]).name, jn.Status(codes[1]).explanation)
        AT_REST it settles to rest and does not oscillate; change the drive or the start
    """

    OK = 0
    UNFINISHED = 1
    DIVERGED = 2
    STEP_TOO_SMALL = 3
    BUFFER_OVERFLOW = 4
    TOO_MANY_RESETS = 5
    AT_REST = 6
    CHAOTIC = 7
    QUASIPERIODIC = 8
    TIME_DEPENDENT = 9
    NOT_CONVERGED = 10
    NOT_SETTLED = 11
    NOT_ISOLATED = 12
    NOT_SMOOTH = 13
    OUTSIDE_BASIN = 14
    NO_SOLUTION = 15
    STALLED = 16
    UNRESOLVED = 17
    NO_SECTION = 18
    QUEUE_OVERFLOW = 19
    HISTORY_OVERFLOW = 20
    DELAY_TOO_SHORT = 21

    @property
    def explanation(self) -> str:
        """What happened, and what to try."""
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Status.OK: "it succeeded",
    Status.UNFINISHED: "it has not been computed yet; make the same call again to resume",
    Status.DIVERGED: (
        "the state became infinite or NaN; look for a 0/0 in the equations, also at the start, "
        "or reduce dt if the steps are fixed"
    ),
    Status.STEP_TOO_SMALL: (
        "the adaptive step shrank to nothing; the solution may blow up, meet a 0/0, "
        "chatter on a switch, or need a stiff method such as 'rodas5'"
    ),
    Status.BUFFER_OVERFLOW: "it had more events than a traced run holds; raise max_events",
    Status.TOO_MANY_RESETS: (
        "resets piled up, or came too fast for the run to end; "
        "check that reset moves the state well below the threshold"
    ),
    Status.AT_REST: "it settles to rest and does not oscillate; change the drive or the start",
    Status.CHAOTIC: "nearby orbits separate, so the motion is chaotic and has no period",
    Status.QUASIPERIODIC: (
        "the motion is quasi-periodic or weakly chaotic, and never repeats; lyapunov_exponents "
        "tells which"
    ),
    Status.TIME_DEPENDENT: "the equations depend on t; phase analysis needs an autonomous model",
    Status.NOT_CONVERGED: "the iteration did not reach its tolerance; start nearer, or lower dt",
    Status.NOT_SETTLED: "the transient had not died out; start nearer to the attractor",
    Status.NOT_ISOLATED: "its neighbours neither approach nor leave it, so it is not isolated",
    Status.NOT_SMOOTH: (
        "the orbit slides along a switch, or meets a jump that derivatives cannot pass; "
        "smooth it with a steep sigmoid"
    ),
    Status.OUTSIDE_BASIN: "the point does not approach the cycle",
    Status.NO_SOLUTION: (
        "there is no solution in the range that was searched; widen it. A jump past the target "
        "counts only with jumps=True"
    ),
    Status.STALLED: "no further step could be taken; in a gradient through many resets, reduce dt",
    Status.UNRESOLVED: "the mesh is too coarse for this orbit; give limit_cycle more intervals",
    Status.NO_SECTION: "the cycle does not rise through the section just once a period; move it",
    Status.QUEUE_OVERFLOW: "more spikes were on their way than a queue holds; raise max_in_flight",
    Status.HISTORY_OVERFLOW: "a delay spanned more steps than are kept; raise max_history",
    Status.DELAY_TOO_SHORT: (
        "a delay is negative, infinite, or shorter than the step without being 0; "
        "mend the delay, or reduce dt"
    ),
}

_collector: contextvars.ContextVar[tuple[object, list[ArrayLike]] | None] = contextvars.ContextVar(
    "status_collector", default=None
)


def report(
    status: Int[ArrayLike, "..."], what: str, causes: Mapping[Status, str] = _EXPLANATIONS
) -> None:
    """Tell the user of failures: raise for a single call, warn for a batch.

    A traced status goes to the enclosing sweep, if there is one. Call this outside any `jit` of
    the function's own, or the sweep cannot see it. `causes` are more exact than the usual words.
    """
    if has_tracer(status):
        collector = _collector.get()
        if collector is not None and collector[0] == trace_level():
            collector[1].append(status)
        return
    codes = np.asarray(status)
    if not codes.any():
        return
    if codes.ndim == 0:
        failure = Status(int(codes))
        cause = causes.get(failure, failure.explanation)
        raise ComputationError(f"{what} failed ({failure.name.lower()}): {cause}", failure)
    warnings.warn(f"{what}: {summarise(codes, causes)}", JaxneuroWarning, stacklevel=3)


def summarise(status: Int[ArrayLike, "..."], causes: Mapping[Status, str] = _EXPLANATIONS) -> str:
    """How many members failed, and why."""
    counts, words = np.bincount(np.ravel(status), minlength=1), {**_EXPLANATIONS, **causes}
    parts = [
        f"{count} {Status(code).name.lower()} ({words[Status(code)]})"
        for code, count in enumerate(counts)
        if code and count
    ]
    if not parts:
        return "all ok"
    return f"{counts[1:].sum()} of {counts.sum()} members have NaN results: " + "; ".join(parts)


@contextlib.contextmanager
def collecting() -> Generator[list[ArrayLike]]:
    """Gather the statuses that are reported at the current level of tracing."""
    statuses: list[ArrayLike] = []
    token = _collector.set((trace_level(), statuses))
    try:
        yield statuses
    finally:
        _collector.reset(token)


def first_failure(*statuses: Int[ArrayLike, "..."]) -> Int[Array, "..."]:
    """Elementwise, the first status that is not OK."""
    merged = jnp.asarray(Status.OK, jnp.int8)
    for status in statuses:
        merged = jnp.where(merged == Status.OK, jnp.asarray(status, jnp.int8), merged)
    return merged


def overall(statuses: Iterable[ArrayLike]) -> Int[Array, ""]:
    """One status for several calls, each of which may have had many members."""
    return first_failure(*(jnp.max(each) for each in statuses))
