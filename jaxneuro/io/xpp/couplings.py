"""Which weight and which variable each term of a `special` sum takes.

Each function gives the places in the table and the offsets from the first variable, which broadcast
to (inputs, count). An offset of -1 stands for no term.
"""

import numpy as np

Pattern = tuple[np.ndarray, np.ndarray]


def dense(count: int, inputs: int) -> Pattern:
    rows = np.arange(inputs)[:, None]
    return rows + inputs * np.arange(count), rows


def local(edge: str, count: int, inputs: int) -> Pattern:
    """A convolution, whose ends are periodic, even or zero."""
    rows = np.arange(inputs)[:, None]
    steps = np.arange(count) + rows - inputs // 2
    if edge == "p":
        steps = steps % count
    elif edge == "e":
        steps = np.where(abs(steps) < count, abs(steps), abs(2 * count - 2 - abs(steps)))
    return rows, np.where((steps >= 0) & (steps < count), steps, -1)


def whole(edge: str, count: int) -> Pattern:
    """The convolution that XPPAUT takes by Fourier transform."""
    rows, half = np.arange(count)[:, None], count // 2
    distances = np.arange(count) - rows
    if edge != "p":
        return count + distances, rows
    distances %= count
    return np.where(distances <= half, distances + half, distances - half - 1), rows
