"""What the phase functions should give for those oscillators, by NumPy and SciPy alone."""

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from tests.crossing.phase_models import ADDED_NOISE, BINDING, KINDS, OWN_NOISE

GAP, SPIKE, RELEASE, PUSH = 0.3, 0.4, 0.2, 0.15
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


def mean_over_cycle(function, corners):
    edges = np.unique([0, *np.mod(corners, 1), 1])
    widths = np.diff(edges)[:, None]
    phases = edges[:-1, None] + widths * (_NODES + 1) / 2
    return function(phases.ravel()) @ (widths * _WEIGHTS / 2).ravel()


def roots(function, points):
    values = np.array([function(point) for point in points])
    lows = np.flatnonzero(values[:-1] * values[1:] < 0)
    return [brentq(function, points[low], points[low + 1], xtol=1e-14) for low in lows]


def highest(function):
    points = np.linspace(1e-9, 1 - 1e-9, 101)
    best = np.argmax([function(point) for point in points])
    low, high = points[np.clip([best - 1, best + 1], 0, 100)]
    found = minimize_scalar(lambda x: -function(x), bounds=(low, high), options={"xatol": 1e-12})
    # That stops short of a corner, so the last digits come from ever finer grids.
    place = found.x
    for reach in 10.0 ** np.arange(-7, -13, -1):
        place = max(np.clip(place + reach * np.linspace(-1, 1, 21), low, high), key=function)
    return function(place)


class Exact:
    """States have their variables first. In a network, each variable has its two cells in turn."""

    def __init__(self, dynamics, addition, values):
        self.cell = KINDS[dynamics](**{name: float(value) for name, value in values.items()})
        self.cells, self.own_noise = 1 + (addition == "network"), OWN_NOISE * (addition == "noise")
        self.period, self.corners = float(self.cell.period(np)), [0.0, *self.cell.corners()]
        self.free_cells = 1 if dynamics == "switch" else self.cells
        """How many may be moved apart, with the phase still known; see `Binding`."""
        self.spikes = self.corners if dynamics in ("reset", "burst") else []
        self.level = 1.7 if self.spikes else 0.4
        first = lambda phase: self.cell.state(phase)[0] - self.level  # noqa: E731
        self.releases = roots(first, np.linspace(0, 1 - 1e-9, 50))

    def multipliers(self):
        others = [self.cell.multiplier()] * self.cells
        others += [np.exp(-2 * BINDING * self.period)] * (self.cells - 1)
        return np.array([1, *sorted(others, reverse=True)])

    def state(self, phase):
        return np.repeat(self.cell.state(phase), self.cells, axis=0)

    def z(self, phase):
        return np.repeat(self.cell.z(self.cell.state(phase)), self.cells, axis=0) / self.cells

    def hessian(self, phase):
        y = self.cell.state(phase)
        steps = 1e-5 * np.eye(2)[..., None]
        own = np.array([self.cell.z(y + step) - self.cell.z(y - step) for step in steps]) / 2e-5
        return np.kron(own, np.eye(self.cells)[..., None] / self.cells)

    def scattered(self, random, low, high):
        """A random number for each entry of the state."""
        values = random.uniform(low, high, (2, self.free_cells))
        return np.broadcast_to(values, (2, self.cells)).ravel()

    def phase(self, y):
        each = [self.cell.clock(y[k :: self.cells], np) / self.period for k in range(self.cells)]
        return np.mean(np.unwrap(each, period=1)) % 1

    def h(self, lead):
        def added(phase):
            post, pre = self.state(phase)[0], self.state(phase + lead)[0]
            rate = GAP * (pre - post) / self.cell.capacitance + RELEASE * (pre > self.level)
            return self.z(phase)[0] * rate

        sent = np.array([*self.corners, *self.releases]) - lead
        kicked = sum(self.z(spike - lead)[0] for spike in self.spikes)
        kick = GAP * SPIKE / self.cell.capacitance / self.period
        return mean_over_cycle(added, [*self.corners, *sent]) + kick * kicked

    def g(self, phi):
        return self.h(-phi) - self.h(phi)

    def _points(self, count):
        """Phase differences, with one to each side of every jump of g."""
        jumps = np.subtract.outer(self.spikes, self.spikes).ravel()
        beside = np.add.outer(jumps, [-1e-9, 1e-9]).ravel() % 1
        return np.sort([*np.linspace(1e-9, 1 - 1e-9, count), *beside])

    def locking_range(self):
        return max(highest(self.g), *map(self.g, self._points(2))) / self.period

    def locked_phases(self, mismatch):
        points = self._points(201)
        return roots(lambda phi: self.g(phi) + mismatch * self.period, points)

    def tongue(self):
        """For a push that lasts a third of the forcing's cycle."""

        def mean(lead):
            pushed = lambda phase: self.z(phase)[0] * ((phase + lead) % 1 < 1 / 3)  # noqa: E731
            return PUSH * mean_over_cycle(pushed, [*self.corners, -lead, 1 / 3 - lead])

        return np.array([1 - highest(lambda x: -mean(x)), 1 + highest(mean)]) / self.period

    def period_statistics(self):
        """The variance, and the mean if no event adds to it, for noise on the first variable."""

        def variance(phase):
            return ADDED_NOISE**2 + (self.own_noise * self.state(phase)[0]) ** 2

        def spread(phase):
            return self.cells * variance(phase) * self.z(phase)[0] ** 2

        def excess(phase):
            shift = self.own_noise**2 * self.state(phase)[0] * self.z(phase)[0]
            return (self.cells * variance(phase) * self.hessian(phase)[0, 0] + shift) / 2

        means = [mean_over_cycle(each, self.corners) for each in (spread, excess)]
        return self.period * np.array([means[0], 1 - means[1]])
