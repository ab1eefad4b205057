"""All-pairs locking against a NumPy loop, and the imaging pipeline's memory and scaling."""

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
    target("a 128 x 128 x 10,000 movie's memory, GB", movie(10_000, 128)[1], at_most=2)
    short, long = movie(10_000, 48)[0], movie(100_000, 48)[0]
    target("time for a frame, at ten times the length", long / short / 10, at_most=1.3)


if __name__ == "__main__":
    main()
