"""Linear regression by instruments, with a Gaussian prior."""

import importlib
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_RANK_WITHIN = 1e-9


def one_thread() -> AbstractContextManager[object]:
    """On a busy machine, BLAS's threads make thousands of small products 100 times slower."""
    from threadpoolctl import threadpool_limits

    importlib.import_module("scipy.linalg")  # It loads a BLAS of its own.
    return threadpool_limits(1, "blas")


class Equations(NamedTuple):
    """`design @ unknowns = values`, each but for an independent error of variance 1."""

    design: Float[np.ndarray, "equation unknown"]
    values: Float[np.ndarray, " equation"]


def whitening(covariance: Float[np.ndarray, "k k"]) -> Float[np.ndarray, "rank k"]:
    """The combinations of k numbers that are independent, with variance 1."""
    variances, directions = np.linalg.eigh(covariance)
    kept = variances > _RANK_WITHIN * variances[-1]
    return (directions[:, kept] / np.sqrt(variances[kept])).T


class Posterior(NamedTuple):
    mean: Float[np.ndarray, " unknown"]
    root: Float[np.ndarray, "unknown unknown"]
    """Times its transpose, the covariance."""
    evidence: float
    """The logarithm of how much likelier the values are under the prior than with no effect."""


def posterior(equations: Equations, prior_root: Float[np.ndarray, "unknown unknown"]) -> Posterior:
    from scipy.linalg import solve_triangular

    design = equations.design @ prior_root
    lower = np.linalg.cholesky(design.T @ design + np.eye(design.shape[1]))
    inverse = solve_triangular(lower, np.eye(len(lower)), lower=True, check_finite=False)
    reduced = inverse @ (design.T @ equations.values)
    root = prior_root @ inverse.T
    return Posterior(
        root @ reduced, root, float(reduced @ reduced / 2 - np.log(np.diag(lower)).sum())
    )
