"""All pairs against a NumPy loop, Elephant and PySpike, and the imaging pipeline's scaling."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from jaxneuro import io, measures

from .timing import elsewhere, peak_gigabytes, target, timed


def all_pairs() -> Any:
    phases = np.random.default_rng(0).uniform(-np.pi, np.pi, (256, 100_000))
    turns = np.exp(1j * phases)

    def first_row() -> list[float]:
        return [abs(np.mean(np.exp(1j * (phases[0] - each)))) for each in phases[1:]]

    def spared_the_exponentials() -> list[float]:
        return [abs(np.mean(turns[0] * each.conj())) for each in turns[1:]]

    np.testing.assert_allclose(measures.pairwise_locking(phases)[0, 1:], first_row(), atol=1e-12)
    longer = np.tile(phases[:64], 10)
    runs = [lambda p=p: measures.pairwise_locking(p) for p in (phases, phases[:64], longer)]
    loops = [timed(row, 3).median * 128 for row in (first_row, spared_the_exponentials)]
    return *loops, *(timed(run, 3).median for run in runs)


def pairs_of_trains(trains: list[list[float]], dt: float, t_end: float) -> Any:
    given, above = [np.array(train) for train in trains], np.triu_indices(len(trains), 1)
    runs = (
        lambda: measures.pairwise_sttc(given, dt, t_end=t_end),
        lambda: measures.pairwise_spike_sync(given, t_end=t_end),
    )
    return [(run()[above].tolist(), timed(run, 3).median) for run in runs]


def many_trains() -> Any:
    trains = measures.poisson_trains(10, t_end=1000, trials=1000)
    runs = (
        lambda: measures.pairwise_sttc(trains, 0.005, t_end=1000),
        lambda: measures.pairwise_spike_sync(trains, t_end=1000),
        lambda: measures.spike_order(trains, np.arange(0, 1000, 0.01)),
    )
    seconds = []
    for run in runs:
        start = time.perf_counter()
        run()
        seconds.append(time.perf_counter() - start)
    return *seconds, peak_gigabytes()


def spike_trains() -> None:
    # Elephant adds 1e-5 of a spike's time to dt. On this grid, and for 60 s, that changes nothing.
    ticks, t_end = 1024, 60
    drawn = measures.poisson_trains(5, t_end=t_end, trials=256)
    trains, dt = [(np.round(train * ticks) / ticks).tolist() for train in drawn], 5 / ticks
    (sttc, tiling), (sync, matching) = elsewhere("measures", "pairs_of_trains", trains, dt, t_end)
    elephant, slow = elsewhere("peers.analysis", "tiling", trains, dt, t_end)
    pyspike, other, is_compiled = elsewhere("peers.analysis", "synchronization", trains, t_end)
    print(f"STTC of 256 trains of 300 spikes on one core: {tiling:.3g} s; Elephant: {slow:.3g} s")
    backend = "compiled" if is_compiled else "in Python, without its compiled backend"
    print(f"their SPIKE-synchronization: {matching:.3g} s; PySpike, {backend}: {other:.3g} s")
    target("STTC, from Elephant's", np.abs(np.subtract(sttc, elephant)).max(), at_most=1e-9)
    gap = np.abs(np.subtract(sync, pyspike)).max()
    target("SPIKE-synchronization, from PySpike's", gap, at_most=1e-9)
    target("STTC, faster than Elephant", slow / tiling, at_least=10)
    tiling, matching, order, gigabytes = elsewhere("measures", "many_trains")
    print(
        f"1,000 trains of 10,000 spikes: STTC {tiling:.1f} s, SPIKE-synchronization "
        f"{matching:.1f} s, the order parameter at 100,000 times {order:.1f} s"
    )
    target("their memory, GB", gigabytes, at_most=2)


def make_movie(path: str, frames: int, side: int) -> Any:
    truth = measures.synthetic_movie(shape=(frames, side, side))
    np.save(path, truth.movie)
    return truth.focus, [truth.heartbeats.tolist(), truth.breaths.tolist()]


def analyse_movie(path: str, focus: list[int], triggers: list[list[float]]) -> Any:
    frames, start = io.read_movie(path, rate=90).frames, time.perf_counter()
    settings = {"baseline": (0, 30), "triggers": [np.array(each) for each in triggers]}
    measures.imaging_synchrony(frames, rate=90, reference=tuple(focus), progress=False, **settings)
    return time.perf_counter() - start, peak_gigabytes()


def movie(frames: int, side: int) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "movie.npy")
        truth = elsewhere("measures", "make_movie", path, frames, side)
        seconds, gigabytes = elsewhere("measures", "analyse_movie", path, *truth, cores=2)
    print(f"{side} x {side} x {frames:,}: {seconds:.1f} s, {gigabytes:.2f} GB")
    return seconds, gigabytes


def main() -> None:
    loop, spared, ours, short, long = elsewhere("measures", "all_pairs")
    print(f"256 channels x 100,000 samples on one core: {ours:.2f} s; the loop: {loop:.1f} s")
    target("faster than a loop that is given the exponentials", spared / ours, at_least=10)
    target("faster than the loop", loop / ours, at_least=10)
    target("time for a sample, at ten times the length", long / short / 10, at_most=1.3)
    spike_trains()
    target("a 128 x 128 x 10,000 movie's memory, GB", movie(10_000, 128)[1], at_most=2)
    short, long = movie(10_000, 48)[0], movie(100_000, 48)[0]
    target("time for a frame, at ten times the length", long / short / 10, at_most=1.3)


if __name__ == "__main__":
    main()
