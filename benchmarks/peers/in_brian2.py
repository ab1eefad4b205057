"""Brian2's `cpp_standalone`. Only the run is timed, not the generating and compiling of code."""

import statistics
import tempfile
from collections.abc import Callable
from typing import Any

import brian2 as b2
import numpy as np
import sympy

from .equations import HH_START, SIDE, SIGMA, SIZES, hodgkin_huxley, wilson

_CELL = """
dv{a}/dt = (0.045 - (v{a} - 1) / (1 + exp(-2 * (v{a} + 0.01) / 0.15)) - 3.1 * w{a} * (v{a} + 0.7)
    - 0.5 * (v{a} + 0.4) - 0.005 * s{b} * (v{a} - 0.5)) / ms {noise} : 1
dw{a}/dt = {ratio} * eps * cosh((v{a} - 0.08) / 0.29)
    * (1 / (1 + exp(-2 * (v{a} - 0.08) / 0.145)) - w{a}) / ms : 1
ds{a}/dt = (5 * (1 - s{a}) / (1 + exp(-v{a} / 0.2)) - 0.2 * s{a}) / ms : 1
"""


def _run(build: Callable[[], Any], dt: float, steps: int, read: Callable[[Any], Any]) -> Any:
    b2.set_device("cpp_standalone", build_on_run=False)
    b2.defaultclock.dt = dt * b2.ms
    parts = build()
    b2.Network(*parts).run(steps * dt * b2.ms, namespace={})
    with tempfile.TemporaryDirectory() as folder:
        b2.device.build(folder, run=False)
        seconds = []
        for _ in range(3):
            b2.device.run(with_output=False)
            seconds.append(b2.device._last_run_time)
        return statistics.median(seconds), np.asarray(read(parts)).tolist()


def pair(eps: list[float], dt: float, steps: int, noisy: bool) -> Any:
    def build() -> Any:
        cells = [
            _CELL.format(a=a, b=b, ratio=ratio, noise=f"+ 0.005 * xi_{a} / sqrt(ms)" * noisy)
            for a, b, ratio in ((1, 2, 1), (2, 1, 1.2))
        ]
        equations = "".join(cells) + "eps : 1 (constant)"
        group = b2.NeuronGroup(len(eps), equations, method="euler" if noisy else "rk4")
        group.v1, group.w1, group.s1 = 0.1, 0.376, 0.86
        group.v2, group.w2, group.s2, group.eps = -0.29, 0.127, 0.64, eps
        return [group]

    return _run(build, dt, steps, lambda parts: parts[0].w1[:])


def workload(name: str) -> Any:
    currents, dt, steps = SIZES[name]

    def cells(names: str, rates: Any, start: Any, more: str = "", **options: Any) -> Any:
        lines = [f"d{x}/dt = ({rate}) / ms : 1\n" for x, rate in zip(names, rates, strict=True)]
        group = b2.NeuronGroup(
            len(currents), "".join(lines) + "I : 1 (constant)\n" + more, **options
        )
        group.set_states(dict(zip(names, start, strict=True)) | {"I": currents})
        return group

    def build() -> Any:
        if name == "lif":
            return [cells("v", ["I - v"], [0], method="euler", threshold="v >= 1", reset="v = 0")]
        if name != "lattice":
            rates = hodgkin_huxley(*sympy.symbols("v m h n I"), sympy.exp)
            return [cells("vmhn", rates, HH_START, method="rk4")]
        v, R, T, H, current, heard = sympy.symbols("v R T H I heard")
        rates = [
            *wilson(v, R, T, H, current - 0.1 * heard * v),
            "2 * (int(v > -0.2) - f)",
            "2 * (f - s)",
        ]
        rates[0] = f"{rates[0]} + {SIGMA} * xi * sqrt(ms)"
        group = cells("vRTHfs", rates, [-0.75, 0.26, 0, 0, 0, 0], "heard : 1", method="euler")
        synapses = b2.Synapses(group, group, "heard_post = s_pre : 1 (summed)")
        synapses.connect(f"abs(i // {SIDE} - j // {SIDE}) + abs(i % {SIDE} - j % {SIDE}) == 1")
        return [group, synapses]

    shown = {"lif": "v", "lattice": "H"}.get(name, "n")
    return _run(build, dt, steps, lambda parts: getattr(parts[0], shown)[:])
