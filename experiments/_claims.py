"""Claims: what a publication states, what we find, and the verdict that follows from the two."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

_LONGEST_LIST = 6


@dataclasses.dataclass(frozen=True)
class Criterion:
    """A test that each of our values passes or fails. NaN fails every test."""

    text: str
    passes: Callable[[np.ndarray], Any]
    value: np.ndarray | None = None


def near(value: Any, within: Any = 0.0, *, relative: float = 0.0) -> Criterion:
    """Each of our values is within `within + relative * |value|` of its counterpart."""
    value = np.asarray(value, float)
    margins = [f"{100 * relative:.2g}%"] if relative else []
    if np.any(within):
        low, high = f"{np.min(within):.2g}", f"{np.max(within):.2g}"
        margins.append(low if low == high else f"{low} to {high}")
    text = " ± ".join([_show(value), *margins])
    allowed = np.asarray(within) + relative * np.abs(value)
    return Criterion(text, lambda ours: np.abs(ours - value) <= allowed, value)


def above(limit: float) -> Criterion:
    """Each of our values exceeds the limit."""
    return Criterion(f"above {limit:g}", lambda ours: ours > limit)


def below(limit: float) -> Criterion:
    """Each of our values is under the limit."""
    return Criterion(f"below {limit:g}", lambda ours: ours < limit)


def between(low: Any, high: Any) -> Criterion:
    """Each of our values lies from `low` to `high`."""
    text = f"{_show(np.asarray(low, float))} to {_show(np.asarray(high, float))}"
    return Criterion(text, lambda ours: (low <= ours) & (ours <= high))


def rising() -> Criterion:
    """Our values rise along their last axis. Each row is one case."""
    return Criterion("rises", lambda ours: (np.diff(ours) > 0).all(axis=-1))


def falling() -> Criterion:
    """Our values fall along their last axis. Each row is one case."""
    return Criterion("falls", lambda ours: (np.diff(ours) < 0).all(axis=-1))


def _criterion(expected: Any) -> Criterion:
    if isinstance(expected, Criterion):
        return expected
    value = np.asarray(expected)
    return Criterion(_show(value), lambda ours: ours == value, value)


@dataclasses.dataclass(frozen=True)
class Claim:
    """One row of the table. `reproduces` and `agrees` are None without a value to compare with."""

    where: str
    what: str
    stated: str
    ours: str
    verdict: str
    reference: str
    reproduces: bool | None
    agrees: bool | None
    values: Any
    failures: list[str]
    """The labels of the cases that do not reproduce."""


def judge(
    where: str, what: str, ours: Any, stated: Any, reference: Any, labels: Sequence[str] | None
) -> Claim:
    """Compare our values with the stated ones and with the independent reference."""
    ours = np.asarray(ours)
    if not ours.size:
        raise ValueError(f"the claim {what!r} has no values")
    stated_text, shown, verdict, reproduces, failures = "", _show(ours), "not stated", None, []
    if stated is not None:
        criterion = _criterion(stated)
        passed, failures = _compare(what, criterion, ours, labels)
        stated_text, reproduces = criterion.text, not failures
        if ours.size > _LONGEST_LIST and criterion.value is not None:
            shown = _distance(criterion, ours)
        if reproduces or not passed:
            verdict = "reproduces" if reproduces else "**does not reproduce**"
        else:
            verdict = f"**{passed} of {passed + len(failures)}**; not {_list(failures)}"
    reference_text, agrees = "", None
    if reference is not None:
        criterion = _criterion(reference)
        _, misses = _compare(what, criterion, ours, labels)
        agrees = not misses
        outcome = "agrees" if agrees else f"**disagrees** ({_list(misses)})"
        if ours.size == 1:
            outcome = "agrees" if agrees else "**disagrees**"
        reference_text = f"{outcome}: {criterion.text}"
    texts = (stated_text, shown, verdict, reference_text)
    return Claim(where, what, *texts, reproduces, agrees, ours.tolist(), failures)


def _compare(
    what: str, criterion: Criterion, ours: np.ndarray, labels: Sequence[str] | None
) -> tuple[int, list[str]]:
    """How many cases pass, and the labels of those that do not."""
    if criterion.value is not None and criterion.value.shape not in ((), ours.shape):
        raise ValueError(f"{what!r} compares shape {ours.shape} with {criterion.value.shape}")
    passes = np.ravel(criterion.passes(ours))
    if labels is None:
        labels = [f"case {index + 1}" for index in range(len(passes))]
    if len(labels) != len(passes):
        raise ValueError(f"{what!r} has {len(passes)} cases but {len(labels)} labels")
    return int(passes.sum()), [str(labels[index]) for index in np.flatnonzero(~passes)]


def _distance(criterion: Criterion, ours: np.ndarray) -> str:
    if ours.dtype.kind == "f":
        return f"differ by at most {np.max(np.abs(ours - criterion.value)):.2g}"
    return f"{np.sum(criterion.passes(ours))} the same"


def _list(labels: list[str]) -> str:
    return "; ".join(labels[:_LONGEST_LIST]) + ("; ..." if len(labels) > _LONGEST_LIST else "")


def _show(values: np.ndarray) -> str:
    if values.size > _LONGEST_LIST:
        if values.dtype.kind in "fiu":
            return f"{values.size} values from {values.min():.3g} to {values.max():.3g}"
        kinds, counts = np.unique(values, return_counts=True)
        return ", ".join(f"{n} {_show(np.array(k))}" for k, n in zip(kinds, counts, strict=True))
    if values.ndim > 1:
        return "; ".join(map(_show, values))
    if values.dtype.kind == "b":
        values = np.where(values, "yes", "no")
    digits = 7 if values.size == 1 else 4
    return ", ".join(f"{v:.{digits}g}" if isinstance(v, float) else str(v) for v in values.flat)


def table(claims: Sequence[Claim]) -> str:
    """The claims in Markdown."""
    rows = [("Where", "Claim", "Stated", "Ours", "Verdict", "Independent reference"), ("---",) * 6]
    rows += [(c.where, c.what, c.stated, c.ours, c.verdict, c.reference) for c in claims]
    escaped = ([cell.replace("|", r"\|").replace("f*", r"f\*") for cell in row] for row in rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in escaped)
