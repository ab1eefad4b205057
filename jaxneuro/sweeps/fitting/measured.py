"""A recorded cell's response curve as the target of a fit."""

import warnings
from collections.abc import Callable

from jaxtyping import Array, Float

from ... import phase
from ...core.errors import JaxneuroWarning
from ...core.model import Model
from ...measures.responses.response import MeasuredResponse

_MOST_MISFIT = 0.5


def misfit_to(response: MeasuredResponse) -> Callable[[Model], Float[Array, ""]]:
    return lambda model: phase.response_misfit(phase.limit_cycle(model), response)


def warn_of_mismatch(model: Model, response: MeasuredResponse) -> None:
    """A fit in the wrong units still ends somewhere."""
    from ...phase.responses.misfit import compared

    cycle = phase.limit_cycle(model)
    if phase.response_misfit(cycle, response) > _MOST_MISFIT**2:
        gain = compared(cycle, response, free_gain=True).gain
        warnings.warn(
            f"even the best model is far from the measured cell: its period is {cycle.period:.4g} "
            f"against {response.period:.4g}, and the measured curve is {gain:.3g} times its own. "
            "Bring the curve to the model's units with .rescaled(time=, stimulus=), fit other "
            "parameters, or minimise phase.response_misfit with free_gain=True",
            JaxneuroWarning,
            stacklevel=3,
        )
