"""How long a segment may be, so that progress is shown and Ctrl-C is heard."""

_SEGMENT_SECONDS = 0.1
FIRST_BUDGET = 16
_MAX_GROWTH, _MAX_TURNS = 64, 2**30


def next_budget(budget: int, turns: int, seconds: float) -> int:
    """After a segment with that budget has taken so many turns."""
    affordable = turns * _SEGMENT_SECONDS / max(seconds, 1e-9)
    return int(min(max(affordable, 2), _MAX_GROWTH * budget, _MAX_TURNS))
