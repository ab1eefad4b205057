"""1,000 Hodgkin-Huxley response curves against SciPy, and the period's gradient."""

from typing import Any

import jax
import numpy as np

import jaxneuro as jn

from .peers import in_scipy
from .timing import elsewhere, peak_gigabytes, target, timed

CURRENTS, PHASES = np.linspace(10, 40, 1000), np.linspace(0, 1, 100, endpoint=False)
SAMPLE = slice(50, None, 100)


def curves() -> Any:
    def response(cell: jn.Model) -> Any:
        return jn.phase_response(jn.limit_cycle(cell))(PHASES)[:, 0]

    def run() -> np.ndarray:
        return jn.sweep(response, jn.models.HodgkinHuxley(), over={"current": CURRENTS})["value"]

    def errors(found: Any) -> float:
        return float((abs(found - exact).max(1) / abs(exact).max(1)).max())

    exact = np.array([in_scipy.response(each, PHASES, 1e-12) for each in CURRENTS[SAMPLE]])
    ours, our_error = timed(run, 2), errors(run().values[SAMPLE])
    # SciPy gets the loosest tolerance at which it is as accurate.
    for tolerance in 10.0 ** -np.arange(5, 12):

        def loop(tolerance: float = tolerance) -> Any:
            return np.array([in_scipy.response(c, PHASES, tolerance) for c in CURRENTS[SAMPLE]])

        if (error := errors(loop())) <= our_error:
            break
    theirs = timed(loop, 2).median * len(CURRENTS) / len(exact)
    report = f"jaxneuro {ours}, error {our_error:.0e}; SciPy {theirs:.0f} s, error {error:.0e}"
    return report, theirs / ours.median, peak_gigabytes()


def gradient() -> Any:
    def period(parameters: dict[str, Any]) -> Any:
        return jn.limit_cycle(jn.replace(jn.models.HodgkinHuxley(), parameters)).period

    parameters = jn.parameters(jn.models.HodgkinHuxley())
    functions = jax.jit(period), jax.jit(jax.value_and_grad(period))
    return [timed(lambda f=f: f(parameters), 15).median for f in functions]


def main() -> None:
    report, speedup, gigabytes = elsewhere("phase", "curves")
    print(f"1,000 curves on one core: {report}")
    target("faster than SciPy", speedup, at_least=200)
    target("memory, GB", gigabytes, at_most=2)
    alone, with_gradient = elsewhere("phase", "gradient")
    print(f"the period: {1e3 * alone:.1f} ms; with its gradient: {1e3 * with_gradient:.1f} ms")
    target("the gradient's time over the period's", with_gradient / alone, at_most=3)


if __name__ == "__main__":
    main()
