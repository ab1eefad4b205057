"""Grids of parameter values, addressed by member number and never held whole."""

import contextlib
import functools
import hashlib
import inspect
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from ..core.arguments import whole_number
from ..core.changes import fingerprint
from ..core.checks import checked
from ..core.errors import InputError, unknown_name
from ..core.explaining import explaining
from ..core.leaves import named_leaves, normalise
from ..core.model import Model
from ..programs import CodeHash, has_tracer
from .parameters import replace, resolve
from .tile import Tile

Over = Mapping[Any, Any]
ModelSource = Model | Callable[..., Model]

MAX_MEMBERS = 2**31 - 1
_PROBED_MEMBERS = 256


def zipped(values: Mapping[str, Any] | None = None, /, **more: Any) -> dict[tuple[str, ...], Any]:
    """Parameters that vary together along one dimension, which is named after the first.

    `over=zipped(a=[1, 2], b=[3, 4])` has two members. Combine it with other dimensions by `|`.
    """
    columns = {**(values or {}), **more}
    return {tuple(columns): columns}


def is_initial(name: str) -> bool:
    """Whether a swept name is the whole starting state, `initial`, or a part, `initial.v`."""
    return name == "initial" or name.startswith("initial.")


class Axis(NamedTuple):
    name: str
    columns: dict[str, Any]

    @property
    def size(self) -> int:
        return len(self.columns[self.name])


class Grid:
    """A model or a builder of models, the axes that it is swept over, and a last axis of trials."""

    def __init__(self, source: ModelSource, over: Over | None, trials: int | None = None) -> None:
        if over is not None and not isinstance(over, Mapping):
            raise InputError(f'over must be a dict such as {{"current": [0.4, 0.5]}}; got {over!r}')
        self.trials = trials = None if trials is None else whole_number("trials", trials)
        self.axes = [_axis(key, values) for key, values in (over or {}).items()]
        self.dims = tuple(axis.name for axis in self.axes) + (("trial",) if trials else ())
        self.shape = tuple(axis.size for axis in self.axes) + ((trials,) if trials else ())
        self.size = math.prod(self.shape)
        names = [name for axis in self.axes for name in axis.columns]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"over names {name!r} twice")
        own = [
            f"{name}_values" for axis in self.axes for name, c in axis.columns.items() if c.ndim > 1
        ]
        for name in set(names) & {*own, *(["trial"] if trials else [])}:
            raise InputError(f"over names {name!r}, which the grid needs for itself; rename it")
        if self.size > MAX_MEMBERS:
            raise InputError(f"the grid has {self.size:,} members; the limit is {MAX_MEMBERS:,}")
        self._is_builder = callable(source) and not isinstance(source, Model)
        self.source: Any = source if self._is_builder else normalise(source)
        first = {name: column[0] for axis in self.axes for name, column in axis.columns.items()}
        self._names = [name for name in names if not is_initial(name)]
        self._check_names()
        self._trace_builder()
        # The first member's model stands for all in shape, structure and equations.
        model = self._build({name: first[name] for name in self._names})
        self.first = checked(model)

    def __setstate__(self, state: dict[str, Any]) -> None:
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
                traced = fingerprint(lambda p: eqx.filter(self._build(p), eqx.is_array), point)
                self._builder_digest = traced.digest

    def _check_names(self) -> None:
        if not self._is_builder:
            if not isinstance(self.source, Model):
                checked(self.source)
            for name in self._names:
                resolve(self.source, name)
            return
        require_arguments(self.source, self._names)

    def _build(self, values: dict[str, Any]) -> Any:
        if not self._is_builder:
            return replace(self.source, values)
        with explaining(source_name(self.source)):
            return normalise(self.source(**values))

    def coords(self) -> dict[str, tuple[tuple[str, ...], Any]]:
        """Coordinates in xarray's form. A swept array gets an index, and its values beside it."""
        coords: dict[str, tuple[tuple[str, ...], Any]] = {}
        for axis in self.axes:
            for name, column in axis.columns.items():
                if column.ndim == 1:
                    coords[name] = ((axis.name,), column)
                    continue
                inner = tuple(f"{name}_axis{index}" for index in range(1, column.ndim))
                coords[f"{name}_values"] = ((axis.name, *inner), column)
                coords.setdefault(axis.name, ((axis.name,), np.arange(axis.size)))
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
            tile = self.tile(np.linspace(0, self.size - 1, _PROBED_MEMBERS).astype(int))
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
            models = replace(self.source, values)
            swept = {resolve(self.source, name) for name in values}
            varies = [name in swept for name in named_leaves(models)]
        for (name, leaf), differs in zip(named_leaves(models).items(), varies, strict=True):
            if differs and not has_tracer(leaf) and np.isnan(leaf).any():
                raise InputError(f"the parameter {name!r} is NaN for some of the swept values")
        mask = jax.tree.unflatten(jax.tree.structure(models), varies)
        return Tile(*eqx.partition(models, mask), initial, self.first.description)

    def _build_many(self, values: dict[str, Any], count: int) -> tuple[Any, list[bool]]:
        fixed = []

        def build(point: dict[str, Any]) -> Any:
            # What the builder derived from the swept values is traced; the rest is shared.
            varying, shared = eqx.partition(self._build(point), has_tracer)
            fixed.append(shared)
            return varying

        try:
            models = eqx.combine(jax.vmap(build)(values), fixed[0])
        except InputError:
            if has_tracer(values):
                raise
            models = self._build_one_by_one(values, count)  # it uses NumPy or a Python `if`
        pairs = zip(jax.tree.leaves(models), jax.tree.leaves(self.first.model), strict=True)
        return models, [np.ndim(many) > np.ndim(one) for many, one in pairs]

    def _build_one_by_one(self, values: dict[str, Any], count: int) -> Any:
        def outline(model: Any) -> Any:
            leaves, structure = jax.tree.flatten(model)
            return structure, [leaf.shape if eqx.is_array(leaf) else leaf for leaf in leaves]

        models = [self._build({n: column[i] for n, column in values.items()}) for i in range(count)]
        if any(outline(model) != outline(self.first.model) for model in models):
            raise InputError(
                f"{source_name(self.source)} builds models of different size or structure for "
                "different swept values; only numbers may differ, so loop over the rest in Python"
            )
        return jax.tree.map(
            lambda *each: np.stack(each) if eqx.is_array(each[0]) else each[0], *models
        )


def require_arguments(builder: Any, names: Collection[str], called: str = "") -> None:
    """Refuse names that a function which builds models does not take."""
    accepted = inspect.signature(builder).parameters
    if set(list(accepted)[:2]) == {"t", "y"} and not {"t", "y"} & set(names):
        raise InputError(
            "got a function of t and y; make it the method `drift` of a subclass of "
            "jaxneuro.Model, with `variables` and `initial_state`"
        )
    if all(each.kind is not each.VAR_KEYWORD for each in accepted.values()):
        for name in names:
            if name not in accepted:
                raise unknown_name("parameter", name, accepted, called or source_name(builder))


def source_name(source: Any) -> str:
    """What to call a model or a builder in messages and provenance."""
    while isinstance(source, functools.partial):
        source = source.func
    return getattr(source, "__name__", type(source).__name__)


def _axis(key: Any, values: Any) -> Axis:
    if isinstance(key, str):
        return Axis(key, {key: _column(key, values)})
    if not (isinstance(values, Mapping) and values):
        raise InputError(f"over's keys are names; got {key!r}. To vary several together use zipped")
    columns = {name: _column(name, column) for name, column in values.items()}
    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"zipped values must have equal lengths; got {lengths}")
    return Axis(next(iter(columns)), columns)


def _column(name: str, values: Any) -> Any:
    if has_tracer(values):
        column = jax.numpy.asarray(values, float)
    else:
        try:
            if np.asarray(values).dtype.kind not in "iufb":
                raise ValueError
            column = np.asarray(values, float)
        except ValueError:
            raise InputError(f"over[{name!r}] must be real numbers; got {values!r}") from None
        if np.isnan(column).any():
            raise InputError(f"over[{name!r}] holds NaN; remove it")
    if column.ndim == 0 or column.size == 0:
        raise InputError(f"over[{name!r}] must list at least one value; got {values!r}")
    return column
