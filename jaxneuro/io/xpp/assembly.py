"""Joining a file's formulas into one system: rates, a starting state, events and outputs."""

from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path

import numpy as np

from .declarations import Declarations
from .equations import Chance, Equations
from .events import Events
from .graph import Entry, Uses, needed
from .lags import Delays, check_lengths, gathered, needed_reads
from .names import Attempt, NeedsDraws, SetsSize
from .operations import JUMPS
from .options import Options
from .source import Source

_KEY_NAMES = ("random_key_1", "random_key_2", "random_resets")


def assemble(
    model: Declarations, options: Options, source: Source, seed: int | None
) -> tuple[Equations, dict[str, float]]:
    """A model's equations and its parameters."""
    attempt = Attempt(seed, has_white_noise=not options.is_map)
    while True:
        assembly = _Assembly(model, options, source, attempt)
        try:
            return assembly.equations(), assembly.given_values()
        except SetsSize as sizes:
            attempt.frozen |= sizes.names
        except NeedsDraws:
            attempt.has_white_noise = False
        attempt.spent = assembly.work + len(model.symbols)


class _Assembly(Events):
    def equations(self) -> Equations:
        graph, model, options = self._graph, self._model, self._options
        if self.noises and not self._attempt.has_white_noise:
            self._draw_the_noise()
        for name in model.named("table"):
            self.table(name)
        for name in model.named("derived") + model.named("fixed"):
            self.entry(name)
        drift, transition = self._rates(), self._transitions()
        self._check_noise(drift, transition)
        threshold, reset, at_start = self._events()
        (initial, delays), outputs = self._start(drift), self._outputs()
        noisy = bool(graph.uses[drift] & Uses.NOISE)
        running = [root for root in (drift, threshold) if root is not None]
        timed = any(graph.uses[root] & Uses.TIME for root in running)

        roots = [drift, initial, at_start, threshold, reset, transition, *outputs.values()]
        roots += delays.roots() if delays else []
        kept = needed(graph.nodes, [root for root in roots if root is not None])
        moved: dict[int | None, int] = {old: new for new, old in enumerate(kept)}
        nodes = [graph.nodes[old] for old in kept]
        chance = self._chance(moved, drift, transition, (threshold, reset, at_start), outputs)
        if chance and chance.each_step and not noisy:
            options.fix_the_step()
        keys = chance.names if chance else ()
        return Equations(
            nodes=tuple(n._replace(operands=tuple(moved[o] for o in n.operands)) for n in nodes),
            variables=(*self.variables, *keys),
            held=len(self.held) + len(keys),
            noises=len(self.noises),
            noisy=noisy,
            drift=moved[drift],
            initial=moved[initial],
            at_start=moved.get(at_start),
            threshold=moved.get(threshold),
            reset=moved.get(reset),
            outputs=tuple((name, moved[node]) for name, node in outputs.items()),
            calculus=options.calculus,
            run_defaults=tuple(options.run_defaults(noisy, timed).items()),
            sets=tuple(model.sets),
            gradient_caveat=self._gradient_caveat(running),
            delays=delays and delays.moved(moved),
            chance=chance,
            is_map=options.is_map,
            circular=self._circles(),
        )

    def _rates(self) -> int:
        """Or a map's next state. Markov variables and parameters stay as they are."""
        names = [name for name in self._model.named("variable") if name not in self._model.chains]
        rates = self._each([self._symbols[name] for name in names])
        still = self.variables[len(names) :]
        if self._options.is_map:
            return self._graph.vector([*rates, *map(self.entry, still)])
        return self._graph.vector(rates + [Entry(self._graph.constant(0))] * len(still))

    def _transitions(self) -> int | None:
        if not (chains := self._model.chains):
            return None
        after = dict(zip(chains, self._each(list(chains.values())), strict=True))
        return self._graph.vector([after.get(name) or self.entry(name) for name in self.variables])

    def _draws(self, node: int | None) -> bool:
        return node is not None and bool(self._graph.uses[node] & Uses.DRAWS)

    def _check_noise(self, drift: int, transition: int | None) -> None:
        """White noise enters the rates linearly, and has a method of its own."""
        graph = self._graph
        if transition is not None and graph.uses[transition] & Uses.NOISE:
            raise NeedsDraws
        if graph.uses[drift] & Uses.NOISE and self._draws(drift):
            raise NeedsDraws
        for node in needed(graph.nodes, [drift]):
            if graph.noise_degrees[node] > 1:
                graph.lines[node].note(
                    "a wiener variable does not enter linearly, so it is no white noise but a "
                    "number for each step, as in XPPAUT; its effect depends on dt"
                )
                raise NeedsDraws

    def _chance(
        self,
        moved: Mapping[int | None, int],
        drift: int,
        transition: int | None,
        events: Sequence[int | None],
        outputs: Mapping[str, int],
    ) -> Chance | None:
        graph, (threshold, reset, at_start) = self._graph, events
        if not (sites := {node: site for node, site in self.sites.items() if node in moved}):
            return None
        degrees = graph.degrees(drift, sites)
        anew = [node for node in sites if node in degrees and sites[node].kind != "wiener"]
        if anew and not self._options.is_map:
            graph.lines[anew[0]].note(
                "a random number is drawn at every evaluation of the rates, as in XPPAUT, so its "
                "effect depends on dt and on the method; `wiener` gives white noise"
            )
        # A parameter that the start draws cannot be left out, any more than a reset's draw.
        counts_resets = self._draws(reset) or (self._draws(at_start) and bool(self.held))
        names = []
        for name in _KEY_NAMES[: 2 + counts_resets]:
            while name in self._symbols or name in outputs:
                name += "_"
            names.append(name)
        return Chance(
            sites=tuple((str(graph.nodes[node].key()), site) for node, site in sites.items()),
            names=tuple(names),
            transition=moved.get(transition),
            starts=self._draws(at_start),
            each_step=any(map(self._draws, (drift, transition, threshold, *outputs.values()))),
            is_noise=degrees[drift] < 2 and not any(map(self._draws, (transition, threshold))),
        )

    def _circles(self) -> tuple[tuple[str, float], ...]:
        variables = self._model.named("variable")
        for _, name, line in self._options.folds:
            if name not in variables:
                line.note(f"fold is ignored, for {name!r} has no equation")
        names = dict.fromkeys(fold.text for fold in self._options.folds if fold.text in variables)
        return tuple((name, self._options.circle) for name in names)

    def _start(self, drift: int) -> tuple[int, Delays | None]:
        """The starting state, and what the rates need of the past."""
        reads = needed_reads(self._graph, list(self.reads.values()), drift)
        if not reads:
            return self._initial(()), None
        check_lengths(self._graph, reads, self.given_values(), self._options)
        lanes = np.unique(np.concatenate([read.lanes.ravel() for read in reads]))
        delayed = dict.fromkeys(self.variables[lane] for lane in lanes if lane >= 0)
        return self._initial(delayed), gathered(self._graph, reads, self._history(delayed))

    def _outputs(self) -> dict[str, int]:
        graph, outputs, listed = self._graph, {}, self._model.aux
        taken = {*self.variables, *(name for name, _ in listed)}
        entries = self._each([symbol for _, symbol in listed])
        seen = {
            (name, graph.scalar(self.entry(name))) for name, _ in listed if name in self.variables
        }
        for (name, symbol), entry in zip(listed, entries, strict=True):
            if (name, node := graph.scalar(entry)) in seen:
                continue
            seen.add((name, node))
            if graph.uses[node] & Uses.PAST:
                symbol.line.note(
                    "an aux quantity that needs a delayed value cannot be recorded, so "
                    f"{name!r} is left out; compute it from the recorded variables"
                )
                continue
            if graph.uses[node] & (Uses.NOISE | Uses.STEP):
                symbol.line.note(f"the aux quantity {name!r} is recorded without its white noise")
            label = name
            if name in self.variables or name in outputs:
                other = "a variable" if name in self.variables else "an earlier aux"
                labels = (f"{name}_aux{number if number > 1 else ''}" for number in count(1))
                taken.add(label := next(each for each in labels if each not in taken))
                symbol.line.note(f"{name!r} is also {other}, so this aux is called {label!r}")
            outputs[label] = node
        return outputs

    def _gradient_caveat(self, roots: list[int]) -> str | None:
        """Name the switches whose time moves with a parameter, which a derivative may miss."""
        graph, lines, timing = self._graph, [], Uses.PARAMETERS | Uses.HELD
        for node in needed(graph.nodes, roots):
            uses = graph.uses[node]
            moves = uses & Uses.STATE or (uses & Uses.TIME and uses & timing)
            if moves and graph.nodes[node].operation in JUMPS:
                lines.append(graph.lines[node])
        if not lines:
            return None
        places = list(
            dict.fromkeys(f"{Path(line.file).name}, line {line.number}" for line in lines)
        )
        return (
            f"the equations switch (heav, if, sign, mod, flr, atan2 or a comparison) in "
            f"{'; '.join(places[:5])}. If the rates jump there, a run's gradient may miss that "
            "the time of the switch moves; use a steep sigmoid, or finite differences"
        )
