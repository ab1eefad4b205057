"""A measured response curve as a dataset, from which it comes back exactly."""

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.errors import InputError
from ...core.types import NumericArray
from ...numerics.curves import NODES, Curve

if TYPE_CHECKING:
    from xarray import Dataset

CURVE_ATTRIBUTE = "measured_response"
"""JSON with the polynomials of the curve, its band and the voltage. Samples would blur a spike."""
NUMBERS = "period", "error", "drive", "jitter", "intervals"
_CURVES = "z", "doubt", "voltage"


def to_dataset(
    table: Mapping[str, NumericArray], phases: np.ndarray, curves: Sequence[Curve | None]
) -> "Dataset":
    """`curves` are Z, its doubt and the voltage."""
    import xarray

    arrays = {name: (("phase",)[: x.ndim], np.asarray(x)) for name, x in table.items()}
    exact = {
        name: [np.asarray(curve.edges).tolist(), np.asarray(curve.values).tolist()]
        for name, curve in zip(_CURVES, curves, strict=True)
        if curve is not None
    }
    exact["period"] = [float(table["period"])]
    coords = {"phase": ("phase", phases, {"units": "cycles"})}
    return xarray.Dataset(arrays, coords, {CURVE_ATTRIBUTE: json.dumps(exact)})


def fields_of(dataset: "Dataset") -> dict[str, Any]:
    """The arguments of `MeasuredResponse`."""
    if CURVE_ATTRIBUTE not in getattr(dataset, "attrs", ()) or not hasattr(dataset, "data_vars"):
        raise InputError(
            "this takes the whole dataset of a measured response, as jaxneuro.io.load gives it; "
            "for other values use MeasuredResponse.from_values"
        )
    try:
        exact = json.loads(dataset.attrs[CURVE_ATTRIBUTE])
        curves = {name: _curve(*exact[name]) for name in _CURVES if name in exact}
        numbers = {name: dataset[name].item() for name in NUMBERS}
        phases: Any = dataset["phase"].values
        is_same = "doubt" in curves and numbers["period"] == exact["period"][0]
        for name in {"z", *curves} - {"doubt"}:
            values = curves[name](phases)
            is_same &= np.abs(dataset[name].values - values).max() <= 1e-9 * np.abs(values).max()
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(f"this dataset is no whole measured response: {error!r}") from None
    if not is_same:
        raise InputError(
            "the dataset's z, voltage or period was changed after it was made; restore it first "
            "and use .rescaled, or take its values with MeasuredResponse.from_values"
        )
    return {f"_{name}": curves.get(name) for name in _CURVES} | numbers


def _curve(edges: list[float], values: list[Any]) -> Curve:
    curve = Curve(np.array(edges, float), np.array(values, float))  # pyright: ignore[reportArgumentType]
    if curve.values.shape[:2] != (len(edges) - 1, len(NODES)):
        raise ValueError("a curve does not fit its mesh")
    return curve
