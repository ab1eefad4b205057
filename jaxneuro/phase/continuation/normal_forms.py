"""The first Lyapunov coefficient, which tells a gentle Hopf bifurcation from an abrupt one."""

import numpy as np

from .derivatives import Derivatives


def lyapunov_coefficient(
    derivatives: Derivatives,
    position: np.ndarray,
    matrix: np.ndarray,
    omega: float,
    mode: np.ndarray,
) -> float:
    """In Kuznetsov's invariant form, for an eigenvector of length 1. Negative is supercritical."""
    q, identity = mode / np.linalg.norm(mode), np.eye(len(mode))
    real, imaginary = (
        derivatives.bends(position, part)[..., -len(q) :] for part in (q.real, q.imag)
    )
    with_q, with_both = real[0] + 1j * imaginary[0], real[1] + imaginary[1]
    bordered = np.block([[matrix - 1j * omega * identity, q[:, None]], [q.conj(), np.zeros(1)]])
    try:
        left = np.linalg.solve(bordered.T, np.append(0 * q, 1))[:-1]
        steady = np.linalg.solve(matrix, with_q @ q.conj())
        doubled = np.linalg.solve(2j * omega * identity - matrix, with_q @ q)
    except np.linalg.LinAlgError:
        return np.nan
    terms = np.array([with_both @ q, -2 * with_q @ steady, with_q.conj() @ doubled]) @ left
    total = terms.sum().real
    # A centre's is zero but for rounding, which must not pass for a change of sign.
    return 0.0 if abs(total) < 1e-12 * np.abs(terms).sum() else float(total / (2 * omega))
