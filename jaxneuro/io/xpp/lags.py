"""What a model asks of its past: the delayed values that its rates need, in few lags."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...core.delays import Lag, Past
from .graph import Graph, Node, Packed, Uses, needed, selection
from .options import Options
from .past import Read, note_negative


class Span(NamedTuple):
    """A `Lag` whose delay is still a node."""

    start: int
    stop: int
    delay: int
    picks: Packed | None = None
    delay_lanes: Packed | None = None
    """For each pick, which of the node's delays is its own."""

    def lag(self, delay: Array) -> Lag:
        delay = jnp.where(delay < 0, 0, delay)  # XPPAUT then takes the present value.
        if self.picks is None or self.delay_lanes is None:
            return Lag(self.start, self.stop, delay)
        own = delay.ravel()[self.delay_lanes.array()]
        return Lag(self.start, self.stop, own, self.picks.array())


class Delays(NamedTuple):
    """The delayed part of a model's equations."""

    spans: tuple[Span, ...]
    sources: tuple[tuple[str, int, Node], ...]
    """For each input that reads the past: its key, its lag, and which of that lag's values."""
    history: int
    parameters: tuple[str, ...]
    """Those that the delays are computed from."""

    def roots(self) -> list[int]:
        return [self.history, *(span.delay for span in self.spans)]

    def moved(self, places: Mapping[int | None, int]) -> "Delays":
        """With its nodes at new places."""
        spans = tuple(span._replace(delay=places[span.delay]) for span in self.spans)
        return self._replace(spans=spans, history=places[self.history])

    def inputs(self, past: Past) -> dict[str, Array]:
        return {
            key: jnp.asarray(part.apply(jnp, [jnp.asarray(past[lag])]))
            for key, lag, part in self.sources
        }


def needed_reads(graph: Graph, reads: Sequence[Read], drift: int) -> list[Read]:
    """Those that the rates need. Their delays must be constant, and they may scale no noise."""
    nodes = needed(graph.nodes, [drift])
    keys = {graph.nodes[node].key() for node in nodes}
    kept = [read for read in reads if read.key in keys]
    for read in kept:
        if graph.uses[read.delay] & ~Uses.PARAMETERS:
            raise read.line.unsupported(
                "delays that change during a run",
                "compute the delay from numbers, and from parameters that no event sets",
            )
    for node in nodes if kept else ():
        if any(graph.uses[factor] & Uses.PAST for factor in graph.noise_factors(node)):
            raise graph.lines[node].unsupported(
                "delays in the coefficient of a wiener variable",
                "scale the noise by present values only",
            )
    return kept


def gathered(graph: Graph, reads: Sequence[Read], history: int) -> Delays:
    """The reads with one delay share a lag, and each with an array of delays has its own."""
    groups: dict[int | str, list[Read]] = {}
    for read in reads:
        groups.setdefault(read.key if graph.shapes[read.delay] else read.delay, []).append(read)
    spans, sources = [], []
    for lag, group in enumerate(groups.values()):
        wanted = np.concatenate([read.lanes[read.lanes >= 0] for read in group])
        span = Span(int(wanted.min()), int(wanted.max()) + 1, group[0].delay)
        for read in group:
            lanes, width = np.maximum(read.lanes - span.start, 0), span.stop - span.start
            if graph.shapes[read.delay]:
                is_wanted = read.lanes >= 0
                pairs = _delay_lanes(graph, read) * width + lanes[is_wanted]
                distinct, places = np.unique(pairs, return_inverse=True)
                own, picks = map(Packed.of, np.divmod(distinct, width))
                span = span._replace(picks=picks, delay_lanes=own)
                lanes[is_wanted], lanes[~is_wanted] = places, 0
            sources.append((read.key, lag, selection(np.asarray(lanes))))
        spans.append(span)
    parameters = {name for span in spans for name in graph.parameters_of(span.delay)}
    return Delays(tuple(spans), tuple(sources), history, tuple(sorted(parameters)))


def _delay_lanes(graph: Graph, read: Read) -> np.ndarray:
    """For each wanted value, the place of its delay in the flattened node."""
    shape = graph.shapes[read.delay]
    places = np.arange(math.prod(shape)).reshape(shape)
    return np.broadcast_to(places, read.lanes.shape)[read.lanes >= 0]


def check_lengths(
    graph: Graph, reads: Sequence[Read], parameters: Mapping[str, float], options: Options
) -> None:
    """Warn where XPPAUT, with the file's values, would not keep the past that is asked for."""
    most, dt = options.longest_delay, options.dt
    values = {node: graph.computed(node, parameters) for node in {read.delay for read in reads}}
    for read in reads:
        delays = values[read.delay].ravel()[_delay_lanes(graph, read)]
        if not np.isfinite(delays).all():
            raise read.line.error("the delay is not a finite number; check its formula")
        if delays.min() < 0:
            note_negative(float(delays.min()), read.line)
        longest = float(delays.max())
        # Between its steps, XPPAUT interpolates with two older ones, and its store wraps around.
        between = delays[abs(delays / dt - np.round(delays / dt)) > 1e-6]
        if most <= 0:
            problem = "without `@ delay=`, XPPAUT ignores delays"
        elif longest > most:
            problem = f"XPPAUT stops at a delay of {longest:g}, which is over `@ delay={most:g}`"
        elif (np.floor(between / dt) + 2 > np.floor(most / dt)).any():
            problem = f"XPPAUT misreads a delay within two steps of `@ delay={most:g}`"
        else:
            continue
        read.line.note(f"{problem}; jaxneuro applies the delay as written. Set a larger `@ delay=`")
