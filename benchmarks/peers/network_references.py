"""Brian2's values for `experiments.networks.standard`, on that study's graphs.

`python -m benchmarks.peers.network_references` rewrites its table, in about 12 minutes. Unlike the
other peers it runs in jaxneuro's environment, which draws the graphs. Brian2's noise is unseeded.
"""

import csv
import tempfile
from pathlib import Path

import numpy as np

from experiments.networks import _circuits
from experiments.networks._circuits import CIRCUITS, DISCARD, DT, ENDS, network, peak_frequency

from ..networks import PEER, hand_over
from ..timing import elsewhere

RUNS = 8
TABLE = Path(_circuits.__file__).with_name("standard.csv")


def measured(path: Path, size: int, t_end: float) -> tuple[float, float, float]:
    """The rate, the mean CV of the cells with three spikes or more, and the population's rhythm."""
    with np.load(path) as saved:
        cells, times = saved["cells"], saved["times"]
    kept = times > DISCARD + DT / 2
    cells, times = cells[kept], times[kept]
    ends = np.cumsum(np.bincount(cells, minlength=size))
    trains = np.split(times[np.argsort(cells, kind="stable")], ends[:-1])
    intervals = [np.diff(train) for train in trains if len(train) > 2]
    cv = float(np.mean([each.std() / each.mean() for each in intervals]))
    return 1000 * len(times) / size / (t_end - DISCARD), cv, peak_frequency(times, DISCARD, t_end)


def rows(name: str) -> list[list[str]]:
    circuit, found = CIRCUITS[name], []
    with tempfile.TemporaryDirectory() as folder:
        hand_over(circuit, network(circuit), folder)
        elsewhere(PEER, "spikes", circuit._asdict(), DT, ENDS[name], folder, RUNS)
        for run in range(RUNS):
            values = measured(Path(folder, f"spikes{run}.npz"), circuit.size, ENDS[name])
            found.append([name, *(f"{value:.5g}" for value in values)])
            print(*found[-1], flush=True)
    return found


if __name__ == "__main__":
    table = [["circuit", "rate", "cv", "frequency"], *(x for name in CIRCUITS for x in rows(name))]
    with TABLE.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(table)
