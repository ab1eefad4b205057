"""Correcting many p-values for the number of tests."""

from typing import Literal

import numpy as np

from ..core.arguments import choice
from ..core.errors import InputError
from .arrays import as_real, is_labelled, on_host
from .kinds import Kind, SignalOf


def false_discovery(
    p_values: SignalOf[Kind],
    *,
    method: Literal["bh", "by"] = "bh",
    symmetric: bool | None = None,
) -> Kind:
    r"""Adjusted p-values (q-values): of the tests with q <= 0.05, 5% are expected to be false.

    All the values are one family of $m$ tests. NaN is no test, and stays NaN. In rising order,

    $$q_{(i)} = \min_{j \ge i} \frac{m \, p_{(j)}}{j}.$$

    Args:
        p_values: Of any shape. A DataArray keeps its labels.
        method: `"bh"` (Benjamini and Hochberg) holds for independent or positively dependent
            tests. `"by"` (Benjamini and Yekutieli) holds for any, and finds fewer.
        symmetric: Whether the last two axes are a matrix of all pairs. Each pair then counts
            once, and the diagonal is NaN. By default they are if they equal their transpose.

    Examples:
        >>> measures.false_discovery([0.01, 0.04, np.nan, 0.9]).round(2).tolist()
        [0.03, 0.06, nan, 0.9]
    """
    choice("method", method, "bh", "by")
    values = as_real("p_values", p_values.data if is_labelled(p_values) else p_values)

    def adjusted(p: np.ndarray) -> np.ndarray:
        if (outside := p[(p < 0) | (p > 1)]).size:
            raise InputError(f"p_values must lie between 0 and 1, or be NaN; got {outside[0]:g}")
        mirrored = _is_matrix_of_pairs(p)
        if symmetric and not mirrored:
            raise InputError(
                f"symmetric=True needs last two axes that equal their transpose, and those of "
                f"this array of shape {p.shape} do not; move the channels last, or leave it out"
            )
        if symmetric is False or not mirrored:
            return _adjusted(p, method)
        first, second = np.triu_indices(p.shape[-1], 1)
        q = np.full(p.shape, np.nan)
        q[..., first, second] = q[..., second, first] = _adjusted(p[..., first, second], method)
        return q

    result = on_host(adjusted, values.shape, values)
    if is_labelled(p_values):
        return p_values.copy(data=result).rename("q_value")  # pyright: ignore[reportReturnType]
    return result[()]  # pyright: ignore[reportReturnType]


def _is_matrix_of_pairs(p: np.ndarray) -> bool:
    square = p.ndim > 1 and p.shape[-1] == p.shape[-2] > 1
    return square and np.allclose(p, p.swapaxes(-1, -2), rtol=1e-6, atol=0, equal_nan=True)


def _adjusted(p: np.ndarray, method: str) -> np.ndarray:
    from scipy.stats import false_discovery_control

    q, tested = np.full(p.shape, np.nan), ~np.isnan(p)
    if tested.any():
        q[tested] = false_discovery_control(p[tested], method=method)
    return q
