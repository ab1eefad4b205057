"""First answers in a new process, on one core with nothing cached."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from .timing import target

ROOT, RELEASE, ROUNDS = Path(__file__).parents[1], "5a97bbe", 5
HODGKIN_HUXLEY = """\
par current=10
am(v)=.1*(v+40)/(1-exp(-(v+40)/10))
bm(v)=4*exp(-(v+65)/18)
ah(v)=.07*exp(-(v+65)/20)
bh(v)=1/(1+exp(-(v+35)/10))
an(v)=.01*(v+55)/(1-exp(-(v+55)/10))
bn(v)=.125*exp(-(v+65)/80)
v'=current-120*h*m^3*(v-50)-36*n^4*(v+77)-.3*(v+54.387)
m'=am(v)*(1-m)-bm(v)*m
h'=ah(v)*(1-h)-bh(v)*h
n'=an(v)*(1-n)-bn(v)*n
init v=-65,m=.053,h=.596,n=.318
done
"""
SCIPY = "from benchmarks.peers.in_scipy import *; response(10, np.linspace(0, 1, 200))"
# Each is timed after the statement before it, and after JAX's own import.
CALLS = {
    "limit_cycle": ("", "jn.limit_cycle(cell).period.block_until_ready()"),
    "locked states": (
        "cycle = jn.limit_cycle(cell)",
        "list(jn.interaction(cycle, jn.models.GapJunction(g=0.01)).locked_states())",
    ),
    "sensitivity": ("", "jn.sensitivity(lambda each: jn.limit_cycle(each).period, cell)"),
}


def run(folder: Path, *arguments: str) -> tuple[float, str]:
    """Python's whole time there, and what it prints."""
    start, core = time.perf_counter(), min(os.sched_getaffinity(0))
    said = subprocess.check_output(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"JAXNEURO_CACHE_DIR": ""},
        preexec_fn=lambda: os.sched_setaffinity(0, [core]),
        text=True,
    )
    return time.perf_counter() - start, said


def first_call(folder: Path, before: str, call: str) -> float:
    script = (
        f"import time, jaxneuro as jn\ncell = jn.models.HodgkinHuxley()\n{before}\n"
        f"start = time.perf_counter()\n{call}\nprint(time.perf_counter() - start)"
    )
    return float(run(folder, "-c", script)[1])


def shown(values: list[float]) -> str:
    return f"{statistics.median(values):.3g} ({min(values):.3g}-{max(values):.3g})"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        (file := Path(name) / "cell.ode").write_text(HODGKIN_HUXLEY)
        prc = "-m", "jaxneuro", "prc", str(file)
        commands = ("-c", SCIPY), prc, (*prc, "--out", f"{name}/prc.csv")
        rounds = [[run(ROOT, *each)[0] for each in commands] for _ in range(ROUNDS)]
        print(f"the SciPy script: {shown([row[0] for row in rounds])} s")
        for place, title in ((1, "jaxneuro prc FILE"), (2, "the same with --out")):
            ratios = [row[place] / row[0] for row in rounds]
            print(f"{title}: {shown([row[place] for row in rounds])} s, {shown(ratios)} of SciPy's")
            target(f"{title}, over SciPy", statistics.median(ratios), at_most=2)

        archive = subprocess.check_output(["git", "archive", RELEASE, "jaxneuro"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", name], input=archive, check=True)
        for title, call in CALLS.items():
            pairs = [[first_call(at, *call) for at in (ROOT, Path(name))] for _ in range(3)]
            now, then = map(list, zip(*pairs, strict=True))
            print(f"a first {title}: {shown(now)} s; at {RELEASE}, {shown(then)} s")
            if title == "sensitivity":
                gain = statistics.median(old / new for new, old in pairs)
                target("a first sensitivity, times faster", gain, at_least=3)


if __name__ == "__main__":
    main()
