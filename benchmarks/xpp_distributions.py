"""Comparing a random model's runs with xppaut's, in distribution.

Every variable and aux is compared at four times by the Kolmogorov-Smirnov test, between runs of
xppaut from many seeds and more trials of ours. All start from the same state.
"""

import re

import numpy as np
import scipy.stats

import jaxneuro as jn
from jaxneuro.io.xpp.model import OdeModel

from . import xpp_runner

LEAST_CHANCE = 1e-3
"""That programs which agree would differ by as much in any of a file's distributions."""
_TIMES, _MOST_STEPS, _TRIALS_PER_RUN = 4, 20_000, 4
# Of a quantity's size. Values that are closer count as one, so that atoms fall together.
_BLUR = 1e-3
_REFINEMENT = 20


def compare(
    model: OdeModel, text: str, files: dict[str, str] | None = None, runs: int = 400
) -> tuple[float, int]:
    """The least p-value times the number of distributions, and that number."""
    dt = float(model.run_defaults.get("dt") or model.run_defaults["save_every"])
    equations = model.equations
    if not equations.is_map and (equations.threshold is not None or equations.delays):
        dt /= _REFINEMENT  # XPPAUT's events and delays are of first order.
    stride = max(1, min(round(float(model.run_defaults["t_end"]) / dt), _MOST_STEPS) // _TIMES)
    t_end, chance = _TIMES * stride * dt, model.equations.chance
    variables = model.variables[: len(model.variables) - model.equations.held]
    names = [*variables, *dict(model.equations.outputs)]

    lines = [f"@ bound=1e30,trans=0,dt={dt!r},total={t_end!r},nout={stride}"]
    plain = re.sub(r"(?im)^(set\s.*|only\s.*)|\bseed=\d+", "", text)
    if re.search(formula := r"(?m)^\s*\w+\[[^]]*\.\.[^]]*\]\(0\)\s*=.*", plain):
        starts = zip(variables, model.initial_state().tolist(), strict=False)
        plain, lines = re.sub(formula, "", plain), lines + [f"init {n}={x!r}" for n, x in starts]
    tables = []
    for seed in np.random.default_rng(0).integers(1, 2**31 - 1, runs):
        table = xpp_runner.run(xpp_runner.amended(plain, *lines, f"@ seed={seed}"), files)
        if table is None or len(table) <= _TIMES:
            raise RuntimeError("a run of xppaut did not reach its end")
        tables.append(table[1 : _TIMES + 1, 1:])
    theirs = np.array(tables)

    result = jn.simulate(
        model,
        t_end,
        dt=dt,
        discard=0,
        save_every=stride * dt,
        trials=_TRIALS_PER_RUN * runs,
        seed=0,
    )
    ours = np.stack([result[name][:, 1:] for name in names], axis=-1)
    if chance is None and re.search(r"(?im)^aux", text):  # Ours are without their white noise.
        ours, theirs = (each[..., : len(variables)] for each in (ours, theirs))
    columns = (each.reshape(len(each), -1).T for each in (ours, theirs))
    distances = [_distance(*pair) for pair in zip(*columns, strict=True)]
    size = np.sqrt(len(ours) * runs / (len(ours) + runs))
    least = scipy.stats.kstwobign.sf(size * max(distances))
    return min(1.0, float(least) * len(distances)), len(distances)


def _distance(ours: np.ndarray, theirs: np.ndarray) -> float:
    """The largest gap between the two cumulative distributions."""
    if not np.isfinite(ours).all():
        return 1.0
    blur, (ours, theirs) = _BLUR * abs(theirs).max() + 1e-30, map(np.sort, (ours, theirs))

    def lead(one: np.ndarray, other: np.ndarray) -> float:
        own = np.searchsorted(one, one, "right") / len(one)
        return float((own - np.searchsorted(other, one + blur, "right") / len(other)).max())

    return max(lead(ours, theirs), lead(theirs, ours), 0)
