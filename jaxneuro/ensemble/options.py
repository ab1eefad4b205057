"""The numerical options of a run, and a model's defaults for them."""

import dataclasses
import functools

from numpy.typing import DTypeLike

from ..core.abilities import HasNoise, Iterates, JumpsAtRandom, RenewsKey
from ..core.arguments import finite_number
from ..core.dynamics import Dynamics
from ..core.errors import InputError, unknown_name
from ..stepping.solvers import methods
from ..stepping.solvers.runge_kutta import Solver

_DEFAULTABLE = ("t_end", "dt", "method", "discard", "save_every", "rtol", "atol", "max_step")
# `simulate` takes numbers as text too, as YAML gives 1e-3.
number = functools.partial(finite_number, allow_text=True)
positive_number = functools.partial(number, above=0)


@dataclasses.dataclass(frozen=True)
class Options:
    """The numerical arguments of `simulate`, as the caller gave them."""

    t_end: float | None = None
    dt: float | None = None
    method: str | Solver | None = None
    discard: float | None = None
    save_every: float | None = None
    rtol: float | None = None
    atol: float | None = None
    max_step: float | None = None
    dtype: DTypeLike | None = None
    locate_resets: bool = True
    cellwise: bool | None = None
    bridge: bool = True
    max_history: int | None = None
    max_in_flight: int | None = None

    def with_defaults(self, dynamics: Dynamics) -> "Options":
        """Fill the gaps from the model's `run_defaults`, where they suit what the caller chose."""
        defaults = dict(dynamics.run_defaults)
        for name in defaults.keys() - set(_DEFAULTABLE):
            raise unknown_name("run default", name, _DEFAULTABLE, dynamics.name)
        if dynamics.has(Iterates):
            self._check_for_map()
            defaults |= {"dt": 1.0, "method": "euler"}
        asks_for_adaptive = self.dt is None and not is_random(dynamics)
        if self.method is not None:
            solver = methods.find_solver(self.method)
            asks_for_adaptive &= methods.estimates_error(solver) and methods.order_of(solver) != 2
        else:
            asks_for_adaptive &= self.rtol is not None or self.atol is not None
        if asks_for_adaptive:
            defaults.pop("dt", None)
            if not methods.estimates_error(methods.find_solver(defaults.get("method", "tsit5"))):
                del defaults["method"]
        if self.dt is not None and "save_every" in defaults:
            dt = positive_number("dt", self.dt)
            defaults["save_every"] = dt * max(1, round(defaults["save_every"] / dt))
        gaps = {name: value for name, value in defaults.items() if getattr(self, name) is None}
        return dataclasses.replace(self, **gaps)

    def _check_for_map(self) -> None:
        given = [name for name in ("rtol", "atol") if getattr(self, name) is not None]
        given += ["dt"] if self.dt is not None and positive_number("dt", self.dt) != 1 else []
        given += ["method"] if self.method not in (None, "euler") else []
        if given:
            raise InputError(f"the model is a map, whose step is 1; leave out {given[0]}")


def is_random(dynamics: Dynamics) -> bool:
    """Whether it draws numbers at every step."""
    return dynamics.has(HasNoise) or jumps_each_step(dynamics)


def jumps_each_step(dynamics: Dynamics) -> bool:
    return dynamics.has(JumpsAtRandom) or dynamics.has(RenewsKey)
