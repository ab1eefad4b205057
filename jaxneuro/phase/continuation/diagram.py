"""What continuation returns."""

import collections
import dataclasses
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...core.errors import InputError, JaxneuroWarning, callers_level, unknown_name
from ...core.showing import first
from ...core.types import Attrs
from ..cycles.cycle import LimitCycle
from ..summaries import MOST_ROWS
from .arclength import Followed
from .path import Found, Point

if TYPE_CHECKING:
    import xarray

NOUNS = {"hopf": "hopf points", "fold": "folds"}


class Bifurcation(NamedTuple):
    """A special point of a `Diagram`.

    Attributes:
        kind: Such as `"hopf"`, `"fold"` or `"period doubling"`.
        value: The parameter's there; the first one's, if there are two.
        at: The branch's columns there, by name.
    """

    kind: str
    value: float
    at: dict[str, float]

    def __repr__(self) -> str:
        columns = [f"{name} = {value:.8g}" for name, value in self.at.items() if name != "stable"]
        return f"<{self.kind} at {', '.join(first(columns, 6))}>"


@dataclasses.dataclass(frozen=True, repr=False)
class Branch:
    """One curve of a `Diagram`. `branch[name]` is a column, with an entry for each point along it.

    Every branch has columns for its parameters and `bifurcation`, which names the special points.
    Equilibria add each variable and `stable`. Cycles add `period`, `frequency`, `stable`, and each
    variable's extremes, as `v_min` and `v_max`.

    Attributes:
        kind: `"equilibria"`, `"cycles"`, `"locked states"`, `"critical curve"`, `"hopf"` or
            `"fold"`.
        ends: Why it ends, at its first point and at its last.
    """

    kind: str
    ends: tuple[str, str]
    _columns: dict[str, np.ndarray]
    _cycle: Callable[[int], LimitCycle] | None = None
    _repeats: frozenset[int] = frozenset()
    """The special points that another branch lists."""

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._columns:
            raise unknown_name("column", name, self._columns, f"a branch of {self.kind}")
        return self._columns[name]

    def __len__(self) -> int:
        return len(self._columns["bifurcation"])

    def keys(self) -> list[str]:
        """The columns' names. The parameter comes first."""
        return list(self._columns)

    def cycle(self, index: int) -> LimitCycle:
        """The cycle at the point `index`, stable or not, for `phase_response` and the like."""
        if self._cycle is None:
            raise InputError(f"a branch of {self.kind} has no cycles")
        return self._cycle(index)

    def __repr__(self) -> str:
        name, values = next(iter(self._columns.items()))
        ends = [
            f"{value:.6g} ({end})" for value, end in zip(values[[0, -1]], self.ends, strict=True)
        ]
        noun = NOUNS.get(self.kind, self.kind)
        low, high = np.sort(values[[0, -1]])
        margin = 1e-3 * np.ptp(values)
        beyond = [x for x in (values.min(), values.max()) if not low - margin <= x <= high + margin]
        turns = f", and out to {' and '.join(f'{x:.4g}' for x in beyond)}" if beyond else ""
        return f"{noun}: {len(self)} points, {name} from {ends[0]} to {ends[1]}{turns}"


@dataclasses.dataclass(frozen=True, repr=False)
class Diagram:
    """Branches, and the bifurcations on them. `print` lists them all.

    Attributes:
        parameter: The name of the one that changes; the first, if there are two.
        branches: Each curve that was followed.
    """

    parameter: str
    branches: tuple[Branch, ...]
    _attributes: Attrs
    _units: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """Of the model's parameters and variables, and of `t`."""
    _second: str | None = None
    """The other parameter, of a diagram in two."""

    @property
    def bifurcations(self) -> list[Bifurcation]:
        """In order of the parameter. One that several branches share is listed once."""
        found = []
        for branch in self.branches:
            for index in sorted(set(np.flatnonzero(branch["bifurcation"])) - branch._repeats):
                at = {name: branch[name][index].item() for name in branch.keys()}  # noqa: SIM118
                found.append(Bifurcation(at.pop("bifurcation"), at[self.parameter], at))
        return sorted(found, key=lambda each: each.value)

    def _unit(self, column: str) -> str:
        time, units = self._units.get("t", ""), {"phase": "cycles", **self._units}
        units |= {"period": time, "frequency": time and f"1/{time}"}
        bare = column.removesuffix("_min").removesuffix("_max")
        names = column, column.rpartition(".")[2], bare.partition("[")[0]
        return next((units[name] for name in names if name in units), "")

    def to_xarray(self) -> "xarray.Dataset":
        """Every point along one dimension. A column that a branch lacks is NaN there."""
        import pandas

        tables = [
            pandas.DataFrame({"branch": number, "kind": branch.kind, **branch})
            for number, branch in enumerate(self.branches)
        ]
        table = pandas.concat(tables or [pandas.DataFrame()], ignore_index=True)
        dataset = table.rename_axis("point").to_xarray()
        texts = {n: dataset[n].astype(str) for n in ("kind", "bifurcation") if n in dataset}
        for name, column in dataset.data_vars.items():
            column.attrs.update({"units": unit} if (unit := self._unit(str(name))) else {})
        return dataset.assign(texts).assign_attrs(self._attributes)

    def _lines(self) -> tuple[list[str], list[str]]:
        names = [self.parameter, *([self._second] if self._second else [])]
        points = [
            f"{each.kind} at " + ", ".join(f"{name} = {each.at[name]:.8g}" for name in names)
            for each in self.bifurcations
        ]
        return [*map(repr, self.branches)], [
            line + f" ({count} of them)" * (count > 1)
            for line, count in collections.Counter(points).items()
        ]

    def __str__(self) -> str:
        return "\n".join(line for part in self._lines() for line in part) or "no branches"

    def __repr__(self) -> str:
        shown = (line for part in self._lines() for line in first(part, MOST_ROWS))
        return "\n".join(shown) or "no branches"


def branch_of(
    kind: str,
    followed: Followed[Found],
    parameter: str,
    cycle: Callable[[Point[Found]], LimitCycle] | None = None,
) -> Branch:
    """It warns of each stall."""
    points = followed.points
    for stall in followed.stalls:
        message = f"a branch of {NOUNS.get(kind, kind)} in {parameter} is incomplete: {stall}. "
        message += "The points that it has are sound"
        periods = [point.columns.get("period", 0) for point in points]
        if kind == "cycles" and max(periods[0], periods[-1]) > 2 * min(periods):
            message += "; its period has grown much, as it does near a homoclinic orbit"
        warnings.warn(message, JaxneuroWarning, stacklevel=callers_level())
    columns = {parameter: np.array([point.position[0] for point in points])}
    columns |= {name: np.array([p.columns[name] for p in points]) for name in points[0].columns}
    columns["bifurcation"] = np.array([point.label for point in points])
    repeats = frozenset(index for index, point in enumerate(points) if point.is_repeat)
    cycle_at = cycle and (lambda index: cycle(points[index]))
    return Branch(kind, followed.ends, columns, cycle_at, repeats)


def refuse_clashes(names: Iterable[str], taken: Iterable[str]) -> None:
    reserved = {*taken, "stable", "bifurcation", "branch", "kind", "point"}
    if clashes := reserved.intersection(names):
        raise InputError(f"{min(clashes)!r} is also the name of a column of the diagram; rename it")
