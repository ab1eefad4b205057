"""JiTCODE: the equations compiled to C, under SciPy's Fortran `dopri5`."""

import contextlib
import tempfile
from typing import Any

import symengine
from jitcode import jitcode, y

from ..timing import timed
from .equations import HH_START, SIZES, hodgkin_huxley


def workload(name: str, tolerance: float) -> Any:
    currents, t_end, _ = SIZES[name]
    current = symengine.Symbol("current")
    rates = hodgkin_huxley(*map(y, range(4)), current, symengine.exp)
    ode = jitcode(list(rates), control_pars=[current], verbose=False)
    with contextlib.chdir(tempfile.gettempdir()):  # Its build would read our pyproject.toml.
        ode.compile_C()
    ode.set_integrator("dopri5", rtol=tolerance, atol=tolerance, nsteps=10**7)

    def one(value: float) -> float:
        ode.set_parameters(value)
        ode.set_initial_value(HH_START, 0.0)
        return float(ode.integrate(t_end)[3])

    return timed(lambda: list(map(one, currents)), 1).median, list(map(one, currents))
