"""Records of a whole population, or of each of a network's named groups."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...core.arguments import positive
from ...core.dynamics import Dynamics
from ...core.errors import InputError, unknown_name
from ...core.types import Coords
from ...measures.populations import chi_of_variances
from ...measures.spikes.bins import Bins
from ...numerics.batches import choose
from .base import Record, Snapshot, Step
from .cubic import cubic_of, step_means
from .spikes import Spikes
from .turns import refuse_circle

_MAX_BINS = 10_000_000


class _Groups(eqx.Module):
    """The runs of cells that a record reduces, each to one value."""

    cells: tuple[range, ...] = eqx.field(static=True)
    is_labelled: bool = eqx.field(static=True)
    """Whether the results have the dimension `population`."""

    @classmethod
    def of(
        cls, dynamics: Dynamics, variable: str | None, group: str | None, size: int
    ) -> "_Groups":
        """For a variable with `size` values."""
        groups, own = dict(dynamics.layout.groups), _own_group(dynamics, variable)
        if group is not None and not groups:
            raise InputError(
                f"group={group!r} needs named groups, and {dynamics.name} has none; "
                "leave it out, or use models.Populations"
            )
        if group is not None and group not in groups:
            raise unknown_name("group", group, groups, dynamics.name)
        if own and group not in (None, own):
            raise InputError(f"{variable!r} belongs to group {own!r}, not to group={group!r}")
        if own or not groups:
            return cls((range(size),), False)
        if size != dynamics.layout.cells:
            raise InputError(
                f"{variable!r} needs one value for each of the {dynamics.layout.cells} cells, "
                f"to be split into groups; it has {size}"
            )
        return cls(tuple(groups.values()) if group is None else (groups[group],), group is None)

    def parts(self, values: Array) -> list[Array]:
        return [values.ravel()[each.start : each.stop] for each in self.cells]

    def means(self, values: Float[Array, " cells"]) -> Float[Array, " groups"]:
        return jnp.stack([part.mean() for part in self.parts(values)])

    def result(self, each: Sequence[Array]) -> Array:
        return jnp.stack(each) if self.is_labelled else each[0]


def _own_group(dynamics: Dynamics, variable: str | None) -> str | None:
    """The group that a name such as `E.v` keeps to."""
    prefix, dot, _ = (variable or "").partition(".")
    return prefix if dot and prefix in dict(dynamics.layout.groups) else None


def _population_coords(dynamics: Dynamics, variable: str | None, group: str | None) -> Coords:
    """The dimension `population`, if the results have it."""
    names = [name for name, _ in dynamics.layout.groups]
    if not names or group is not None or _own_group(dynamics, variable):
        return {}
    return {"population": (("population",), np.array(names))}


class _Integrals(NamedTuple):
    """Over time, of a value's distance from its first one, and of the square of that."""

    plain: Array
    squared: Array

    def extended(
        self, dt: Array, ends: Sequence[Array], slopes: Sequence[Array] | None
    ) -> "_Integrals":
        mean, mean_square = step_means(ends, slopes)
        return _Integrals(self.plain + dt * mean, self.squared + dt * mean_square)

    def variance(self, elapsed: Array) -> Array:
        return self.squared / elapsed - (self.plain / elapsed) ** 2


class _Spread(NamedTuple):
    groups: _Groups
    origin: Float[Array, " cells"]
    """The first values. Integrating the distance from them keeps the variance from cancelling."""
    of_cells: _Integrals
    of_means: _Integrals
    elapsed: Float[Array, ""]


class Chi(Record):
    r"""`chi`: Golomb's synchrony, as `measures.chi` defines it, from every step of the run.

    $$
    \chi^2 = \frac{\operatorname{Var}_t \langle v_j \rangle_j}
    {\langle \operatorname{Var}_t v_j \rangle_j}
    $$

    A network with named groups gives one value for each, on the dimension `population`. It is NaN
    for a group of one cell, or one in which no cell varies.

    Args:
        variable: What to compare; the first variable by default.
        group: The only group to measure.
        name: The result's name.

    Examples:
        Two uncoupled cells on the unit circle, a quarter of a turn apart.

        >>> pair = models.Network(models.StuartLandau(), models.GapJunction(0.0), models.pair())
        >>> apart = {"x": [1.0, 0.0], "y": [0.0, 1.0]}
        >>> run = jn.simulate(pair, 2 * np.pi, initial=apart, record=records.Chi())
        >>> print(f"{run['chi'] ** 2:.4f}")
        0.5000
    """

    variable: str | None = eqx.field(default=None, static=True)
    group: str | None = eqx.field(default=None, static=True, kw_only=True)
    name: str = eqx.field(default="chi", static=True, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.variable, str | None):
            raise InputError(f'Chi takes one name, as in Chi("v"); got {self.variable!r}')

    def _watched(self, now: Snapshot) -> str:
        return self.variable or now._dynamics.variables[0]

    def start(self, now: Snapshot) -> _Spread:
        origin = now[self._watched(now)].ravel()
        refuse_circle(now._dynamics, self._watched(now), "Chi")
        if origin.size < 2:
            raise InputError(
                f"Chi compares cells, and {self._watched(now)!r} of {now._dynamics.name} has one "
                "value; use a Network, or measures.chi on the traces of several trials"
            )
        groups = _Groups.of(now._dynamics, self.variable, self.group, origin.size)
        cells, means = (jnp.zeros(size, now.t.dtype) for size in (origin.size, len(groups.cells)))
        zeros = _Integrals(cells, cells), _Integrals(means, means)
        return _Spread(groups, origin, *zeros, jnp.zeros_like(now.t))

    def update(self, memory: _Spread, step: Step) -> _Spread:
        name, means = self._watched(step.after), memory.groups.means
        ends = [now[name].ravel() - memory.origin for now in (step.before, step.after)]
        slopes = None
        if step.adaptive:
            cubic = cubic_of(step, name)
            slopes = [cubic.first.slope.ravel(), cubic.last.slope.ravel()]
        return memory._replace(
            of_cells=memory.of_cells.extended(step.dt, ends, slopes),
            of_means=memory.of_means.extended(
                step.dt, [*map(means, ends)], slopes and [*map(means, slopes)]
            ),
            elapsed=memory.elapsed + step.dt,
        )

    def finish(self, memory: _Spread, events: None) -> Mapping[str, Array]:
        groups, of_means = memory.groups, memory.of_means.variance(memory.elapsed)
        of_cells = groups.means(memory.of_cells.variance(memory.elapsed))
        each = [
            jnp.asarray(chi_of_variances(of_means[index], of_cells[index], len(cells)))
            for index, cells in enumerate(groups.cells)
        ]
        return {self.name: groups.result(each)}

    def _curves(self, now: Snapshot) -> Sequence[Array]:
        return [now[self._watched(now)]]

    def _caveats(
        self, dynamics: Dynamics, results: Mapping[str, np.ndarray], dt: float
    ) -> Iterator[str]:
        if self.name in results and np.isnan(results[self.name][results["status"] == 0]).any():
            yield f"{self.name} is NaN where no cell varies, or a group has only one cell"

    def _dims(self, dynamics: Dynamics) -> Mapping[str, tuple[str, ...]]:
        return {self.name: tuple(self._coords(dynamics))}

    def _coords(self, dynamics: Dynamics) -> Coords:
        return _population_coords(dynamics, self.variable, self.group)


class _Histogram(NamedTuple):
    groups: _Groups
    watch: Any
    """The memory of the `Spikes` that finds them."""
    counts: Int[Array, " groups*bins"]
    places: Int[Array, " latest"]
    spikes: Int[Array, " latest"]
    """The latest step's, which wait at their `places` until it is known to be accepted."""

    def total(self) -> Int[Array, " groups*bins"]:
        # One scatter into a flat array is what both engines can do in place.
        return self.counts.at[self.places].add(self.spikes, mode="promise_in_bounds")


class PopulationRate(Record):
    """`population_rate`: spikes per cell and unit of time, in bins from the end of `discard`.

    The dimension `bin` has the bins' centres. A spike on an edge counts in the bin that ends there,
    and a last bin that is cut short is divided by its own length. A network with named groups
    gives a rate for each, on the dimension `population`.

    Args:
        width: Of a bin, in the model's unit of time. With resets at the ends of fixed steps, make
            it a multiple of `dt`.
        variable: As for `Spikes`.
        threshold: As for `Spikes`.
        hysteresis: As for `Spikes`.
        dead_time: As for `Spikes`.
        group: The only group to measure.
        name: The result's name. Under another, the bins' dimension is `<name>_bin`.

    Examples:
        One cell of two fires, at 0.69, 1.39, 2.08 and 2.77.

        >>> pair = models.Network(models.LIF([0.5, 2.0]), models.GapJunction(0.0), models.pair())
        >>> run = jn.simulate(pair, 3, dt=0.01, record=records.PopulationRate(1.0))
        >>> run["population_rate"].tolist()
        [0.5, 0.5, 1.0]
    """

    width: float = eqx.field(static=True)
    spikes: Spikes
    group: str | None = eqx.field(static=True)
    name: str = eqx.field(static=True)
    # The span is data, so that a continued run of the same length needs no new program.
    _span: Float[np.ndarray, "2"] = eqx.field(repr=False)
    _bin_count: int = eqx.field(static=True, repr=False)

    def __init__(
        self,
        width: float,
        variable: str | None = None,
        *,
        threshold: float | None = None,
        hysteresis: float = 0.0,
        dead_time: float = 0.0,
        group: str | None = None,
        name: str = "population_rate",
    ) -> None:
        self.width, self.group, self.name = positive("width", width), group, name
        self.spikes = Spikes(
            variable, threshold=threshold, hysteresis=hysteresis, dead_time=dead_time
        )
        self._span, self._bin_count = np.array([0.0, self.width]), 1

    def _for_run(self, begin: float, end: float) -> "PopulationRate":
        fitted, bins = copy.copy(self), Bins.over(begin, end, self.width, most=_MAX_BINS)
        # `eqx.tree_at` cannot reach a static field.
        object.__setattr__(fitted, "_bin_count", bins.number)
        object.__setattr__(fitted, "_span", np.array([begin, end], float))
        object.__setattr__(fitted, "spikes", self.spikes._for_run(begin, end))
        return fitted

    @property
    def _bins(self) -> Bins:
        return Bins(self._span[0], self._span[1], self.width, self._bin_count)

    def start(self, now: Snapshot) -> _Histogram:
        watch = self.spikes.start(now)
        groups = _Groups.of(now._dynamics, self.spikes.variable, self.group, watch.armed.size)
        is_summed = self.spikes._counts_resets(now._dynamics)
        none = jnp.zeros(sum(1 if is_summed else len(cells) for cells in groups.cells), int)
        counts = jnp.zeros(len(groups.cells) * self._bin_count, int)
        return _Histogram(groups, watch, counts, none, none)

    def begin(self, memory: _Histogram, now: Snapshot) -> _Histogram:
        return self.start(now)._replace(watch=memory.watch)

    def update(self, memory: _Histogram, step: Step) -> _Histogram:
        watch, spiked, times = self.spikes._look(memory.watch, step)
        groups = memory.groups
        spikes, times = groups.parts(spiked.astype(int)), groups.parts(times)
        if self.spikes._counts_resets(step.after._dynamics):  # They count at the step's end.
            spikes = [each.sum(keepdims=True) for each in spikes]
            times = [step.after.t[None]] * len(spikes)
        places = [row * self._bin_count + self._place(each) for row, each in enumerate(times)]
        latest = jnp.concatenate(places), jnp.concatenate(spikes)
        return _Histogram(groups, watch, memory.total(), *latest)

    def _place(self, times: Float[Array, " n"]) -> Int[Array, " n"]:
        # The transient's spikes land in the first bin, which `begin` empties.
        found = jnp.nan_to_num(self._bins.place(times, "right"))
        return jnp.clip(found, 0, self._bin_count - 1).astype(int)

    def _if_accepted(self, accepted: Array, new: _Histogram, old: _Histogram) -> _Histogram:
        # Choosing between the counts would cost a pass over all bins in each step.
        watch = choose(accepted, new.watch, old.watch)
        return new._replace(watch=watch, spikes=jnp.where(accepted, new.spikes, 0))

    def finish(self, memory: _Histogram, events: None) -> Mapping[str, Array]:
        pairs = zip(memory.total().reshape(-1, self._bin_count), memory.groups.cells, strict=True)
        rates = [jnp.asarray(self._bins.rates(counts, len(cells))) for counts, cells in pairs]
        return {self.name: memory.groups.result(rates)}

    def _levels(self, now: Snapshot) -> Sequence[Array]:
        return self.spikes._levels(now)

    def _caveats(
        self, dynamics: Dynamics, results: Mapping[str, np.ndarray], dt: float
    ) -> Iterator[str]:
        if np.all(results.get(self.name, 1) == 0):
            for caveat in self.spikes._silence(dynamics):
                yield caveat.replace("Spikes()", "PopulationRate(width)").replace(
                    "Spikes(", "PopulationRate(width, "
                )

    def _dims(self, dynamics: Dynamics) -> Mapping[str, tuple[str, ...]]:
        return {self.name: tuple(self._coords(dynamics))}

    def _coords(self, dynamics: Dynamics) -> Coords:
        dim = "bin" if self.name == "population_rate" else f"{self.name}_bin"
        bins = {dim: ((dim,), np.asarray(self._bins.centres()))}
        return {**_population_coords(dynamics, self.spikes.variable, self.group), **bins}
