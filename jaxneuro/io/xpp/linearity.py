"""Whether a value is linear in some others: in the noise, in random numbers, or in itself."""

from collections.abc import Sequence

RESHAPING = {"join", "entry", "slice", "take", "sum"}
LINEAR = {"+", "-", "neg", *RESHAPING}


def degree_of(operation: str, degrees: Sequence[int]) -> int:
    """0 for a value that does not depend on them, 1 if it is linear, and 2 if it is not."""
    if operation in LINEAR:
        return max(degrees)
    if operation == "*":
        return min(sum(degrees), 2)
    if operation in ("/", "pick") and not degrees[1]:
        return degrees[0]
    if operation == "guard":
        return degrees[0]
    if operation == "if" and not degrees[0]:
        return max(degrees)
    return 2 if any(degrees) else 0
