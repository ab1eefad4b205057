"""Bins of time, which the binned measures share with their records."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...core.errors import InputError
from ...core.types import NumericArray
from ..arrays import namespace

_Time = float | Float[NumericArray, ""]
# So many roundings may lie between a time and the edge that it is meant to be on.
_ROUNDINGS = 4


class Bins(NamedTuple):
    """Bins of one width from `start` on. The last stops at `end`, so it may be shorter."""

    start: _Time
    end: _Time
    width: _Time
    number: int

    @classmethod
    def over(cls, start: float, end: float, width: float, *, most: int) -> "Bins":
        """Those that cover a span. What is left by rounding alone gets no bin."""
        exact = (end - start) / width
        if exact > most:
            raise InputError(
                f"width={width:g} makes {exact:.3g} bins, and the limit is {most:,}; "
                "check the unit of time, or widen the bins"
            )
        slack = float(cls(start, end, width, 0)._slack(np.dtype(float)))
        return cls(start, end, width, max(math.ceil(exact - slack), 1))

    @classmethod
    def one(cls, start: float, end: float) -> "Bins":
        """A whole span, to ask which times it `holds`."""
        return cls(start, end, end - start, 1)

    def _slack(self, dtype: np.dtype) -> _Time:
        """How far rounding can move a time, in bins."""
        reach = abs(self.start) + abs(self.end)
        return _ROUNDINGS * float(np.finfo(dtype).eps) * reach / self.width

    def place(self, times: Float[NumericArray, "*n"], closed: str) -> Float[NumericArray, "*n"]:
        """The number of each time's bin, going on past both ends. A bin has its `closed` edge."""
        xp, slack = namespace(times, self.start), self._slack(times.dtype)
        exact = (times - self.start) / self.width
        return xp.floor(exact + slack) if closed == "left" else xp.ceil(exact - slack) - 1

    def holds(self, times: Float[NumericArray, "*n"], closed: str) -> NumericArray:
        """Whether each time is in some bin."""
        return self._replace(width=self.end - self.start).place(times, closed) == 0

    def just_past_end(self) -> float:
        """The earliest time that no rounding of `end` could give."""
        return float(self.end + 4 * self._slack(np.dtype(float)) * self.width)

    def _edges(self) -> Float[NumericArray, " edges"]:
        xp = namespace(self.start)
        return xp.append(self.start + self.width * xp.arange(self.number), self.end)

    def centres(self) -> Float[NumericArray, " bins"]:
        edges = self._edges()
        return (edges[:-1] + edges[1:]) / 2

    def rates(
        self, counts: Float[NumericArray, "*batch bins"], cells: int | NumericArray
    ) -> Float[NumericArray, "*batch bins"]:
        """Spikes per cell and unit of time."""
        xp, last = namespace(self.start), self.number - 1
        rest = self.end - self.start - last * self.width
        return counts / (cells * xp.where(xp.arange(self.number) < last, self.width, rest))
