"""How close `estimate_response` comes to the adjoint, from a minute of a noisy 25 Hz cell."""

import time
import warnings

import numpy as np

from jaxneuro import measures
from tests.measures.responses.cells import CELLS, PHASES, RATE, adjoint, run, scale, stimuli, white

from .timing import target

REPEATS, JITTERS = 10, (0.03, 0.08)


def judged(name: str, kind: str, jitter: float) -> np.ndarray:
    """The mean error, the mean standard error, the band's coverage, and the seconds for one."""
    given = np.stack([stimuli(name, seed)[kind] for seed in range(10, 10 + REPEATS)])
    trains, _ = run(name, given + white(name, jitter * scale(name), given.shape, seed=100))
    true, rows = adjoint(name), []
    for spikes, stimulus in zip(trains, given, strict=True):
        start = time.perf_counter()
        z = measures.estimate_response(spikes, stimulus, rate=RATE)
        seconds, (lower, upper) = time.perf_counter() - start, z.band(PHASES)
        error = np.linalg.norm(z(PHASES) - true) / np.linalg.norm(true)
        rows.append([error, z.error, np.mean((lower < true) & (true < upper)), seconds])
    return np.mean(rows, axis=0)


def main() -> None:
    warnings.simplefilter("ignore")
    errors = {}
    for name in CELLS:
        for kind in ("white", "coloured", "pulses"):
            found = [judged(name, kind, jitter) for jitter in JITTERS]
            cells = " | ".join(
                f"{e:.1%} | {stated:.1%} | {held:.0%}" for e, stated, held, _ in found
            )
            print(f"| {name} | {kind} | {cells} |  {found[0][3]:.2f} s", flush=True)
            errors |= {
                f"{name}, {kind}, jitter {j}": x[0] for j, x in zip(JITTERS, found, strict=True)
            }
    for case, error in errors.items():
        target(f"error for {case}", error, at_most=0.1)


if __name__ == "__main__":
    main()
