"""Our answers against those of AUTO-07p, mne-connectivity and Elephant. `measures` has PySpike."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import jaxneuro as jn
from jaxneuro import measures

from .timing import elsewhere, target

_AUTO_SCRIPT = """
import json
rest = run(e="morris_lecar", NDIM=2, IPS=1, ICP=[1], ILP=1, ISP=2, NMX=5000, DS=0.1, DSMAX=1,
    EPSL=1e-9, EPSU=1e-9, EPSS=1e-7, UZSTOP={1: 300}, NPR=5000)
cycles = run(rest("HB1"), IPS=2, ICP=[1, 11], NTST=150, ILP=1, ISP=0, NMX=1200, DSMAX=1, EPSS=1e-7,
    EPSL=1e-9, EPSU=1e-9)
currents = cycles[0]["PAR(1)"]  # Its extremes are the folds; AUTO labels only the upper one.
points = [each["PAR(1)"] for each in rest("HB")] + [min(currents), max(currents)]
json.dump(points, open("points.json", "w"))
"""


def auto() -> None:
    if not shutil.which("auto-07p"):
        raise SystemExit("AUTO is not installed (on Debian: apt-get install auto-07p gfortran)")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copy(Path(__file__).parent / "peers" / "morris_lecar.f90", folder)
        (folder / "run.auto").write_text(_AUTO_SCRIPT)
        subprocess.run(["auto-07p", "run.auto"], cwd=folder, stdout=subprocess.DEVNULL, check=True)
        theirs = json.loads((folder / "points.json").read_text())
    diagram = jn.phase.branches(jn.models.MorrisLecar(), {"current": (0, 300)})
    ours = [point.value for point in diagram.bifurcations]
    gaps = np.subtract(ours, sorted(theirs))
    target("Morris-Lecar's Hopf points and folds, from AUTO's", abs(gaps).max(), at_most=1e-4)


def analysis() -> None:
    chance = np.random.default_rng(0)
    signals = chance.normal(size=(30, 1, 400)) + chance.normal(size=(30, 2, 400))
    signals -= signals.mean(-1, keepdims=True)
    spikes = np.cumsum(chance.gamma(3, size=200))
    theirs = elsewhere("peers.analysis", "measured", signals.tolist(), spikes.tolist())
    locking = measures.phase_locking(*np.swapaxes(theirs["phases"], 0, 1), axis=0)
    turn = np.exp(1j * (measures.hilbert_phase(signals[0]) - np.array(theirs["hilbert"])))
    a, b = np.swapaxes(theirs["amplitudes"] * np.exp(1j * np.array(theirs["phases"])), 0, 1)
    at_spikes = measures.spike_triggered_phase(spikes / 400, signals[0, 0], rate=200)
    gaps = {
        "wPLI, from mne-connectivity's": measures.wpli(a, b, axis=0) - theirs["wpli"],
        "debiased wPLI, from mne-connectivity's": (
            measures.wpli(a, b, axis=0, debiased=True) - theirs["wpli2_debiased"]
        ),
        "PPC, from mne-connectivity's": measures.ppc(*np.angle([a, b]), axis=0) - theirs["ppc"],
        "phases at spikes, from Elephant's": at_spikes - theirs["at_spikes"],
        "locking across trials, from mne-connectivity's": locking - np.array(theirs["plv"]),
        "locking across trials, from Elephant's": locking - np.array(theirs["elephant"]),
        "Hilbert phase, from Elephant's": np.angle(turn),
        "the intervals' CV, from Elephant's": measures.interval_cv(spikes) - theirs["cv"],
    }
    for name, gap in gaps.items():
        target(name, np.abs(gap).max(), at_most=1e-9)


if __name__ == "__main__":
    analysis()
    auto()
