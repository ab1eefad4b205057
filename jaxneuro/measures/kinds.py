"""The kinds of array that the measures take, and how a result's kind follows its input's."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol, TypeVar

import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from ..core.types import NumericArray
from .foreign import Recording, SpikeTrainList

if TYPE_CHECKING:  # Python's own TypeVar takes a default only from 3.13.
    import typing_extensions
    from xarray import DataArray, Variable

    _Result = NumericArray | DataArray | float
    Kind = typing_extensions.TypeVar("Kind", bound=_Result, covariant=True, default=np.ndarray)
    """A DataArray if an argument is one, and otherwise NumPy's array (or, when traced, JAX's)."""
    JaxKind = typing_extensions.TypeVar("JaxKind", bound=_Result, default=Array)
    """As `Kind`, for what is always computed in JAX."""
    Converted = typing_extensions.TypeVar("Converted", bound=DataArray, default=DataArray)
    """The DataArray that a recording gives. Being a variable, it is open for untyped input."""
else:
    Kind = TypeVar("Kind", covariant=True)
    JaxKind = TypeVar("JaxKind")
    Converted = TypeVar("Converted")

Numeric = TypeVar("Numeric", bound=NumericArray)


class Labelled(Protocol[Kind]):
    """A DataArray. No other array matches, so any other leaves `Kind` at its default."""

    @property
    def variable(self) -> "Variable": ...
    def assign_coords(self) -> Kind: ...
    def __array__(self) -> np.ndarray: ...


Signal = ArrayLike | Sequence[ArrayLike] | Recording
"""Samples: lists, an array of NumPy, JAX or xarray, or a recording of MNE or Neo."""
SignalOf = Labelled[Kind] | Signal
RecordingOf = Labelled[Converted] | Recording

Trains = ArrayLike | Sequence["Trains"] | SpikeTrainList
"""Spike times: one train, lists of trains, an array padded with NaN, a `Ragged`, or Neo's."""
TrainsOf = Labelled[Kind] | Trains
