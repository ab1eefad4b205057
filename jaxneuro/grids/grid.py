"""Grids of parameter values, addressed by member number and never held whole."""

import contextlib
import hashlib
import math
from collections.abc import Hashable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from ..core.arguments import whole_number
from ..core.changes import fingerprint
from ..core.checks import checked
from ..core.errors import InputError
from ..core.leaves import named_leaves, normalise
from ..core.model import Model
from ..core.ranges import check_ranges
from ..core.stacking import made_alike
from ..core.types import Coord, NumericArray
from ..programs import CodeHash, has_tracer
from .axes import Over, is_initial, parse_axes
from .building import ModelSource, build, is_builder, require_names, source_name
from .closures import CURE, hidden_tracers
from .parameters import resolve
from .tile import Tile

_MAX_MEMBERS = 2**31 - 1
_PROBED_MEMBERS, _PROBED_VALUES = 256, 2**24


class Grid:
    """A model or a builder of models, the axes that it is swept over, and a last axis of trials."""

    def __init__(self, source: ModelSource, over: Over | None, trials: int | None = None) -> None:
        self.trials = trials = None if trials is None else whole_number("trials", trials)
        self.axes = parse_axes(over, has_trials=bool(trials))
        self.dims = tuple(axis.name for axis in self.axes) + (("trial",) if trials else ())
        self.shape = tuple(axis.size for axis in self.axes) + ((trials,) if trials else ())
        self.size = math.prod(self.shape)
        if self.size > _MAX_MEMBERS:
            raise InputError(f"the grid has {self.size:,} members; the limit is {_MAX_MEMBERS:,}")
        self._is_builder = is_builder(source)
        self.source: ModelSource = source if self._is_builder else normalise(source)
        first = {name: column[0] for axis in self.axes for name, column in axis.columns.items()}
        self._names = [name for name in first if not is_initial(name)]
        if not (self._is_builder or isinstance(self.source, Model)):
            checked(self.source)  # It says what is wrong.
        require_names(self.source, self._names)
        self._trace_builder()
        # The first member's model stands for all in shape, structure and equations.
        model = build(self.source, {name: first[name] for name in self._names})
        self.first = checked(model)

    def __setstate__(self, state: dict[str, object]) -> None:
        # A worker traces for itself, so that its digests are of what it will run.
        vars(self).update(state)
        self._trace_builder()
        self.first = checked(self.first.model)

    def _trace_builder(self) -> None:
        """This also drops what JAX has kept of a jitted helper that has changed since."""
        self._builder_digest = None
        if self._is_builder and self._names:
            columns = {name: column for axis in self.axes for name, column in axis.columns.items()}
            point = {name: np.zeros(columns[name].shape[1:]) for name in self._names}
            with contextlib.suppress(InputError):  # It uses NumPy or a Python `if`.
                traced = fingerprint(
                    lambda p: eqx.filter(build(self.source, p), eqx.is_array), point
                )
                self._builder_digest = traced.digest

    def coords(self) -> dict[str, Coord]:
        """Coordinates in xarray's form."""
        coords = {name: coord for axis in self.axes for name, coord in axis.coords().items()}
        if self.trials:
            coords["trial"] = (("trial",), np.arange(self.trials))
        return coords

    def fingerprint(self) -> dict[str, str]:
        """Hashes of the equations, and of how a builder makes parameters from the swept values."""
        hashes = {"model's equations": self.first.description.digest}
        if not (self._is_builder and self._names):
            return hashes
        built = self._builder_digest
        if built is None:  # Its code stands for it, and some models for any file that it reads.
            count = max(2, min(_PROBED_MEMBERS, _PROBED_VALUES // self.first.size**2))
            tile = self.tile(np.linspace(0, self.size - 1, count).astype(int))
            values = [np.asarray(leaf, np.float32) for leaf in jax.tree.leaves(tile.varying)]
            built = hashlib.sha256(b"".join(each.tobytes() for each in values)).hexdigest()[:32]
            built += CodeHash(self.source).digest
        return hashes | {"function that builds the model": built}

    def places(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each member's point in the grid of parameters, and its trial."""
        return np.divmod(members, self.trials or 1)

    def tile(self, members: np.ndarray) -> Tile:
        """The models of the numbered members."""
        indices = np.unravel_index(members, self.shape) if self.shape else ()
        values = {
            name: column[index]
            for axis, index in zip(self.axes, indices, strict=False)
            for name, column in axis.columns.items()
        }
        initial = {name: values.pop(name) for name in list(values) if is_initial(name)}
        if not values:
            return Tile(*eqx.partition(self.first.model, False), initial, self.first.description)
        if self._is_builder:
            models, varies = self._build_many(values, len(members))
        else:
            models = build(self.source, values)
            swept = {resolve(self.source, name) for name in values}
            varies = [name in swept for name in named_leaves(models)]
        for (name, leaf), differs in zip(named_leaves(models).items(), varies, strict=True):
            if differs and not has_tracer(leaf) and np.isnan(leaf).any():
                raise InputError(f"the parameter {name!r} is NaN for some of the swept values")
        check_ranges(models)
        mask = jax.tree.unflatten(jax.tree.structure(models), varies)
        return Tile(*eqx.partition(models, mask), initial, self.first.description)

    def _build_many(self, values: dict[str, NumericArray], count: int) -> tuple[Model, list[bool]]:
        fixed = []

        def varying_part(point: dict[str, NumericArray]) -> Model:
            # What the builder derived from the swept values is traced; the rest is shared.
            varying, shared = eqx.partition(build(self.source, point), has_tracer)
            fixed.append(shared)
            return varying

        try:
            models = eqx.combine(varying := jax.vmap(varying_part)(values), fixed[0])
        except InputError:
            if has_tracer(values):
                raise
            return self._build_one_by_one(values, count)  # It uses NumPy or a Python `if`
        if hidden_tracers(fixed[0]) > hidden_tracers(self.first.model):
            try:  # The equations may not use it.
                checked(eqx.combine(jax.tree.map(lambda x: x[0], varying), fixed[0]))
            except InputError:
                name = source_name(self.source)
                raise InputError(f"{name} hides a swept value from the grid. {CURE}") from None
        pairs = zip(jax.tree.leaves(models), jax.tree.leaves(self.first.model), strict=True)
        return models, [np.ndim(many) > np.ndim(one) for many, one in pairs]

    def _build_one_by_one(
        self, values: dict[str, NumericArray], count: int
    ) -> tuple[Model, list[bool]]:
        def outline(model: Model) -> tuple[Hashable, list[Any]]:
            leaves, structure = jax.tree.flatten(model)
            return structure, [leaf.shape if eqx.is_array(leaf) else leaf for leaf in leaves]

        # A point's trials are the same model, which may be costly to build.
        points = [tuple(column[i].tobytes() for column in values.values()) for i in range(count)]
        built = {
            point: build(self.source, {name: column[i] for name, column in values.items()})
            for point, i in dict(zip(points, range(count), strict=True)).items()
        }
        first, *alike = made_alike([self.first.model, *built.values()])
        if any(outline(model) != outline(first) for model in alike):
            raise InputError(
                f"{source_name(self.source)} builds models of different size or structure for "
                "different swept values; only numbers may differ, so loop over the rest in Python"
                + f". {CURE}"
                * any(map(callable, jax.tree.leaves(first)))
            )
        models = map(dict(zip(built, alike, strict=True)).get, points)
        stacked = jax.tree.map(lambda *x: np.stack(x) if eqx.is_array(x[0]) else x[0], *models)
        return stacked, [eqx.is_array(leaf) for leaf in jax.tree.leaves(stacked)]
