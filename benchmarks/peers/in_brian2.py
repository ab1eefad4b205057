"""Brian2's `cpp_standalone`. Only the run is timed, not the generating and compiling of code."""

import statistics
import tempfile
from collections.abc import Callable
from typing import Any

import brian2 as b2
import numpy as np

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
