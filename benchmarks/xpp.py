"""A 1,000-point sweep of an .ode file, against XPPAUT's range run and the hand-written model."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import jaxneuro as jn

from . import xpp_runner
from .pair import Pair
from .timing import elsewhere, target, timed

POINTS, T_END, DT = 1000, 500, 0.1
MODEL = f"""par eps=0.05, current=0.045, g=0.005
minf(v)=1/(1+exp(-2*(v+0.01)/0.15))
winf(v)=1/(1+exp(-2*(v-0.08)/0.145))
fv(v,w,s)=current-(minf(v)*(v-1)+3.1*w*(v+0.7)+0.5*(v+0.4))-g*s*(v-0.5)
fw(v,w)=cosh((v-0.08)/(2*0.145))*(winf(v)-w)
fs(v,s)=5*(1-s)/(1+exp(-v/0.2))-0.2*s
v1'=fv(v1,w1,s2)
w1'=eps*fw(v1,w1)
s1'=fs(v1,s1)
v2'=fv(v2,w2,s1)
w2'=1.2*eps*fw(v2,w2)
s2'=fs(v2,s2)
init v1=0.1,w1=0.376,s1=0.86,v2=-0.29,w2=0.127,s2=0.64
@ total={T_END},dt={DT},meth=rk4,nout={round(T_END / DT)}
@ range=1,rangeover=eps,rangestep={POINTS - 1},rangelow=0.02,rangehigh=0.2
@ rangereset=no,rangeoldic=yes
done
"""


def sweeps() -> Any:
    def ours(model: jn.Model) -> Any:
        over = {"eps": np.linspace(0.02, 0.2, POINTS)}
        return jn.simulate(model, T_END, dt=DT, over=over, record=[]).final_state

    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "pair.ode").write_text(MODEL)
        loaded = jn.load_ode(Path(folder) / "pair.ode")
    rows = xpp_runner.run(MODEL)
    if not np.median(abs(rows[rows[:, 0] > T_END - DT, 1:] - ours(loaded))) < 1e-6:
        raise SystemExit("XPPAUT gives other answers")
    by_hand, from_file = timed(lambda: ours(Pair()), 9), timed(lambda: ours(loaded), 9)
    return timed(lambda: xpp_runner.run(MODEL), 2).median, by_hand.median, from_file.median


def main() -> None:
    if not xpp_runner.INSTALLED:
        raise SystemExit(xpp_runner.MISSING)
    theirs, by_hand, from_file = elsewhere("xpp", "sweeps")
    print(f"one core: XPPAUT {theirs:.2f} s, the file {from_file:.3f} s, by hand {by_hand:.3f} s")
    target("faster than XPPAUT", theirs / from_file, at_least=10)
    target("time over the hand-written model's", from_file / by_hand, at_most=1.2)


if __name__ == "__main__":
    main()
