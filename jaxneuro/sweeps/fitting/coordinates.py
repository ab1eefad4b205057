"""Free coordinates of size about 1 for bounded parameters of any unit."""

import numbers
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from ...core.arguments import checked_seed, is_range
from ...core.errors import InputError, unknown_name
from ...core.model import Model
from ...grids.family import Family
from .sensitivity import own_value

_INSIDE = 1e-3


class Coordinates:
    """A range maps by a sine and a single bound by a hyperbola, so a bound can be reached."""

    def __init__(
        self, family: Family[Model], bounds: Mapping[str, tuple[float, float] | None]
    ) -> None:
        if not bounds:
            raise InputError("parameters must name at least one parameter to fit")
        self.names, own, limits = family.names, [], []
        for name, ends in bounds.items():
            ends = (-np.inf, np.inf) if ends is None else ends
            if not is_range(ends):
                raise InputError(f"the bounds of {name!r} must be (low, high); got {ends!r}")
            has_middle = family.own_value(name) is None and np.isfinite(ends).all()
            own.append(np.asarray(np.mean(ends) if has_middle else own_value(family, name), float))
            limits += [ends] * own[-1].size
        self.shapes = [each.shape for each in own]
        self.own = np.concatenate([each.ravel() for each in own])
        low, high = np.array(limits, float).T
        self.low, self.high = low, high
        self.is_range, self.is_free = np.isfinite(high - low), np.isinf(low) & np.isinf(high)
        edge = np.where(np.isfinite(low), low, high)
        self.origin = np.where(self.is_free, self.own, edge)
        unit = np.abs(np.where(self.is_free, self.own, self.own - self.origin))
        unit = np.where(unit > 0, unit, 1) * np.where(np.isinf(low) & ~self.is_free, -1, 1)
        self.unit = np.where(self.is_range, high - low, unit)

    def values(self, point: Float[Array, " size"]) -> list[Array]:
        bounded = jnp.where(self.is_range, (1 + jnp.sin(point)) / 2, jnp.hypot(point, 1) - 1)
        flat = self.origin + self.unit * jnp.where(self.is_free, point, bounded)
        parts = jnp.split(flat, np.cumsum([int(np.prod(shape)) for shape in self.shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)]

    def _points(self, values: np.ndarray) -> np.ndarray:
        share = (values - self.origin) / self.unit
        # On a bound the gradient would vanish, and the start could never leave.
        in_range = np.arcsin(2 * np.clip(share, _INSIDE, 1 - _INSIDE) - 1)
        beyond = np.sqrt((np.maximum(share, _INSIDE) + 1) ** 2 - 1)
        return np.where(self.is_free, share, np.where(self.is_range, in_range, beyond))

    def starts(
        self, starts: int | Mapping[str, ArrayLike], seed: int, most: int
    ) -> Float[Array, "starts size"]:
        if isinstance(starts, Mapping) and starts:
            return jnp.asarray(self._points(self._listed(starts)))
        if not isinstance(starts, numbers.Integral) or not 1 <= int(starts) <= most:
            raise InputError(f"starts must be from 1 to {most}, or values by name; got {starts!r}")
        random = np.random.default_rng(checked_seed(seed)).uniform(
            size=(int(starts), len(self.own))
        )
        own = self._points(self.own)
        points = np.where(self.is_range, np.arcsin(2 * random - 1), own + random - 0.5)
        return jnp.asarray(np.vstack([own, points[1:]]))

    def _listed(self, starts: Mapping[str, ArrayLike]) -> np.ndarray:
        for name in starts:
            if name not in self.names:
                raise unknown_name("fitted parameter", name, self.names)
        count, columns, first = len(np.atleast_1d(next(iter(starts.values())))), [], 0
        for name, shape in zip(self.names, self.shapes, strict=True):
            own = self.own[first : (first := first + int(np.prod(shape)))].reshape(shape)
            try:
                column = np.broadcast_to(np.asarray(starts.get(name, own), float), (count, *shape))
            except ValueError:
                raise InputError(f"starts[{name!r}] must list {count} values") from None
            columns.append(column.reshape(count, -1))
        values = np.concatenate(columns, axis=1)
        if not ((self.low <= values) & (values <= self.high)).all():
            raise InputError("starts must lie within the bounds")
        return values
