"""What a stored result says about how it was made."""

import dataclasses
import functools
import hashlib
import importlib.metadata
import json
from collections.abc import Container, Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np

from .. import __version__
from ..core.leaves import named_leaves
from ..programs import comparable, without_keys
from .building import source_name
from .grid import Grid
from .job import ENGINE
from .own_code import own_code

_MAX_LISTED_VALUES = 64


@functools.cache
def versions() -> dict[str, str]:
    libraries = (
        "jax",
        "jaxlib",
        "diffrax",
        "equinox",
        "lineax",
        "llvmlite",
        "optimistix",
        "numpy",
        "scipy",
    )
    return {"jaxneuro": __version__} | {n: importlib.metadata.version(n) for n in libraries}


def job_fingerprint(digests: dict[str, str]) -> dict[str, str]:
    """All that a store or a worker must share with a run, besides its settings and versions."""
    return comparable(digests) | {ENGINE: own_code()}


def describe(tree: Any, without: Container[str] = ()) -> str:
    """A pytree's leaves as JSON. A long array appears as its shape and a hash."""

    def plain(leaf: Any) -> Any:
        if not eqx.is_array(leaf):
            return leaf if isinstance(leaf, int | float | str) else source_name(leaf)
        array = np.asarray(without_keys(leaf))
        if array.size <= _MAX_LISTED_VALUES and array.dtype.kind != "c":
            return array.tolist()
        return {"shape": array.shape, "sha256": hashlib.sha256(array.tobytes()).hexdigest()}

    leaves = {name: plain(x) for name, x in named_leaves(tree).items() if name not in without}
    return json.dumps(leaves | dict(_static_settings(tree, "")))


def _static_settings(node: object, prefix: str) -> Iterator[tuple[str, Any]]:
    """The words, sizes and flags in static fields, which are no leaves."""
    for field in dataclasses.fields(node) if isinstance(node, eqx.Module) else ():
        value = getattr(node, field.name)
        if not field.metadata.get("static"):
            yield from _static_settings(value, f"{prefix}{field.name}.")
        elif all(isinstance(leaf, str | int | float) for leaf in jax.tree.leaves(value)):
            yield f"{prefix}{field.name}", value


def model_provenance(grid: Grid) -> dict[str, str]:
    """The model's name, the parameters that are not swept, and the libraries' versions."""
    swept = named_leaves(grid.tile(np.zeros(1, int)).varying)
    return {
        "model": source_name(grid.source),
        "parameters": describe(grid.first.model, without=swept),
        "versions": json.dumps(versions()),
    }
