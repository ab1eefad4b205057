"""What a stored result says about how it was made."""

import functools
import hashlib
import importlib.metadata
import json
from typing import Any

import equinox as eqx
import numpy as np

from .. import __version__
from .grid import Grid, source_name
from .parameters import named_leaves

_MAX_LISTED_VALUES = 64


@functools.cache
def versions() -> dict[str, str]:
    libraries = ("jax", "jaxlib", "diffrax", "equinox", "numpy")
    return {"jaxneuro": __version__} | {n: importlib.metadata.version(n) for n in libraries}


def describe(tree: Any, without: Any = ()) -> str:
    """A pytree's leaves as JSON. A long array appears as its shape and a hash."""

    def plain(leaf: Any) -> Any:
        if not eqx.is_array(leaf):
            return leaf if isinstance(leaf, int | float | str) else source_name(leaf)
        array = np.asarray(leaf)
        if array.size <= _MAX_LISTED_VALUES and array.dtype.kind != "c":
            return array.tolist()
        return {"shape": array.shape, "sha256": hashlib.sha256(array.tobytes()).hexdigest()}

    return json.dumps({n: plain(x) for n, x in named_leaves(tree).items() if n not in without})


def model_provenance(grid: Grid) -> dict[str, Any]:
    """The model's name, the parameters that are not swept, and the libraries' versions."""
    swept = named_leaves(grid.tile(np.zeros(1, int)).varying)
    return {
        "model": source_name(grid.source),
        "parameters": describe(grid.first, without=swept),
        "versions": json.dumps(versions()),
    }
