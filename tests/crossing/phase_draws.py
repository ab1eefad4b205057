"""Which features of the phase functions meet, and the process in which they are checked."""

import multiprocessing
import os
import warnings
from concurrent.futures import ProcessPoolExecutor

import pytest

from jaxneuro.core import tracing
from tests.crossing.draws import ROUNDS, draws, pairs_of
from tests.crossing.phase_cases import check
from tests.crossing.phase_questions import QUESTIONS

AXES = {
    "function": list(QUESTIONS),
    "dynamics": ["smooth", "stiff", "reset", "switch", *(["burst"] if ROUNDS > 1 else [])],
    "addition": ["bare", "stimulus", "noise", "network"],
    "members": ["one", "many"],
    "call": ["plain", "jit", "vmap"],
    "derivative": ["value", "forward", "reverse", "second"],
    "precision": ["float32", "float64"],
}


def cheapened(cases):
    """The same pairs of features, with the costly ones only where a pair needs them."""

    def pairs(cases):
        return set().union(*(pairs_of(case.features) for case in cases))

    for cheap in (
        {"members": "one"},
        {"call": "plain"},
        {"addition": "bare"},
        {"derivative": "value"},
    ):
        for place, case in enumerate(cases):
            trial = cases.copy()
            trial[place] = case._replace(features=case.features | cheap)
            cases = trial if pairs(trial) == pairs(cases) else cases
    return cases


CASES = cheapened(draws(AXES)) if ROUNDS == 1 else draws(AXES)


@pytest.fixture(scope="module")
def check_apart():
    """`check`, in a process whose traced calls skip XLA's slow passes, as plain calls do.

    They then compile four times as fast. XLA reads its flags once, when a process starts.
    """
    options = tracing._SKIP_SLOW_PASSES.items()
    flags = [f"--{name}={str(x).lower()}" for name, x in options if tracing._is_accepted(name, x)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XLA_FLAGS", " ".join([os.environ.get("XLA_FLAGS", ""), *flags]).strip())
        # Compiled programs pile up, so the process is renewed now and then.
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=32)
        with pool:
            yield lambda draw: pool.submit(check, draw, warnings.filters).result()
