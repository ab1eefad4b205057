"""Which features of the phase functions meet."""

from tests.crossing.draws import FIRST_ROUND, ROUNDS, draws, pairs_of
from tests.crossing.phase_questions import QUESTIONS

IS_QUICK = (FIRST_ROUND, ROUNDS) == (0, 1)
AXES = {
    "function": list(QUESTIONS),
    "dynamics": ["smooth", "stiff", "reset", "switch", *(["burst"] if not IS_QUICK else [])],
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


CASES = cheapened(draws(AXES)) if IS_QUICK else draws(AXES)
