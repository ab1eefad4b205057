"""`fit`: parameters that minimise a loss, from many starts at once."""

import dataclasses
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Generic

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
import optax
from jaxtyping import Array, ArrayLike, Float, Int

from ...core.arguments import require_number, whole_number
from ...core.changes import fingerprint
from ...core.errors import ComputationError, InputError, JaxneuroWarning
from ...core.explaining import explaining
from ...core.model import Model
from ...core.showing import brief, first, html_summary, shortened
from ...core.status import Status, collecting, overall
from ...grids.building import OwnModel, SourceOf
from ...grids.family import Family
from ...measures.responses.response import MeasuredResponse
from ...programs import has_tracer, is_traced, is_transformed
from ..sharing import shared_jit
from .coordinates import Coordinates
from .descent import Descent, Sample, Search
from .measured import misfit_to, warn_of_mismatch
from .optimality import minimise
from .sensitivity import one_number

_MAX_STARTS = 4096
_MAX_SHOWN = 8
_CAUSES = {
    Status.NOT_CONVERGED: "its steps ran out; give it more",
    Status.STALLED: (
        "the loss is flat there, or jumps, so its gradient shows no minimum; "
        "use a smoother loss, or other starts"
    ),
}
_NOT_TRACED = (
    "fit runs its own loop; call it outside sweep, jit, vmap and grad. "
    "Loop over the models in Python, or give many starting values as starts="
)


@dataclasses.dataclass(frozen=True, repr=False)
class Fit(Generic[OwnModel]):
    """The best fit, and how every start fared. A start that failed keeps the best that it had.

    Attributes:
        model: The model at the best values.
        parameters: Those values by name.
        loss: The loss there.
        status: Of the best start: `OK` at a local minimum, `NOT_CONVERGED` if its steps ran out,
            `STALLED` on a plateau or at a jump, or the reason why it could go no further, such as
            `AT_REST` at the edge of the oscillating region.
        all_parameters: Each start's best values by name, along a first axis.
        statuses: Each start's `Status` code.
        history: Each start's least loss so far, after each evaluation: (starts, steps).

    Examples:
        Two starts find the two minima.

        >>> starts = {"c2": [-2.0, 3.0]}
        >>> found = jn.fit(lambda m: (m.c2**2 - 1) ** 2, models.StuartLandau(), "c2", starts=starts)
        >>> found.all_parameters["c2"].round(3).tolist(), found.statuses.tolist()
        ([-1.0, 1.0], [0, 0])
    """

    model: OwnModel
    parameters: dict[str, Float[np.ndarray, "..."]]
    loss: float
    status: Status
    all_parameters: dict[str, Float[np.ndarray, "starts ..."]]
    statuses: Int[np.ndarray, " starts"]
    history: Float[np.ndarray, "starts steps"]

    def __repr__(self) -> str:
        values = [f"{shortened(name)}={brief(x, 8)}" for name, x in self.parameters.items()]
        converged = f"{(self.statuses == 0).sum()} of {len(self.statuses)} starts converged"
        outcome = f"loss {self.loss:.6g}, {self.status.name.lower()}; {converged}"
        return f"Fit({', '.join(first(values, _MAX_SHOWN))}; {outcome})"

    def _repr_html_(self) -> str:
        """The best starts side by side, which shows whether they agree."""
        names, least = list(self.parameters)[:_MAX_SHOWN], self.history[:, -1]
        rows = [
            [str(start), brief(least[start]), Status(self.statuses[start]).name.lower()]
            + [brief(self.all_parameters[name][start]) for name in names]
            for start in np.argsort(least, kind="stable")[:_MAX_SHOWN]
        ]
        notes = [f"the best {len(rows)} starts:"] * (len(rows) < len(least))
        header = ["start", "least loss", "status", *map(shortened, names)]
        return html_summary(repr(self), notes, header, rows)


def fit(
    loss: Callable[[OwnModel], ArrayLike] | MeasuredResponse,
    model: SourceOf[OwnModel],
    parameters: Mapping[str, tuple[float, float] | None] | Iterable[str],
    *,
    starts: int | Mapping[str, npt.ArrayLike] = 1,
    steps: int = 200,
    optimizer: optax.GradientTransformation | None = None,
    tolerance: float = 1e-6,
    seed: int = 0,
) -> Fit[OwnModel]:
    """Minimise `loss(model)` by its gradient. A step that ends where it is NaN is shortened.

    Args:
        loss: Written in JAX for one model. It returns one number. Or a recorded cell's
            response curve, in the model's units: the loss is then `phase.response_misfit`.
        model: A `Model`, or a function that builds one from the fitted names.
        parameters: The names to fit, or their bounds by name. A bound may be infinite.
        starts: How many to run in one batch: the model's own values, and then random ones within
            the bounds. Or the starting values, as a list for each name.
        steps: The most evaluations of the loss.
        optimizer: From optax, such as `optax.adam(0.05)`. It moves coordinates in which each range
            is about 3 long. The default is L-BFGS, which also finishes for one that has halted.
        tolerance: A start has converged when the gradients measured around it show a minimum
            about this near, in those coordinates.
        seed: Decides the random starts.

    Returns:
        The best model and its values, and how every start fared. One that stops short warns.

    Examples:
        The current that brings a leaky cell to 0.5 in one time constant is 0.5 / (1 - 1 / e).

        >>> def loss(model):
        ...     return (jn.simulate(model, 1, dt=0.1)["v"][-1] - 0.5) ** 2
        >>> found = jn.fit(loss, models.LIF(current=0.2), {"current": (0, 1)})
        >>> print(f"{found.parameters['current']:.4f}", found.status.name)
        0.7910 OK
    """
    target = loss
    loss = misfit_to(target) if isinstance(target, MeasuredResponse) else target
    steps = whole_number("steps", steps)
    require_number("tolerance", tolerance, above=0)
    if is_traced(model):
        raise InputError(_NOT_TRACED)
    names = [parameters] if isinstance(parameters, str) else parameters
    bounds = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names)
    family = Family.of(model, bounds)
    coordinates = Coordinates(family, bounds)
    points = coordinates.starts(starts, seed, _MAX_STARTS)

    def objective(point: Array) -> tuple[Array, Array]:
        with collecting() as statuses, explaining("the loss"):
            value = one_number(loss(family.at(coordinates.values(point))), "the loss")
        return value, overall(statuses)

    def with_gradients(points: Array) -> tuple[tuple[Array, Array], Array]:
        return jax.vmap(jax.value_and_grad(objective, has_aux=True))(points)

    if is_transformed():
        evaluate = jax.jit(with_gradients)
    else:
        evaluate = shared_jit(with_gradients, fingerprint(with_gradients, points))
    update = jax.jit(optimizer.update) if optimizer else None

    def course(point: np.ndarray) -> Search[tuple[Status, Sample]]:
        if (start := (yield point)).failure:
            return Status(start.failure), start
        descent = Descent(start, coordinates.is_range, tolerance)
        if optimizer and update:
            yield from descent.follow(update, optimizer.init(point))
        return (yield from minimise(descent)), descent.here

    runs, history = [_Start(course(point)) for point in np.asarray(points)], []
    while len(history) < steps and any(run.is_going for run in runs):
        outcome = evaluate(jnp.asarray(np.stack([run.trial for run in runs]), points.dtype))
        if has_tracer(outcome):
            raise InputError(_NOT_TRACED)
        (losses, failures), gradients = jax.device_get(outcome)
        is_finite = np.isfinite(losses) & np.isfinite(gradients).all(axis=1)
        failures = np.where(failures, failures, ~is_finite * Status.DIVERGED)
        with np.errstate(all="ignore"):
            for run, *found in zip(runs, losses, gradients.astype(float), failures, strict=True):
                run.take(Sample(run.trial, *found))
        history.append([run.least for run in runs])
    found = _result(runs, np.transpose(history), family, coordinates)
    if isinstance(target, MeasuredResponse):
        warn_of_mismatch(found.model, target)
    return found


class _Start:
    """One start's course, one evaluation at a time."""

    def __init__(self, course: Search[tuple[Status, Sample]]) -> None:
        self._course, self.is_going, self.status = course, True, Status.NOT_CONVERGED
        self.trial = self.best = next(course)
        self.least = self.loss = np.nan

    def take(self, sample: Sample) -> None:
        if not self.is_going:
            return
        if not sample.failure and not sample.loss >= self.least:
            self.best, self.least, self.loss = sample.point, sample.loss, sample.loss
        try:
            self.trial = self._course.send(sample)
        except StopIteration as end:
            self.is_going, (self.status, last) = False, end.value
            # It goes on being evaluated with the batch, so it stays where that is quick.
            self.trial = last.point
            if self.status == Status.OK:  # The point that was tested; noise may favour another.
                self.best, self.loss = last.point, last.loss


def _result(
    runs: list[_Start], history: np.ndarray, family: Family[Model], coordinates: Coordinates
) -> Fit[Any]:
    statuses = np.array([run.status for run in runs], np.int8)
    losses = np.array([run.loss for run in runs])
    if np.isnan(losses).all():
        failure = runs[0].status
        raise ComputationError(
            f"fit could not start ({failure.name.lower()}): {failure.explanation}", failure
        )
    points = jnp.asarray(np.stack([run.best for run in runs]))
    values = dict(zip(family.names, jax.vmap(coordinates.values)(points), strict=True))
    values = {name: np.asarray(each) for name, each in values.items()}
    # Of starts that tie, one that has converged is the best.
    best = int(np.nanargmin(losses + (statuses != Status.OK) * 1e-9 * np.abs(losses)))
    chosen, status = {name: each[best] for name, each in values.items()}, Status(statuses[best])
    model, loss = family.at(chosen.values()), float(losses[best])
    result = Fit(model, chosen, loss, status, values, statuses, history)
    if status != Status.OK:
        cause = _CAUSES.get(status, f"a step further, {status.explanation}")
        warnings.warn(f"fit stopped short at {result}: {cause}", JaxneuroWarning, stacklevel=3)
    return result
