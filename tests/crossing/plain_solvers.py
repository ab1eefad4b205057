"""The drawn cells again, in NumPy: SciPy for exact paths, and textbook formulas for fixed steps."""

import bisect
import itertools

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import brentq

from tests.crossing.drawn_cells import (
    CIRCLE,
    DT,
    ECHO,
    MARK,
    SAVE_EVERY,
    T_END,
    TIMES,
    angular_speed,
    sample_values,
    switch_term,
)

INWARDS = np.array([1, -1])


def _line(start, first, end, last):
    return lambda t: first + (last - first) * (t - start) / (end - start)


class Reference:
    """One member's run. The state has the shape (variables, cells)."""

    def __init__(self, setup, p, gain, increments):
        self.setup, self.p, self.gain, self.increments = setup, p, gain, increments
        self.spikes = [[] for _ in range(setup.cells)]
        self.turns = [[] for _ in range(setup.cells)]
        self.wakes, self.held = np.zeros(setup.cells), np.zeros(setup.cells)
        self.pieces = []
        """Of the path so far: when each began, and v as a function of time."""
        y = np.array([[p["start"]], [0.1], [0.0]][: 2 + bool(setup.circle)]) * np.ones(setup.cells)
        samples = [y[0]]
        for number in range(round(T_END / SAVE_EVERY)):
            advance = self.step_by_step if setup.dt else self.exactly
            y = advance(y, number * SAVE_EVERY, (number + 1) * SAVE_EVERY)
            samples.append(y[0])
        parts = [*samples, y[1]]
        if setup.reset or setup.circle:
            trains = self.turns if setup.circle else self.spikes
            parts.append([len(times) for times in trains])
            parts.append([np.diff(t).mean() if len(t) > 1 else np.nan for t in trains])
        self.measures = np.concatenate(parts)

    def edges(self, start, end):
        """The interval's ends, and between them the times at which the drive jumps or bends."""
        p = self.p
        onsets = p["onset"] + p["period"] * np.arange(6)
        known = {"step": onsets[:1], "pulses": [*onsets, *(onsets + p["width"])]}
        known |= {"held": TIMES, "lines": TIMES}
        return [
            start,
            *sorted(t for t in known.get(self.setup.stimulus, []) if start < t < end),
            end,
        ]

    def next_cut(self, t, goal):
        """A step ends where a refractory period does, and a delay after the start or a spike."""
        marks = [0.0, *itertools.chain(*self.spikes)] if self.setup.delay else []
        cuts = [*self.wakes, *(mark + self.p["lag"] for mark in marks)] * self.setup.locate
        return min([goal, *(cut for cut in cuts if t + 1e-11 < cut < goal - 1e-11)])

    def begin(self, t, goal):
        """Settle who is held, for which share of the step, and from where the past is read."""
        left = self.wakes - t
        self.held = 1.0 * (left > 1e-11) if self.setup.locate else np.clip(left / DT, 0, 1)
        self.span = t, goal

    def echo(self, t):
        if not self.setup.delay:
            return 0.0
        then, side = (x - self.p["lag"] for x in (t, np.clip(t, *self.span + 1e-12 * INWARDS)))
        if side < 0:
            return ECHO * 0.2 * np.cos(min(then, 0))
        place = bisect.bisect_right(self.pieces, side, key=lambda piece: piece[0]) - 1
        return ECHO * self.pieces[place][1](then)

    def keep(self, t, y, h, reached):
        if not self.setup.delay or h <= 0:
            return
        drive, ends = self.drive_in_step(t, t + h), [y[0], reached[0]]
        slopes = [self.rates(t, y, drive)[0], self.rates(t + h, reached, drive)[0]]
        slopes = [(ends[1] - ends[0]) / h] * 2 if self.setup.noise else slopes
        self.pieces.append((t, CubicHermiteSpline([t, t + h], ends, slopes)))

    def note_turns(self, start, end, path):
        """`path` gives the state at a time between the two."""
        for cell, times in enumerate(self.turns if self.setup.circle and end > start else ()):

            def beyond(t, whole=0, cell=cell):
                return (path(t)[2, cell] - MARK) / CIRCLE - whole

            first, last = int(np.floor(beyond(start))), int(np.floor(beyond(end)))
            for whole in range(min(first, last) + 1, max(first, last) + 1):
                times.append(brentq(beyond, start, end, (whole,), xtol=1e-15))
            times.sort()

    def drive(self, t):
        p, kind = self.p, self.setup.stimulus
        if kind == "step":
            return p["height"] * (t >= p["onset"])
        if kind == "pulses":
            return p["height"] * (t >= p["onset"] and (t - p["onset"]) % p["period"] < p["width"])
        if kind == "held":
            return sample_values(np, p["height"])[np.searchsorted(TIMES, t, "right") - 1]
        if kind == "lines":
            return np.interp(t, TIMES, sample_values(np, p["height"]))
        return p["height"] * np.sin(2 * np.pi * t / p["period"]) if kind else 0.0

    def drive_in_step(self, start, end):
        """The drive as the manual says that a step sees it."""
        if self.setup.stimulus in (None, "sine") or end == start:
            return self.drive
        pieces = itertools.pairwise(self.edges(start, end))
        mean = sum((b - a) * self.drive((a + b) / 2) for a, b in pieces) / (end - start)
        rises = mean - self.drive(start), self.drive(end) - mean
        is_sloped = self.setup.stimulus == "lines" and self.setup.method != "euler"
        rise = min(rises, key=abs) if is_sloped and rises[0] * rises[1] > 0 else 0
        return lambda t: mean + rise * (2 * t - start - end) / (end - start)

    def rates(self, t, y, drive, noise=0.0):
        p, setup, (v, w, *angles) = self.p, self.setup, y
        dv = self.gain * p["current"] + drive(t) + 0.1 * np.cos(2 * t) - v - 0.3 * np.tanh(w)
        dv = dv + p["jump"] * switch_term(np, setup.switch, v) + self.echo(t)
        noise = noise / np.sqrt(np.where(self.held < 1, 1 - self.held, 1))
        if setup.network:
            dv = dv + p["g"] * (v[::-1] - v)
        if setup.noise == "additive":
            dv = dv + p["sigma"] * noise
        elif setup.noise:
            # Euler's method converges to Itô's solution, and the others to Stratonovich's.
            shift = (setup.noise == "stratonovich") - (setup.method != "euler")
            dv = dv + p["sigma"] * (1 + v) * (noise + shift * p["sigma"] / 2)
        turning = [angular_speed(np, setup.circle, v, angle) for angle in angles]
        return np.array([dv * (1 - self.held), (v - w) / p["tau"], *turning])

    def levels(self, t, y):
        if not self.setup.reset:
            return -np.ones(self.setup.cells)
        sway = self.p["sway"] * np.sin(2 * np.pi * t / 0.6) * (self.setup.reset == "moving")
        return np.where(self.held < 1, y[0] - self.p["level"] - sway, -1)

    def fire(self, t, y, fired):
        p, y = self.p, y.copy()
        if self.setup.network == "kicks":
            y[0] += p["g"] * p["spike"] * fired[::-1] * (self.wakes <= t + 1e-11)
            fired = fired | (self.levels(t, y) >= 0)
        for cell in np.flatnonzero(fired):
            y[:2, cell] = p["floor"], y[1, cell] + p["bump"]
            self.spikes[cell].append(t)
            self.wakes[cell] = t + p["pause"] * bool(self.setup.refractory)
        return y

    def step(self, t, y, h, noise):
        drive = self.drive_in_step(t, t + h)

        def slope(share, along):
            return self.rates(t + share * h, y + share * h * along, drive, noise)

        first = slope(0, 0)
        if self.setup.method == "euler":
            return y + h * first
        if self.setup.method == "heun":
            return y + h * (first + slope(1, first)) / 2
        second = slope(0.5, first)
        third = slope(0.5, second)
        return y + h * (first + 2 * second + 2 * third + slope(1, third)) / 6

    def step_by_step(self, y, start, end):
        for number in range(round(start / DT), round(end / DT)):
            t, last, noise = number * DT, (number + 1) * DT, self.increments[number] / DT
            while t < last:
                self.begin(t, goal := self.next_cut(t, last))
                h, reached = goal - t, self.step(t, y, goal - t, noise)
                fired = self.levels(goal, reached) >= 0
                if fired.any() and self.setup.locate:

                    def highest(h, t=t, y=y, noise=noise):
                        return self.levels(t + h, self.step(t, y, h, noise)).max()

                    h = brentq(highest, 0, h, xtol=1e-15)
                    goal, reached = t + h, self.step(t, y, h, noise)
                    fired = self.levels(goal, reached) == self.levels(goal, reached).max()
                    self.begin(t, goal)
                self.keep(t, y, h, reached)
                self.note_turns(t, goal, _line(t, y, goal, reached))
                t, y = goal, self.fire(goal, reached, fired) if fired.any() else reached
        return y

    def exactly(self, y, start, end):
        for t, goal in itertools.pairwise(self.edges(start, end)):
            is_constant = self.setup.stimulus in ("step", "pulses", "held")
            middle = self.drive((t + goal) / 2)
            drive = (lambda _, value=middle: value) if is_constant else self.drive
            while t < goal:
                self.begin(t, cut := self.next_cut(t, goal))
                t, y = self.to_next_event(t, y, cut, drive)
        return y

    def to_next_event(self, t, y, goal, drive):
        def highest(t, flat):
            return self.levels(t, flat.reshape(y.shape)).max()

        highest.terminal, highest.direction = True, 1
        path = solve_ivp(
            lambda t, flat: self.rates(t, flat.reshape(y.shape), drive).ravel(),
            (t, goal),
            y.ravel(),
            "DOP853",
            events=highest,
            rtol=1e-13,
            atol=1e-13,
            max_step=0.02,
            dense_output=True,
        )
        self.pieces.append((t, lambda time: path.sol(time)[: self.setup.cells]))
        self.note_turns(t, path.t[-1], lambda time: path.sol(time).reshape(y.shape))
        t, y = path.t[-1], path.y[:, -1].reshape(y.shape)
        if path.status == 1:
            y = self.fire(t, y, self.levels(t, y) == self.levels(t, y).max())
        return t, y

    def pattern(self):
        """What must stay the same for the measures to change smoothly."""
        spikes = sorted((t, cell) for cell, times in enumerate(self.spikes) for t in times)
        if self.setup.refractory and self.setup.locate:  # A kick gets in or not.
            spikes = sorted([*spikes, *((t + self.p["pause"], -1 - cell) for t, cell in spikes)])
        width = DT if self.setup.dt else SAVE_EVERY
        turns = [[int(t / width) for t in times] for times in self.turns]
        return [(int(t / width + 1e-9), cell) for t, cell in spikes], turns

    def clearance(self):
        """The least time between a spike and a sample."""
        times = np.array([0.5, *itertools.chain(*self.spikes, *self.turns)])
        shares = (
            np.append(times, times + self.p["pause"] * bool(self.setup.refractory)) / SAVE_EVERY
        )
        return np.abs(shares - shares.round()).min() * SAVE_EVERY
