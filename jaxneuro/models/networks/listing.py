"""Graphs as arrays of one length, so that the members of a sweep can each have their own."""

import copy
from collections.abc import Sequence

import numpy as np

from ...core.errors import InputError
from .circuit import Circuit, Connection
from .routes import Routes
from .wiring import Listed


def listed_alike(circuits: Sequence[Circuit]) -> list[list[Connection]]:
    """Each circuit's connections, in one form; nothing if they have the same graphs anyway."""
    columns = [*zip(*(circuit.connections for circuit in circuits), strict=False)]
    differs = [len({each.graph._links for each in column}) > 1 for column in columns]
    is_comparable = len({(each.size, len(each.connections)) for each in circuits}) == 1
    if not (is_comparable and any(differs)):
        return []
    if differs[0] and circuits[0].plasticity:
        raise InputError(
            "the plastic graph differs between the swept values, so their weights would have no "
            "common edges to be labelled by; loop over its realizations in Python"
        )
    found = []
    for column, varies in zip(columns, differs, strict=True):
        length = _length(max(len(each.graph.pre) for each in column))
        found.append([_listed(each, length) if varies else each for each in column])
    return [list(row) for row in zip(*found, strict=True)]


def _length(edges: int) -> int:
    """From a short series, since each length compiles anew."""
    step = 1 << max(edges.bit_length() - 3, 3)
    return (edges // step + 1) * step


def _listed(connection: Connection, length: int) -> Connection:
    """Spare edges run between cells that do not exist."""
    graph, size = copy.copy(connection.graph), connection.graph.size
    order, spare = np.argsort(graph.pre, kind="stable"), (0, length - len(graph.pre))
    pre, post = (np.pad(x[order], spare, constant_values=size) for x in (graph.pre, graph.post))

    def by_edge(values: np.ndarray) -> np.ndarray:
        return np.pad(values[order], spare, "edge" if len(values) else "constant")

    weights, delay = np.asarray(graph.weights), connection.delay
    object.__setattr__(graph, "weights", by_edge(weights) if weights.ndim else weights)
    object.__setattr__(graph, "_listed", Listed(pre, post, Routes.of(pre, post, size)))
    object.__setattr__(graph, "_wiring", None)
    delay = by_edge(np.asarray(delay)) if np.ndim(delay) else delay  # pyright: ignore[reportArgumentType]
    return connection._replace(graph=graph, delay=delay)
