"""Whether a descent has come to a minimum, by measurements around the point where it settled.

Short steps show nothing: they are also taken in a narrow valley, at a kink and on a saddle.
"""

import itertools

import numpy as np
from jaxtyping import Float

from ...core.status import Status
from .descent import Descent, Search, Vector

_MAX_DIRECTIONS, _MAX_FLAT_DIRECTIONS = 20, 4
# In tolerances: how far away gradients are sampled.
_RADIUS = 10
# Differences of gradients cannot be trusted for a curvature this far below the greatest.
_FLAT = 1e-4
_FAR_PROBES = (0.003, 0.1, 0.4, 1.2)


def minimise(descent: Descent) -> Search[Status]:
    """Descend until the point passes the test, or nothing leads further down."""
    while True:
        yield from descent.settle()
        if descent.obstacle:
            return descent.obstacle
        if (verdict := (yield from _examine(descent))) is not None:
            return verdict


def _examine(descent: Descent) -> Search[Status | None]:
    """None if it found a way on, and took it."""
    start = descent.here
    curvatures, axes = yield from _curvatures(descent)
    if descent.obstacle:
        return descent.obstacle
    greatest = np.abs(curvatures).max()
    if greatest > 0:
        sizes = np.maximum(np.abs(curvatures), 1e-14 * greatest)
        moved = yield from descent.search(-(axes @ start.gradient / sizes) @ axes)
        if moved > descent.tolerance and descent.here.loss < start.loss:
            descent.forget()
            for size, axis in zip(sizes, axes, strict=True):
                descent.remember(axis, size * axis)
            return None
    # A start may sit exactly on an inflection, which a one-sided difference takes for a minimum.
    if not start.gradient.any() and (yield from _leave(descent, axes, _FAR_PROBES[:1])):
        return None
    flat = axes[curvatures <= _FLAT * greatest]
    vanishes = np.abs(descent.here.gradient).max() <= 0.1 * np.abs(start.gradient).max()
    if vanishes and not len(flat):
        return Status.OK
    verdict = yield from _surround(descent)
    if verdict is None or (yield from _leave(descent, flat, _FAR_PROBES)):
        return None
    is_plateau = greatest == 0 and not descent.here.gradient.any() and descent.here.loss != 0
    return Status.STALLED if is_plateau else verdict


def _nearby(descent: Descent, direction: Vector) -> Vector:
    return direction * (_RADIUS * descent.tolerance / descent.length(direction))


def _curvatures(descent: Descent) -> Search[tuple[Vector, Float[np.ndarray, "few size"]]]:
    """The Hessian's eigenvalues, rising, and its eigenvectors; for many parameters, Lanczos's."""
    here, size = descent.here, len(descent.here.point)
    random, basis, images = np.random.default_rng(0), np.empty((0, size)), []
    for number in range(min(size, _MAX_DIRECTIONS)):
        if size <= _MAX_DIRECTIONS:
            direction = np.eye(size)[number]
        else:
            direction = images[-1] if images else here.gradient
            direction = direction / (np.abs(direction).max() or 1) + 1e-8 * random.normal(size=size)
            direction = np.linalg.qr(np.vstack([basis, direction]).T)[0][:, -1]
        step = _nearby(descent, direction)
        if (there := (yield here.point + step)).failure:
            descent.obstacle = Status(there.failure)
            return np.zeros(1), basis
        basis = np.vstack([basis, direction])
        images.append((there.gradient - here.gradient) / (step @ direction))
    hessian = basis @ np.transpose(images)
    curvatures, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    return curvatures, vectors.T @ basis


def _surround(descent: Descent) -> Search[Status | None]:
    """Seek gradients close by that balance each other, which also holds at a kink's minimum.

    Until they do, their least mixture points the way along the kink or the valley.
    """
    start, gradients = descent.here, [descent.here.gradient]
    for _ in range(2 * min(len(start.point), _MAX_DIRECTIONS) + 6):
        mixture = _least_mixture(np.array(gradients))
        if np.abs(mixture).max() <= 1e-12:
            return Status.OK
        step = _nearby(descent, -mixture)
        if (there := (yield start.point + step)).failure:
            return Status(there.failure)
        if there.gradient @ step < 0 and there.loss < start.loss:
            descent.here = there
            yield from descent.search(step / descent.length(step))
            return None
        gradients.append(there.gradient)
        descent.remember(step, there.gradient - start.gradient)
    is_balanced = np.abs(_least_mixture(np.array(gradients))).max() < 1e-2
    return Status.OK if is_balanced else Status.STALLED


def _least_mixture(gradients: Float[np.ndarray, "few size"]) -> Vector:
    """The point of their convex hull that is nearest to zero, as a share of the largest."""
    from scipy.optimize import nnls

    scaled = gradients / (np.abs(gradients).max() or 1)
    matrix = np.vstack([scaled.T, np.ones(len(scaled))])
    weights = nnls(matrix, np.append(np.zeros(scaled.shape[1]), 1), maxiter=100 * len(scaled))[0]
    return weights @ scaled / weights.sum()


def _leave(
    descent: Descent, directions: Float[np.ndarray, "few size"], distances: tuple[float, ...]
) -> Search[bool]:
    """Look further along directions that do not curve up, as on a saddle or a plateau."""
    start, directions = descent.here, directions[:_MAX_FLAT_DIRECTIONS]
    for distance, direction, sign in itertools.product(distances, directions, (1, -1)):
        there = yield start.point + sign * distance / descent.length(direction) * direction
        if not there.failure and there.loss < start.loss - 1e-12 * abs(start.loss):
            descent.here = there
            descent.forget()
            return True
    return False
