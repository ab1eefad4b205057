"""How results print. Only NumPy reads their numbers, so nothing is compiled."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from ..core.showing import least_to_greatest
from ..core.status import Status, summarise
from ..programs import has_tracer
from .calling import HasStatus

Row = tuple[str, str]
MOST_ROWS, _MOST_LISTED = 12, 6
_IN_HERTZ = {"s": 1.0, "ms": 1e3}


def summary(result: HasStatus, rows: Callable[[], Iterable[Row]], title: str = "") -> str:
    """A title and aligned rows. `rows` is called only if there are numbers to show."""
    kind = type(result).__name__
    if has_tracer(result):
        return f"{kind}(shape={getattr(result.status, 'shape', ())}, traced)"
    try:
        status, title = np.asarray(result.status), title or kind
        if not status.ndim and (code := Status(status.astype(int, casting="safe").item())):
            return f"{title}: failed ({code.name.lower()}): {code.explanation}"
        with np.errstate(all="ignore"):
            table = list(rows()) if (status == Status.OK).any() else []
        table += [("failed", summarise(status))] if status.any() else []
    except Exception:  # JAX also prints trees that hold shapes, axes, None or tangents.
        return f"{kind}(no numbers)"
    width = max((len(name) for name, _ in table), default=0)
    lines = [f"  {name:{width}}  {text}".rstrip() for name, text in table]
    return "\n".join([f"{title}, shape {status.shape}" if status.ndim else title, *lines])


def of_fields(result: Any) -> str:
    """The summary of a named tuple, with a row for each field."""
    names = [name for name in result._fields if name != "status"]
    return summary(result, lambda: [(name, listed(getattr(result, name))) for name in names])


def listed(values: ArrayLike | None, unit: str = "", digits: int = 6) -> str:
    """A few values as they are, and of many their range."""
    array = np.asarray(values)
    if array.dtype == bool:
        return f"{array.sum()} of {array.size}" if array.ndim else "yes" if array else "no"
    if np.iscomplexobj(array) and not (abs(np.imag(array)) > 1e-9 * abs(array)).any():
        array = np.real(array)
    if array.ndim < 2 and array.size <= _MOST_LISTED:
        text = ", ".join(f"{value + 0:.{digits}g}" for value in array.ravel().tolist())
        return f"{text} {unit}".rstrip() if text else "none"
    part = "real parts " if np.iscomplexobj(array) else ""
    return f"{part}{spanned(np.real(array), unit, digits)} ({array.size:,} values)"


def spanned(values: ArrayLike, unit: str = "", digits: int = 4) -> str:
    """From the least to the greatest, without the NaN of members that failed."""
    array = np.asarray(values, float)
    if not (known := array[~np.isnan(array)]).size:
        return "nan"
    return least_to_greatest(known + 0, unit, digits)  # Adding 0 turns -0 into 0.


def per(time_unit: str) -> str:
    """The unit of a rate."""
    return f"per {time_unit or 'unit time'}"


def timing(period: ArrayLike, time_unit: str = "") -> list[Row]:
    """The period, and the frequency: in Hz if the unit of time allows."""
    periods, factor = np.asarray(period), _IN_HERTZ.get(time_unit)
    return [
        ("period", listed(periods, time_unit, 6 if periods.ndim else 10)),
        ("frequency", listed((factor or 1) / periods, "Hz" if factor else per(time_unit))),
    ]
