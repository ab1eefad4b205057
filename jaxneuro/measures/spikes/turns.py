"""Spikes of a variable on a circle, which meets its threshold once on every turn.

Places are in turns from the threshold, so its copies lie at the whole numbers. A rise through one
is a spike, as on a line. So is a fall through one from half a turn above, which is a rotation
backwards and no mere swing.
"""

from types import ModuleType
from typing import NamedTuple

from ...core.types import NumericArray


class Armed(NamedTuple):
    """The copies of the threshold that the next spike may pass."""

    above: NumericArray
    below: NumericArray

    @classmethod
    def at(cls, xp: ModuleType, place: NumericArray) -> "Armed":
        return cls(xp.floor(place) + 1, xp.floor(place - 0.5))

    def renewed(self, xp: ModuleType, place: NumericArray, slack: NumericArray | float) -> "Armed":
        """With those that being at `place` arms. `slack` is the hysteresis."""
        above, below = xp.floor(place + slack) + 1, xp.floor(place - 0.5)
        return Armed(xp.minimum(self.above, above), xp.maximum(self.below, below))

    def passed(self, xp: ModuleType, place: NumericArray) -> "Armed":
        """Without those that reaching `place` has used up."""
        whole = xp.floor(place)
        return Armed(xp.maximum(self.above, whole + 1), xp.minimum(self.below, whole))
