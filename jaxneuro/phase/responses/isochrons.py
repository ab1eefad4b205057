"""Whole isochrons of a planar model, as contours of the asymptotic phase."""

from collections.abc import Callable, Mapping

import contourpy
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from ...core.arguments import real_array, whole_number
from ...core.errors import InputError, unknown_name
from ...programs import has_tracer
from ..cycles.cycle import LimitCycle, checked_cycle
from .asymptotic import phases_of

_SKETCHED, _REFINED = 1e-6, 1e-8
_ROUNDS = 6
_LARGEST_MISS = 1e-5
_CHUNK = 256

Lines = list[Float[np.ndarray, "points 2"]]


def isochrons(
    cycle: LimitCycle,
    phases: Float[ArrayLike, " isochrons"],
    *,
    within: Mapping[str, tuple[float, float]] | None = None,
    points: int = 64,
) -> list[Lines]:
    r"""For each phase, the lines that make up its isochron in the plane.

    Every point has that phase within 1e-5 of a cycle. A line breaks off where isochrons crowd more
    closely than the grid, as they do near a phaseless point.

    Args:
        cycle: Of a model with two variables.
        phases: In cycles.
        within: The range of each variable. By default, the cycle's and a quarter more each side.
        points: The grid's size along each variable.

    Returns:
        For each phase a list of lines. A line is an array of points, with the two variables last.

    Examples:
        Stuart-Landau's isochron of phase 0 is the spiral $\arg z = \ln |z|$:

        >>> cycle = jn.limit_cycle(models.StuartLandau())
        >>> box = {"x": (0.5, 1.5), "y": (-0.5, 0.5)}
        >>> [[line]] = jn.phase.isochrons(cycle, [0.0], within=box, points=16)
        >>> z = line[:, 0] + 1j * line[:, 1]
        >>> np.allclose(np.angle(z), np.log(abs(z)), atol=1e-4)
        True
    """
    if has_tracer(checked_cycle(cycle)) or cycle.status.ndim or cycle._system.size != 2:
        raise InputError(
            "isochrons takes one cycle of a model with two variables, outside jit and vmap; "
            "otherwise use asymptotic_phase, or phase_tensors(cycle).isochron"
        )
    box, count = planar_box(cycle, within), whole_number("points", points, 8, 2048)
    spacing = (box[:, 1] - box[:, 0]) / (count - 1)

    def phase_at(places: np.ndarray, tolerance: float) -> np.ndarray:
        # Chunks of one size share a compiled program.
        states = np.pad(box[:, 0] + places * spacing, [(0, -len(places) % _CHUNK), (0, 0)], "edge")
        chunks = states.reshape(-1, _CHUNK, 2)
        found = [phases_of(cycle, jnp.asarray(each), jnp.asarray(tolerance))[0] for each in chunks]
        return np.concatenate(found)[: len(places)]

    grid = np.indices((count, count)).T.astype(float)
    field = phase_at(grid.reshape(-1, 2), _SKETCHED).reshape(count, count)
    wanted = np.ravel(real_array("phases", phases))
    owned = [(k, line) for k, phase in enumerate(wanted) for line in _contours(field, phase)]
    result: list[Lines] = [[] for _ in wanted]
    if not owned:
        return result
    targets = np.concatenate([np.full(len(line), wanted[k]) for k, line in owned])
    places = _refined(np.concatenate([line for _, line in owned]), targets, field, phase_at)
    cuts = np.cumsum([len(line) for _, line in owned])[:-1]
    for (k, _), line in zip(owned, np.split(box[:, 0] + places * spacing, cuts), strict=True):
        runs = np.ma.clump_unmasked(np.ma.masked_invalid(line[:, 0]))
        result[k] += [line[run] for run in runs if run.stop - run.start > 1]
    return result


def planar_box(
    cycle: LimitCycle, within: Mapping[str, tuple[float, float]] | None
) -> Float[np.ndarray, "2 2"]:
    values, layout = np.reshape(cycle._orbit.values, (-1, 2)), cycle._system.dynamics.layout
    margin = np.asarray(cycle._orbit.scale) / 4
    box = np.stack([values.min(axis=0) - margin, values.max(axis=0) + margin], axis=1)
    for name, limits in (within or {}).items():
        if name not in layout:
            raise unknown_name("variable", name, layout)
        if np.shape(limits) != (2,) or not -np.inf < limits[0] < limits[1] < np.inf:
            raise InputError(f"within[{name!r}] must be (low, high); got {limits!r}")
        box[layout[name].start : layout[name].stop] = limits
    return box


def _lead(phase: np.ndarray, target: np.ndarray | float) -> np.ndarray:
    return (phase - target + 0.5) % 1 - 0.5


def _contours(field: np.ndarray, phase: float) -> Lines:
    lead = _lead(field, phase)
    masked = np.ma.masked_where(~(np.abs(lead) < 0.25), lead)
    lines = contourpy.contour_generator(z=masked, corner_mask=False, line_type="Separate")
    return [np.asarray(line) for line in lines.lines(0.0)]


def _refined(
    places: np.ndarray,
    targets: np.ndarray,
    field: np.ndarray,
    phase_at: Callable[[np.ndarray, float], np.ndarray],
) -> np.ndarray:
    """Each point moved along its edge of the grid by the secant method; NaN where that fails."""
    start, stop = np.floor(places + 1e-9), np.ceil(places - 1e-9)
    share = (places - start).sum(axis=1)
    last = np.where(share < 0.5, 0.0, 1.0)
    corner = np.where(last[:, None] == 0, start, stop).astype(int)
    at_last = _lead(field[corner[:, 1], corner[:, 0]], targets)
    found, open_ = np.full_like(places, np.nan), np.arange(len(places))
    for _ in range(_ROUNDS):
        tried = (start + share[:, None] * (stop - start))[open_]
        miss = _lead(phase_at(tried, _REFINED), targets[open_])
        arrived = np.abs(miss) < _LARGEST_MISS / 2
        found[open_[arrived]] = tried[arrived]
        with np.errstate(all="ignore"):
            step = miss * (share - last)[open_] / (miss - at_last[open_])
        last[open_], at_last[open_] = share[open_], miss
        share[open_] = np.clip(share[open_] - step, -0.5, 1.5)
        if not len(open_ := open_[~arrived & np.isfinite(step)]):
            break
    return found
