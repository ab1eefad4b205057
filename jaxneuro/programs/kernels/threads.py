"""Running a kernel's members to their end on this machine's cores, for a traced call."""

import threading
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .interrupts import interrupts
from .kernel import Kernel
from .pace import FIRST_BUDGET, next_budget

# Smaller shares even out members of unequal cost, but each ends with some lanes idle.
_SHARES_PER_THREAD, _ROUNDS_PER_SHARE = 4, 16


class Threads(NamedTuple):
    number: int
    finished: int
    """Which of the results says that a member has finished."""


def run_to_end(
    kernel: Kernel,
    arrays: Sequence[np.ndarray],
    members: np.ndarray,
    finished: np.ndarray,
    threads: int,
) -> None:
    """It returns to Python often, so that Ctrl-C is heard."""
    if not len(members):
        return
    lanes, errors = kernel.lanes(-(-len(members) // threads)), []
    rounds = -(-len(members) // (lanes * threads))
    size = lanes * max(min(rounds, _ROUNDS_PER_SHARE), -(-rounds // _SHARES_PER_THREAD))
    shares = np.split(members, range(size, len(members), size)) if threads > 1 else [members]
    waiting, earlier = iter(shares), interrupts()
    kernel.native(lanes)

    def work() -> None:
        try:
            for share in waiting:
                budget = FIRST_BUDGET
                while len(share) and not errors:
                    if interrupts() > earlier:
                        raise KeyboardInterrupt
                    began = time.perf_counter()
                    turns = budget - kernel.run(arrays, share, budget, lanes)
                    budget = next_budget(budget, turns, time.perf_counter() - began)
                    share = share[~finished[share]]
        except BaseException as error:
            errors.append(error)

    others = [threading.Thread(target=work, daemon=True) for _ in shares[1:threads]]
    for thread in others:
        thread.start()
    work()
    for thread in others:
        while thread.is_alive():  # The arrays are XLA's, so no thread may outlive this call.
            try:
                thread.join()
            except KeyboardInterrupt as error:
                errors.append(error)
    if errors:
        raise errors[0]
