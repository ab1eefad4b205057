"""The memory that `jaxneuro sync` takes for ten seconds of two channels from a 1 GB file."""

import datetime
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from .timing import elsewhere, target

CHANNELS, SAMPLES, RATE = 32, 16_000_000, 1000


def counts() -> np.ndarray:
    noise = np.random.default_rng(0).integers(-999, 999, (100_000, CHANNELS), np.int16)
    return np.tile(noise, (SAMPLES // len(noise), 1))


def npy(folder: str) -> list[str]:
    np.save(path := f"{folder}/a.npy", np.ascontiguousarray(counts().T))
    return [path, "--rate", str(RATE)]


def npy_by_time(folder: str) -> list[str]:
    np.save(path := f"{folder}/a.npy", counts())
    return [path, "--rate", str(RATE)]


def nwb(folder: str) -> list[str]:
    import pynwb

    began = datetime.datetime.now(datetime.UTC)
    file = pynwb.NWBFile(session_description="s", identifier="i", session_start_time=began)
    file.add_acquisition(pynwb.TimeSeries(name="lfp", data=counts(), unit="V", rate=float(RATE)))
    with pynwb.NWBHDF5IO(path := f"{folder}/a.nwb", "w") as io:
        io.write(file)
    return [path]


def edf(folder: str) -> list[str]:
    import edfio

    rows = enumerate(np.ascontiguousarray(counts().T))
    signals = [edfio.EdfSignal.from_digital(row, RATE, label=f"E{i}") for i, row in rows]
    edfio.Edf(signals, annotations=[]).write(path := f"{folder}/a.edf")
    return [path]


def open_ephys(folder: str) -> list[str]:
    root = Path(folder, "Record Node 101", "experiment1", "recording1")
    (stream := root / "continuous" / "Board").mkdir(parents=True)
    channels = [{"channel_name": f"CH{i}", "bit_volts": 1, "units": "uV"} for i in range(CHANNELS)]
    listed = {"folder_name": "Board/", "sample_rate": RATE, "channels": channels}
    (root / "structure.oebin").write_text(json.dumps({"continuous": [listed], "events": []}))
    counts().tofile(stream / "continuous.dat")
    np.save(stream / "sample_numbers.npy", np.arange(SAMPLES))
    return [folder]


def main() -> None:
    for write in (npy, npy_by_time, nwb, edf, open_ephys):
        with tempfile.TemporaryDirectory() as folder:
            source = elsewhere("recordings", write.__name__, folder)
            part = ["--band", "4:12", "--channels", "0,1", "--t-end", "10"]
            command, start = [sys.executable, "-m", "jaxneuro", "sync"], time.perf_counter()
            child = subprocess.Popen([*command, *source, *part], stdout=subprocess.DEVNULL)
            _, status, usage = os.wait4(child.pid, 0)
            seconds = time.perf_counter() - start
        if status:
            sys.exit(f"jaxneuro sync failed on {write.__name__}")
        name = f"{write.__name__} ({seconds:.1f} s), peak memory, GB"
        target(name, usage.ru_maxrss * 1024 / 1e9, at_most=0.5)


if __name__ == "__main__":
    main()
