"""Run Debian's XPPAUT examples in xppaut and in jaxneuro, and compare every variable and aux.

    python -m benchmarks.xpp_conformance [NAME_OR_PATTERN ...] [--folder FOLDER]

Each file runs from its own start, from a displaced one (many start at rest, where any program
would agree) and with each of its sets. Noise is off. A run is compared for as long as xppaut agrees
with itself after a nudge of 1e-8 to the start, which cuts the chaotic ones short.

A file with noise is also compared in distribution, and one that draws other numbers as it runs is
compared only so; see `xpp_distributions`.
"""

import argparse
import collections
import dataclasses
import fnmatch
import re
import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxneuro as jn
from jaxneuro.core.abilities import HasReset, LooksBack
from jaxneuro.core.dynamics import Dynamics
from jaxneuro.io.xpp.model import OdeModel
from jaxneuro.io.xpp.source import UnsupportedError

from . import xpp_distributions, xpp_runner
from .timing import target

EXAMPLES = Path("/usr/share/doc/xppaut/examples/ode")
TOLERANCE = 1e-4  # as a share of a quantity's largest magnitude
SELF_AGREEMENT = 1e-5
FEWEST_ROWS = 10
FEWEST_MATCHED = 78
_WIENER = r"(?im)^w[a-z]* +(?=[a-z_])"
_ROOM = "@ bound=1e30,maxstor=1000000,trans=0"
_TIGHT = "@ toler=1e-11,atoler=1e-11,dtmin=1e-14"


class Comparison(NamedTuple):
    error: float
    rows: int
    of_rows: int


def _differences(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """For each row, the worst difference as a share of its column's magnitude so far."""
    rows = min(len(ours), len(theirs))
    ours, theirs = ours[:rows], theirs[:rows]
    with np.errstate(invalid="ignore"):
        sizes = np.maximum(np.maximum.accumulate(np.nan_to_num(abs(theirs), posinf=0)), 1e-2)
        shares = np.where(ours == theirs, 0, abs(ours - theirs) / sizes)
    return np.nan_to_num(shares, nan=np.inf).max(axis=1)


def _numerics(model: OdeModel, text: str) -> tuple[str, dict[str, Any], int]:
    """Options for xppaut and for us, and how many of xppaut's rows make one of ours.

    Euler, Heun and Runge-Kutta runs keep the file's step. Where the programs' algorithms differ
    (adaptive and symplectic methods, event location), both are made accurate instead.
    """
    defaults = model.run_defaults
    every = defaults.get("save_every") or defaults["dt"]
    ours: dict[str, Any] = {"discard": 0, "save_every": every}
    has_events = Dynamics.of(model).has(HasReset)
    if model.equations.is_map:
        return "", ours, 1
    if "dt" not in defaults:
        rows = 100 if has_events else 1
        options = f"{_TIGHT},dt={every / rows!r}"
        # XPPAUT steps to each of its rows, so with events we need a finer tolerance to keep up.
        tolerance = 1e-13 if has_events else 1e-11
        return options, ours | {"rtol": tolerance, "atol": tolerance}, rows
    if has_events or re.search(r"(?i)meth\w*=[yab]", text):
        dt = defaults["dt"] / 100
        return f"@ dt={dt!r},nout={round(every / dt)}", ours | {"dt": dt}, 1
    return "", ours, 1


def _delayed_numerics(model: OdeModel) -> tuple[list[str], dict[str, Any]]:
    """Options for two runs of xppaut, the second with half the step, and for one of ours.

    XPPAUT holds a delayed value through each step, so it is of first order with any method, and
    its rows are extrapolated to a step of zero.
    """
    defaults = model.run_defaults
    every = defaults.get("save_every") or defaults["dt"]
    dt = float(defaults.get("dt", every))
    theirs = [f"@ meth=rungekutta,dt={h!r},nout={round(every / h)}" for h in (dt / 200, dt / 400)]
    ours = {"dt": dt / 4, "method": "rk4"} if "dt" in defaults else {"rtol": 1e-9, "atol": 1e-9}
    return theirs, ours | {"discard": 0, "save_every": every}


def _compare(
    model: OdeModel, text: str, files: dict[str, str], start: np.ndarray | None, name: str | None
) -> Comparison:
    if Dynamics.of(model).has(LooksBack) and not model.equations.is_map:
        (settings, arguments), stride = _delayed_numerics(model), 1
    else:
        *settings, arguments, stride = _numerics(model, text)

    def xppaut(state: np.ndarray | None) -> np.ndarray:
        tables = [rows_of(state, options) for options in settings]
        return tables[0] if len(tables) == 1 else 2 * tables[1] - tables[0]

    def rows_of(state: np.ndarray | None, options: str) -> np.ndarray:
        pairs = [] if state is None else zip(model.variables, state.tolist(), strict=True)
        lines = [_ROOM, options, *(f"init {variable}={value!r}" for variable, value in pairs)]
        # Other sets must go: XPPAUT's accumulate, and with any of them it makes no plain run.
        alone = re.sub(rf"(?im)^set\s+(?!{name}\b)\w+\s*\{{[^}}]*\}}", "", text)
        if state is not None:  # A start with a range would override `init`.
            alone = re.sub(r"(?m)^\s*\w+\[[^]]*\.\.[^]]*\]\(0\)\s*=.*", "", alone)
        tables = xpp_runner.run_all(xpp_runner.amended(alone, *lines), sets=bool(name), files=files)
        return tables[name or "output"][::stride]

    theirs = xppaut(start)
    origin = np.asarray(model.initial_state()) if start is None else start
    nudge = 1e-8 * np.maximum(abs(origin), 1e-2) * np.cos(1 + np.arange(len(origin)))
    drifted = _differences(xppaut(origin + nudge), theirs) > SELF_AGREEMENT
    rows = int(np.argmax(drifted)) if drifted.any() else len(drifted)
    rows = min(max(rows, FEWEST_ROWS), len(theirs))

    if rows < len(theirs) or len(theirs) < model.run_defaults["t_end"] / arguments["save_every"]:
        arguments["t_end"] = (rows - 1) * arguments["save_every"]
    result = jn.simulate(model, initial=start, **arguments)
    names = [*model.variables, *dict(model.equations.outputs)]
    if only := re.search(r"(?im)^only\s+(.*)", text):
        names = re.findall(r"\w+", only[1].lower())
    else:
        theirs = np.column_stack([theirs[:, 0] - theirs[0, 0], theirs[:, 1:]])
    ours = np.column_stack([result.t][: 0 if only else 1] + [result[name] for name in names])
    if re.search(r"(?im)^special", text):  # XPPAUT's aux see the sums of its last stage.
        ours, theirs = (table[:, : 1 + len(model.variables)] for table in (ours, theirs))
    if ours.shape != theirs[:rows].shape:
        return Comparison(np.inf, rows, len(theirs))
    return Comparison(float(_differences(ours, theirs).max()), rows, len(theirs))


def _quiet(path: Path, name: str | None = None) -> OdeModel:
    model = jn.load_ode(path, set=name)
    return OdeModel(model.par, dataclasses.replace(model.equations, noisy=False))


def check(path: Path, *, with_white_noise: bool = False) -> tuple[str, str]:
    """A file's verdict, and the details."""
    text, files = path.read_text("latin-1"), xpp_runner.files_of(path)
    try:
        model = jn.load_ode(path)
    except UnsupportedError as error:
        return "refused", error.feature
    except jn.InputError as error:
        both = xpp_runner.run(text, files) is None
        return "malformed" if both else "FAILED", str(error).removeprefix(f"{path}, ")
    if re.search(r"(?im)^special.*=\s*f(conv|sparse|mmult)", text):
        jn.simulate(model)
        return "unchecked", "it runs here, but xppaut 6.11 crashes on its special or miscomputes it"
    is_matched, details = True, []
    if model.equations.delays and not re.search(r"(?im)^@.*delay", text):
        longest = max(float(np.max(lag.delay)) for lag in Dynamics.of(model).lags())
        text = xpp_runner.amended(text, f"@ delay={2 * longest!r}")
        details.append("xppaut was given the `@ delay=` that the file lacks")
    if model.equations.chance is None:
        is_matched, detail = _check_paths(path, re.sub(_WIENER, "number ", text), files)
        details.append(detail)
    if model.equations.chance or (model.equations.noisy and with_white_noise):
        chance, count = xpp_distributions.compare(model, text, files)
        is_matched &= chance >= xpp_distributions.LEAST_CHANCE
        details.append(f"p = {chance:.2g} for the worst of {count} distributions")
    return "matched" if is_matched else "DIFFERENT", "; ".join(details)


def _check_paths(path: Path, text: str, files: dict[str, str]) -> tuple[bool, str]:
    model = _quiet(path)
    start = np.asarray(model.initial_state())
    displaced = start + 0.02 * np.maximum(abs(start), 1) * np.sin(1 + np.arange(len(start))) ** 2
    runs = [_compare(model, text, files, state, None) for state in (None, displaced)]
    runs += [_compare(_quiet(path, name), text, files, None, name) for name in model.sets]
    error = max(run.error for run in runs)
    lengths = ", ".join(f"{run.rows}/{run.of_rows}" for run in runs[:2])
    return error <= TOLERANCE, f"error {error:.0e} in {len(runs)} runs; rows compared {lengths}"


def main() -> int:
    parser = argparse.ArgumentParser(description=(__doc__ or "").partition("\n")[0])
    parser.add_argument(
        "patterns", nargs="*", help="file names without .ode, such as lecar or 'l*'"
    )
    parser.add_argument("--folder", type=Path, default=EXAMPLES)
    arguments = parser.parse_args()
    paths = [
        path
        for path in sorted(arguments.folder.glob("*.ode"))
        if any(fnmatch.fnmatch(path.stem, pattern) for pattern in arguments.patterns or ["*"])
    ]
    if not xpp_runner.INSTALLED or not paths:
        sys.exit(
            f"no such models in {arguments.folder}" if xpp_runner.INSTALLED else xpp_runner.MISSING
        )
    warnings.simplefilter("ignore", jn.JaxneuroWarning)
    counts: collections.Counter[str] = collections.Counter()
    for path in paths:
        try:
            verdict, details = check(path, with_white_noise=True)
        except Exception as error:
            verdict, details = "FAILED", f"{type(error).__name__}: {error}"
        counts[verdict] += 1
        print(f"{path.name:20} {verdict:10} {details}", flush=True)
        jax.clear_caches()
    print(f"{len(paths)} files:", ", ".join(f"{n} {verdict}" for verdict, n in counts.items()))
    is_whole = not arguments.patterns and arguments.folder == EXAMPLES
    if is_whole:
        target("files matched", counts["matched"], at_least=FEWEST_MATCHED)
    is_short = is_whole and counts["matched"] < FEWEST_MATCHED
    return int(bool(counts["FAILED"] or counts["DIFFERENT"] or is_short))


if __name__ == "__main__":
    sys.exit(main())
