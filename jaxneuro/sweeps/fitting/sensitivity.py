"""`sensitivity`: the derivatives of a result by every parameter."""

import contextlib
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ...core.errors import InputError
from ...core.model import Model
from ...core.status import collecting, overall, report
from ...core.types import NumericArray
from ...grids.building import OwnModel, SourceOf
from ...grids.family import Family
from ...programs import has_tracer, is_transformed, pulling_back

if TYPE_CHECKING:
    import xarray


def sensitivity(
    function: Callable[[OwnModel], ArrayLike | Mapping[Any, Any]],
    model: SourceOf[OwnModel],
    parameters: Iterable[str] | None = None,
) -> "xarray.Dataset":
    r"""A table of how `function(model)` changes with each parameter, by one reverse pass.

    For a result $F$ and a parameter $p$, the derivative is $\partial F / \partial p$, in the unit
    of $F$ per unit of $p$, and the elasticity is $(p / F)\,\partial F / \partial p$.
    It works inside `sweep`, `jit` and `vmap`, where the table holds traced values.

    Args:
        function: Written in JAX. It returns one number, such as `limit_cycle(model).period`, or a
            dict of numbers, which gives the table a dimension `quantity`.
        model: A `Model`, or a function that builds one, at its defaults.
        parameters: Their names. By default, every real one.

    Returns:
        Along `parameter`: its `value`, the `derivative`, and the `elasticity`, which is the
        relative change of the result for a relative change of the parameter. And the `result`.

    Examples:
        >>> def time_constant(model):
        ...     return model.capacitance / model.g_L
        >>> table = jn.sensitivity(time_constant, models.MorrisLecar(), ["capacitance", "g_L"])
        >>> table["derivative"].values.tolist(), table["elasticity"].values.tolist()
        ([0.5, -5.0], [1.0, -1.0])
    """
    import xarray

    from .traced_table import TracedTable

    family = Family.of(model, [parameters] if isinstance(parameters, str) else parameters)
    values = [own_value(family, name) for name in family.names]
    if not values:
        raise InputError("there are no parameters; annotate the model's numbers as `float`")
    quantities: list[str] = []
    is_plain = not is_transformed()

    def evaluate(values: list[NumericArray]) -> tuple[list[Array], Array]:
        with collecting() as statuses, pulling_back() if is_plain else contextlib.nullcontext():
            result = function(family.at(values))
        quantities[:] = map(str, result) if isinstance(result, Mapping) else []
        parts = list(result.values()) if isinstance(result, Mapping) else [result]
        return [one_number(each, "the function") for each in parts], overall(statuses)

    results, pull_back, status = jax.vjp(evaluate, values, has_aux=True)
    if not results:
        raise InputError("the function returned an empty dict; it must return numbers")
    units = np.eye(len(results), dtype=results[0].dtype)
    if is_plain:  # One at a time, they all use one program.
        rows = [pull_back([*map(np.asarray, unit)])[0] for unit in units]
        slopes = [np.stack(each) for each in zip(*rows, strict=True)]
    else:
        [slopes] = jax.vmap(pull_back)([*units])
    if has_tracer(status):
        report(status, "sensitivity")
    names = [
        name + (str(list(index)) if index else "")
        for name, value in zip(family.names, values, strict=True)
        for index in np.ndindex(value.shape)
    ]
    # Outside a trace, JAX would compile each of these small operations.
    xp = jnp if has_tracer((values, slopes, results)) else np
    flat = xp.concatenate([xp.asarray(value).ravel() for value in values])
    result = xp.stack([xp.asarray(each) for each in results])
    derivative = xp.hstack([xp.asarray(each).reshape(len(result), -1) for each in slopes]).T
    derivative = xp.where(xp.isnan(result), np.nan, derivative)
    with np.errstate(all="ignore"):
        elasticity = xp.where(result == 0, np.nan, derivative * flat[:, None] / result)
    kind = xarray.Dataset if xp is np else TracedTable
    dims = "parameter", "quantity"
    table = kind(
        {
            "value": ("parameter", flat),
            "derivative": (dims, derivative),
            "elasticity": (dims, elasticity),
            "result": ("quantity", result),
        },
        coords={"parameter": names},
    )
    return table.assign_coords(quantity=quantities) if quantities else table.squeeze("quantity")


def own_value(family: Family[Model], name: str) -> NumericArray:
    if (value := family.own_value(name)) is None:
        raise InputError(f"the parameter {name!r} has no real value to start from; give it one")
    return value


def one_number(value: object, what: str) -> Float[Array, ""]:
    """The result of a user's function, which must be one real number."""
    is_number = isinstance(value, int | float | np.ndarray | np.generic | jax.Array)
    if not is_number or jnp.size(value) != 1 or jnp.iscomplexobj(value):
        got = f"shape {jnp.shape(value)}" if is_number else type(value).__name__
        raise InputError(f"{what} must return one real number; got {got}")
    return jnp.asarray(value, float).reshape(())
