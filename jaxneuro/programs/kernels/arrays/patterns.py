"""Finding order in a table of positions, so that a loop can count in place of looking up."""

from typing import NamedTuple

import numpy as np

from ...tracing import Shape


class Run(NamedTuple):
    """Evenly spaced positions inside one piece."""

    owner: int
    first: int
    stride: int
    length: int


class Grid(NamedTuple):
    first: int
    strides: Shape
    extent: Shape


def as_runs(owners: np.ndarray, offsets: np.ndarray, most: int) -> list[Run] | None:
    """None if it takes more than `most`."""
    between = np.iinfo(np.int64).min  # In place of a stride, where the owner changes.
    strides = np.append(np.where(np.diff(owners), between, np.diff(offsets)), between)
    changes = np.flatnonzero(np.diff(strides)) + 1
    runs, start = [], 0
    while start < len(owners):
        if len(runs) == most:
            return None
        stride, last = 0, start
        if strides[start] != between:
            stride, last = int(strides[start]), int(changes[np.searchsorted(changes, start + 1)])
        runs.append(Run(int(owners[start]), int(offsets[start]), stride, last + 1 - start))
        start = last + 1
    return runs


def as_grid(positions: np.ndarray) -> Grid | None:
    """If they are evenly spaced along each axis."""
    positions, strides = np.squeeze(positions), []
    for axis in range(positions.ndim):
        steps = np.diff(positions, axis=axis)
        if (steps != steps.flat[0]).any():
            return None
        strides.append(int(steps.flat[0]))
    return Grid(int(positions.flat[0]), tuple(strides), positions.shape)
